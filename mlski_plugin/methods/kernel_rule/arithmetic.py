"""Linear algebra that gives the same bits on every machine.

A search for nodes is chaotic: a change in the last bit of one sum ends as a change of 1e-2 in the nodes. BLAS orders
its sums by processor and thread count, and ``exp`` and ``log`` differ between builds. So the search uses only

- +, −, ×, / and √ on single numbers, which IEEE 754 defines to the last bit;
- sums in a set order: `dot`, or along an axis other than the last, where NumPy adds one slice at a time;
- matrix products of numbers with so few bits that no partial sum is rounded. Then the order cannot matter, and BLAS
  may do the work.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.support.arrays import Array

#: Rows of the Cholesky factor that are finished together.
_PANEL = 24
#: Added to a unit diagonal. It is a hundred times what splitting the factor can lose, so no pivot is negative.
_JITTER = 1e-11


def rounded(numbers: ArrayLike, bits: int) -> Array:
    """The nearest multiples of 2^−bits. This also wipes out last bits that differ between machines."""
    return np.rint(np.multiply(numbers, 2.0**bits)) / 2.0**bits


def shortened(rows: Array) -> Array:
    """Rounded so that the inner product of any two rows, along the last axis, is exact."""
    bits = (53 - rows.shape[-1].bit_length()) // 2
    unit = np.ldexp(1.0, np.frexp(np.abs(rows).max(axis=-1, keepdims=True))[1] - bits)
    return np.rint(rows / unit) * unit


def dot(left: Array, right: Array | float) -> float:
    """Σ left·right, added from the first entry to the last."""
    return float(np.add.accumulate((left * right).ravel())[-1])


def _cholesky(matrix: Array) -> Array:
    """Overwrite the upper triangle of a matrix of unit diagonal with U, where UᵀU is that matrix.

    Every column of U has length 1. Split into multiples of 2⁻²⁶ and of 2⁻⁴⁸, its products are exact up to 4,096 rows.
    """
    high, low = np.zeros((2, *matrix.shape))
    for start in range(0, len(matrix), _PANEL):
        done, rows = slice(start), slice(start, start + _PANEL)
        panel = matrix[rows, start:]
        if start:
            panel -= high[done, rows].T @ high[done, start:]
            panel -= high[done, rows].T @ low[done, start:] + low[done, rows].T @ high[done, start:]
        for step, row in enumerate(panel):
            row[:step] = 0
            row /= np.sqrt(row[step])
            panel[step + 1 :] -= row[step + 1 : len(panel), None] * row
        high[rows, start:] = rounded(panel, 26)
        low[rows, start:] = rounded(panel - high[rows, start:], 48)
    return matrix


def solve(matrix: Array, right: Array) -> Array:
    """x with matrix·x = right, for a symmetric positive definite matrix."""
    scale = 1 / np.sqrt(matrix.diagonal() * (1 + _JITTER))
    unit = matrix * scale * scale[:, None]
    np.fill_diagonal(unit, 1.0)
    factor = _cholesky(unit)
    pivots = factor.diagonal().copy()
    factor /= pivots[:, None]
    x = right * scale
    for step in range(len(x) - 1):
        x[step + 1 :] -= x[step] * factor[step, step + 1 :]
    x /= pivots * pivots
    for step in range(len(x) - 1, 0, -1):
        x[:step] -= x[step] * factor[:step, step]
    return x * scale
