"""Truncations, powers and logarithms of an input that has already been read."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from mlski_plugin.arrays import Array
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.from_scipy import read_scipy
from mlski_plugin.inputs.laws import Atoms, Normal, Uniform
from mlski_plugin.inputs.sources import Continuous, Function, Source, from_cdf

#: Beyond this score a probability no longer shows beside 1.
_FAR = 8.1


def truncated_normal(lower: float, upper: float) -> Source:
    return Source(Normal()) if math.isinf(lower) and math.isinf(upper) else read_scipy(stats.truncnorm(lower, upper))


def truncate(inner: Source, lower: float, upper: float) -> Source:
    """The law conditioned on [lower, upper]. chaospy's two-sided ``Trunc`` piles mass on the bound."""
    inner = inner.upright()
    law = inner.law
    a, b = (lower - inner.shift) / inner.scale, (upper - inner.shift) / inner.scale
    if isinstance(law, Normal):
        cut = truncated_normal(a, b)
    elif isinstance(law, Uniform):
        if min(b, 1) <= max(a, 0):
            raise ValueError("its bounds leave it no probability; widen them")
        cut = Source(law, max(a, 0), min(b, 1) - max(a, 0))
    elif isinstance(law, Atoms):
        inside = (law.values >= a - 1e-9) & (law.values <= b + 1e-9)
        cut = Source(Atoms.of(law.values, law.probabilities * inside))
    else:
        a, b, whole = max(a, law.lower), min(b, law.upper), law.quantile
        low, high = bisect(whole, np.array([a, b]), np.full(2, -8.0), np.full(2, 8.0))
        below, above = (ndtr(low) if a > law.lower else 0.0), (ndtr(-high) if b < law.upper else 0.0)
        mass = 1 - below - above
        if mass < 1e-9:
            raise ValueError("its bounds leave it next to no probability; widen them")

        def quantile(z: Array) -> Array:
            under, over = below + mass * ndtr(z), above + mass * ndtr(-z)
            return whole(np.where(under < over, ndtri(under), -ndtri(over)).clip(-_FAR, _FAR)).clip(a, b)

        cut = Source(replace(law, key=(law.key, a, b), quantile=quantile, lower=a, upper=b))
    return cut.moved(inner.shift, inner.scale)


def _spelled_out(law: Uniform | Normal | Continuous, shift: float, scale: float) -> Continuous:
    """A continuous source as a single law, with its shift and scale inside."""
    if not isinstance(law, Continuous):
        law = Continuous(law, ndtr if isinstance(law, Uniform) else np.array, *law.support, lasting=True)
    key, quantile = (law.key, shift, scale), law.quantile
    lower, upper = shift + scale * law.lower, shift + scale * law.upper
    return Continuous(key, lambda z: shift + scale * quantile(z), lower, upper, law.lasting)


def apply(function: Function, name: Hashable, inner: Source, cdf: Function) -> Source:
    """The law of a power, exponential or logarithm of an input with this CDF.

    Such a function is monotone on either side of 0. chaospy takes it to be increasing throughout.
    """
    inner = inner.upright()
    if isinstance(inner.law, Atoms):
        values, which = np.unique(function(inner.shift + inner.scale * inner.law.values), return_inverse=True)
        if not np.isfinite(values).all():
            raise ValueError("the function is not finite at all of its atoms; apply it in the model")
        return Source(Atoms.of(values, np.bincount(which, inner.law.probabilities).astype(float)))
    law = _spelled_out(inner.law, inner.shift, inner.scale)
    key, (low, high) = (name, law.key), law.quantile(np.array([-_FAR, _FAR]))
    left, zero, right = function(np.array([-1.0, 0.0, 1.0]))
    if low < 0 < high and not np.isfinite([left, zero]).all():
        raise ValueError("the function is undefined or infinite on part of its range; truncate the input first")
    if low < 0 < high and left == right != zero:

        def folded(y: Array) -> Array:
            root = bisect(function, y, np.zeros_like(y), np.full_like(y, max(-low, high)))
            return cdf(root) - cdf(-root)

        upper = function(np.array([law.lower, law.upper])).max()
        quantile = from_cdf(folded, 0.0, function(np.array([low, high])).max())
        return Source(Continuous(key, quantile, 0.0, upper, law.lasting))
    # An unbounded input may still keep clear of 0, and then the function need only be monotone on its side.
    ends = np.array([law.lower, law.upper]).clip(0.0 if low >= 0 else -math.inf, -0.0 if high <= 0 else math.inf)
    first, last = function(ends)
    sign = 1 if first < last else -1
    lower, upper = sorted((float(first), float(last)))
    return Source(Continuous(key, lambda z: function(law.quantile(sign * z)), lower, upper, law.lasting))
