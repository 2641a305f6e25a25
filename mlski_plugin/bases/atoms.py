"""The basis for a discrete input: polynomials on a growing choice of its atoms."""

from __future__ import annotations

from functools import cache

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.bases.protocol import Basis, expectation
from mlski_plugin.inputs.laws import Atoms
from mlski_tables.level import MAX_POINTS

#: Atoms less likely than this, relative to the likeliest, are *rare*.
_RARE = 1e-9


class AtomBasis(Basis):
    """1, 3, 5, 9, … atoms in weighted Leja order, from the one nearest the mean, until all are used.

    A point ``x`` is the index of an atom. Rare atoms come last, and from level 3 on the polynomials
    are set to zero on them: extrapolated that far, a high degree would swamp the result.
    """

    def __init__(self, atoms: Atoms) -> None:
        self.atoms = atoms
        chance = atoms.probabilities
        self._common = chance >= min(_RARE * chance.max(), np.sort(chance)[-5:][0])
        self._chosen = cache(self._choose)

    def size(self, level: int) -> int:
        return min(2**level + 1 if level else 1, len(self.atoms.values))

    def _choose(self, level: int) -> Index:
        if self.size(level) > MAX_POINTS:
            raise ValueError(f"level {level} has over {MAX_POINTS:,} nodes, which is the limit; lower the order")
        values, chance = self.atoms.values, self.atoms.probabilities
        # Scores are rounded so that ties fall the same way on every machine.
        offset = np.abs(values - chance @ values) / max(np.ptp(values), 1e-300)
        chosen = [int(np.argmin(np.where(self._common, offset, np.inf).round(10)))]
        score = np.log(chance) / 2 - 1e5 * ~self._common
        with np.errstate(divide="ignore"):
            for _ in range(self.size(level) - 1):
                score += np.log(np.abs(values - values[chosen[-1]]))
                chosen.append(int(np.argmax(score.round(8))))
        return np.array(chosen)

    def nodes(self, level: int) -> Array:
        return self._chosen(level).astype(float)

    def cardinals(self, level: int, x: Array) -> Array:
        chosen, at = self._chosen(level), x.astype(np.intp)
        result = (chosen[:, None] == at).astype(float)
        between = ~result.any(axis=0) & (self._common[at] | (level < 3))
        if between.any():
            nodes = self.atoms.values[chosen]
            spacing = nodes[:, None] - nodes + np.eye(len(nodes))
            distance = self.atoms.values[at[between]] - nodes[:, None]
            # Lagrange's products, in logarithms because they overflow beyond a few dozen nodes.
            size = np.log(np.abs(distance))
            sign = np.sign(distance) * np.sign(distance).prod(axis=0) * np.sign(spacing).prod(axis=1)[:, None]
            result[:, between] = sign * np.exp(size.sum(axis=0) - size - np.log(np.abs(spacing)).sum(axis=1)[:, None])
        return result

    def slopes(self, level: int, x: Array) -> Array:
        return np.zeros((self.size(level), len(x)))

    def measure(self, level: int) -> tuple[Array, Array]:
        return np.arange(float(len(self.atoms.values))), self.atoms.probabilities

    def integrals(self, level: int) -> Array:
        return expectation(self, level) if level else np.ones(1)
