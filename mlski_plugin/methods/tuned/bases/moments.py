"""The exact mean and variance of a series, their parts by input, and their errors.

For s = Σₖ cₖ·Φₖ in orthonormal products with Φ₀ = 1, the mean is c₀ and the variance is the sum of the other cₖ².
Var E[s | some inputs] sums those whose k raises no other input. Functions that a trend or a hold has changed are
first made orthonormal again. The errors are the spread of the same statistics over the series' draws.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.grids.index_sets import row_keys
from mlski_plugin.methods.tuned.bases.functions import products
from mlski_plugin.methods.tuned.bases.series import Series
from mlski_plugin.support.arrays import Array, blocks


class Spread(NamedTuple):
    """For each column: the mean and the variance, their standard errors, and the RMS error of the series itself."""

    mean: Array
    variance: Array
    mean_error: Array
    variance_error: Array
    rms_error: Array


class Moments(ABC):
    """In orthonormal functions, E[s²] is the sum of the squared coefficients, and E[s] their product with `means`."""

    def __init__(self, series: Series) -> None:
        self.series = series

    @property
    @abstractmethod
    def means(self) -> Array: ...

    def orthonormal(self, coefficients: Array) -> Array:
        if all(each.orthonormal for each in self.series.functions):
            return coefficients
        return self.series.grid.sweep(coefficients, [each.orthonormalising[0] for each in self.series.functions])

    @abstractmethod
    def closed(self, groups: Sequence[Sequence[int]]) -> Array:
        """Var E[s | the inputs of a group], ``(groups, columns)``."""

    @abstractmethod
    def total(self) -> Array: ...

    @abstractmethod
    def second(self) -> Array: ...

    @abstractmethod
    def shapley(self) -> Array:
        """Each interaction's variance, split evenly among its inputs."""

    @abstractmethod
    def _covariance(self, first: Array, second: Array, product: str) -> Array:
        """Of columns of orthonormal coefficients, paired up as the einsum ``product`` says."""

    def first(self) -> Array:
        return self.closed([[axis] for axis in range(len(self.series.functions))])

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        return ((part, self.orthonormal(block)) for part, block in self.series.coefficient_blocks())

    @cached_property
    def spread(self) -> Spread:
        series = self.series
        draws = self.orthonormal(series.draws.reshape(len(series.draws), -1))
        by_kind = series.draws.shape[1:]
        result = Spread(*np.empty((5, len(series.columns))))
        for part, block in self._blocks():
            result.mean[part] = series.offset[part] + self.means @ block
            result.variance[part] = self._covariance(block, block, "kq,kq->q").clip(min=0)
            # An error δ moves the variance by 2·Cov(s, δ) + Var δ.
            moved = (self._covariance(block, draws, "kq,kr->qr").reshape(-1, *by_kind) ** 2).mean(axis=2)
            result.variance_error[part] = 2 * np.sqrt(moved[np.arange(len(moved)), series.draw_kind[part]])
        for out, squares in (
            (result.mean_error, (self.means @ draws) ** 2),
            (result.rms_error, (draws**2).sum(axis=0)),
        ):
            out[:] = series.draw_scale * np.sqrt(squares.reshape(by_kind).mean(axis=1))[series.draw_kind]
        result.variance_error[:] = series.draw_scale * result.variance_error + result.rms_error**2
        return result

    def covariances(self, other: Moments) -> Array:
        """Of the columns of this series with those of another, or with its own. Their functions may differ."""
        a, b = self.series, other.series
        if self is other:
            own = self.orthonormal(a.coefficients)
            return a.loaded(a.loaded(self._covariance(own, own, "kq,kr->qr")).T)
        grams = []
        for f, g in zip(a.functions, b.functions):
            rule = f.polynomials.rule
            grams.append((f.values(rule.points) * rule.weights / rule.weights.sum()) @ g.values(rule.points).T)
        tables = [gram[:, degrees] for gram, degrees in zip(grams, b.indices.T)]
        squares = -np.outer(
            self.means @ self.orthonormal(a.coefficients), other.means @ other.orthonormal(b.coefficients)
        )
        for rows in blocks(len(a.indices), len(b.indices)):
            squares += a.coefficients[rows].T @ (products(tables, a.indices[rows]) @ b.coefficients)
        return a.loaded(b.loaded(squares).T).T


class PlainMoments(Moments):
    """The first function of every input is the constant, so a term varies with just the inputs that it raises."""

    @cached_property
    def means(self) -> Array:
        return np.eye(1, len(self.series.indices))[0]

    def _covariance(self, first: Array, second: Array, product: str) -> Array:
        return np.einsum(product, first[1:], second[1:], optimize=True)

    @cached_property
    def _raised(self) -> Any:
        from scipy import sparse

        return sparse.csr_matrix(self.series.indices.T > 0, dtype=float)

    def _energy(self, chosen: Any) -> Array:
        return np.hstack([chosen @ block**2 for _, block in self._blocks()])

    def closed(self, groups: Sequence[Sequence[int]]) -> Array:
        from scipy import sparse

        count = self._raised.getnnz(axis=0)
        within = [
            sparse.csr_matrix((self._raised[list(group)].getnnz(axis=0) == count) & (count > 0)) for group in groups
        ]
        return self._energy(sparse.vstack(within))

    def total(self) -> Array:
        return self._energy(self._raised)

    def shapley(self) -> Array:
        return self._energy(self._raised.multiply(1 / self._raised.getnnz(axis=0).clip(min=1)).tocsr())

    def second(self) -> Array:
        from scipy import sparse

        dimension, terms = self._raised.shape
        rows = np.flatnonzero(self._raised.getnnz(axis=0) == 2)
        i, j = np.nonzero(self.series.indices[rows])[1].reshape(-1, 2).T
        cells = np.append(i * dimension + j, j * dimension + i), np.tile(rows, 2)
        pairs = sparse.csr_matrix((np.ones(2 * len(rows)), cells), shape=(dimension**2, terms))
        return self._energy(pairs).reshape(dimension, dimension, -1)


class TrendMoments(Moments):
    """No function is constant. An input is integrated out by summing along it, against its functions' means."""

    @cached_property
    def _factors(self) -> Array:
        """The mean of each term's factor on each input, ``(d, terms)``."""
        return np.array([f.orthonormalising[1][k] for f, k in zip(self.series.functions, self.series.indices.T)])

    @cached_property
    def means(self) -> Array:
        return self._factors.prod(axis=0)

    def _covariance(self, first: Array, second: Array, product: str) -> Array:
        of_means = np.einsum(product, (self.means @ first)[None], (self.means @ second)[None])
        return np.einsum(product, first, second, optimize=True) - of_means

    @cached_property
    def _coefficients(self) -> Array:
        return np.hstack([block for _, block in self._blocks()])

    def closed(self, groups: Sequence[Sequence[int]]) -> Array:
        result = []
        for group in map(list, groups):
            _, cell = np.unique(row_keys(self.series.indices[:, group]), return_inverse=True)
            weights = np.delete(self._factors, group, axis=0).prod(axis=0)
            result.append([(np.bincount(cell, weights * column) ** 2).sum() for column in self._coefficients.T])
        return (np.array(result) - (self.means @ self._coefficients) ** 2).clip(min=0)

    def total(self) -> Array:
        axes = range(len(self._factors))
        return (self.spread.variance - self.closed([[k for k in axes if k != axis] for axis in axes])).clip(min=0)

    def shapley(self) -> Array:
        """By Owen's integral: ∫₀¹ of what an input adds, when each other one is known with probability t.

        With m the means of an input's functions, knowing it is the form I, and not knowing it m·mᵀ. Their mixture is
        RᵀR for a triangular R, so one sweep gives y with |y|² the expected E[E[s | known]²].
        """
        from scipy import sparse

        indices, means = self.series.indices, [each.orthonormalising[1] for each in self.series.functions]
        lines = [np.unique(row_keys(indices * ~own), return_inverse=True)[1] for own in np.eye(len(means), dtype=bool)]
        result, terms = np.zeros((len(means), len(self.series.columns))), np.arange(len(indices))
        points, weights = np.polynomial.legendre.leggauss((len(means) + 1) // 2)
        for t, weight in zip((points + 1) / 2, weights / 2):
            roots = [np.linalg.cholesky(t * np.eye(len(m)) + (1 - t) * np.outer(m, m)).T for m in means]
            y = self.series.grid.sweep(self._coefficients, roots)
            whole = (y**2).sum(axis=0)
            for axis, (root, m, line) in enumerate(zip(roots, means, lines)):
                unknown = sparse.csr_matrix((np.linalg.solve(root.T, m)[indices[:, axis]], (line, terms))) @ y
                result[axis] += weight / t * (whole - (unknown**2).sum(axis=0))
        return result.clip(min=0)

    def second(self) -> Array:
        first = self.first()
        result = np.zeros((len(first), *first.shape))
        for i, j in combinations(range(len(first)), 2):
            result[i, j] = result[j, i] = (self.closed([(i, j)])[0] - first[i] - first[j]).clip(min=0)
        return result


def moments(series: Series) -> Moments:
    return (TrendMoments if series.functions[0].trend else PlainMoments)(series)
