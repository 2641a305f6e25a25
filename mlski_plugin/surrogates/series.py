"""Some outputs of a tuned surrogate: a sum of tensor products, with draws of its likely error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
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

    def restricted(self, columns: Index) -> Series:
        """With those of the surrogate's columns that are its own. They must be in increasing order."""
        own = np.flatnonzero(np.isin(self.columns, columns))
        if len(own) == len(self.columns):
            return self
        coefficients, loadings = self.coefficients, self.loadings
        if loadings is None or len(own) <= len(loadings):
            coefficients = coefficients.take(own, axis=1) if loadings is None else coefficients @ loadings[:, own]
            loadings = None
        kinds, kind = np.unique(self.draw_kind[own], return_inverse=True)
        return replace(
            self,
            columns=self.columns[own],
            offset=self.offset[own],
            coefficients=coefficients,
            loadings=None if loadings is None else loadings[:, own],
            draws=self.draws.take(kinds, axis=1),
            draw_kind=kind,
            draw_scale=self.draw_scale[own],
        )

    def conditional_means(self, axis: int, x: Array) -> Array:
        """The mean over all other inputs, at ``(M,)`` standard values of this one."""
        tables = [each.values(x) if at == axis else each.means()[:, None] for at, each in enumerate(self.functions)]
        weights = products([*tables[:axis], np.ones((len(tables[axis]), 1)), *tables[axis + 1 :]], self.indices)
        by_function = np.zeros((len(tables[axis]), self.coefficients.shape[1]))
        np.add.at(by_function, self.indices[:, axis], weights * self.coefficients)
        return self.loaded(tables[axis].T @ by_function) + self.offset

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

    def errors(self, x: Array) -> Array:
        """``(M, columns, DRAWS)``"""
        return self.unit_errors(x)[:, self.draw_kind] * self.draw_scale[:, None]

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
