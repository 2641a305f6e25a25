"""Truncations, powers and logarithms of an input that has already been read."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from mlski_plugin.inputs.adapters.from_scipy import read_scipy
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.marginals import Atoms, Normal, Uniform
from mlski_plugin.inputs.sources import Continuous, Function, Source, from_cdf
from mlski_plugin.support.arrays import Array

#: Beyond this score a probability no longer shows beside 1.
_FAR = 8.1


def truncated_normal(lower: float, upper: float) -> Source:
    return Source(Normal()) if math.isinf(lower) and math.isinf(upper) else read_scipy(stats.truncnorm(lower, upper))


def truncate(inner: Source, lower: float, upper: float) -> Source:
    """The distribution conditioned on [lower, upper]. chaospy's two-sided ``Trunc`` piles mass on the bound."""
    inner = inner.upright()
    distribution = inner.distribution
    a, b = (lower - inner.shift) / inner.scale, (upper - inner.shift) / inner.scale
    if isinstance(distribution, Normal):
        cut = truncated_normal(a, b)
    elif isinstance(distribution, Uniform):
        if min(b, 1) <= max(a, 0):
            raise ValueError("its bounds leave it no probability; widen them")
        cut = Source(distribution, max(a, 0), min(b, 1) - max(a, 0))
    elif isinstance(distribution, Atoms):
        # An atom on a bound stays, whatever the rounding of the shift and scale.
        inside = (distribution.values >= a - 1e-9) & (distribution.values <= b + 1e-9)
        open_ends = distribution.cut[0] and a == -math.inf, distribution.cut[1] and b == math.inf
        cut = Source(Atoms.of(distribution.values, distribution.probabilities * inside, open_ends))
    else:
        a, b, whole = max(a, distribution.lower), min(b, distribution.upper), distribution.quantile
        low, high = bisect(whole, np.array([a, b]), np.full(2, -8.0), np.full(2, 8.0))
        below, above = (ndtr(low) if a > distribution.lower else 0.0), (ndtr(-high) if b < distribution.upper else 0.0)
        mass = 1 - below - above
        # The mass is a difference from 1, so below this it has fewer than seven digits.
        if mass < 1e-9:
            raise ValueError("its bounds leave it next to no probability; widen them")

        def quantile(z: Array) -> Array:
            under, over = below + mass * ndtr(z), above + mass * ndtr(-z)
            return whole(np.where(under < over, ndtri(under), -ndtri(over)).clip(-_FAR, _FAR)).clip(a, b)

        cut = Source(replace(distribution, key=(distribution.key, a, b), quantile=quantile, lower=a, upper=b))
    return cut.moved(inner.shift, inner.scale)


def _spelled_out(distribution: Uniform | Normal | Continuous, shift: float, scale: float) -> Continuous:
    """A continuous source as a single distribution, with its shift and scale inside."""
    if not isinstance(distribution, Continuous):
        distribution = Continuous(
            distribution, ndtr if isinstance(distribution, Uniform) else np.array, *distribution.support, lasting=True
        )
    key, quantile = (distribution.key, shift, scale), distribution.quantile
    lower, upper = shift + scale * distribution.lower, shift + scale * distribution.upper
    return Continuous(key, lambda z: shift + scale * quantile(z), lower, upper, distribution.lasting)


def apply(function: Function, name: Hashable, inner: Source, cdf: Function) -> Source:
    """The distribution of a power, exponential or logarithm of an input with this CDF.

    Such a function is monotone on either side of 0. chaospy takes it to be increasing throughout.
    """
    inner = inner.upright()
    if isinstance(inner.distribution, Atoms):
        values, which = np.unique(function(inner.shift + inner.scale * inner.distribution.values), return_inverse=True)
        if not np.isfinite(values).all():
            raise ValueError("the function is not finite at all of its atoms; apply it in the model")
        open_ends = which[[0, -1]][list(inner.distribution.cut)].tolist()
        masses = np.bincount(which, inner.distribution.probabilities).astype(float)
        return Source(Atoms.of(values, masses, (0 in open_ends, len(values) - 1 in open_ends)))
    distribution = _spelled_out(inner.distribution, inner.shift, inner.scale)
    key, (low, high) = (name, distribution.key), distribution.quantile(np.array([-_FAR, _FAR]))
    left, zero, right = function(np.array([-1.0, 0.0, 1.0]))
    if low < 0 < high and not np.isfinite([left, zero]).all():
        raise ValueError("the function is undefined or infinite on part of its range; truncate the input first")
    if low < 0 < high and left == right != zero:

        def folded(y: Array) -> Array:
            root = bisect(function, y, np.zeros_like(y), np.full_like(y, max(-low, high)))
            return cdf(root) - cdf(-root)

        upper = function(np.array([distribution.lower, distribution.upper])).max()
        quantile = from_cdf(folded, 0.0, function(np.array([low, high])).max())
        return Source(Continuous(key, quantile, 0.0, upper, distribution.lasting))
    # An unbounded input may still keep clear of 0, and then the function need only be monotone on its side.
    ends = np.array([distribution.lower, distribution.upper]).clip(
        0.0 if low >= 0 else -math.inf, -0.0 if high <= 0 else math.inf
    )
    first, last = function(ends)
    sign = 1 if first < last else -1
    lower, upper = sorted((float(first), float(last)))
    return Source(
        Continuous(key, lambda z: function(distribution.quantile(sign * z)), lower, upper, distribution.lasting)
    )
