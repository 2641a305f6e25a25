"""A rule on a concrete set of levels: its grid and its interpolant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

from mlski_plugin.arrays import Array, Levels
from mlski_plugin.bases.protocol import widths
from mlski_plugin.bases.scores import ScoreBasis
from mlski_plugin.evaluation import Expansion
from mlski_plugin.grids.grid import Grid
from mlski_plugin.space import Space


class Design(ABC):
    """MLSKI as a hierarchical sparse grid. ``tops`` is the highest level of each axis."""

    def __init__(self, space: Space, tops: list[int]) -> None:
        self.space = space
        self.tops = tops
        self.nodes = space.nodes(tops)
        self.hierarchies = space.hierarchies(tops)

    @property
    @abstractmethod
    def levels(self) -> Levels:
        """Any downward-closed set, with the zero level first."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.levels, [each.widths for each in self.hierarchies])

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
        return finished and self.levels.sum(axis=1).max() == sum(self.tops)

    @property
    def tail_error(self) -> float:
        """The relative error that may hide beyond the inputs' reach.

        It is ten times the probability out there, because the surrogate extrapolates freely.
        """
        return 10 * sum(axis.basis.unreached for axis in self.space.axes if isinstance(axis.basis, ScoreBasis))

    def points(self) -> Array:
        """The physical points, ``(d, N)``."""
        return self.space.inputs.to_physical(self.grid.coordinates(self.nodes))

    def expansions(self, values: Array) -> list[Expansion]:
        """The interpolant of real ``(N, Q)`` values, as a sum of expansions."""
        surpluses = self.grid.sweep(values, [each.to_surpluses for each in self.hierarchies])
        return [Expansion(self.grid, self.space.axes, self.hierarchies, surpluses)]


class GrownDesign(Design):
    """On levels that a study has chosen."""

    def __init__(self, space: Space, levels: Levels) -> None:
        super().__init__(space, levels.max(axis=0).tolist())
        self._levels = levels

    @property
    def levels(self) -> Levels:
        return self._levels
