"""Polynomials φₙ in one of an input's variables, orthonormal under the input's distribution.

They follow the recurrence bₙ₊₁·φₙ₊₁(t) = (t − aₙ)·φₙ(t) − bₙ·φₙ₋₁(t), with a and b found on the variable's fine rule.
"""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Distribution
from mlski_plugin.inputs.profile import Mixed
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.support.arrays import Array, Index

#: The most polynomials on one input. The rule in `variables` is fine enough for these.
#: Stored series rely on this number and the next two.
MOST = 160
#: A polynomial is dropped, with all after it, once this share of its square lies beyond the score below: no run
#: could tell its coefficient. That happens at low degrees in the physical variable of a long tail.
_FAR_SHARE, _FAR = 0.9, 7.0


class Polynomials:
    """b[n+1]·φₙ₊₁ = (t − a[n])·φₙ − b[n]·φₙ₋₁, from the Lanczos process on a fine rule, as far as it is asked for.

    See Gautschi, Orthogonal Polynomials: Computation and Approximation (2004), section 2.2.3.
    """

    def __init__(self, distribution: Distribution, variable: str) -> None:
        self.variable = variable
        self.rule = rule = variables(distribution)
        self.map = rule.maps[variable]
        self._t = self.map(rule.points)[0]
        self._lock = threading.Lock()
        self._a, self._b = np.zeros(MOST), np.zeros(MOST)
        self._samples = np.sqrt(rule.weights / rule.weights.sum())[None]
        self._most = min(MOST, len(np.unique(self._t)))

    def _worthwhile(self, sample: Array) -> bool:
        return bool(sample**2 @ (np.abs(self.rule.scores) > _FAR) < _FAR_SHARE)

    def available(self, count: int) -> int:
        """How many of the first ``count`` polynomials exist."""
        if len(self._samples) < min(count, self._most):
            with self._lock:
                # In fixed steps, so that the rounding does not depend on what was asked for before.
                while len(self._samples) < min(count, self._most):
                    self._extend(min(max(2 * len(self._samples), 12), self._most))
        return min(count, self._most)

    def is_cut_short(self, count: int) -> bool:
        """Whether a long tail allows no more than these."""
        return self.available(count + 1) == count < min(MOST, len(np.unique(self._t)))

    def _extend(self, count: int) -> None:
        done = len(self._samples)
        samples = np.pad(self._samples, ((0, count - done), (0, 0)))
        for n in range(done, count):
            sample = self._t * samples[n - 1]
            self._a[n - 1], size = sample @ samples[n - 1], np.linalg.norm(sample)
            for _ in range(2):  # Gram–Schmidt twice is accurate to rounding.
                sample -= samples[:n] @ sample @ samples[:n]
            self._b[n] = np.linalg.norm(sample)
            if not self._b[n] > 1e-13 * size or not (n == 1 or self._worthwhile(sample / self._b[n])):
                self._most, samples = n, samples[:n]
                break
            samples[n] = sample / self._b[n]
        self._samples = samples

    def samples(self, count: int) -> Array:
        """√weights·φₙ at the rule's points, ``(count, points)``. The rows are orthonormal."""
        count = self.available(count)
        return self._samples[:count]

    def values(self, x: Array, count: int) -> Array:
        """``(count, M)``"""
        t, result = self.map(x)[0], np.ones((self.available(count), len(x)))
        for n in range(1, len(result)):
            np.multiply(t - self._a[n - 1], result[n - 1], out=result[n])
            result[n] -= self._b[n - 1] * result[n - 2]
            result[n] /= self._b[n]
        return result

    def derivatives(self, x: Array, count: int) -> Array:
        (t, rate), values = self.map(x), self.values(x, count)
        result, a, b = np.zeros_like(values), self._a, self._b
        for n in range(1, len(result)):
            result[n] = (values[n - 1] + (t - a[n - 1]) * result[n - 1] - b[n - 1] * result[n - 2]) / b[n]
        return result * rate

    def within(self, reach: float) -> Index:
        """The rule's points whose normal score is within the reach."""
        distance = np.abs(self.rule.scores)
        return np.flatnonzero(distance <= max(reach, distance.min()))

    def spread(self, among: Index, cumulative: Array, chances: Array) -> Array:
        """The quantiles of a distribution that has these cumulative masses on some of the rule's points."""
        return np.interp(chances, cumulative - np.diff(cumulative, prepend=0) / 2, self.rule.points[among])


class _WithGaps(Polynomials):
    """For a law that may have no values between two of the rule's points."""

    def spread(self, among: Index, cumulative: Array, chances: Array) -> Array:
        return self.rule.points[among[np.searchsorted(cumulative[:-1], chances)]]


class AtomPolynomials(_WithGaps):
    """On atoms the recurrence is unstable at high degrees, so the values are looked up."""

    def _worthwhile(self, sample: Array) -> bool:
        return True

    def values(self, x: Array, count: int) -> Array:
        atoms, samples = self.rule.points, self.samples(count)
        nearest = np.searchsorted((atoms[:-1] + atoms[1:]) / 2, x)
        return samples[:, nearest] / samples[0, nearest]

    def derivatives(self, x: Array, count: int) -> Array:
        return np.zeros((self.available(count), len(x)))


class MixedPolynomials(_WithGaps):
    """Likewise on the atoms of a law that has a density too."""

    def __init__(self, distribution: Mixed, variable: str) -> None:
        super().__init__(distribution, variable)
        self._law, self._rows = distribution, np.abs(self.rule.points - distribution.atoms[:, None]).argmin(axis=1)

    def values(self, x: Array, count: int) -> Array:
        samples, which = self.samples(count)[:, self._rows], self._law.atom_at(x)
        return np.where(which < 0, super().values(x, count), (samples / samples[0])[:, which])


@lru_cache(maxsize=256)
def polynomials(distribution: Distribution, variable: str) -> Polynomials:
    if isinstance(distribution, Mixed):
        return MixedPolynomials(distribution, variable)
    return (AtomPolynomials if isinstance(distribution, Atoms) else Polynomials)(distribution, variable)
