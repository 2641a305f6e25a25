"""Move a rule as little as possible to make it exact for polynomials, with weights that stay positive.

The conditions are Σ wᵢ·ψ(xᵢ) = E ψ for each product ψ of orthonormal polynomials, up to a total degree. There are
more unknowns than conditions, so each step of Newton's method is the shortest one that meets them to first order, in
the norm Σ wᵢ·((δ log wᵢ)² + |δxᵢ|²). From a rule that is nearly exact this converges in a few steps, and does not
magnify rounding, so it may use BLAS.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.methods.kernel_rule.variables import Variables
from mlski_plugin.support.arrays import Array, Mask

_MOST_STEPS = 60
#: The largest error in the mean of an orthonormal polynomial that counts as rounding.
_EXACT = 1e-13
#: No coordinate, and no logarithm of a weight, moves further in one step.
_LONGEST_STEP = 0.5


def _exponents(dimension: int, degree: int) -> NDArray[np.intp]:
    """``(M, d)``: every multi-index of at most this total degree, the zero first."""
    rows = np.zeros((1, 0), dtype=np.intp)
    for _ in range(dimension):
        earlier, last = np.nonzero(rows.sum(axis=1)[:, None] + np.arange(degree + 1) <= degree)
        rows = np.column_stack([rows[earlier], last])
    return rows


def _products(values: Array, exponents: NDArray[np.intp], skipped: int = -1) -> Array:
    """``(M, N)`` products of the ``(degree + 1, d, N)`` values, without one variable's."""
    products = np.ones((len(exponents), values.shape[2]))
    for axis, column in enumerate(exponents.T):
        if axis != skipped:
            products[column > 0] *= values[column[column > 0], axis]
    return products


def _derivatives(values: Array, slopes: Array, exponents: NDArray[np.intp]) -> Iterator[tuple[NDArray[np.intp], Array]]:
    """For each variable, the products that depend on it, and their derivatives."""
    for axis, column in enumerate(exponents.T):
        rows = np.flatnonzero(column)
        yield rows, _products(values, exponents[rows], axis) * slopes[column[rows], axis]


def make_exact(
    variables: Variables, x: Array, weights: Array, free: Mask, degree: int, paired: bool
) -> tuple[Array, Array]:
    """The new points and weights. Only ``free`` points move. Pairs ±x already integrate odd degrees."""
    exponents = _exponents(len(variables), degree)
    exponents = exponents[exponents.sum(axis=1) % 2 == 0] if paired else exponents
    u = variables.unfolded(x)
    for _ in range(_MOST_STEPS):
        moved, stretch = variables.folded(u)
        x = np.where(free, moved, x)
        values, slopes = variables.polynomials(x, degree)
        products = _products(values, exponents)
        residual = ~exponents.any(axis=1) - products @ weights
        if np.abs(residual).max() < _EXACT:
            return x, weights / weights.sum()
        derivatives = list(_derivatives(values, slopes * stretch * free, exponents))
        normal = (products * weights) @ products.T
        for rows, block in derivatives:
            normal[np.ix_(rows, rows)] += (block * weights) @ block.T
        multipliers = np.linalg.solve(normal, residual)
        step = np.array([multipliers @ products, *(multipliers[rows] @ block for rows, block in derivatives)])
        step *= weights > 0
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        weights, u = weights * (1 + step[0]), u + step[1:]
    raise ArithmeticError(
        f"no kernel rule of this size was found that is exact to degree {degree}: a moment is off by "
        f"{np.abs(residual).max():.1g}; try another size or a larger reach, or rule='mlski'"
    )
