"""The cardinal functions of one level, computed on demand."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlski_tables.extended import Array, Pair, multiply, precise, refine, to_pair

MAX_POINTS = 4097
# The coefficients grow like exp(π²/4c²). Below this shape their rounding alone exceeds 1e-10.
MIN_SHAPE = 0.4
MAX_SHAPE = 10.0


@lru_cache(maxsize=256)
def _kernel_table(shape: float, subdivision: int) -> Pair:
    """exp(−(shape·j/subdivision)²) for j = 0, 1, … until it is below 1e-27, then one zero."""
    mp = precise()
    step = mp.mpf(shape) / subdivision
    return to_pair([*(mp.exp(-((step * j) ** 2)) for j in range(int(8 / step) + 1)), mp.zero])


def _kernel(shape: float, size: int, positions: NDArray[np.intp], subdivision: int) -> Pair:
    high, low = _kernel_table(shape, subdivision)
    distance = np.abs(subdivision * np.arange(size)[:, None] - positions)
    return high.take(distance, mode="clip"), low.take(distance, mode="clip")


class Level:
    """Cardinal functions on the nodes s = 0, 1, …, n − 1.

    Function i is ``Σ_k a[i, k]·exp(−(shape·(s − k))²) + Σ_m a[i, n + m]·p_m(s)``, where the
    Gaussians' coefficients are orthogonal to every ``p_m`` at the nodes.

    Parameters
    ----------
    shape
        The kernel's shape parameter.
    terms
        The extra terms ``p_m`` at the nodes, ``(n, m)``, of order one. Floats or mpmath numbers.
    means
        The integrals of the n Gaussians and then of the m terms, as mpmath numbers.
    """

    def __init__(self, shape: float, terms: NDArray[Any], means: list[Any]) -> None:
        self.shape = shape
        self.size = len(terms)
        self.terms = terms
        self.means = means

    def _solve(self, target: Pair) -> Pair:
        from scipy.linalg import lu_factor, lu_solve

        corner = np.zeros((self.terms.shape[1],) * 2)
        kernel = _kernel(self.shape, self.size, np.arange(self.size), 1)
        high, low = (np.block([[k, p], [p.T, corner]]) for k, p in zip(kernel, to_pair(self.terms)))
        solve: Callable[[Array], Array] = partial(lu_solve, lu_factor(high))
        return refine((high, low), solve, target)

    @cached_property
    def coefficients(self) -> Pair:
        """The matrix ``a``, ``(n, n + m)``."""
        high, low = self._solve((np.eye(len(self.means), self.size), np.zeros((1, 1))))
        return np.ascontiguousarray(high.T), np.ascontiguousarray(low.T)

    @cached_property
    def integrals(self) -> Array:
        """The integrals of the cardinal functions, ``(n,)``."""
        # The system is symmetric, so one right-hand side gives them all.
        return self._solve(to_pair([[mean] for mean in self.means]))[0][: self.size, 0]

    def on_lattice(self, rows: NDArray[np.intp], positions: NDArray[np.intp], subdivision: int, terms: Array) -> Array:
        """Functions ``rows`` at ``s = positions / subdivision``, where the ``p_m`` equal ``terms``.

        The large coefficients cancel without loss here, which multilevel weights depend on.
        """
        high, low = (part[rows] for part in self.coefficients)
        size = self.size
        if size == len(terms):  # The moment conditions leave no room for a Gaussian.
            return high[:, size:] @ terms
        exact, rest = multiply((high[:, :size], low[:, :size]), _kernel(self.shape, size, positions, subdivision))
        return exact + rest + high[:, size:] @ terms
