"""Sets of level vectors: building them, and finding rows in them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.arrays import Index, Levels


def _product(left: Levels, right: Levels) -> Levels:
    return np.hstack([np.repeat(left, len(right), axis=0), np.tile(right, (len(left), 1))])


def total_degree(order: int, skew: Sequence[int], depth: Sequence[int]) -> Levels:
    """The levels l ≤ ``depth`` with Σ max(lⱼ − skewⱼ, 0) ≤ ``order``: chaospy's sparse grid.

    They come shell by shell in that sum, so each order's levels are the first of the next order's.
    """

    @cache
    def shells(axes: tuple[tuple[int, int], ...]) -> list[Levels]:
        if len(axes) == 1:
            ((free, last),) = axes
            levels = np.arange(last + 1, dtype=np.uint8)[:, None]
            return [levels[: free + 1], *(levels[free + t : free + t + 1] for t in range(1, order + 1))]
        left, right = shells(axes[: len(axes) // 2]), shells(axes[len(axes) // 2 :])
        return [np.vstack([_product(left[t - b], right[b]) for b in range(t + 1)]) for t in range(order + 1)]

    levels = np.vstack(shells(tuple(zip(skew, depth))))
    shells.cache_clear()
    return levels


def shell_of(levels: Levels, skew: Sequence[int]) -> Index:
    """The order at which each level enters `total_degree`."""
    free = np.array(skew, dtype=np.uint8)
    return (np.maximum(levels, free) - free).sum(axis=1, dtype=np.intp)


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
