"""The nodes of a downward-closed index set, and sweeps along their lines.

A *sweep* forms y[p] = Σ_q Πⱼ Aⱼ[pⱼ, qⱼ]·x[q] over the nodes q, one axis at a time. This is the unidirectional principle
(Bungartz and Griebel 2004, doi:10.1017/S0962492904000182).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from mlski_plugin.grids.index_sets import Parents
from mlski_plugin.support.arrays import Array, Index, MultiIndices, Values

#: Grids up to this size keep their lines between sweeps.
_REMEMBERED = 2**18


def ragged_range(counts: Index) -> Index:
    """``arange(c)`` for each count c, joined."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


class Blocks(Protocol):
    sizes: Index
    offsets: Index


def node_pairs(
    offsets: Index, nodes: slice, left: tuple[Blocks, Index], right: tuple[Blocks, Index]
) -> tuple[Index, Index]:
    """The left and the right node of some nodes of a grid whose blocks are products of two grids' blocks.

    Each side is such a grid, and its block for each of the blocks that start at ``offsets``.
    """
    start, stop = nodes.start, nodes.stop
    blocks = slice(np.searchsorted(offsets, start, "right") - 1, np.searchsorted(offsets, stop))
    counts = np.diff(np.append(offsets[blocks].clip(min=start), stop))
    rows, columns = left[1][blocks], right[1][blocks]
    # Division is twice as quick in 32 bits.
    kind = np.uint32 if stop < 2**32 else np.uint64
    local = np.arange(start, stop, dtype=kind) - np.repeat(offsets[blocks].astype(kind), counts)
    row, column = np.divmod(local, np.repeat(right[0].sizes[columns].astype(kind), counts))
    first_row, first_column = np.repeat(left[0].offsets[rows], counts), np.repeat(right[0].offsets[columns], counts)
    return np.add(first_row, row, dtype=np.intp, casting="unsafe"), np.add(
        first_column, column, dtype=np.intp, casting="unsafe"
    )


class Grid:
    """A sparse grid, as one block of nodes for each multi-index.

    The block of l is the tensor product, in C order, of the 1-D nodes that are new at level lⱼ of
    each axis j. Blocks are stored one after another, so appending multi-indices never moves a node.

    Parameters
    ----------
    indices
        ``(K, d)``, in any order. Sweeps and lines need a downward-closed set.
    widths
        For each axis, how many nodes are new at each of its levels.
    """

    def __init__(self, indices: MultiIndices, widths: Sequence[Index]) -> None:
        self.indices = indices
        self.widths = widths
        self._columns = np.ascontiguousarray(indices.T)
        self.sizes = np.ones(len(indices), dtype=np.intp)
        for column, width in zip(self._columns, widths):
            if width.max() > 1:
                self.sizes *= width[column]
        self.offsets = np.cumsum(self.sizes) - self.sizes
        self.size = int(self.sizes.sum())
        self._known_lines: dict[tuple[int, int], list[Index]] = {}

    @cached_property
    def _parents(self) -> Parents:
        return Parents(self.indices)

    def _strides(self) -> Iterator[tuple[int, Index]]:
        """Each axis, last first, with its stride in every block."""
        stride = np.ones_like(self.sizes)
        for axis in reversed(range(len(self.widths))):
            yield axis, stride
            if self.widths[axis].max() > 1:
                stride = stride * self.widths[axis][self._columns[axis]]

    def entries(self, skip_first: Sequence[bool]) -> Iterator[tuple[int, Index, Index]]:
        """For each axis, last first: the axis, some nodes, and the 1-D node that each lies on.

        Where ``skip_first`` is set and level 0 is a single node, the nodes on it are left out.
        In high dimension that is nearly all of them.
        """
        for axis, stride in self._strides():
            width, column = self.widths[axis], self._columns[axis]
            blocks = np.flatnonzero(column) if skip_first[axis] and width[0] == 1 else np.arange(len(column))
            local = ragged_range(self.sizes[blocks])
            block = np.repeat(blocks, self.sizes[blocks])
            level = column[block]
            first = np.cumsum(width) - width
            yield axis, self.offsets[block] + local, first[level] + local // stride[block] % width[level]

    def coordinates(self, nodes: Sequence[Array]) -> Array:
        """The ``(d, N)`` points, given the 1-D nodes of each axis."""
        points = np.empty((len(nodes), self.size))
        for axis, where, which in self.entries([True] * len(nodes)):
            points[axis] = nodes[axis][0]
            points[axis, where] = nodes[axis][which]
        return points

    def product(self, factors: Sequence[Array]) -> Array:
        """Πⱼ factors[j][pⱼ] for every node p."""
        result = np.ones(self.size)
        for axis, where, which in self.entries([factor[0] == 1 for factor in factors]):
            result[where] *= factors[axis][which]
        return result

    def block_sums(self, values: Values) -> Values:
        return np.add.reduceat(values, self.offsets, axis=0)

    def _lines(self, axis: int, stride: Index, lowest: int) -> Iterator[Index]:
        """For each level from ``lowest``, the lines along ``axis`` that end there, one a column."""
        width, column = self.widths[axis], self._columns[axis]
        raised = np.flatnonzero(column)
        parent = np.zeros(len(column), dtype=np.intp)
        parent[raised] = self._parents(raised, axis)
        is_top = np.ones(len(column), dtype=bool)
        is_top[parent[raised]] = False
        tops, ends = raised[is_top[raised]] if lowest else np.flatnonzero(is_top), np.cumsum(width)
        for top in np.unique(column[tops]).tolist():
            blocks = tops[column[tops] == top]
            counts = self.sizes[blocks] // width[top]
            step, local = np.repeat(stride[blocks], counts), ragged_range(counts)
            inner = local % step
            lines = np.empty((ends[top], len(local)), dtype=np.intp)
            for level in range(top, -1, -1):
                start = np.repeat(self.offsets[blocks], counts) + (local - inner) * width[level] + inner
                lines[ends[level] - width[level] : ends[level]] = start + np.arange(width[level])[:, None] * step
                blocks = parent[blocks]
            yield lines

    def _remembered_lines(self, axis: int, stride: Index, lowest: int) -> list[Index]:
        found = self._known_lines.get((axis, lowest)) or list(self._lines(axis, stride, lowest))
        if self.size <= _REMEMBERED:
            self._known_lines[axis, lowest] = found
        return found

    def sweep(self, values: Array, matrices: Sequence[Array]) -> Array:
        """Apply the tensor product of one matrix per axis to ``values``, ``(N,)`` or ``(N, Q)``.

        The matrices must be block triangular by level, all lower or all upper. Only then does no
        intermediate result lie outside the grid, so that one pass per axis is exact.
        """
        result = np.array(values, dtype=float)
        for axis, stride in self._strides():
            matrix = matrices[axis]
            lowest = int(self.widths[axis][0] == 1 and matrix[0, 0] == 1)
            for lines in self._remembered_lines(axis, stride, lowest):
                length = len(lines)
                gathered = result.take(lines, axis=0)
                product = matrix[:length, :length] @ gathered.reshape(length, -1)
                result[lines] = product.reshape(gathered.shape)
        return result
