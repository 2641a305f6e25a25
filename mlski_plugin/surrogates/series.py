"""Some outputs of a tuned surrogate: a sum of tensor products, with draws of its likely error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mlski_plugin.bases.spectral.functions import Functions, products
from mlski_plugin.grids.contraction import Contraction
from mlski_plugin.grids.grid import Grid
from mlski_plugin.jit.codegen import LANES
from mlski_plugin.jit.program import ONE
from mlski_plugin.support.arrays import Array, Index, MultiIndices, blocks
from mlski_plugin.support.threads import for_each

#: How many draws of the error are kept. A standard error from them is good to 12%.
DRAWS = 32
#: Points are evaluated this many at a time: an odd number of strips, as rows a power of two apart collide in the cache.
_TASK = 127 * LANES


@dataclass(frozen=True, eq=False)
class Series:
    """offset + Σₖ (coefficients @ loadings)[k]·Πⱼ functions[j][kⱼ](xⱼ), at standard points x.

    The zero multi-index comes first. With a trend, the index set is downward closed.
    """

    functions: Sequence[Functions]
    indices: MultiIndices
    #: Which of the surrogate's real columns these are.
    columns: Index
    offset: Array
    coefficients: Array
    #: None for the identity. A field of many outputs is kept in factors, which are no larger than its values.
    loadings: Array | None
    #: ``(terms, kinds, DRAWS)``: draws from the posterior of the model minus the series. A column has one of
    #: these kinds, by its level of noise, and its own scale.
    draws: Array
    draw_kind: Index
    draw_scale: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.indices, [np.ones(each.count, dtype=np.intp) for each in self.functions])

    @cached_property
    def _rows(self) -> list[slice]:
        ends = np.cumsum([each.count for each in self.functions]).tolist()
        return [slice(end - each.count, end) for end, each in zip(ends, self.functions)]

    def _contraction(self, coefficients: Array) -> Contraction:
        rows = [np.arange(each.start + 1, each.stop + 1) for each in self._rows]
        for row, functions in zip(rows, self.functions):
            row[0] = row[0] if functions.trend else ONE
        return Contraction(self.grid, coefficients, rows, self._rows[-1].stop)

    @cached_property
    def _of_values(self) -> Contraction:
        return self._contraction(self.coefficients)

    @cached_property
    def _of_draws(self) -> Contraction:
        return self._contraction(self.draws.reshape(len(self.draws), -1))

    def _table(self, x: Array) -> Array:
        padded = np.pad(x, ((0, 0), (0, -x.shape[1] % LANES)), mode="edge")
        return np.vstack([each.values(row) for each, row in zip(self.functions, padded)])

    def _sums(self, contraction: Contraction, x: Array, width: int) -> Array:
        sums, result = contraction.sums, np.empty((x.shape[1], width))

        def task(start: int) -> None:
            out = result[start : start + _TASK]
            out[:] = sums(self._table(x[:, start : start + _TASK])).T[: len(out)]

        for_each(task, range(0, x.shape[1], _TASK))
        return result

    def loaded(self, sums: Array) -> Array:
        return sums if self.loadings is None else sums @ self.loadings

    def values(self, x: Array) -> Array:
        """``(M, columns)``"""
        return self.loaded(self._sums(self._of_values, x, self.coefficients.shape[1])) + self.offset

    def values_once(self, x: Array) -> Array:
        """The same for a few points, without setting up the compiled loop."""
        tables = [each.values(row) for each, row in zip(self.functions, x)]
        parts = [
            products(tables, self.indices[rows]).T @ self.coefficients[rows]
            for rows in blocks(len(self.indices), x.shape[1])
        ]
        return self.loaded(np.sum(parts, axis=0)) + self.offset

    def gradients(self, x: Array) -> Array:
        """``(d, M, columns)``. The sum is linear in each input's functions, but for the constant, which drops out."""
        result, sums = np.empty((*x.shape, self.coefficients.shape[1])), self._of_values.sums
        for start in range(0, x.shape[1], _TASK):
            points = x[:, start : start + _TASK]
            table, count = self._table(points), points.shape[1]
            for axis, (functions, rows) in enumerate(zip(self.functions, self._rows)):
                changed = table.copy()
                changed[rows] = 0
                without = sums(changed)
                changed[rows, :count] = functions.derivatives(points[axis])
                result[axis, start : start + _TASK] = (sums(changed) - without).T[:count]
        return self.loaded(result)

    def unit_errors(self, x: Array) -> Array:
        """The draws at points, ``(M, kinds, DRAWS)``, before each column's scale."""
        return self._sums(self._of_draws, x, self.draws[0].size).reshape(-1, *self.draws.shape[1:])

    def error_variances(self, x: Array) -> Array:
        """``(M, columns)``"""
        return (self.unit_errors(x) ** 2).mean(axis=2)[:, self.draw_kind] * self.draw_scale**2

    def coefficient_blocks(self) -> Iterator[tuple[slice, Array]]:
        """The columns in blocks, each with its coefficients."""
        for part in blocks(len(self.columns), len(self.indices)):
            yield (
                part,
                self.coefficients[:, part] if self.loadings is None else self.coefficients @ self.loadings[:, part],
            )
