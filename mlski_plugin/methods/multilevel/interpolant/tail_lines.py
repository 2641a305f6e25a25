"""The errors that the tails leave in a sparse grid's mean and variance, from its lines of runs along each input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from mlski_plugin.methods.multilevel.cardinals.atoms import AtomBasis
from mlski_plugin.methods.multilevel.cardinals.axes import Axis
from mlski_plugin.methods.multilevel.rules.design import Design
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.errors.atom_tails import atom_tails
from mlski_plugin.surrogates.errors.tails import TAIL_MARGIN, beyond, outermost

#: The line through the centre is read from level 2, the first with three nodes a side. Those beside it are read from
#: level 3: they catch a model that vanishes on it, but from further in they would be extrapolated too far.
_CENTRE_LEVEL, _SIDE_LEVEL = 2, 3
#: A polynomial that misses the next node by some share misses the whole tail by about this many times that.
_MISS_MARGIN = 3
#: A miss of this share of the values is their rounding, magnified by the extrapolation.
_ROUNDING = 1e-11
#: On atoms the surrogate is a polynomial of full degree, but a higher one than this cannot be told from rounding.
_ATOM_DEGREE = 8


def _miss(x: Array, values: Values) -> Array:
    """How far ``values[0]`` is from the polynomial through the others."""
    others = ~np.eye(len(x) - 1, dtype=bool)
    lagrange = np.where(others, (x[0] - x[1:]) / np.where(others, x[1:, None] - x[1:], 1), 1).prod(axis=1)
    return np.abs(values[0] - np.tensordot(lagrange, values[1:], 1))


@dataclass(frozen=True)
class _Lines(ABC):
    """Parallel lines of runs, on the same 1-D nodes."""

    axis: int
    #: The runs' positions in the grid, ``(nodes, lines)``.
    positions: Index
    x: Array

    @property
    def _centre(self) -> int:
        return 0

    @abstractmethod
    def _weights(self) -> Array:
        """Of a rough rule on the nodes, up to a factor."""

    @abstractmethod
    def _tails(self, values: Values, deviations: Values) -> Iterator[Array]:
        """For each tail, the errors of the mean and the variance, ``(2, lines, ...)``."""

    def _missed(self, outer: Index, degree: int, values: Values, deviations: Values) -> Array:
        """The shares of a tail's two moments that a polynomial misses, judged at the ``outer`` nodes."""
        miss = _MISS_MARGIN * _miss(self.x[outer[: degree + 2]], deviations[outer[: degree + 2]])
        miss *= miss > _ROUNDING * np.abs(values[outer]).max(axis=0)
        size = np.maximum(np.abs(deviations[outer[:3]]).max(axis=0), 1e-300)
        share = np.minimum(miss, size) / size
        return np.array([share, share * (2 - share)])

    def assess(self, values: Values) -> tuple[Array, Array, Array]:
        """Each line's tail errors of the mean and the variance, and its variance, ``(lines, ...)``."""
        deviations, weights = values - values[self._centre], self._weights()
        mean, variance = sum(self._tails(values, deviations), np.zeros((2, *values.shape[1:])))
        weights = weights / weights.sum()
        return mean, variance, np.tensordot(weights, np.abs(deviations - np.tensordot(weights, deviations, 1)) ** 2, 1)


def _widths(at: Array) -> Array:
    """Half the distance between each point's two neighbours, for points in any order."""
    order = np.argsort(at)
    return np.gradient(at[order])[np.argsort(order)]


@dataclass(frozen=True)
class _ScoreLines(_Lines):
    scores: Array
    #: How far out any run goes on this input, below and above.
    ends: tuple[float, float]
    #: The degree of the polynomials in x that the surrogate continues exactly.
    degree: int

    @property
    def _centre(self) -> int:
        return int(np.argmin(np.abs(self.scores)))

    def _weights(self) -> Array:
        return _widths(self.scores) * np.exp(-(self.scores**2) / 2)

    def _tails(self, values: Values, deviations: Values) -> Iterator[Array]:
        # Nodes repeat on an atom. If that ends the support, there is no tail.
        _, distinct, times = np.unique(self.x, return_index=True, return_counts=True)
        for sign, end, repeats in zip((-1, 1), self.ends, times[[0, -1]]):
            outer = distinct[outermost(sign * self.scores[distinct], max(self.degree + 2, 3))]
            if repeats == 1 and len(outer) >= 3 and sign * self.scores[outer[2]] > 0:
                moments = beyond(sign * self.scores[outer[2::-1]], deviations[outer[2::-1]], sign * end)
                yield self._missed(outer, self.degree, values, deviations) * np.array(moments)


@dataclass(frozen=True)
class _AtomLines(_Lines):
    basis: AtomBasis
    #: The atoms at which any run lies, in the order of the nodes.
    run: Index

    def _weights(self) -> Array:
        atoms = self.run[: len(self.x)]
        return _widths(atoms.astype(float)) * self.basis.atoms.probabilities[atoms]

    def _tails(self, values: Values, deviations: Values) -> Iterator[Array]:
        # Negligible atoms are run last and far apart, so they say nothing of those between them.
        matters = self.basis.matters[self.run]
        own = np.flatnonzero(matters[: len(self.x)])
        for tail in atom_tails(self.basis.atoms):
            if (anchors := tail.anchors(self.run[own])) is None:
                continue
            growth = self.run[own[anchors]], deviations[own[anchors]]
            unrun = np.setdiff1d(np.flatnonzero(tail.depths > tail.depths[self.run[matters]].max()), self.run)
            outer = own[outermost(tail.depths[self.run[own]], _ATOM_DEGREE + 2)]
            missed = self._missed(outer, _ATOM_DEGREE, values, deviations)
            # What was cut off is in no statistic, not even that of a polynomial.
            yield missed * tail.over(*growth, *tail.thinned(unrun)) + tail.past_cut(*growth)


def _has_tails(axis: Axis) -> bool:
    return bool(atom_tails(axis.basis.atoms)) if isinstance(axis.basis, AtomBasis) else axis.scores(0) is not None


def _lines_on(design: Design, index: int, positions: Index) -> _Lines:
    axis, top, length = design.space.axes[index], design.tops[index], len(positions)
    x = design.nodes[index][:length]
    if isinstance(axis.basis, AtomBasis):
        return _AtomLines(index, positions, x, axis.basis, axis.basis.nodes(top).astype(np.intp))
    scores = cast(Array, axis.scores(top))
    return _ScoreLines(index, positions, x, scores[:length], (scores.min(), scores.max()), axis.exact_degree(top))


def _lines_along(design: Design, index: int, level_sums: Index) -> Iterator[_Lines]:
    """The lines on which the other inputs are at level 0, or one of them at level 1."""
    grid = design.grid
    levels = grid.indices[:, index]
    columns: dict[bytes, list[int]] = {}
    near = np.flatnonzero(level_sums - levels <= (design.tops[index] >= _SIDE_LEVEL))
    for block in near[np.argsort(levels[near], kind="stable")].tolist():
        columns.setdefault(np.delete(grid.indices[block], index).tobytes(), []).append(block)
    by_length: dict[int, list[Index]] = {}
    for blocks in columns.values():
        if len(blocks) > (_SIDE_LEVEL if level_sums[blocks[0]] else _CENTRE_LEVEL):
            before = int(np.prod([width[level] for width, level in zip(grid.widths[:index], grid.indices[blocks[0]])]))
            parts = [
                (grid.offsets[block] + np.arange(grid.sizes[block])).reshape(before, width, -1).swapaxes(0, 1)
                for block, width in zip(blocks, grid.widths[index])
            ]
            positions = np.concatenate(parts).reshape(-1, parts[0][0].size)
            by_length.setdefault(len(positions), []).append(positions)
    for found in by_length.values():
        yield _lines_on(design, index, np.hstack(found))


class TailLines:
    """Needs the model's values only at `positions`, so that a streamed grid can keep just those."""

    def __init__(self, design: Design) -> None:
        self._dimension = len(design.space)
        deep = [index for index, top in enumerate(design.tops) if top >= _CENTRE_LEVEL]
        deep = [index for index in deep if _has_tails(design.space.axes[index])]
        level_sums = design.indices.sum(axis=1, dtype=np.intp) if deep else np.empty(0, dtype=np.intp)
        self._lines = [lines for index in deep for lines in _lines_along(design, index, level_sums)]
        self.positions = np.unique(np.concatenate([[0], *(lines.positions.ravel() for lines in self._lines)]))

    def errors(self, values: Values) -> tuple[Array, Array]:
        """From the ``(positions, ...)`` values, the error of the mean, ``(...)``, and the variance's, ``(d, ...)``.

        The latter is a share of the variance in which each input takes part, as in its total Sobol' index. That
        carries it from the lines to the whole space, exactly so if the model is a product of functions of one input.
        """
        mean, tails, within = np.zeros((3, self._dimension, *values.shape[1:]))
        for lines in self._lines:
            of_mean, of_variance, variance = lines.assess(values[np.searchsorted(self.positions, lines.positions)])
            mean[lines.axis] = np.maximum(mean[lines.axis], of_mean.max(axis=0))
            tails[lines.axis] += of_variance.sum(axis=0)
            within[lines.axis] += variance.sum(axis=0)
        return TAIL_MARGIN * mean.sum(axis=0), TAIL_MARGIN * tails / np.maximum(within, 1e-100 * tails + 1e-300)
