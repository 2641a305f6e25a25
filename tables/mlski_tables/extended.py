"""Matrix products and solves with about 20 bits more than float64, at the speed of BLAS.

A *pair* ``(high, low)`` of arrays stands for their unrounded sum.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Pair = tuple[Array, Array]

# Two 20-bit factors, summed over at most 2**13 terms, fit a 53-bit mantissa exactly.
_BITS = 20


@cache
def precise() -> Any:
    """A 40-digit mpmath context of our own, so that the user's ``mp.dps`` stays as it is."""
    import mpmath

    context = mpmath.mp.clone()
    context.dps = 40
    return context


def to_pair(numbers: Any) -> Pair:
    """Round an array of floats or mpmath numbers to a pair."""
    numbers = np.asarray(numbers)
    high = numbers.astype(float)
    return high, (numbers - high).astype(float)


def _leading_bits(matrix: Array, axis: int) -> Array:
    _, exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True, initial=1e-200))
    unit = np.ldexp(1.0, exponent - _BITS)
    return np.rint(matrix / unit) * unit


def _times(left: Array, right: Array) -> Array:
    """``left @ right``, skipping the zeros of a banded left factor."""
    product = np.empty((len(left), right.shape[1]))
    for start in range(0, len(left), 128):
        rows = left[start : start + 128]
        used = rows.any(axis=0)
        product[start : start + 128] = rows[:, used] @ right[used] if used.mean() < 0.5 else rows @ right
    return product


def multiply(left: Pair, right: Pair) -> Pair:
    """The product of two pairs of matrices. Its first part carries no rounding error."""
    head_left, head_right = _leading_bits(left[0], 1), _leading_bits(right[0], 0)
    rest = _times(head_left, right[0] - head_right + right[1]) + _times(left[0] - head_left + left[1], right[0])
    return _times(head_left, head_right), rest


def refine(matrix: Pair, solve: Callable[[Array], Array], target: Pair) -> Pair:
    """Solve ``matrix @ x = target`` by one step of iterative refinement on a float64 solver."""
    first = solve(target[0])
    exact, rest = multiply(matrix, (first, np.zeros((1, 1))))
    correction = solve(target[0] - exact - rest + target[1])
    high = first + correction
    return high, first - high + correction
