"""A grid as a staircase of products of two much smaller grids.

With each node p as a pair (a, b) of nodes of the halves, Σₚ c[p]·Πⱼ fⱼ[pⱼ] = Σₐ left[a]·Σ_b C[a, b]·right[b]. The
inner sums are matrix products, and only the halves need products of 1-D functions.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlski_plugin.grids.grid import Grid, node_pairs, ragged_range
from mlski_plugin.grids.index_sets import row_keys
from mlski_plugin.support.arrays import Array, Index, Mask, MultiIndices

#: Where a grid may be cut, the middle first. More cuts than these saved no time with up to 30 inputs.
_SHARES = (0.5, 0.35, 0.65, 0.2, 0.8)


def _distinct(indices: MultiIndices) -> tuple[MultiIndices, Index]:
    _, first, inverse = np.unique(row_keys(indices), return_index=True, return_inverse=True)
    return indices[first], inverse


def _cuts(grid: Grid) -> list[int]:
    """The axes before which each of the `_SHARES` of the grid's growth lies."""
    start = np.log2([width[0] for width in grid.widths]) * len(grid.indices)
    growth = np.cumsum(np.append(0, grid.indices.sum(axis=0) + start))
    return list(dict.fromkeys(int(np.argmin(np.abs(growth - share * growth[-1]))) for share in _SHARES))


def split(grid: Grid) -> Iterator[tuple[Mask, Halves]]:
    """The grid in parts, each as its nodes and its halves. A block goes to the cut that makes it most nearly square.

    With one cut for all, the blocks that lie on one side of it would make that half as large as they are.
    """
    cuts = _cuts(grid)
    lefts = np.array([Grid(grid.indices[:, :cut], grid.widths[:cut]).sizes for cut in cuts])
    best = np.maximum(lefts, grid.sizes // lefts).argmin(axis=0)
    for choice in np.unique(best):
        chosen = best == choice
        yield chosen.repeat(grid.sizes), Halves(Grid(grid.indices[chosen], grid.widths), cuts[choice])


class Halves:
    """Every node is a pair: a node of ``left``, on the axes before ``cut``, and one of ``right``.

    Left multi-indices that pair with the same right ones form a *group*. The nodes of a group are a
    full matrix, ``rows`` × ``columns``, and a total-degree grid has only order + 1 groups.
    """

    def __init__(self, grid: Grid, cut: int) -> None:
        self.grid, self.cut = grid, cut
        left, left_of = _distinct(grid.indices[:, :cut])
        right, self._right_of = _distinct(grid.indices[:, cut:])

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

    def matrices(self, values: Array) -> list[Array]:
        """``(N, Q)`` values as one ``(rows, columns, Q)`` array a group."""
        sides = (self.left, self._left_of), (self.right, self._right_of)
        row, column = node_pairs(self.grid.offsets, slice(0, self.grid.size), *sides)
        order = np.argsort(row * self.right.size + column, kind="stable")
        shapes = [(rows.stop - rows.start, len(columns)) for rows, columns in zip(self.rows, self.columns)]
        parts = np.split(values[order], np.cumsum([a * b for a, b in shapes])[:-1])
        return [part.reshape(*shape, -1) for part, shape in zip(parts, shapes)]
