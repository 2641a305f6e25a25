"""The multi-indices that one round refines, and those that it adds."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.methods.multilevel.adaptive.admissibility import OldSet
from mlski_plugin.support.arrays import Array, Index

#: A round is not padded with multi-indices whose gain per run is this far below its best.
_WORTHWHILE = 1e-3


class Selection:
    """Collects them, within ``room`` runs. ``width(axis, level)`` is the number of nodes that a level adds."""

    def __init__(self, width: Callable[[int, int], int | None], grid: Grid, old: Index, room: float) -> None:
        self._width, self._grid, self.room = width, grid, room
        self._sizes: list[int] = grid.sizes.tolist()
        self._old_set = OldSet(row.tobytes() for row in grid.indices[old])
        self.old: dict[int, None] = {}
        self.added: list[bytes] = []
        self.cost = 0
        self.short_of_room = False

    def take(self, row: int) -> bool:
        if row in self.old:
            return False
        index = self._grid.indices[row].tobytes()
        opened, cost = [], 0
        for axis, new in self._old_set.opened_by(index):
            if width := self._width(axis, new[axis]):
                opened.append(new)
                cost += self._sizes[row] // int(self._grid.widths[axis][index[axis]]) * width
        if self.cost + cost > self.room:
            self.short_of_room = True
            return False
        self._old_set.add(index)
        self.old[row] = None
        self.added += opened
        self.cost += cost
        return True

    def fill(self, rows: Iterable[int], target: float) -> None:
        for row in rows:
            if self.cost >= target:
                break
            self.take(row)

    def fill_greedily(self, merit: Array, target: float) -> None:
        floor = 0.0
        for row in np.argsort(-merit, kind="stable").tolist():
            if self.cost >= target or merit[row] <= floor:
                break
            before = self.cost
            if self.take(row) and self.cost > before:
                floor = floor or _WORTHWHILE * merit[row]
