"""Finding rows and neighbours in an index set: multi-indices, one a row.

The *parents* of l are l − eⱼ, for each j with lⱼ > 0. A set is *downward closed* if it holds every
parent of its members.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.support.arrays import Index, MultiIndices

Whole = TypeVar("Whole", bound=np.integer)


def nonzero(table: NDArray[np.generic]) -> tuple[Index, Index]:
    """`numpy.nonzero` of a matrix, several times as quickly if it is sparse."""
    return np.divmod(np.flatnonzero(table != 0), max(table.shape[1], 1))


def row_keys(rows: NDArray[np.generic]) -> NDArray[np.bytes_]:
    """Each row as one byte string, so that rows can be sorted and searched exactly."""
    if rows.shape[1] == 0:
        return np.zeros(len(rows), dtype="S1")
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1] * rows.itemsize}")[:, 0]


class RowFinder:
    """Looks rows up in a fixed table."""

    def __init__(self, table: NDArray[np.generic]) -> None:
        keys = row_keys(table)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def __call__(self, rows: NDArray[np.generic]) -> Index:
        """The first position of each row in the table, or −1."""
        keys = row_keys(rows)
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._order[at], -1)


def hash_steps(dimension: int, seed: int = 0) -> NDArray[np.uint64]:
    return np.random.default_rng(seed).integers(2**64, size=dimension, dtype=np.uint64)


def linear_hash(indices: MultiIndices, steps: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Σⱼ kⱼ·steps[j] modulo 2⁶⁴, so that a neighbour's hash is one addition away."""
    (rows, axes), keys = nonzero(indices), np.zeros(len(indices), dtype=np.uint64)
    np.add.at(keys, rows, indices[rows, axes] * steps[axes])
    return keys


class Parents:
    """Finds the backward neighbours within a downward-closed set."""

    def __init__(self, indices: MultiIndices) -> None:
        # With distinct hashes the look-up is exact. Two agree by chance in one of 1e8 large grids.
        for seed in range(4):
            self._steps = hash_steps(indices.shape[1], seed)
            self._keys = linear_hash(indices, self._steps)
            self._order = np.argsort(self._keys)
            self._sorted = self._keys[self._order]
            if np.diff(self._sorted).all():
                return
        raise ValueError("the index set holds a multi-index twice")

    def __call__(self, rows: Index, axes: Index | int) -> Index:
        """The position of the neighbour of each row along its axis."""
        return self._order[np.searchsorted(self._sorted, self._keys[rows] - self._steps[axes])]


def moved(indices: NDArray[Whole], axes: Index | int, step: int) -> NDArray[Whole]:
    """Each row, one level up or down along its axis."""
    neighbours, at = indices.copy(), (np.arange(len(indices)), axes)
    neighbours[at] = indices[at].astype(int) + step
    return neighbours


def is_downward_closed(indices: MultiIndices) -> bool:
    """Whether the rows are distinct, start with zero, and include every backward neighbour."""
    find = RowFinder(indices)
    rows, axes = nonzero(indices)
    below = moved(indices[rows], axes, -1)
    distinct = np.array_equal(find(indices), np.arange(len(indices)))
    return distinct and not indices[0].any() and bool((find(below) >= 0).all())


def downward_closure(indices: NDArray[Whole]) -> NDArray[Whole]:
    """The multi-indices, then all smaller ones that they lack."""
    new = indices
    while len(new):
        rows, axes = nonzero(new)
        below = moved(new[rows], axes, -1)
        new = below[np.sort(np.unique(row_keys(below), return_index=True)[1])]
        new = new[RowFinder(indices)(new) < 0]
        indices = np.vstack([indices, new])
    return indices
