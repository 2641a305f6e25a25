"""One input's distribution given the inputs before it. Its parameters are arrays, with an entry for each point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.sources import Function
from mlski_plugin.support.arrays import Array

#: Beyond this score a probability no longer shows beside 1.
_FAR = 8.1

#: One number for all points, or one for each.
Parameter = Array | float


class Conditional(ABC):
    """Both directions of the map are NaN where the parameters are not valid."""

    @abstractmethod
    def at_scores(self, z: Array) -> Array: ...

    @abstractmethod
    def scores(self, x: Array) -> Array:
        """NaN or infinite outside the support."""

    @abstractmethod
    def ends(self) -> tuple[Parameter, Parameter]:
        """The bounds of the support or, where it has none, far points that values may pass."""

    def observe(self, x: Array) -> None:  # noqa: B027  (most are made of nothing else)
        """Note what the value x says about the variables inside, on which later inputs may depend."""


class StandardNormal(Conditional):
    def at_scores(self, z: Array) -> Array:
        return z

    def scores(self, x: Array) -> Array:
        return x

    def ends(self) -> tuple[Parameter, Parameter]:
        return -np.inf, np.inf


@dataclass
class ByFormulas(Conditional):
    """By a CDF and, if there is one, its inverse."""

    cdf: Function
    ppf: Function | None
    lower: Parameter
    upper: Parameter

    def at_scores(self, z: Array) -> Array:
        if self.ppf:
            return self.ppf(ndtr(z))
        lower, upper = self.lower + np.zeros_like(z), self.upper + np.zeros_like(z)
        x = bisect(self.cdf, ndtr(z), lower, upper)
        return np.where(np.isnan(self.cdf(x) + z), np.nan, x)

    def scores(self, x: Array) -> Array:
        z = ndtri(self.cdf(x))
        beyond = (x < self.lower) | (x > self.upper)
        if beyond.any():
            # Past a mere cut-off the CDF still holds, and the quantile leads back to x. Past a real bound it is
            # nonsense. Probabilities near 1 are coarse, so three digits are all that can be asked.
            back = self.at_scores(z)
            sound = np.isclose(back, x, rtol=1e-3, atol=0) & ((back < self.lower) | (back > self.upper))
            z = np.where(beyond & ~sound, np.nan, z)
        return z

    def ends(self) -> tuple[Parameter, Parameter]:
        return self.lower, self.upper


@dataclass
class Mapped(Conditional):
    """``forward(inner)``, for a function with an inverse. ``sign`` is −1 where it decreases, and else 1."""

    inner: Conditional
    forward: Function
    backward: Function
    sign: Parameter = 1.0

    def at_scores(self, z: Array) -> Array:
        return self.forward(self.inner.at_scores(self.sign * z))

    def scores(self, x: Array) -> Array:
        return self.sign * self.inner.scores(self.backward(x))

    def ends(self) -> tuple[Parameter, Parameter]:
        first, last = (self.forward(np.asarray(end)) for end in self.inner.ends())
        return np.minimum(first, last), np.maximum(first, last)

    def observe(self, x: Array) -> None:
        self.inner.observe(self.backward(x))


def affine(inner: Conditional, shift: Parameter, scale: Parameter) -> Conditional:
    return Mapped(inner, lambda y: y * scale + shift, lambda x: (x - shift) / scale, np.where(scale < 0, -1.0, 1.0))


def positive(scale: Parameter) -> Array:
    return np.where(scale > 0, scale, np.nan)


def power(inner: Conditional, exponent: Parameter, size: int) -> Conditional:
    lower, upper = inner.ends()
    even = np.mod(exponent, 2) == 0
    if np.all(even & (exponent > 0)) and np.any((lower < 0) & (upper > 0)):

        def folded(x: Array) -> Array:
            root = x ** (1 / exponent)
            return probability(inner, root) - probability(inner, -root)

        far = np.maximum(*(inner.at_scores(np.full(size, z)) ** exponent for z in (-_FAR, _FAR)))
        return ByFormulas(folded, None, 0.0, far)
    side = np.where(even, np.sign(inner.at_scores(np.zeros(size))), 1.0)

    def root(x: Array) -> Array:
        return np.where(np.mod(exponent, 2) == 1, np.sign(x) * np.abs(x) ** (1 / exponent), side * x ** (1 / exponent))

    return Mapped(inner, lambda y: y**exponent, root, side * np.sign(exponent))


def _bounded_scores(distribution: Conditional, x: Parameter) -> Array:
    """Scores that are −∞ below the support and ∞ above it."""
    (lower, upper), z = distribution.ends(), distribution.scores(np.atleast_1d(x))
    return np.where(np.isnan(z), np.select([x <= lower, x >= upper], [-np.inf, np.inf], np.nan), z)


def probability(distribution: Conditional, x: Array) -> Array:
    """The CDF."""
    return ndtr(_bounded_scores(distribution, x))


class Truncated(Conditional):
    """The inner score is a truncated normal. Working with that, each tail from its own side, keeps the digits."""

    def __init__(self, inner: Conditional, lower: Array, upper: Array) -> None:
        self._inner, self._lower, self._upper = inner, lower, upper
        self._a, self._b = (np.where(np.isinf(end), end, _bounded_scores(inner, end)) for end in (lower, upper))

    def at_scores(self, z: Array) -> Array:
        below, above = z <= 0, z > 0
        a, b = np.where(below, self._a, -self._b), np.where(below, self._b, -self._a)
        inner = stats.truncnorm.ppf(ndtr(-np.abs(z)), a, b)
        return self._inner.at_scores(np.where(above, -inner, inner)).clip(self._lower, self._upper)

    def scores(self, x: Array) -> Array:
        z = self._inner.scores(x)
        below, above = stats.truncnorm.cdf(z, self._a, self._b), stats.truncnorm.cdf(-z, -self._b, -self._a)
        return np.where(below < above, ndtri(below), -ndtri(above))

    def ends(self) -> tuple[Parameter, Parameter]:
        lower, upper = self._inner.ends()
        return np.maximum(self._lower, lower), np.minimum(self._upper, upper)

    def observe(self, x: Array) -> None:
        self._inner.observe(x)


@dataclass
class Observed(Conditional):
    """``inner``, which also reports its value to ``note``."""

    inner: Conditional
    note: Callable[[Array], object]

    def at_scores(self, z: Array) -> Array:
        return self.inner.at_scores(z)

    def scores(self, x: Array) -> Array:
        return self.inner.scores(x)

    def ends(self) -> tuple[Parameter, Parameter]:
        return self.inner.ends()

    def observe(self, x: Array) -> None:
        self.inner.observe(x)
        self.note(x)


@dataclass
class Coupled(Conditional):
    """An input of a copula: the ``marginal`` quantile of the uniform variable ``copula``."""

    marginal: Conditional
    copula: Conditional

    def at_scores(self, z: Array) -> Array:
        return self.marginal.at_scores(ndtri(self.copula.at_scores(z)).clip(-_FAR, _FAR))

    def scores(self, x: Array) -> Array:
        return self.copula.scores(ndtr(self.marginal.scores(x)))

    def ends(self) -> tuple[Parameter, Parameter]:
        return self.marginal.ends()

    def observe(self, x: Array) -> None:
        self.copula.observe(ndtr(self.marginal.scores(x)))
        self.marginal.observe(x)
