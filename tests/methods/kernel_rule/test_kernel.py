"""The error, its gradient and the solver, against dense textbook formulas."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre
from scipy.special import factorial

from mlski_plugin.methods.kernel_rule import arithmetic, kernel
from mlski_plugin.methods.kernel_rule.kernel import Gram, Kernel, amplitudes
from mlski_plugin.methods.kernel_rule.variables import Variables

VARIABLES, TERMS = Variables((False, True, False), 5.0), amplitudes(3, 24)
POINTS = np.random.default_rng(1).uniform(-1.7, 1.7, (3, 12))


def dense(x, paired):
    """The best weights, and the logarithm of their error."""
    x, n, matrix = np.hstack([x, -x]) if paired else x, np.arange(len(TERMS)), 1
    for row, uniform in zip(x, VARIABLES.uniform):
        if uniform:
            table = legendre.legvander(row / 3**0.5, n[-1]) * np.sqrt(2 * n + 1)
        else:
            table = hermite_e.hermevander(row, n[-1]) / np.sqrt(factorial(n))
        matrix = matrix * ((table * TERMS**2) @ table.T)
    solution = np.linalg.solve(matrix - 1 + kernel._NOISE * np.eye(len(matrix)), np.ones(len(matrix)))
    return solution[:12] * (1 + paired) / solution.sum(), -np.log(solution.sum())


@pytest.mark.parametrize("paired", [False, True])
def test_weights_error_and_gradient(paired):
    gram = Gram(Kernel(VARIABLES, TERMS, paired), POINTS)
    weights, logarithm = dense(POINTS, paired)
    assert gram.weights == pytest.approx(weights, abs=1e-3) and np.log(gram.error) == pytest.approx(logarithm, abs=1e-3)
    steps = 1e-5 * np.eye(POINTS.size).reshape(-1, *POINTS.shape)
    slopes = [(dense(POINTS + step, paired)[1] - dense(POINTS - step, paired)[1]) / 2e-5 for step in steps]
    assert gram.gradient().ravel() == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("size", [1, 24, 100])
def test_solve(size):
    factor = np.random.default_rng(size).normal(size=(size, 2 * size)) * np.geomspace(1e-3, 1e3, size)[:, None]
    matrix, right = factor @ factor.T, factor[:, 0]
    assert arithmetic.solve(matrix, right) == pytest.approx(np.linalg.solve(matrix, right), rel=1e-6)


def test_products_of_shortened_rows_are_not_rounded():
    rows = arithmetic.shortened(np.random.default_rng(0).lognormal(0, 3, (6, 300)))
    exact = [[sum(Fraction(a) * Fraction(b) for a, b in zip(left, right)) for right in rows] for left in rows]
    assert (rows @ rows.T).tolist() == exact
