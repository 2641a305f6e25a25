"""Σₚ c[p]·Πⱼ table[row(j, pⱼ)] for many table columns at once: the hot loop of evaluation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.halves import Halves


class _Products:
    """The product of its table rows, for every node of a grid.

    Nodes that share their leading factors share the partial product, so a node costs about one
    multiplication. Row 0 of the table is all ones, and factors that are row 0 cost nothing.
    """

    def __init__(self, grid: Grid, rows: Sequence[Index], table_size: int) -> None:
        entries = list(grid.entries([row[0] == 0 for row in rows]))
        count = np.zeros(grid.size, dtype=np.intp)
        for _, where, _ in entries:
            count[where] += 1
        factors = np.zeros((max(count.max(), 2), grid.size), dtype=np.intp)
        slot = np.full(grid.size, len(factors))
        for axis, where, which in entries:
            slot[where] -= 1
            factors[slot[where], where] = rows[axis][which]

        #: Each stage multiplies rows of the one before (at first, of the table) by table rows.
        self.stages: list[tuple[Index, Index]] = []
        parent = factors[0]
        for factor in factors[1:-1]:
            distinct, parent = np.unique(parent * table_size + factor, return_inverse=True)
            self.stages.append(np.divmod(distinct, table_size))
        self.stages.append((parent, factors[-1]))
        self.size = sum(len(parent) for parent, _ in self.stages)
        self._table_size = table_size

    def __call__(self, table: Array) -> list[Array]:
        """The table and then every stage; the last holds the nodes' products."""
        results = [table]
        for parent, factor in self.stages:
            product = results[-1].take(parent, axis=0)
            product *= table.take(factor, axis=0)
            results.append(product)
        return results

    @cached_property
    def _scatters(self) -> list[tuple[Any, Any]]:
        from scipy.sparse import csr_array

        def scatter(index: Index, size: int) -> Any:
            return csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index)))

        sizes = [self._table_size, *(len(parent) for parent, _ in self.stages)]
        return [(scatter(p, size), scatter(f, self._table_size)) for (p, f), size in zip(self.stages, sizes)]

    def pull_back(self, results: list[Array], adjoint: Array) -> Array:
        """The derivative of Σ adjoint·products with respect to the table (reverse mode)."""
        table, total = results[0], np.zeros_like(results[0])
        for (parent, factor), (to_parent, to_table), before in reversed(
            list(zip(self.stages, self._scatters, results))
        ):
            total += to_table @ (adjoint * before.take(parent, axis=0))
            adjoint = to_parent @ (adjoint * table.take(factor, axis=0))
        return total + adjoint


class Contraction:
    """Coefficients on a grid, arranged so that nearly all the work is matrix products.

    Parameters
    ----------
    coefficients
        ``(N, Q)``, real.
    rows
        For each axis, the table row of each of its 1-D functions. Row 0 must be all ones.
    """

    def __init__(self, halves: Halves, coefficients: Array, rows: Sequence[Index], table_size: int) -> None:
        self._left = _Products(halves.left, rows[: halves.cut], table_size)
        self._right = _Products(halves.right, rows[halves.cut :], table_size)
        self.outputs = coefficients.shape[1]
        #: Per group: the matrix ``(Q, short, long)``, whether the left side is the long one, and both sides.
        self._groups: list[tuple[Array, bool, slice, slice | Index]] = []
        for matrix, left, right in zip(halves.matrices(coefficients), halves.rows, halves.columns):
            tall = matrix.shape[0] >= matrix.shape[1]
            arranged = np.ascontiguousarray(matrix.transpose((2, 1, 0) if tall else (2, 0, 1)))
            self._groups.append(
                (arranged, tall, left, slice(len(right)) if right[-1] < len(right) else right)
            )
        partial = self.outputs * max(matrix.shape[1] for matrix, *_ in self._groups)
        #: Numbers held at once for each table column.
        self.footprint = self._left.size + self._right.size + table_size + partial

    def __call__(self, table: Array) -> Array:
        """The sums, ``(Q, M)``, for a table of M columns."""
        left, right = self._left(table)[-1], self._right(table)[-1]
        total = np.zeros((self.outputs, table.shape[1]))
        for matrix, tall, rows, columns in self._groups:
            long, short = (left[rows], right[columns]) if tall else (right[columns], left[rows])
            partial = matrix.reshape(-1, len(long)) @ long
            total += np.einsum("qsm,sm->qm", partial.reshape(self.outputs, *short.shape), short)
        return total

    def derivatives(self, table: Array) -> Iterator[Array]:
        """For each output, the derivative of its sums with respect to each table entry."""
        left, right = self._left(table), self._right(table)
        for output in range(self.outputs):
            to_left, to_right = np.empty_like(left[-1]), np.zeros_like(right[-1])
            for matrix, tall, rows, columns in self._groups:
                block = matrix[output].T if tall else matrix[output]
                to_left[rows] = block @ right[-1][columns]
                to_right[columns] += block.T @ left[-1][rows]
            yield self._left.pull_back(left, to_left) + self._right.pull_back(right, to_right)
