"""A tensor-product kernel on a sparse grid: any number of runs, to rounding error.

With Lⱼ the Cholesky factor of input j's kernel at its nodes, the Cholesky factor on a downward-closed index set is
⊗Lⱼ, cut down to that set. So α = (⊗Lⱼ⁻¹)·y takes one sweep for each input, and −log of the likelihood is
(N/2)·log Σα² + Σ log Lⱼ[kⱼ, kⱼ], over nodes and inputs (Plumlee, arXiv:1402.6350).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.functions import Functions, products
from mlski_plugin.methods.tuned.bases.newton import newton_basis
from mlski_plugin.methods.tuned.bases.polynomials import Polynomials, polynomials
from mlski_plugin.methods.tuned.bases.series import DRAWS, Series
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.growth import Growth
from mlski_plugin.methods.tuned.fitting.parts import Part, with_trends
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.support.arrays import Array, Index, MultiIndices, blocks

#: The values of ρ that are tried.
_RHOS = np.array([1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.06, 0.12, 0.25, 0.4, 0.55, 0.7])
#: How many of them, around the present value, are tried for an input.
_TRIED = 6
#: How many levels a round may add to an input, and how many nodes beyond the grid stand for its error.
_HEADROOM, _NEXT_NODES = 12, 2000
#: How many scattered runs measure the grid's error.
_HELD_OUT = 250


def _single_nodes(indices: MultiIndices) -> Grid:
    return Grid(indices, [np.ones(top + 1, dtype=np.intp) for top in indices.max(axis=0).tolist()])


class GridKernel:
    """The kernel with these ρⱼ and γⱼ, and its coefficients α for ``(N, Q)`` values that are 0 at the first node."""

    def __init__(
        self,
        bases: Sequence[Polynomials],
        nodes: Sequence[Array],
        grid: Grid,
        values: Array,
        rhos: Array,
        gammas: Array,
    ) -> None:
        self.grid, self.rhos, self.gammas = grid, rhos.copy(), gammas.copy()
        self._polynomials, self._nodes = bases, nodes
        self.bases = list(map(newton_basis, bases, nodes, rhos.tolist()))
        surpluses = grid.sweep(values, [each.to_surpluses for each in self.bases])
        self.alpha = surpluses / grid.product(self.scales()).clip(min=1e-280)[:, None]

    def scales(self) -> list[Array]:
        """The diagonal of each Lⱼ."""
        return [np.append(1, gamma**0.5 * each.scales[1:]) for gamma, each in zip(self.gammas, self.bases)]

    def misfit(self) -> float:
        """−log of the likelihood of one output, up to a constant, with the kernel's overall scale at its best."""
        logs = sum(np.log(scale)[levels].sum() for scale, levels in zip(self.scales(), self.grid.indices.T))
        return float(self.grid.size / 2 * np.log((self.alpha**2).sum()) + logs)

    def tune(self, axis: int, lines: list[Index]) -> None:
        """Set one input's ρ and γ to their most likely values, given those of the others."""
        old, count = self.bases[axis], max(map(len, lines))
        restore = old.at_nodes[:count, :count] * np.append(1, self.gammas[axis] ** 0.5 * old.scales[1:count])
        given = [restore[: len(line), : len(line)] @ self.alpha[line].reshape(len(line), -1) for line in lines]
        levels = np.bincount(self.grid.indices[:, axis], minlength=count)[1:]
        raised = np.flatnonzero(self.grid.indices[:, axis])
        rest = max(np.einsum("nq,nq->", self.alpha, self.alpha) - (self.alpha[raised] ** 2).sum(), 0)
        others, best = self.grid.size - len(raised), np.inf
        for rho in sorted(_RHOS.tolist(), key=lambda rho: abs(np.log(rho / self.rhos[axis])))[
            : _TRIED if count > 2 else 1
        ]:
            basis = newton_basis(self._polynomials[axis], self._nodes[axis][:count], rho)
            solve = basis.to_surpluses[1:] / basis.scales[1:, None]
            with np.errstate(over="ignore", invalid="ignore"):
                found = [solve[: len(each) - 1, : len(each)] @ each for each in given]
                energy = sum((each**2).sum() for each in found) + 1e-300
                gamma = (
                    np.clip(energy / len(raised) * others / rest, 1e-30, 1e6)
                    if rest > 1e-200 * energy
                    else self.gammas[axis]
                )
                misfit = self.grid.size * np.log(rest + energy / gamma) / 2 + levels @ np.log(
                    gamma**0.5 * basis.scales[1:]
                )
            if misfit < best:
                best, chosen = misfit, (rho, gamma, found)
        if best < np.inf:
            self.rhos[axis], self.gammas[axis], found = chosen
            self.bases[axis] = newton_basis(self._polynomials[axis], self._nodes[axis], self.rhos[axis])
            for line, each in zip(lines, found):
                self.alpha[line[1:]] = each.reshape(*line[1:].shape, -1) / self.gammas[axis] ** 0.5


@dataclass(frozen=True, eq=False)
class GridRuns:
    """The runs on a study's grid, in the order of ``indices``."""

    distributions: Sequence[Distribution]
    variables: Sequence[str]
    #: Each input's standard nodes, one a level.
    nodes: Sequence[Array]
    indices: MultiIndices
    data: Data
    #: Nodes whose runs failed.
    barred: MultiIndices

    @cached_property
    def grid(self) -> Grid:
        return _single_nodes(self.indices)


class GridFit:
    """Some outputs on the grid. ``pilot`` is their fit to the scattered runs."""

    def __init__(self, tuning: Tuning, pilot: Part, runs: GridRuns, steering: Index) -> None:
        self._tuning, self._pilot, self._runs = tuning, pilot, runs
        self._factor = tuning.trend(runs.data.x)
        values = runs.data.take(steering) / self._factor
        values = (values - values[0]) / values.std(axis=0).clip(min=1e-300)
        self._polynomials = list(map(polynomials, runs.distributions, runs.variables))
        nodes = [each[: len(width) + _HEADROOM] for each, width in zip(runs.nodes, runs.grid.widths)]
        # The scattered fit's own decay is where the search starts.
        decay = tuning.kernel.prior.decay
        rhos, gammas = np.exp((decay[:, 3] - decay[:, 1]) / 2), np.exp(decay[:, 1]).clip(1e-12, 10)
        rhos = _RHOS[np.searchsorted(_RHOS[:-1], rhos)]
        self.kernel = GridKernel(self._polynomials, nodes, runs.grid, values, rhos, gammas)
        for axis, lines in runs.grid.raised_lines():
            self.kernel.tune(axis, lines)

    @cached_property
    def growth(self) -> Growth:
        kernel = self.kernel
        sizes = [
            np.log(scale * np.linalg.norm(each.series, axis=1)) for scale, each in zip(kernel.scales(), kernel.bases)
        ]
        return Growth(self._runs.indices, (kernel.alpha**2).mean(axis=1), sizes, self._runs.barred)

    def part(self, scattered: Data) -> Part:
        """The interpolant. The next nodes' functions are its errors, scaled to what it misses at the scattered runs."""
        runs, kernel, columns = self._runs, self.kernel, self._pilot.series.columns
        values = runs.data.take(columns) / self._factor
        surpluses = runs.grid.sweep(values - values[0], [each.to_surpluses for each in kernel.bases])
        candidates = self.growth.candidates
        following = candidates[np.argsort(-candidates.gain, kind="stable")[:_NEXT_NODES]]
        grid = _single_nodes(np.vstack([runs.indices, following.indices]))
        factors, mixings = zip(*(each.orthonormalising for each in kernel.bases))
        norms = grid.product([np.linalg.norm(each, axis=0) for each in factors])[runs.grid.size :]
        both = np.zeros((grid.size, len(columns) + DRAWS))
        both[: runs.grid.size, : len(columns)] = surpluses
        sizes = np.exp(following.gain - following.gain.max(initial=-np.inf)) / norms
        both[runs.grid.size :, len(columns) :] = sizes[:, None] * np.random.default_rng(0).standard_normal(
            (len(sizes), DRAWS)
        )
        both = grid.sweep(both, factors)
        functions = [
            Functions(distribution, variable, len(width), mixing[: len(width)])
            for distribution, variable, width, mixing in zip(runs.distributions, runs.variables, grid.widths, mixings)
        ]

        held = scattered.at(np.arange(0, len(scattered), -(-len(scattered) // _HELD_OUT)))
        tables = [each.values(row) for each, row in zip(functions, held.x)]
        found = sum(products(tables, grid.indices[rows]).T @ both[rows] for rows in blocks(grid.size, len(held)))
        misses = held.take(columns) / self._tuning.trend(held.x) - values[0] - np.asarray(found)[:, : len(columns)]
        expected = (np.asarray(found)[:, len(columns) :] ** 2).mean(axis=1)
        # Both a plain and a relative mean, since runs close to a node would dominate the one, and far runs the other.
        relative = 1 / (expected + np.median(expected) + 1e-300)
        scale = np.sqrt(relative @ misses**2 / (relative @ expected + 1e-300))
        none = np.zeros(len(columns), dtype=bool)
        series = Series(
            *(functions, grid.indices, columns, values[0], both[:, : len(columns)].copy(), None),
            *(both[:, None, len(columns) :].copy(), none.astype(np.intp), scale if len(sizes) else 0 * scale),
        )
        return Part(with_trends(series, self._tuning.trends), 0.0 * scale, 0.0 * scale, self._pilot.printed, none, none)
