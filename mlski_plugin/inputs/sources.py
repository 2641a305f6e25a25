"""What the readers of chaospy and SciPy hand over, and how it becomes a `Marginal`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np

from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.marginals import Atoms, Distribution, Marginal, Normal, Uniform
from mlski_plugin.inputs.tabulate import Quantile, tabulate
from mlski_plugin.support.arrays import Array

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Continuous:
    """A continuous distribution that is not yet tabulated. Two with the same ``key`` are the same distribution."""

    key: Hashable
    quantile: Quantile = field(compare=False)
    lower: float = field(compare=False)
    upper: float = field(compare=False)
    #: False if the distribution runs the user's own code, whose meaning may change between calls.
    lasting: bool = field(compare=False, default=False)
    #: Where the library cuts the distribution off. Nodes stay inside, but moments include what lies beyond.
    cutoffs: tuple[float, ...] = field(compare=False, default=(-math.inf, math.inf))


@dataclass(frozen=True)
class Source:
    """``shift + scale·distribution``, where the scale may still be negative."""

    distribution: Uniform | Normal | Atoms | Continuous
    shift: float = 0.0
    scale: float = 1.0

    def moved(self, shift: float, scale: float) -> Source:
        return Source(self.distribution, shift + scale * self.shift, scale * self.scale)

    def upright(self) -> Source:
        """The same input with a positive scale."""
        distribution, shift = self.distribution, self.shift
        if not math.isfinite(self.scale) or not math.isfinite(shift):
            raise ValueError(
                "its location or scale overflows or is not a number; check its parameters "
                "(those of a log-normal are the mean and standard deviation of the logarithm)"
            )
        if self.scale == 0:
            raise ValueError("its scale is zero, so it is a constant; put it in the model instead")
        if self.scale > 0:
            return self
        if isinstance(distribution, Uniform):
            shift += self.scale
        elif isinstance(distribution, Atoms):
            distribution = Atoms(
                -distribution.values[::-1], distribution.probabilities[::-1], cut=distribution.cut[::-1]
            )
        elif isinstance(distribution, Continuous):
            quantile = distribution.quantile
            distribution = replace(
                distribution,
                key=("−", distribution.key),
                quantile=lambda z: -quantile(-z),
                lower=-distribution.upper,
                upper=-distribution.lower,
                cutoffs=(-distribution.cutoffs[1], -distribution.cutoffs[0]),
            )
        return Source(distribution, shift, -self.scale)


@contextmanager
def quietly() -> Iterator[None]:
    """Call a distribution in its far tails: no warnings, and NumPy's global random state kept.

    chaospy finds some bounds by a randomised search, so the state is also fixed meanwhile.
    """
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(0)  # noqa: NPY002
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def from_ppf(ppf: Function, isf: Function | None = None) -> Quantile:
    """x(z) from the inverse CDF and, if there is one, the inverse survival function."""
    from scipy.special import ndtr

    def upper(tail: Array) -> Array:
        # Probabilities near 1 lie 2⁻⁵³ apart, which is coarse in the tail: interpolate between two.
        q = 1 - tail
        x = np.array(ppf(q), dtype=float)
        # Further in, that spacing is under 1e-13 of the tail.
        far = tail < 1e-3
        if far.any():
            x[far] += (ppf(q[far] - 2.0**-53) - x[far]) * (tail - (1 - q))[far] * 2.0**53
        return x

    def quantile(z: Array) -> Array:
        x = np.empty_like(z)
        for side, function in ((z <= 0, ppf), (z > 0, isf or upper)):
            if side.any():
                x[side] = function(ndtr(-np.abs(z[side])))
        return x

    return quantile


def from_cdf(cdf: Function, lower: float, upper: float) -> Quantile:
    """x(z) by root finding, which unlike chaospy's own inverse is repeatable and holds in the tails."""
    from scipy.special import ndtr, ndtri

    def score(x: Array) -> Array:
        # In pieces, because a KDE forms a matrix of points by samples.
        pieces = [cdf(x.ravel()[start : start + 256]) for start in range(0, x.size, 256)]
        return ndtri(np.concatenate(pieces).clip(1e-300, 1 - 2.0**-53)).reshape(x.shape)

    @cache
    def brackets() -> tuple[Array, Array]:
        # Just past the scores ±7.6 that are tabulated. Bisection is slow, so it finds few points, and lines the rest.
        z = np.linspace(-7.8, 7.8, 27)
        ends = (np.full_like(z, end).clip(-1e150, 1e150) for end in (lower, upper))
        coarse = np.sort(bisect(cdf, ndtr(z), *ends))
        x = np.unique(np.linspace(coarse[:-1], coarse[1:], 17))
        x = np.union1d(x, np.nextafter(x[0], lower))
        return x, np.maximum.accumulate(score(x))

    def quantile(z: Array) -> Array:
        x, scores = brackets()
        cell = np.searchsorted(scores, z).clip(1, len(x) - 1)
        try:
            from scipy.optimize.elementwise import find_root
        except ImportError:  # SciPy before 1.15, which chaospy 4.3.2 needs for some of its distributions.
            return bisect(score, z, x[cell - 1], x[cell])
        root = find_root(
            lambda at, target: score(at) - target,
            (x[cell - 1], x[cell]),
            args=(z,),
            tolerances={"fatol": 2e-15},
            maxiter=60,
        )
        return np.where(np.isfinite(root.x), root.x, x[cell - (z < scores[cell - 1])])

    return quantile


def _set_up(distribution: Continuous) -> Distribution:
    from scipy.special import ndtr

    # A uniform distribution in disguise, such as Beta(1, 1), is one whose quantiles are linear up to rounding.
    z, width = np.linspace(-3, 3, 37), distribution.upper - distribution.lower
    if (
        math.isfinite(width)
        and np.abs(distribution.quantile(z) - distribution.lower - width * ndtr(z)).max() < 1e-14 * width
    ):
        return Uniform()
    return tabulate(distribution.quantile, distribution.lower, distribution.upper, distribution.cutoffs)


_set_up_once = lru_cache(maxsize=512)(_set_up)


class Reader:
    """Turns the sources of one call into marginals, setting up equal distributions once."""

    def __init__(self) -> None:
        self._set_up = cache(_set_up)

    def marginal(self, source: Source, label: str) -> Marginal:
        source = source.upright()
        given, shift, scale = source.distribution, source.shift, source.scale
        distribution: Distribution
        if isinstance(given, Continuous):
            distribution = (_set_up_once if given.lasting else self._set_up)(given)
            lower, upper = given.lower, given.upper
        else:
            distribution, (lower, upper) = given, given.support
        lower, upper = shift + scale * lower, shift + scale * upper
        if isinstance(distribution, Uniform):
            return Marginal.uniform(lower, upper, label)
        return Marginal(distribution, shift, scale, lower, upper, label)
