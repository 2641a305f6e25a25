"""Finding rows and neighbours in a set of level vectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.arrays import Index, Levels


def row_keys(rows: NDArray[Any]) -> NDArray[np.bytes_]:
    """Each row as one byte string, so that rows can be sorted and searched exactly."""
    if rows.shape[1] == 0:
        return np.zeros(len(rows), dtype="S1")
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1] * rows.itemsize}")[:, 0]


class RowFinder:
    """Looks rows up in a fixed table."""

    def __init__(self, table: NDArray[Any]) -> None:
        keys = row_keys(table)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def __call__(self, rows: NDArray[Any]) -> Index:
        """The first position of each row in the table, or −1."""
        keys = row_keys(rows)
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._order[at], -1)


def moved(levels: Levels, axes: Index | int, step: int) -> Levels:
    """Each row, one level up or down along its axis."""
    neighbours, at = levels.copy(), (np.arange(len(levels)), axes)
    neighbours[at] = levels[at].astype(int) + step
    return neighbours


def is_downward_closed(levels: Levels) -> bool:
    """Whether the rows are distinct, start with zero, and include every backward neighbour."""
    find = RowFinder(levels)
    rows, axes = np.nonzero(levels)
    below = moved(levels[rows], axes, -1)
    distinct = np.array_equal(find(levels), np.arange(len(levels)))
    return distinct and not levels[0].any() and bool((find(below) >= 0).all())
