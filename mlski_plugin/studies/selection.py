"""The levels that one round retires, and those that it adds."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.grids.grid import Grid
from mlski_plugin.studies.frontier import Frontier

#: A round is not padded with levels whose gain per run is this far below its best.
_WORTHWHILE = 1e-3


class Selection:
    """Collects them, within ``room`` runs. ``width(axis, level)`` is the number of nodes that a level adds."""

    def __init__(self, width: Callable[[int, int], int | None], grid: Grid, retired: Index, room: float) -> None:
        self._width, self._grid, self.room = width, grid, room
        self._sizes: list[int] = grid.sizes.tolist()
        self._frontier = Frontier(row.tobytes() for row in grid.levels[retired])
        self.retired: dict[int, None] = {}
        self.added: list[bytes] = []
        self.cost = 0
        self.short_of_room = False

    def take(self, index: int) -> bool:
        if index in self.retired:
            return False
        level = self._grid.levels[index].tobytes()
        opened, cost = [], 0
        for axis, new in self._frontier.opened_by(level):
            if width := self._width(axis, new[axis]):
                opened.append(new)
                cost += self._sizes[index] // int(self._grid.widths[axis][level[axis]]) * width
        if self.cost + cost > self.room:
            self.short_of_room = True
            return False
        self._frontier.retire(level)
        self.retired[index] = None
        self.added += opened
        self.cost += cost
        return True

    def fill(self, indices: Iterable[int], target: float) -> None:
        for index in indices:
            if self.cost >= target:
                break
            self.take(index)

    def fill_greedily(self, merit: Array, target: float) -> None:
        floor = 0.0
        for index in np.argsort(-merit, kind="stable").tolist():
            if self.cost >= target or merit[index] <= floor:
                break
            before = self.cost
            if self.take(index) and self.cost > before:
                floor = floor or _WORTHWHILE * merit[index]
