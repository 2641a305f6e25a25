"""A rule on a concrete index set: its grid and its interpolant.

    f(x) ≈ Σₚ s[p]·Πⱼ χ[pⱼ](xⱼ),    s = (L₁⁻¹ ⊗ … ⊗ L_d⁻¹)·values

The sum is over the grid's nodes p. The 1-D functions χ and their matrices Lⱼ are a `Hierarchy`'s, and s are the
*surpluses*. This is the MLSKI of the paper's §2, summed over its steps: by Theorem 1 each step leaves no residual on
its grid, so the next adds only the functions of the new nodes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from mlski_plugin.grids.grid import Grid
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy
from mlski_plugin.methods.multilevel.cardinals.protocol import widths
from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.support.arrays import Array, MultiIndices


class Term(NamedTuple):
    """Σₚ coefficients[p]·Πⱼ functions[j][pⱼ](xⱼ), over the nodes p of a grid."""

    grid: Grid
    functions: Sequence[Hierarchy]
    coefficients: Array


class Design(ABC):
    """MLSKI as a hierarchical sparse grid. ``tops`` is the highest level of each axis."""

    #: Whether `terms` gives one term, of surpluses.
    has_tensor_basis = True

    def __init__(self, space: Space, tops: list[int]) -> None:
        self.space = space
        self.tops = tops
        self.nodes = space.nodes(tops)
        self.hierarchies = space.hierarchies(tops)

    @property
    @abstractmethod
    def indices(self) -> MultiIndices:
        """Any downward-closed index set, with the zero multi-index first."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.indices, [each.widths for each in self.hierarchies])

    @property
    def size(self) -> int:
        return self.grid.size

    @cached_property
    def reproduces_constants(self) -> bool:
        return all(each.constant for each in self.hierarchies)

    @property
    def is_exhaustive(self) -> bool:
        """Whether the inputs are all discrete, and the grid holds every combination of their atoms."""
        finished = all(widths(axis.basis, top + 1)[-1] == 0 for axis, top in zip(self.space.axes, self.tops))
        return finished and self.indices.sum(axis=1).max() == sum(self.tops)

    @property
    def tail_error(self) -> float:
        """The relative error that may hide beyond the inputs' reach, even if the model does not grow there.

        It is ten times the probability out there, because the surrogate extrapolates freely.
        """
        return 10 * sum(axis.basis.unreached for axis in self.space.axes)

    def points(self) -> Array:
        """The physical points, ``(d, N)``."""
        return self.space.inputs.to_physical(self.grid.coordinates(self.nodes))

    def terms(self, values: Array) -> list[Term]:
        """The interpolant of real ``(N, Q)`` values, as a sum of terms."""
        surpluses = self.grid.sweep(values, [each.to_surpluses for each in self.hierarchies])
        return [Term(self.grid, self.hierarchies, surpluses)]

    def require_tensor_basis(self, purpose: str) -> None:
        if not self.has_tensor_basis:
            raise ValueError(
                f"{purpose} beyond the mean need a tensor basis, which rule='ski', a shape for each step "
                "and start_level > 1 do not give; use rule='mlski', or mlski_classic with one shape"
            )


class AdaptiveDesign(Design):
    """On the index set that a study has chosen."""

    def __init__(self, space: Space, indices: MultiIndices) -> None:
        super().__init__(space, indices.max(axis=0).tolist())
        self._indices = indices

    @property
    def indices(self) -> MultiIndices:
        return self._indices
