"""The four integrands of Dong, Georgoulis, Levesley and Usta, on unit cubes."""

from __future__ import annotations

import numpy as np

from mlski_plugin.comparison.problems import Problem
from mlski_plugin.support.arrays import Array


def _gauss() -> tuple[Array, Array]:
    """A rule on [0, 1] that is exact to rounding for the 1-D factors below."""
    points, weights = np.polynomial.legendre.leggauss(80)
    return (points + 1) / 2, weights / 2


def product_5d() -> Problem:
    mean, square = (2 / 3) ** 5, (8 / 15) ** 5
    return Problem(lambda x: np.prod(4 * x * (1 - x), axis=0), 5, mean=mean, variance=square - mean**2, vectorized=True)


def exponential_10d() -> Problem:
    x, weights = _gauss()
    mean, square = ((weights @ np.exp(-power * x * (1 - x))) ** 10 for power in (1, 2))
    return Problem(
        lambda x: np.exp(-(x * (1 - x)).sum(axis=0)), 10, mean=mean, variance=square - mean**2, vectorized=True
    )


def franke_4d() -> Problem:
    heights = np.array([0.75, 0.75, 0.5, -0.2])
    centres = np.array([[2, 2, 2, 2], [-1, -1, -1, -1], [7, 3, 5, 5], [4, 7, 5, 5]])[..., None]
    widths = np.array([[4, 4, 4, 8], [49, 10, 29, 39], [4, 1, 2, 4], [4, 1, 1, 1]])[..., None]

    def exponents(x: Array) -> Array:
        """``(bump, input, point)``"""
        return -((9 * x - centres) ** 2) / widths

    x, weights = _gauss()
    factors = np.exp(exponents(x))
    mean = heights @ (factors @ weights).prod(axis=1)
    square = heights @ ((factors[:, None] * factors) @ weights).prod(axis=2) @ heights
    return Problem(
        lambda x: heights @ np.exp(exponents(x).sum(axis=1)), 4, mean=mean, variance=square - mean**2, vectorized=True
    )


def payoff_5d() -> Problem:
    return Problem(
        lambda x: np.maximum(x - 0.5, 0).sum(axis=0), 5, mean=5 / 8, variance=5 * (1 / 24 - 1 / 64), vectorized=True
    )


PROBLEMS = (product_5d, exponential_10d, franke_4d, payoff_5d)
