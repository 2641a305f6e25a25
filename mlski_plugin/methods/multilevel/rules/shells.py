"""Total-degree grids, built by halving the axes again and again.

A grid's *shell* t is the nodes that order t adds. It is the union of the products of shell t − b of
the left half's grid and shell b of the right half's. So points and weights are gathered from two
far smaller grids, which are built in the same way.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from mlski_plugin.grids.grid import node_pairs, ragged_range
from mlski_plugin.support.arrays import Array, Index, MultiIndices

#: An axis: how many nodes each of its levels adds, and how many levels above 0 belong to shell 0.
AxisPlan = tuple[tuple[int, ...], int]


class Shells:
    """The multi-indices with Σ max(lⱼ − anisotropyⱼ, 0) ≤ order, shell by shell: chaospy's sparse grid.

    Nodes are in the order of ``Grid(self.indices)``, so each order's are the first of the next order's.
    Saved surrogates rely on this order.
    """

    def __init__(self, order: int, axes: tuple[AxisPlan, ...], made: dict[object, Shells] | None = None) -> None:
        made = {} if made is None else made
        self.order, self.cut = order, len(axes) // 2
        if len(axes) == 1:
            ((widths, anisotropy),) = axes
            self.sizes = np.array(widths)
            #: The first block of each shell, and the end of the last.
            self.starts = np.append(0, np.arange(anisotropy + 1, anisotropy + order + 2).clip(max=len(widths)))
        else:
            for half in (axes[: self.cut], axes[self.cut :]):
                made[half] = made.get(half) or Shells(order, half, made)
            self.left, self.right = left, right = made[axes[: self.cut]], made[axes[self.cut :]]
            shell, b = np.tril_indices(order + 1)
            across, cells = np.diff(right.starts)[b], np.diff(left.starts)[shell - b] * np.diff(right.starts)[b]
            row, column = np.divmod(ragged_range(cells), np.repeat(across, cells))
            self._left_of = np.repeat(left.starts[shell - b], cells) + row
            self._right_of = np.repeat(right.starts[b], cells) + column
            self.sizes = left.sizes[self._left_of] * right.sizes[self._right_of]
            self.starts = np.append(0, np.cumsum(cells)[shell == b])
        edges = np.append(0, np.cumsum(self.sizes))
        self.offsets, self.size = edges[:-1], int(edges[-1])
        #: The first node of each shell, and the end of the last.
        self.edges: list[int] = edges[self.starts].tolist()

    @cached_property
    def indices(self) -> MultiIndices:
        if not self.cut:
            return np.arange(len(self.sizes), dtype=np.uint8)[:, None]
        return np.hstack([self.left.indices[self._left_of], self.right.indices[self._right_of]])

    def pairs(self, nodes: slice) -> tuple[Index, Index]:
        return node_pairs(self.offsets, nodes, (self.left, self._left_of), (self.right, self._right_of))

    @cached_property
    def _all_pairs(self) -> tuple[Index, Index]:
        return self.pairs(slice(0, self.size))

    def coordinates(self, nodes: Sequence[Array]) -> Array:
        """The ``(d, N)`` points, given each axis's nodes."""
        if not self.cut:
            return np.asarray(nodes[0], dtype=float)[None]
        points, (row, column) = np.empty((len(nodes), self.size)), self._all_pairs
        for half, axes, index in ((self.left, slice(self.cut), row), (self.right, slice(self.cut, None), column)):
            half.coordinates(nodes[axes]).take(index, axis=1, out=points[axes], mode="clip")
        return points

    def increments(self, changes: Sequence[Array], known: dict[object, Array]) -> Array:
        """Row s says how each node's weight changes s orders after the one that adds the node.

        Row l of ``changes[j]`` is the change of axis j's 1-D weights at level l. Where a node's shell
        plus s exceeds the order, the entry is zero.

        Smolyak's weights are Σₗ Πⱼ changes[j][lⱼ, pⱼ] over the index set. Sorted by order, that product
        of two halves is a convolution: increments[s, p] = Σᵣ left[r, p's left]·right[s − r, p's right].
        """
        key = (self, *map(id, changes))
        if key not in known:
            known[key] = result = np.zeros((self.order + 1, self.size))
            if self.cut:
                left = self.left.increments(changes[: self.cut], known)
                right = self.right.increments(changes[self.cut :], known)
                for later, row in enumerate(result):
                    count = self.edges[self.order + 1 - later]
                    row[:count] = convolve(left, right, later, *(index[:count] for index in self._all_pairs))
            else:
                for shell, (start, stop) in enumerate(pairwise(self.starts)):
                    change, count = changes[0][start:stop].sum(axis=0), self.edges[shell + 1]
                    own = np.repeat(np.arange(shell + 1), np.diff(self.edges[: shell + 2]))
                    result[shell - own, np.arange(count)] = change[:count]
        return known[key]


def convolve(left: Array, right: Array, total: int, row: Index, column: Index) -> Array:
    """Σᵣ left[r, row]·right[total − r, column]"""
    result = left[0].take(row) * right[total].take(column)
    for r in range(1, total + 1):
        result += left[r].take(row) * right[total - r].take(column)
    return result
