"""Products of table rows, with the partial products that they share computed once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.grids.grid import Grid

_TILE = 2**16


def factors_of(grid: Grid, rows: Sequence[Index]) -> Index:
    """The table rows whose product is each node's function, ``(factors, N)``, last axis first.

    Row 0 of the table is all ones. It pads the result, and is otherwise left out.
    """
    entries = list(grid.entries([row[0] == 0 for row in rows]))
    count = np.zeros(grid.size, dtype=np.intp)
    for _, where, _ in entries:
        count[where] += 1
    factors = np.zeros((count.max(), grid.size), dtype=np.intp)
    count[:] = 0
    for axis, where, which in entries:
        factors[count[where], where] = rows[axis][which]
        count[where] += 1
    return factors


class Products:
    """One product for each column of the given `factors_of`, at about one multiplication each."""

    def __init__(self, factors: Sequence[Index], table_size: int) -> None:
        height = max(2, *map(len, factors))
        first, *middle, last = np.hstack([np.pad(each, ((0, height - len(each)), (0, 0))) for each in factors])[::-1]
        #: Each stage multiplies rows of the one before (at first, of the table) by table rows.
        self._stages: list[tuple[Index, Index]] = []
        parent = first
        for factor in middle:
            distinct, parent = np.unique(parent * table_size + factor, return_inverse=True)
            self._stages.append(np.divmod(distinct, table_size))
        self._stages.append((parent, last))
        self._sizes = [table_size, *(len(parent) for parent, _ in self._stages)]
        self.size = sum(self._sizes)

    def __call__(self, table: Array) -> list[Array]:
        """The table and then every stage; the last holds the products."""
        results = [table]
        for parent, factor in self._stages:
            product = results[-1].take(parent, axis=0)
            # The second factor is gathered a little at a time, so that it never leaves the cache.
            step = max(_TILE // table.shape[1], 1)
            for start in range(0, len(factor), step):
                product[start : start + step] *= table.take(factor[start : start + step], axis=0)
            results.append(product)
        return results

    @cached_property
    def _scatters(self) -> list[tuple[Any, Any]]:
        from scipy.sparse import csr_array

        def scatter(index: Index, size: int) -> Any:
            return csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index)))

        return [(scatter(p, size), scatter(f, self._sizes[0])) for (p, f), size in zip(self._stages, self._sizes)]

    def pull_back(self, results: list[Array], adjoint: Array) -> Array:
        """The derivative of Σ adjoint·products with respect to the table (reverse mode)."""
        table, total = results[0], np.zeros_like(results[0])
        for (parent, factor), (to_parent, to_table), before in reversed(list(zip(self._stages, self._scatters, results))):
            total += to_table @ (adjoint * before.take(parent, axis=0))
            adjoint = to_parent @ (adjoint * table.take(factor, axis=0))
        return total + adjoint
