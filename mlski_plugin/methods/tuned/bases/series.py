"""Some outputs of a tuned surrogate: a sum of tensor products, with draws of its likely error.

    s(x) = offset + Σₖ cₖ·Πⱼ fⱼ[kⱼ](xⱼ),

where fⱼ are input j's `Functions`. A draw of the error is the same sum with other coefficients, and no offset.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.index_sets import downward_closure
from mlski_plugin.methods.tuned.bases.functions import Functions, products
from mlski_plugin.support.arrays import Array, Index, Mask, MultiIndices, blocks
from mlski_plugin.surrogates.compiled import CompiledSum

#: How many draws of the error are kept. A standard error from them is good to 12%. This is part of the file format.
DRAWS = 32


@dataclass(frozen=True, eq=False)
class Series:
    """offset + Σₖ (coefficients @ loadings)[k]·Πⱼ functions[j][kⱼ](xⱼ), at standard points x.

    The zero multi-index comes first. Unless the functions are orthonormal, the index set is downward closed.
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

    def __reduce__(self) -> tuple[object, ...]:
        return Series, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.indices, [np.ones(each.count, dtype=np.intp) for each in self.functions])

    def _compiled(self, coefficients: Array) -> CompiledSum:
        constant = [each.trend is None for each in self.functions]
        return CompiledSum(
            self.grid, coefficients, constant, lambda derivative: [each.panels(derivative) for each in self.functions]
        )

    @cached_property
    def compiled(self) -> CompiledSum:
        """Before the loadings and the offset."""
        return self._compiled(self.coefficients)

    @cached_property
    def _compiled_draws(self) -> CompiledSum:
        return self._compiled(self.draws.reshape(len(self.draws), -1))

    def _contracted(self, coefficients: Array, tables: Sequence[Array]) -> Array:
        rows = blocks(len(self.indices), tables[0].shape[1])
        return sum((products(tables, self.indices[each]).T @ coefficients[each] for each in rows), np.zeros(()))

    def _direct_sums(self, coefficients: Array, x: Array) -> Array:
        """``(M, columns of the coefficients)``, from the functions themselves."""
        tables = (
            [each.values(row) for each, row in zip(self.functions, x[:, points])]
            for points in blocks(x.shape[1], sum(each.count for each in self.functions))
        )
        return np.concatenate([self._contracted(coefficients, each) for each in tables])

    def _direct_gradients(self, x: Array) -> Array:
        """``(M, d, columns of the coefficients)``, likewise."""
        result = np.empty((x.shape[1], len(x), self.coefficients.shape[1]))
        for points in blocks(x.shape[1], sum(each.count for each in self.functions)):
            tables = [each.values(row) for each, row in zip(self.functions, x[:, points])]
            for axis, functions in enumerate(self.functions):
                changed = [*tables[:axis], functions.derivatives(x[axis, points]), *tables[axis + 1 :]]
                result[points, axis] = self._contracted(self.coefficients, changed)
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

    def with_functions(self, functions: Sequence[Functions]) -> Series:
        """The same sum of other functions, which need not be orthonormal."""
        indices = downward_closure(self.indices)
        coefficients, draws = (
            np.concatenate([each, np.zeros((len(indices) - len(each), *each.shape[1:]))])
            for each in (self.coefficients, self.draws)
        )
        return replace(self, functions=functions, indices=indices, coefficients=coefficients, draws=draws)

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
        sums = self.compiled.evaluate(self.compiled.sums, x, partial(self._direct_sums, self.coefficients))
        return self.loaded(sums) + self.offset

    def values_once(self, x: Array) -> Array:
        """The same for a few points, without setting up the compiled loop."""
        return self.loaded(self._direct_sums(self.coefficients, x)) + self.offset

    def gradients(self, x: Array) -> Array:
        """``(d, M, columns)``"""
        found = self.compiled.evaluate(self.compiled.gradients, x, self._direct_gradients)
        return self.loaded(found.reshape(x.shape[1], len(x), -1).transpose(1, 0, 2))

    def unit_errors(self, x: Array) -> Array:
        """The draws at points, ``(M, kinds, DRAWS)``, before each column's scale."""
        compiled, direct = self._compiled_draws, partial(self._direct_sums, self.draws.reshape(len(self.draws), -1))
        return compiled.evaluate(compiled.sums, x, direct).reshape(-1, *self.draws.shape[1:])

    def errors(self, x: Array) -> Array:
        """``(M, columns, DRAWS)``"""
        return self.unit_errors(x)[:, self.draw_kind] * self.draw_scale[:, None]

    def is_held(self, x: Array) -> Mask:
        """Whether each point lies beyond a hold."""
        beyond = [row != row.clip(*each.hold) for each, row in zip(self.functions, x) if each.hold is not None]
        return np.any([np.zeros(x.shape[1], dtype=bool), *beyond], axis=0)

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


def joining(series: Sequence[Series]) -> Callable[[Sequence[Any]], Any]:
    """Joins an array for each series along the last axis, in the order of their columns."""
    columns = np.concatenate([each.columns for each in series])
    if (np.diff(columns) > 0).all():
        return partial(np.concatenate, axis=-1)
    order = np.argsort(columns)
    return lambda arrays: np.concatenate(arrays, axis=-1).take(order, axis=-1)
