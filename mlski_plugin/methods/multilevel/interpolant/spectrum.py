"""An interpolant in an orthonormal basis, where its variance is a sum of squares.

    f = Σₚ a[p]·Πⱼ φ[pⱼ](xⱼ),    a = (R₁ ⊗ … ⊗ R_d)·surpluses,    Var f = Σ a[p]² over all p but the constant,

with the triangular Rⱼ of each input's `Hierarchy`. The Sobol' variance of a set of inputs is the part of that sum whose
functions vary with just those inputs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.support.limits import require_memory


def _with_constants(grid: Grid, lacking: list[int]) -> Grid:
    """The grid with a new level 0, for the constant, on some axes. The old nodes come first."""
    indices = grid.indices.copy()
    indices[:, lacking] += 1
    for axis in lacking:
        require_memory(2 * indices.size, grid.size, None)
        lowered = indices[indices[:, axis] == 1]
        lowered[:, axis] = 0
        indices = np.vstack([indices, lowered])
    return Grid(indices, [np.append(1, w) if axis in lacking else w for axis, w in enumerate(grid.widths)])


class Spectrum:
    """Orthonormal coefficients of the interpolant with these ``(N, Q)`` surpluses.

    Gram–Schmidt in level order is triangular, so one sweep gives them. The first 1-D function is
    the constant, so a block varies with exactly the inputs on which its level is above 0.
    """

    def __init__(self, grid: Grid, functions: Sequence[Hierarchy], surpluses: Array) -> None:
        lacking = [axis for axis, each in enumerate(functions) if not each.constant]
        if lacking:
            nodes, grid = grid.size, _with_constants(grid, lacking)
            require_memory(32 * grid.size * surpluses.shape[1], nodes, None)
            surpluses = np.pad(surpluses, ((0, grid.size - nodes), (0, 0)))
        self.grid = grid
        self.factors = [each.orthonormalising(prepend_constant=not each.constant) for each in functions]
        self.coefficients = grid.sweep(surpluses, self.factors)
        self.involved = grid.indices > 0
        self.coefficients[grid.offsets[~self.involved.any(axis=1)]] = 0
        #: The variance that each block holds, ``(K, Q)``.
        self.energy = grid.block_sums(self.coefficients**2)

    def variance(self) -> Array:
        return self.energy.sum(axis=0)

    def _interactions(self, size: int) -> tuple[Index, Array]:
        blocks = self.involved.sum(axis=1) == size
        return np.nonzero(self.involved[blocks])[1].reshape(-1, size).T, self.energy[blocks]

    def first(self) -> Array:
        (axes,), energy = self._interactions(1)
        partial = np.zeros((self.involved.shape[1], energy.shape[1]))
        np.add.at(partial, axes, energy)
        return partial

    def second(self) -> Array:
        pairs, energy = self._interactions(2)
        partial = np.zeros((self.involved.shape[1],) * 2 + energy.shape[1:])
        np.add.at(partial, tuple(pairs), energy)
        return partial + partial.transpose(1, 0, 2)

    def total(self) -> Array:
        return np.array([self.energy[blocks].sum(axis=0) for blocks in self.involved.T])

    def shapley(self) -> Array:
        return (self.involved / self.involved.sum(axis=1, keepdims=True).clip(min=1)).T @ self.energy

    def closed(self, axes: Sequence[int]) -> Array:
        return self.energy[~np.delete(self.involved, list(axes), axis=1).any(axis=1)].sum(axis=0)
