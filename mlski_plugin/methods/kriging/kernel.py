"""The covariance between the values at two points, as a function of their ``(M, d)`` standardised features u.

Each feature is bent, v = u + bends·h(u) with h(u) = 4·(√(1 + u²/4) − 1), and the axes mix them: z = v·axes. A kernel in
z alone would fall back to its mean in the tails. So z is projected onto a sphere, and the value is a function there
times the point's *gain* g, which makes it grow linearly along every ray:

    g = √(1 + κ²·‖z‖²),   s = (z, 1/κ)/g,   r = ‖s − s′‖,   k = 1 + g·g′·(smooth(r) + share·rough(rate·r)).

The smooth term is nearly a Gaussian, and the rough one, for what that leaves, nearly Matérn's 5/2. Each is their mean
over scales that follow a gamma law of shape 8. That turns exp(−x) into (1 + x/8)⁻⁸, which takes a fraction of the time:

    smooth(r) = (1 + r²/16)⁻⁸,   rough(r) = q⁸·(1 + a·q + ⅜·a²·q²),   with a = √5·r and q = 1/(1 + a/8).

Saved surrogates hold the parameters, so none of this may change.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, blocks

#: About how many numbers are held for each pair of points, so that a block of them stays in cache.
_WIDTH = 2**7
#: The share by which the diagonal is raised. It keeps the matrix positive, and the rounding of a sum near 1e-8.
JITTER = 1e-11


def bow(u: Array) -> Array:
    """h: a parabola in the bulk, which is straight in the tails."""
    return 4 * (np.sqrt(1 + u * u / 4) - 1)


def paired(first: Array, second: Array) -> tuple[Array, Array]:
    """Two matrices whose product holds the squared distances between two sets of points."""
    ours, theirs = ((z * z).sum(axis=1) for z in (first, second))
    return np.column_stack([first, ours, np.ones(len(first))]), np.vstack([-2 * second.T, np.ones(len(second)), theirs])


def _eighth_power(x: Array) -> Array:
    power = x * x
    power *= power
    power *= power
    return power


class Terms:
    """The two terms of k at some squared distances, and their slopes by those. The distances may round below 0."""

    def __init__(self, squares: Array, rate: float) -> None:
        self._rate, self._p = rate, 16 / (squares + 16)
        self._q = 8 / (np.sqrt(np.abs(squares)) * (5**0.5 * rate) + 8)
        self.smooth, self._power = _eighth_power(self._p), _eighth_power(self._q)
        # a·q = 8·(1 − q)
        self.rough = ((24 * self._q - 56) * self._q + 33) * self._power

    def smooth_slope(self) -> Array:
        return self.smooth * self._p * -0.5

    def rough_slope(self) -> Array:
        return (self._q - 1.1) * self._q * self._q * self._power * (75 / 8 * self._rate**2)


class Mapped(NamedTuple):
    """Points on the sphere, less its pole, and their gains."""

    s: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Kernel:
    bends: Array
    #: ``(d, d + oblique axes)``: a column for each feature, and then some that mix them.
    axes: Array
    #: κ
    curvature: float
    share: float
    rate: float

    def bent(self, u: Array) -> Array:
        return u + self.bends * bow(u)

    def mapped(self, u: Array) -> Mapped:
        z = self.bent(u) @ self.axes
        gains = np.sqrt(1 + self.curvature**2 * (z * z).sum(axis=1))
        return Mapped(np.column_stack([z, (1 - gains) / self.curvature]) / gains[:, None], gains)

    def by_z(self, at: Mapped, by_s: Array, by_gains: Array) -> Array:
        """The chain rule, from a function's derivatives by s and by the gain."""
        (s, gains), curvature = at, self.curvature
        radial = gains * by_gains - (by_s * s).sum(axis=1) - by_s[:, -1] / curvature
        return (by_s[:, :-1] + (radial * curvature**2)[:, None] * s[:, :-1]) / gains[:, None]

    def between(self, first: Array, second: Array) -> Array:
        ours, theirs = self.mapped(first), self.mapped(second)
        terms = Terms(np.matmul(*paired(ours.s, theirs.s)), self.rate)
        return (terms.smooth + self.share * terms.rough) * np.outer(ours.gains, theirs.gains) + 1

    def _in_blocks(self, ours: Mapped, theirs: Mapped) -> Iterator[tuple[slice, Terms]]:
        left, right = paired(ours.s, theirs.s)
        return ((some, Terms(left[some] @ right, self.rate)) for some in blocks(len(left), _WIDTH * len(theirs.s)))

    def sums(self, u: Array, runs: Array, multipliers: Array) -> Array:
        """Σᵢ multiplierᵢ·k(u, runᵢ), for ``(runs, columns)`` multipliers."""
        ours, theirs, result = self.mapped(u), self.mapped(runs), np.empty((len(u), multipliers.shape[1]))
        weights = theirs.gains[:, None] * multipliers
        for some, terms in self._in_blocks(ours, theirs):
            result[some] = terms.smooth @ weights + self.share * (terms.rough @ weights)
        return ours.gains[:, None] * result + multipliers.sum(axis=0)

    def gradients(self, u: Array, runs: Array, multipliers: Array) -> Array:
        """Of one column of `sums` by the features, ``(d, M)``."""
        ours, theirs = self.mapped(u), self.mapped(runs)
        weights, by_s, by_gains = theirs.gains * multipliers, np.empty(ours.s.shape), np.empty(len(u))
        for some, terms in self._in_blocks(ours, theirs):
            pulls = (terms.smooth_slope() + self.share * terms.rough_slope()) * weights
            by_s[some] = 2 * (pulls.sum(axis=1)[:, None] * ours.s[some] - pulls @ theirs.s)
            by_gains[some] = (terms.smooth + self.share * terms.rough) @ weights
        by_z = self.by_z(ours, ours.gains[:, None] * by_s, by_gains)
        return (by_z @ self.axes.T * (1 + self.bends * u / np.sqrt(1 + u * u / 4))).T
