"""From the user's inputs to the standard variables, and from a rule in those back to nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Atoms, Marginal, Normal, Uniform
from mlski_plugin.methods.kernel_rule.arithmetic import rounded
from mlski_plugin.methods.kernel_rule.discrete import Discrete, exact_weights, without_repeats
from mlski_plugin.methods.kernel_rule.kernel import Kernel, amplitudes
from mlski_plugin.methods.kernel_rule.search import gaps, rule_around, symmetric_rule, symmetric_rule_around
from mlski_plugin.methods.kernel_rule.variables import HALF_WIDTH, Variables
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.support.limits import spell

#: The time grows as inputs × nodes², and `arithmetic.solve` is exact up to this size.
MOST_NODES, MOST_INPUTS = 4096, 200
#: New nodes stay within this normal score, since models often break further out. Kept ones count up to the second.
_BOUND, _KEPT_BOUND = 5.0, 6.0
#: The highest degree that is made exact on uniform inputs. Normal ones need nodes far out: each even degree from 2 on,
#: and the odd one after it, needs one of these scores: the last nodes of Gauss–Hermite rules, with some to spare.
_TOP_DEGREE, _NEEDED_SCORES = 40, (1.73, 2.33, 2.86, 3.75, 4.14, 4.51, 4.86)


def size_of_order(order: int, dimension: int) -> int:
    """Twice as many nodes as there are polynomials of this total degree."""
    return 2 * math.comb(dimension + order, dimension) if order and dimension else 1


def distinct(nodes: Array) -> Index:
    """Where each point first occurs. Nodes repeat if discrete inputs have too few combinations."""
    return np.sort(np.unique(nodes, axis=1, return_index=True)[1])


def _standard(marginal: Marginal, x: Array) -> Array:
    """The standard variable at values of a continuous input."""
    if isinstance(marginal.distribution, Uniform):
        return HALF_WIDTH * (2 * ((x - marginal.shift) / marginal.scale).clip(0, 1) - 1)
    if isinstance(marginal.distribution, Normal):
        return (x - marginal.shift) / marginal.scale
    z = np.zeros(len(x))
    for step in 8 / 2.0 ** np.arange(52):
        z += np.where(marginal.at_scores(z) < x, step, -step)
    return z


def _value(marginal: Marginal, z: Array) -> Array:
    """The inverse of `_standard`."""
    if isinstance(marginal.distribution, Uniform):
        return (marginal.shift + marginal.scale * (z / HALF_WIDTH + 1) / 2).clip(marginal.lower, marginal.upper)
    return marginal.at_scores(z)


@dataclass(frozen=True)
class KernelRule:
    """A rule of ``size`` nodes. It refuses what is past its limits at once, and does its work when it is called."""

    inputs: Inputs
    size: int
    reach: float

    def __post_init__(self) -> None:
        for what, count, most in (("nodes", self.size, MOST_NODES), ("inputs", self.inputs.varying, MOST_INPUTS)):
            if count > most:
                raise ValueError(
                    f"the kernel rule takes up to {most:,} {what}, not {spell(count)}; for more, use rule='mlski'"
                )

    @cached_property
    def _discrete(self) -> dict[int, Discrete]:
        return {
            axis: Discrete.of(marginal, marginal.distribution, self.reach)
            for axis, marginal in enumerate(self.inputs.marginals)
            if isinstance(marginal.distribution, Atoms) and axis not in self.inputs.fixed
        }

    @cached_property
    def _continuous(self) -> dict[int, bool]:
        """Whether each continuous input is uniform. Those come last, so that inputs in any order share a search."""
        kinds = {axis: each for axis, each in enumerate(self.inputs.distributions) if not each.discrete}
        return dict(sorted(((axis, isinstance(each, Uniform)) for axis, each in kinds.items()), key=lambda it: it[1]))

    @cached_property
    def top_degree(self) -> int:
        """The highest degree that is exact, however many nodes there are."""
        if all(self._continuous.values()):
            return _TOP_DEGREE
        return 2 * sum(score <= self.reach for score in _NEEDED_SCORES) + 1

    def _degree(self, new: int) -> int:
        return max(k for k in range(self.top_degree + 1) if not k or size_of_order(k, self.inputs.varying) <= new)

    def _variables(self, discrete: int = 0) -> Variables:
        uniform = (*self._continuous.values(), *[True] * discrete)
        return Variables(uniform, 0.0 if all(uniform) else min(self.reach, _BOUND))

    def _nodes(self, x: Array, atoms: Index) -> Array:
        nodes = np.repeat([[float(each.lower)] for each in self.inputs.marginals], x.shape[1], axis=1)
        for axis, row in zip(self._continuous, x):
            nodes[axis] = _value(self.inputs.marginals[axis], row)
        for (axis, discrete), at in zip(self._discrete.items(), atoms):
            nodes[axis] = discrete.values[at]
        return self.inputs.to_physical(nodes)

    def _located(self, points: Array) -> tuple[Array, Index]:
        """The inverse of `_nodes`."""
        independent, count = self.inputs.to_independent(points), points.shape[1]
        x = [_standard(self.inputs.marginals[axis], independent[axis]) for axis in self._continuous]
        atoms = [discrete.nearest(independent[axis]) for axis, discrete in self._discrete.items()]
        return np.reshape(x, (len(x), count)), np.reshape(atoms, (len(atoms), count)).astype(np.intp)

    def _around(self, x: Array, atoms: Index, new: int) -> tuple[Array, Index, Array]:
        """The given points and ``new`` others. Discrete inputs are spread as uniform ones, and then put on atoms."""
        discrete, kept = list(self._discrete.values()), x.shape[1]
        if not discrete and (found := symmetric_rule_around(self._variables(), x, new, self._degree(new))):
            return np.hstack([x, found[0]]), atoms, found[1]
        if new:
            start = gaps(self._variables(len(discrete)), x, new)
            placed = np.array([each.by_rank(row) for each, row in zip(discrete, start[len(x) :])], dtype=np.intp)
            x, atoms = np.hstack([x, start[: len(x)]]), np.hstack([atoms, placed.reshape(len(atoms), new)])
        if not self._continuous:
            atoms = without_repeats(discrete, atoms, kept)
            if (weights := exact_weights(discrete, atoms)) is not None:
                return x, atoms, weights
        terms, factors = amplitudes(self.inputs.varying, kept + new), None
        for each, at in zip(discrete, atoms):
            factors = each.factor(at, terms) * (1 if factors is None else factors)
        kernel = Kernel(self._variables(), terms, paired=False, discrete=factors)
        x, weights = rule_around(kernel, x, np.arange(kept + new) >= kept, self._degree(new))
        return x, atoms, weights

    def __call__(self, keep: Array | None = None) -> tuple[Array, Array]:
        """Nodes and weights. The ``(d, M)`` points to ``keep``, which lie in the support, come first."""
        keep = np.empty((len(self.inputs), 0)) if keep is None else keep
        new, (x, atoms) = self.size - keep.shape[1], self._located(keep)
        if not self.inputs.varying:
            return self._nodes(np.empty((0, self.size)), atoms), np.full(self.size, 1 / self.size)
        if not self._discrete and not keep.size:
            x, weights = symmetric_rule(self._variables(), new, self._degree(new))
            return self._nodes(x, atoms), weights.copy()
        # A kept point far out has next to no probability near it, and would swamp the kernel.
        used = (np.abs(rounded(x, 16)) <= _KEPT_BOUND).all(axis=0)
        for discrete, at in zip(self._discrete.values(), atoms):
            used &= discrete.allowed[at]
        if not new and not used.any():
            raise ValueError("every point of keep lies far out in a tail; raise size, to leave room for others")
        x, atoms, found = self._around(x[:, used], atoms[:, used], new)
        weights = np.zeros(self.size)
        weights[np.append(used, np.ones(new, dtype=bool))] = found
        return np.hstack([keep, self._nodes(x, atoms)[:, used.sum() :]]), weights
