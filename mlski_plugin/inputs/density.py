"""Quantiles from a density alone.

SciPy integrates from the bound anew for each point, which is slow and, far out, misses the mass altogether. Here the
density is fitted once by Chebyshev panels, whose integrals are summed from either end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from mlski_plugin.inputs.profile import SAMPLES, to_series
from mlski_plugin.inputs.sources import Function
from mlski_plugin.inputs.tabulate import Quantile
from mlski_plugin.support.arrays import Array

#: The first panels double in width away from 0 and each bound. These span the scales that a standard density can have.
_DISTANCES = 2.0 ** np.arange(-200, 301)
#: Closer to a bound than this share of it, x has too few digits to sample a pole, so a power law stands in.
_CLOSEST = 2.0**-30
#: A panel is split while its error is over this share of the probability between it and the nearer end.
_TOLERANCE = 1e-13
#: Tails are resolved down to this probability, a hundredth of the least that is tabulated.
_RAREST = 1e-16
#: A jump takes about 70 panels, so this serves a histogram of hundreds of bins.
_MAX_PANELS = 30_000
#: A density may miss 1 by as much as a constant with six digits does. It is then normalised.
_MASS_TOLERANCE = 1e-5
_EPSILON = float(np.finfo(float).eps)


def _sample(pdf: Function, x: Array) -> Array:
    """Formulas overflow far out, where the density is 0. A wrong 0 shows in the total mass."""

    def at_one(point: float) -> float:
        try:
            return float(pdf(np.float64(point)))  # type: ignore[arg-type]
        except (ArithmeticError, ValueError):
            return 0.0

    try:
        density = np.broadcast_to(np.asarray(pdf(x.ravel()), dtype=float), x.size)
    except (ArithmeticError, TypeError, ValueError):  # SciPy itself passes it one number at a time.
        density = np.array([at_one(point) for point in x.ravel()])
    return np.where(np.isfinite(density), density, 0.0).reshape(x.shape)


@dataclass(frozen=True)
class _End:
    """The sliver at a bound, where the probability within a distance t of it is mass·(t/width)^exponent."""

    bound: float
    #: Negative at an upper bound.
    width: float = 0.0
    mass: float = 0.0
    exponent: float = 1.0

    @classmethod
    def fit(cls, pdf: Function, bound: float, inward: int, span: float) -> _End:
        if math.isinf(bound):
            return cls(-inward * _DISTANCES[-1])
        distance = min(max(_CLOSEST * abs(bound), _DISTANCES[0]), span / 4096)
        width = (bound + inward * distance) - bound
        near, far = _sample(pdf, bound + width * np.array([1, 2]))
        exponent = 1 + math.log2(far / near) if near > 0 and far > 0 else 1.0
        if exponent <= 0:
            raise ValueError(f"its density has no finite integral at {bound:g}; check it")
        return cls(bound, width, near * abs(width) / exponent, exponent)

    def quantile(self, tail: Array) -> Array:
        return self.bound + self.width * (tail / (self.mass or 1)) ** (1 / self.exponent)


def _fit(pdf: Function, left: Array, right: Array) -> tuple[Array, Array]:
    """Each panel's series for its probability per unit of the local variable, and the error of its probability."""
    half = (right - left)[:, None] / 2
    density = _sample(pdf, left[:, None] + half * (SAMPLES + 1))
    series = to_series(density * half)
    error = np.abs(series[:, -3:]).max(axis=1)
    # Splitting does not mend the rounding of x.
    noise = 4 * _EPSILON * np.maximum(np.abs(left), np.abs(right)) * np.ptp(density, axis=1)
    return series, np.where(error > noise, error, 0.0)


def _masses(series: Array) -> Array:
    return chebyshev.chebint(series, lbnd=-1, axis=1).sum(axis=1).clip(min=0)


def _refine(pdf: Function, edges: Array) -> tuple[Array, Array]:
    """Edges and series, with panels halved until each is good beside the tail that it is part of."""
    series, error = _fit(pdf, edges[:-1], edges[1:])
    while True:
        mass = _masses(series)
        tail = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1])
        harm = error / (tail + _RAREST * mass.sum() + 1e-300)
        count = min((harm > _TOLERANCE).sum(), _MAX_PANELS - len(mass))
        if count <= 0:
            return edges, series
        split = np.sort(np.argsort(-harm)[:count])
        middle = (edges[split] + edges[split + 1]) / 2
        series[split], error[split] = _fit(pdf, edges[split], middle)
        new_series, new_error = _fit(pdf, middle, edges[split + 1])
        series, error = np.insert(series, split + 1, new_series, axis=0), np.insert(error, split + 1, new_error)
        edges = np.insert(edges, split + 1, middle)


class _Side:
    """Quantiles by the probability from one end. ``edges`` and the series' variable run away from that end."""

    def __init__(self, end: _End, edges: Array, series: Array) -> None:
        self._end, self._edges = end, edges
        self._integrals = chebyshev.chebint(series, lbnd=-1, axis=1)
        self._before = np.cumsum(np.append(end.mass, _masses(series)))

    def __call__(self, tail: Array) -> Array:
        panel = (np.searchsorted(self._before, tail) - 1).clip(0, len(self._integrals) - 1)
        integrals, target = self._integrals[panel].T.copy(), tail - self._before[panel]
        local = np.zeros_like(tail)
        for step in 0.5 ** np.arange(1, 54):
            local += np.where(chebyshev.chebval(local, integrals, tensor=False) < target, step, -step)
        x = self._edges[panel] + np.diff(self._edges)[panel] * (local + 1) / 2
        return np.where(tail < self._end.mass, self._end.quantile(np.minimum(tail, self._end.mass)), x)


def _sides(pdf: Function, lower: float, upper: float) -> tuple[_Side, _Side, float]:
    """From the lower end and from the upper, and the total mass."""
    low, high = _End.fit(pdf, lower, 1, upper - lower), _End.fit(pdf, upper, -1, upper - lower)
    first, last = low.bound + low.width, high.bound + high.width
    anchors = np.array([each for each in (0.0, lower, upper) if math.isfinite(each)])
    edges = np.unique(np.append(anchors[:, None] + np.append(-_DISTANCES, _DISTANCES), [first, last]).clip(first, last))
    # A narrow peak can hide between the samples. While mass is missing, look again four times as closely.
    while True:
        fitted, series = _refine(pdf, edges)
        total = low.mass + _masses(series).sum() + high.mass
        if total > 1 - _MASS_TOLERANCE or 4 * len(edges) > _MAX_PANELS:
            break
        edges = np.unique(np.linspace(edges[:-1], edges[1:], 5))
    if not abs(total - 1) < _MASS_TOLERANCE:
        raise ValueError(
            f"its density integrates to {total:.6g}, not 1; normalise it or, if it has a narrow peak far from 0, "
            "give it bounds or move it with loc and scale"
        )
    mirrored = series[::-1] * (-1.0) ** np.arange(series.shape[1])
    return _Side(low, fitted, series), _Side(high, fitted[::-1], mirrored), total


def from_pdf(pdf: Function, lower: float, upper: float) -> Quantile:
    """x(z) for the density on [lower, upper]. The work is put off, as its table may be known already."""
    from scipy.special import ndtr

    sides = cache(lambda: _sides(pdf, lower, upper))

    def quantile(z: Array) -> Array:
        from_below, from_above, total = sides()
        x = np.empty_like(z)
        for chosen, side in ((z <= 0, from_below), (z > 0, from_above)):
            x[chosen] = side(total * ndtr(-np.abs(z[chosen])))
        return x

    return quantile
