"""A grid as a staircase of products of two much smaller grids."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mlski_plugin.arrays import Array, Index, Levels
from mlski_plugin.grids.grid import Grid, ragged_range
from mlski_plugin.grids.levels import row_keys


def _distinct(levels: Levels) -> tuple[Levels, Index]:
    _, first, inverse = np.unique(row_keys(levels), return_index=True, return_inverse=True)
    return levels[first], inverse


def _balanced_cut(grid: Grid) -> int:
    """The axis before which half of the grid's growth lies."""
    start = np.log2([width[0] for width in grid.widths]) * len(grid.levels)
    growth = np.cumsum(np.append(0, grid.levels.sum(axis=0) + start))
    return int(np.argmin(np.abs(growth - growth[-1] / 2)))


class Halves:
    """Every node is a pair: a node of ``left``, on the axes before ``cut``, and one of ``right``.

    Left levels that pair with the same right levels form a *group*. The nodes of a group are a
    full matrix, ``rows`` × ``columns``, and a total-degree grid has only order + 1 groups.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.cut = cut = _balanced_cut(grid)
        left, left_of = _distinct(grid.levels[:, :cut])
        right, self._right_of = _distinct(grid.levels[:, cut:])

        paired = self._right_of[np.lexsort((self._right_of, left_of))]
        ends = np.cumsum(np.bincount(left_of)).tolist()
        groups: dict[bytes, int] = {}
        group_of = np.array([groups.setdefault(paired[a:b].tobytes(), len(groups)) for a, b in zip([0, *ends], ends)])
        order = np.argsort(group_of, kind="stable")
        left, self._left_of = left[order], np.argsort(order)[left_of]

        self.left, self.right = Grid(left, grid.widths[:cut]), Grid(right, grid.widths[cut:])
        edges = np.append(self.left.offsets, self.left.size)[np.append(0, np.cumsum(np.bincount(group_of)))]
        self.rows = [slice(a, b) for a, b in zip(edges.tolist(), edges[1:].tolist())]
        self.columns = []
        for key in groups:
            blocks = np.frombuffer(key, dtype=paired.dtype)
            sizes = self.right.sizes[blocks]
            self.columns.append(np.repeat(self.right.offsets[blocks], sizes) + ragged_range(sizes))

    def pairs(self, nodes: slice) -> tuple[Index, Index]:
        """The left and right node of each node in a range."""
        offsets, start, stop = self.grid.offsets, nodes.start, nodes.stop
        blocks = slice(np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop))
        counts = np.diff(np.append(offsets[blocks].clip(min=start), stop))
        left, right = self._left_of[blocks], self._right_of[blocks]
        # Positions within a block nearly always fit 32 bits, where division is twice as quick.
        kind = np.uint32 if self.grid.size < 2**32 else np.uint64
        local = np.arange(start, stop, dtype=kind) - np.repeat(offsets[blocks].astype(kind), counts)
        row, column = np.divmod(local, np.repeat(self.right.sizes[right].astype(kind), counts))
        return (
            np.repeat(self.left.offsets[left], counts) + row.astype(np.intp),
            np.repeat(self.right.offsets[right], counts) + column.astype(np.intp),
        )

    def matrices(self, values: Array) -> list[Array]:
        """``(N, Q)`` values as one ``(rows, columns, Q)`` array a group."""
        row, column = self.pairs(slice(0, self.grid.size))
        order = np.argsort(row * self.right.size + column, kind="stable")
        shapes = [(rows.stop - rows.start, len(columns)) for rows, columns in zip(self.rows, self.columns)]
        parts = np.split(values[order], np.cumsum([a * b for a, b in shapes])[:-1])
        return [part.reshape(*shape, -1) for part, shape in zip(parts, shapes)]

    def sweep_product(self, factors: Sequence[Array], matrices: Sequence[Array]) -> Callable[[Index, Index], Array]:
        """``grid.sweep(grid.product(factors), matrices)`` for upper matrices, as a function of `pairs`.

        The product is a sum over groups of a left vector times a right one, and the sweep acts on
        each side alone. So the work and the memory are those of the halves, not of the grid.
        """
        cut, count = self.cut, len(self.rows)
        left, right = np.zeros((self.left.size, count)), np.zeros((self.right.size, count))
        left_product, right_product = self.left.product(factors[:cut]), self.right.product(factors[cut:])
        for group, (rows, columns) in enumerate(zip(self.rows, self.columns)):
            left[rows, group] = left_product[rows]
            right[columns, group] = right_product[columns]
        left, right = self.left.sweep(left, matrices[:cut]), self.right.sweep(right, matrices[cut:])
        return lambda row, column: np.einsum("ng,ng->n", left.take(row, axis=0), right.take(column, axis=0))
