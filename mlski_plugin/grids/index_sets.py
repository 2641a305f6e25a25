"""Finding rows and neighbours in an index set: multi-indices, one a row."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.support.arrays import Index, MultiIndices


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


def moved(indices: MultiIndices, axes: Index | int, step: int) -> MultiIndices:
    """Each row, one level up or down along its axis."""
    neighbours, at = indices.copy(), (np.arange(len(indices)), axes)
    neighbours[at] = indices[at].astype(int) + step
    return neighbours


def is_downward_closed(indices: MultiIndices) -> bool:
    """Whether the rows are distinct, start with zero, and include every backward neighbour."""
    find = RowFinder(indices)
    rows, axes = np.nonzero(indices)
    below = moved(indices[rows], axes, -1)
    distinct = np.array_equal(find(indices), np.arange(len(indices)))
    return distinct and not indices[0].any() and bool((find(below) >= 0).all())
