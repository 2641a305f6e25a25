"""Genz's six families on the unit cube, with their exact moments."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mlski_plugin.comparison.problems import Problem
from mlski_plugin.support.arrays import Array

#: Each family's difficulty: the sum of its coefficients. These are the customary values for ten inputs,
#: from Novak and Ritter (1996), doi:10.1007/s002110050231. They are used here in every dimension.
FAMILIES = {
    "oscillatory": 9.0,
    "product_peak": 7.25,
    "corner_peak": 1.85,
    "gaussian": 7.03,
    "continuous": 20.4,
    "discontinuous": 4.3,
}
Moments = tuple[Callable[[Array], Array], float, float]


def _oscillatory(a: Array, u: Array) -> Moments:
    def mean(multiple: int) -> float:
        return np.cos(multiple * (2 * np.pi * u[0, 0] + a.sum() / 2)) * np.sinc(multiple * a / (2 * np.pi)).prod()

    return lambda x: np.cos(2 * np.pi * u[0] + (a * x).sum(axis=0)), mean(1), (1 + mean(2)) / 2


def _corner_peak(a: Array) -> Moments:
    from scipy.integrate import quad

    def mean(power: int) -> float:
        # s⁻ᵖ is a Gamma integral of e^(−ts), and that factorises over the inputs.
        def integrand(t: float) -> float:
            return math.exp((power - 1) * math.log(t) - t - math.lgamma(power)) * (-np.expm1(-a * t) / (a * t)).prod()

        return quad(integrand, 0, 4 * power + 60, epsabs=0, epsrel=1e-13, limit=200)[0]

    return lambda x: (1 + (a * x).sum(axis=0)) ** -(len(a) + 1.0), mean(len(a) + 1), mean(2 * len(a) + 2)


def _product(factors: Callable[[Array], Array], u: Array) -> Moments:
    """A product of factors that are smooth on either side of u."""
    t, weights = np.polynomial.legendre.leggauss(60)
    x = np.hstack([u * (t + 1) / 2, u + (1 - u) * (t + 1) / 2])
    mass = np.hstack([u * weights, (1 - u) * weights]) / 2
    mean, square = ((mass * factors(x) ** power).sum(axis=1).prod() for power in (1, 2))
    return lambda x: factors(x).prod(axis=0), mean, square


def problem(family: str, dimension: int = 5, seed: int = 0) -> Problem:
    random = np.random.default_rng(seed)
    a, u = random.uniform(0.1, 1, (dimension, 1)), random.uniform(0.1, 0.9, (dimension, 1))
    a *= FAMILIES[family] / a.sum()
    cut = np.where(np.arange(dimension)[:, None] < 2, u, np.inf)
    factors = {
        "product_peak": lambda x: 1 / (1 + (a * (x - u)) ** 2),
        "gaussian": lambda x: np.exp(-((a * (x - u)) ** 2)),
        "continuous": lambda x: np.exp(-a * np.abs(x - u)),
        "discontinuous": lambda x: np.exp(a * x) * (x <= cut),
    }
    if family in factors:
        model, mean, square = _product(factors[family], u)
    else:
        model, mean, square = _oscillatory(a, u) if family == "oscillatory" else _corner_peak(a)
    return Problem(model, dimension, mean=mean, variance=square - mean**2, vectorized=True)
