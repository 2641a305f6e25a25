"""The standard variables in which a rule is made: uniform on ±√3, or normal. Both have mean 0 and variance 1.

Their orthonormal polynomials, Legendre's and Hermite's, obey x·φₙ = bₙ₊₁·φₙ₊₁ + bₙ·φₙ₋₁.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from mlski_plugin.methods.kernel_rule.arithmetic import rounded
from mlski_plugin.support.arrays import Array, Mask

HALF_WIDTH = math.sqrt(3)


def normal_scores(shares: Array) -> Array:
    """Φ⁻¹, to five decimals that are the same on every machine."""
    return rounded([NormalDist().inv_cdf(share) for share in shares.clip(1e-16, 1 - 1e-16)], 16)


@dataclass(frozen=True)
class Variables:
    """Points are ``(d, N)``."""

    uniform: tuple[bool, ...]
    #: No node of a normal variable lies further out.
    bound: float

    def __len__(self) -> int:
        return len(self.uniform)

    @cached_property
    def _is_uniform(self) -> Mask:
        return np.array(self.uniform, dtype=bool)[:, None]

    @cached_property
    def _bounds(self) -> Array:
        return np.where(self._is_uniform, HALF_WIDTH, self.bound)

    def polynomials(self, x: Array, degree: int) -> Array:
        """``(2, degree + 1, d, N)``: φ₀, …, φ_degree at each coordinate, and their derivatives."""
        n = np.arange(1.0, degree + 1)[:, None, None]
        b = np.sqrt(np.where(self._is_uniform, 3 * n * n / (4 * n * n - 1), n))
        table = np.zeros((degree + 1, 2, *x.shape))
        table[0, 0] = 1
        for k in range(degree):
            following = np.multiply(x, table[k], out=table[k + 1])
            following[1] += table[k, 0]
            if k:
                following -= b[k - 1] * table[k - 1]
            following /= b[k]
        return table.swapaxes(0, 1)

    def latin_hypercube(self, size: int) -> Array:
        """One point in each of ``size`` equally likely slices of each variable, and none the mirror of another."""
        # NumPy promises that the raw stream of PCG64 never changes. It promises nothing of Generator's methods.
        draws = np.random.PCG64(0).random_raw(len(self) * size).reshape(len(self), size)
        ranks, shares = np.argsort(draws, axis=1, kind="stable"), (np.arange(size) + 0.25) / size
        even, scores = (2 * shares - 1)[ranks] * self._bounds, normal_scores(shares)[ranks]
        return np.where(self._is_uniform | (np.abs(scores) >= self.bound), even, scores)

    def folded(self, u: Array) -> tuple[Array, Array]:
        """x = u / (1 + (u/2B)²), which is within the bound B for every u, and dx/du. Searches move u freely."""
        square = u * u / (4 * self._bounds * self._bounds)
        return u / (1 + square), (1 - square) / ((1 + square) * (1 + square))

    def unfolded(self, x: Array) -> Array:
        """The inverse of `folded`, for points within the bounds."""
        share = x / self._bounds
        return 2 * x / (1 + np.sqrt(np.maximum(1 - share * share, 0)))
