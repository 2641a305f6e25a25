"""Discrete inputs: which atoms the nodes lie on, and their factors of the kernel. Atoms go by their positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.methods.kernel_rule.arithmetic import dot, rounded, shortened
from mlski_plugin.support.arrays import Array, Index, Mask

#: Higher polynomials live in tails where the nodes are few, and matching them costs accuracy.
_TOP_DEGREE = 7
#: Nodes that miss less probability than this have every combination of atoms that matters.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Discrete:
    #: In the user's units.
    values: Array
    probabilities: Array
    ordered: bool
    #: The atoms within reach. Labels have no tails, so all of them are.
    allowed: Mask

    @classmethod
    def of(cls, marginal: Marginal, atoms: Atoms, reach: float) -> Discrete:
        values = (marginal.shift + marginal.scale * atoms.values).clip(marginal.lower, marginal.upper)
        low, high = marginal.at_scores([-reach, reach]) if atoms.ordered else values[[0, -1]]
        # The last bits of a probability differ between machines.
        fractions, exponents = np.frexp(atoms.probabilities)
        return cls(
            values, np.ldexp(rounded(fractions, 32), exponents), atoms.ordered, (low <= values) & (values <= high)
        )

    def nearest(self, x: Array) -> Index:
        return np.searchsorted((self.values[:-1] + self.values[1:]) / 2, x)

    def by_rank(self, x: Array) -> Index:
        """Atoms that increase with x. Their shares go as p^¾, as the nodes of a continuous input favour its tails.

        Each label gets a node if there is room, and so does each of a few numbers, however rare.
        """
        atoms = np.flatnonzero(self.allowed)
        shares = np.cumsum(np.sqrt(self.probabilities * np.sqrt(self.probabilities))[atoms])
        least = int(len(atoms) ** (1 + self.ordered) <= len(x))
        ends = np.rint(shares / shares[-1] * (len(x) - least * len(atoms))) + least * np.arange(1, len(atoms) + 1)
        return atoms[np.searchsorted(ends, np.argsort(np.argsort(x, kind="stable")), side="right")]

    def _polynomials(self, degree: int) -> Array:
        """Orthonormal, by Gram–Schmidt twice. There are fewer if the law has too few atoms to tell them apart."""
        x, rows = (self.values - self.values[0]) / np.ptp(self.values), [np.ones(len(self.values))]
        while len(rows) <= min(degree, len(x) - 1):
            row = x * rows[-1]
            for earlier in rows * 2:
                row = row - dot(self.probabilities * earlier, row) * earlier
            if (square := dot(self.probabilities * row, row)) < 1e-24:
                break
            rows.append(row / np.sqrt(square))
        return np.array(rows)

    def factor(self, at: Index, amplitudes: Array) -> Array:
        """``(N, N)``. Labels have no order, so each function of them with mean 0 counts as one of degree 1."""
        if not self.ordered:
            return 1 + amplitudes[1] * amplitudes[1] * ((at[:, None] == at) / self.probabilities[at] - 1)
        polynomials = self._polynomials(min(len(amplitudes) - 1, _TOP_DEGREE))
        features = shortened(polynomials[:, at].T * amplitudes[: len(polynomials)])
        return features @ features.T


def _likeliest(inputs: Sequence[Discrete], count: int) -> Index:
    """The ``count`` likeliest combinations of atoms within reach, or all of them, in columns."""
    combinations, chances = np.empty((0, 1), dtype=np.intp), np.ones(1)
    for each in inputs:
        atoms = np.flatnonzero(each.allowed)
        atoms = atoms[np.argsort(-each.probabilities[atoms], kind="stable")[:count]]
        # Both lists are in order, so the pair (i, j) has at least i·j others ahead of it.
        rows, columns = np.nonzero(np.arange(len(atoms)) < count // np.arange(1, len(chances) + 1)[:, None])
        chances = chances[rows] * each.probabilities[atoms[columns]]
        best = np.argsort(-chances, kind="stable")[:count]
        combinations, chances = np.vstack([combinations[:, rows[best]], atoms[columns[best]]]), chances[best]
    return combinations


def without_repeats(inputs: Sequence[Discrete], at: Index, kept: int) -> Index:
    """Where all inputs are discrete: repeats after the ``kept`` nodes give way to the likeliest unseen combinations."""
    seen: dict[tuple[int, ...], int] = {}
    repeats = [node for node, key in enumerate(map(tuple, at.T)) if seen.setdefault(key, node) != node >= kept]
    unseen = (each for each in _likeliest(inputs, at.shape[1]).T if tuple(each) not in seen)
    at = at.copy()
    for node, combination in zip(repeats, unseen):
        at[:, node] = combination
    return at


def exact_weights(inputs: Sequence[Discrete], at: Index) -> Array | None:
    """The nodes' own probabilities, shared among repeats, if no combination of atoms is missing."""
    _, which, counts = np.unique(at, axis=1, return_inverse=True, return_counts=True)
    weights = np.prod([each.probabilities[row] for each, row in zip(inputs, at)], axis=0) / counts[which.ravel()]
    return weights / weights.sum() if weights.sum() > 1 - _NEGLIGIBLE else None
