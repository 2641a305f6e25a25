"""The basis for a discrete input: polynomials on a growing choice of its atoms.

The functions are Lagrange's, χᵢ(x) = Πₖ (x − xₖ)/(xᵢ − xₖ) over k ≠ i. The atoms come in Leja order, weighted by the
root of their probability (Narayan and Jakeman 2014, doi:10.1137/140966368).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mlski_plugin.inputs.marginals import Atoms
from mlski_plugin.methods.multilevel.cardinals.leja import leja
from mlski_plugin.methods.multilevel.cardinals.protocol import EngineBasis, expectation
from mlski_plugin.support.arrays import Array, Index
from mlski_tables.level import MAX_POINTS

#: An atom is *negligible* if its probability times the square of any level-2 function there is below this.
_NEGLIGIBLE = 1e-26
#: Nodes are chosen as if no atom were less likely than this, so that no function exceeds about 1e6 on any.
_FLOOR = 1e-12


def _lagrange(nodes: Array, x: Array) -> Array:
    """Πₖ (x − xₖ)/(xᵢ − xₖ) over k ≠ i, off the nodes, in logarithms because their products overflow."""
    spacing, distance = nodes[:, None] - nodes + np.eye(len(nodes)), x - nodes[:, None]
    size = np.log(np.abs(distance))
    sign = np.sign(distance) * np.sign(distance).prod(axis=0) * np.sign(spacing).prod(axis=1)[:, None]
    return sign * np.exp(size.sum(axis=0) - size - np.log(np.abs(spacing)).sum(axis=1)[:, None])


class AtomBasis(EngineBasis):
    """1, 3, 5, 9, … atoms in weighted Leja order, from the one nearest the mean, until all are used.

    Labels are all used from level 1 on, since no polynomial through some says anything of the others.

    A point ``x`` is the index of an atom. Negligible atoms come last, and from level 3 on the
    polynomials are set to zero on them: extrapolated that far, a high degree would swamp the result.
    """

    def __init__(self, atoms: Atoms) -> None:
        self.atoms = atoms
        values, chance = atoms.values, atoms.probabilities
        offset = np.abs(values - chance @ values) / max(np.ptp(values), 1e-300)
        self._first = int(np.argmin(np.where(chance > 1e-6 * chance.max(), offset, np.inf).round(10)))
        early = leja(values, self._first, np.log(chance) / 2, self.size(2))
        others = np.delete(np.arange(len(values)), early)
        #: Which atoms are not negligible.
        self.matters = np.ones(len(values), dtype=bool)
        growth = np.abs(_lagrange(values[early], values[others])).max(axis=0)
        self.matters[others] = np.sqrt(chance[others]) * growth > _NEGLIGIBLE**0.5
        self._log_weights = np.log(np.maximum(chance, _FLOOR * chance.max())) / 2 - 1e5 * ~self.matters
        self._chosen = cache(self._choose)

    @property
    def unreached(self) -> float:
        return 0.0

    def size(self, level: int) -> int:
        if level and not self.atoms.ordered:
            return len(self.atoms.values)
        return min(2**level + 1 if level else 1, len(self.atoms.values))

    def _choose(self, level: int) -> Index:
        if self.size(level) > MAX_POINTS:
            raise ValueError(f"level {level} has over {MAX_POINTS:,} nodes, which is the limit; lower the order")
        return leja(self.atoms.values, self._first, self._log_weights, self.size(level))

    def nodes(self, level: int) -> Array:
        return self._chosen(level).astype(float)

    def cardinals(self, level: int, x: Array) -> Array:
        chosen, at = self._chosen(level), x.astype(np.intp)
        result = (chosen[:, None] == at).astype(float)
        between = ~result.any(axis=0) & (self.matters[at] | (level < 3))
        if between.any():
            result[:, between] = _lagrange(self.atoms.values[chosen], self.atoms.values[at[between]])
        return result

    def derivatives(self, level: int, x: Array) -> Array:
        return np.zeros((self.size(level), len(x)))

    def measure(self, level: int) -> tuple[Array, Array]:
        return np.arange(float(len(self.atoms.values))), self.atoms.probabilities

    def integrals(self, level: int) -> Array:
        return expectation(self, level) if level else np.ones(1)
