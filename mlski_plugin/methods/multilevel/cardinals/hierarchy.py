"""The multilevel functions of a basis, and the triangular matrices that sweeps apply.

χᵢ is the cardinal function of node i on the level that introduces it. It is 0 at the other nodes of that level, so
L[p, i] = χᵢ(xₚ) is unit lower triangular. For values f at the nodes, and the means m of the χ:

    surpluses = L⁻¹f,    weights = L⁻ᵀm,    orthonormal coefficients = R·surpluses, where RᵀR = E[χχᵀ].

docs/method.md says why these give the paper's MLSKI.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from mlski_plugin.methods.multilevel.cardinals.protocol import EngineBasis, first_new, measure_in_pieces, widths
from mlski_plugin.support.arrays import Array


class Hierarchy:
    """One function for each node up to level ``top``: its cardinal function at the level where it is new."""

    def __init__(self, basis: EngineBasis, top: int) -> None:
        self.basis = basis
        self.top = top
        self.widths = np.array(widths(basis, top))
        self.size = int(self.widths.sum())
        self._levels = range(top + 1)

    @cached_property
    def constant(self) -> bool:
        """Whether the first function is the constant 1, alone on its level."""
        if self.widths[0] > 1:
            return False
        return self.basis.integrals(0)[0] == 1 and (self.basis.cardinals(0, self.basis.nodes(self.top)) == 1).all()

    def _join(self, per_level: list[Array]) -> Array:
        """Of each level's rows, those of its new nodes."""
        new = [rows[..., first_new(self.basis, level) :, :] for level, rows in enumerate(per_level)]
        return np.concatenate(new, axis=-2)

    def functions(self, x: Array) -> Array:
        """``(size, M)``"""
        return self._join([self.basis.cardinals(level, x) for level in self._levels])

    def write(self, x: Array, out: Array) -> None:
        """The `functions` into ``out``, as fast as the basis allows, for whole strips of the compiled loop."""
        self.basis.write_hierarchical(self.top, x, out)

    def derivatives(self, x: Array) -> Array:
        return self._join([self.basis.derivatives(level, x) for level in self._levels])

    @cached_property
    def means(self) -> Array:
        return self._join([self.basis.integrals(level)[:, None] for level in self._levels])[:, 0]

    @cached_property
    def at_nodes(self) -> Array:
        """Entry (p, i) is function i at node p. It is unit lower triangular."""
        basis, matrix = self.basis, np.eye(self.size)
        for level in range(self.top):
            start, stop = first_new(basis, level), basis.size(level)
            matrix[stop:, start:stop] = basis.at_finer_nodes(level, self.top)[:, stop:].T
        return matrix

    @cached_property
    def to_surpluses(self) -> Array:
        """The inverse of `at_nodes`, by block substitution."""
        inverse, ends = np.eye(self.size), np.cumsum(self.widths)
        for start, stop in pairwise(ends):
            inverse[start:stop, :start] = -self.at_nodes[start:stop, :start] @ inverse[:start, :start]
        return inverse

    @cached_property
    def weight_changes(self) -> Array:
        """Row l is what level l adds to the weights. They total L⁻ᵀm, since the mean of f is m·L⁻¹f."""
        return np.add.reduceat(self.means[:, None] * self.to_surpluses, np.cumsum(self.widths) - self.widths)

    def orthonormalising(self, prepend_constant: bool) -> Array:
        """The upper triangular R with functions = orthonormal functions · R, the constant first."""
        return self._factor_with_constant if prepend_constant else self._factor

    def _qr(self, prepend_constant: bool) -> Array:
        # QR of the weighted samples: the Gram matrix itself would square their condition number.
        count = self.size + prepend_constant
        factor: Array = np.zeros((count, count))
        for x, weights in measure_in_pieces(self.basis, self.top, max(4096, 2 * count)):
            samples = np.vstack([np.ones((int(prepend_constant), len(weights))), self.functions(x)])
            factor = np.asarray(np.linalg.qr(np.vstack([factor, (samples * np.sqrt(weights)).T]), mode="r"))
        factor *= np.where(np.diag(factor) < 0, -1, 1)[:, None]
        factor[0] = np.append(np.ones(int(prepend_constant)), self.means)
        return factor

    @cached_property
    def _factor(self) -> Array:
        return self._qr(prepend_constant=False)

    @cached_property
    def _factor_with_constant(self) -> Array:
        return self._qr(prepend_constant=True)


hierarchy = lru_cache(maxsize=256)(Hierarchy)
