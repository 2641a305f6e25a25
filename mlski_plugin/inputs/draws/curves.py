"""The marginal of a continuous column: a smooth, increasing curve through its normal quantile plot.

The plot shows the sorted draws, or their logarithms, against the normal scores z of their ranks. The curve is a line
plus steps and ramps with positive coefficients, so it increases by construction. Terms are added one at a time, until
the curve is as close to the draws as their true distribution would be. Every needless bend would cost runs of the
model, so normal or log-normal draws get just the line, and uniform ones a single step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.draws.links import IDENTITY, Link
from mlski_plugin.inputs.marginals import Normal
from mlski_plugin.inputs.sources import Continuous, Source
from mlski_plugin.support.arrays import Array

#: Curves are inverted and integrated on these scores. No node is further out than their ends, but in a copula.
_GRID = np.linspace(-9, 9, 1801)
_DENSITY = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
#: The plot is thinned to about this many points.
_POINTS = 400
_MOST_TERMS = 14
#: Further draws improve a curve, but do not buy it more terms.
_ENOUGH_DRAWS = 50_000
#: Steps are normal CDFs of these widths in z. The narrow ones cross the gaps between clusters.
_STEP_WIDTHS, _RAMP_WIDTHS = (2, 1, 0.5, 0.25, 0.1, 0.04, 0.015), (1, 0.4)


class Term(NamedTuple):
    """A step at ``centre``, or a ramp that rises from there on (``side`` 1) or up to there (−1)."""

    centre: float
    width: float
    side: int = 0

    def __call__(self, z: Array) -> Array:
        from scipy.special import ndtr

        u = (z - self.centre) / self.width
        return self.side * self.width * np.logaddexp(0, 2 * self.side * u) / 2 if self.side else ndtr(u)


@dataclass(frozen=True)
class Curve:
    """The quantile at the score z is the link's image of ``level + slope·z + Σ coefficient·term(z)``."""

    link: Link
    level: float
    slope: float
    terms: tuple[tuple[float, Term], ...] = ()

    def line(self, z: Array) -> Array:
        return self.level + sum((coefficient * term(z) for coefficient, term in self.terms), self.slope * z)

    @cached_property
    def table(self) -> Array:
        return self.line(_GRID)

    def scores(self, x: Array) -> Array:
        return np.interp(self.link.to_line(x), self.table, _GRID)

    def moved(self, shift: float, scale: float) -> Curve:
        terms = tuple((scale * coefficient, term) for coefficient, term in self.terms)
        return Curve(self.link, shift + scale * self.level, scale * self.slope, terms)

    def source(self) -> Source:
        if self.link is IDENTITY and not self.terms:
            return Source(Normal(), self.level, self.slope)
        low, middle, high = self.link.from_line(self.line(np.array([-1.0, 0.0, 1.0])))
        # A bound at 0 stays there, so that values near it keep their digits.
        shift, scale = middle if self.link is IDENTITY else 0.0, 2.0 ** math.frexp(high - low)[1]
        standard = self.moved(-shift, 1)
        bounds = self.link.lower / scale, self.link.upper / scale
        return Source(
            Continuous(object(), lambda z: self.link.from_line(standard.line(z)) / scale, *bounds), shift, scale
        )


@cache
def _dictionary() -> list[Term]:
    def centres(width: float, reach: float) -> list[float]:
        step = width / 2 if width > 0.1 else width
        return (step * np.arange(-int(reach / step), int(reach / step) + 1)).tolist()

    steps = [Term(centre, width) for width in _STEP_WIDTHS for centre in centres(width, 3.5)]
    return steps + [
        Term(centre, width, side) for width in _RAMP_WIDTHS for centre in centres(width, 3) for side in (-1, 1)
    ]


def _moments(x: Array, weights: Array) -> Array:
    mean = weights @ x
    return np.array([mean, np.sqrt(weights @ (x - mean) ** 2)])


class _Plot:
    """The quantile plot of sorted draws."""

    def __init__(self, x: Array) -> None:
        from scipy.special import ndtr, ndtri

        count, self.count = len(x), min(len(x), _ENOUGH_DRAWS)
        ranks = (count * ndtr(np.linspace(-1, 1, _POINTS) * ndtri(1 - 0.5 / count))).astype(int)
        self.x = np.unique(x[ranks.clip(0, count - 1)])
        # Equal draws share their middle rank. The plotting positions are Blom's.
        share = ((np.searchsorted(x, self.x) + np.searchsorted(x, self.x, "right")) / 2 + 0.125) / (count + 0.25)
        self.z, self.mass = ndtri(share), np.gradient(share)
        #: The standard error of each score.
        self.noise = np.sqrt(share * (1 - share) * 2 * np.pi / self.count) * np.exp(self.z**2 / 2)
        self.moments = np.array([x.mean(), x.std(ddof=1)])
        squares = ((x - self.moments[0]) / self.moments[1]) ** 2
        self.errors = self.moments[1] * np.array([1, max(squares.std() / 2, 0.1)]) / math.sqrt(count)

    def _deviations(self, link: Link, table: Array) -> Array:
        """Of a curve's mean and standard deviation from those of the draws, in their standard errors."""
        return (_moments(link.from_line(table).clip(max=1e150), _DENSITY) - self.moments) / self.errors

    def misfit(self, curve: Curve) -> float:
        """About 1 for the true distribution: the worst of Anderson and Darling's, Kolmogorov's and the moments'."""
        shape = self.mass @ ((curve.scores(self.x) - self.z) / self.noise) ** 2
        gap = self.count * (self.distance(curve) / 1.1) ** 2
        return float(max(shape, gap, *self._deviations(curve.link, curve.table).clip(-1e100, 1e100) ** 2))

    def distance(self, curve: Curve) -> float:
        """The largest difference in probability, as in Kolmogorov's test."""
        from scipy.special import ndtr

        return float(np.abs(ndtr(curve.scores(self.x)) - ndtr(self.z)).max())

    def matched(self, curve: Curve) -> list[Curve]:
        """The curve, moved until it has the mean and the standard deviation of the draws; moved half way; and as it is.

        With heavy tails those moments are noisy, and to match them in full would spoil the bulk.
        """
        from scipy.optimize import root

        centre, spread = _moments(curve.table, _DENSITY)

        def placed(move: Array) -> tuple[float, float]:
            scale = math.exp(move[1].clip(-3, 3))
            return centre * (1 - scale) + spread * move[0], scale

        def deviations(move: Array) -> Array:
            shift, scale = placed(move - 1)
            return self._deviations(curve.link, shift + scale * curve.table)

        # The search takes its steps relative to the unknowns, so they start at 1.
        move = root(deviations, np.ones(2), options={"eps": 1e-10}).x - 1
        return [self.covering(curve.moved(*placed(share * move))) for share in (1, 0.5, 0)]

    def covering(self, curve: Curve) -> Curve:
        """With a step out to a draw that the curve would make too unlikely, so that a surrogate holds there too."""
        for side, end in ((-1, 0), (1, -1)):
            z, t = self.z[[end]], curve.link.to_line(self.x[[end]])
            if side * (t - curve.line(side * np.maximum(side * z + 1, 3.5)))[0] > 0:
                step, at = Term(float(z[0]), 0.3), z + 0.6 * side
                height = float(((t - curve.line(at)) / (step(at) - (side < 0)))[0])
                curve = replace(curve, level=curve.level - height * (side < 0), terms=(*curve.terms, (height, step)))
        return curve

    def curves(self, link: Link) -> Iterator[Curve]:
        """Least-squares fits with ever more terms, each the one that explains most of what is left."""
        from scipy.optimize import nnls

        z, t = self.z, link.to_line(self.x)
        ends = (z + np.maximum(4 * self.noise, 0.05) * [[-1], [1]]).clip(z[0], z[-1])
        slopes = np.diff(np.interp(ends, z, t), axis=0)[0] / np.diff(ends, axis=0)[0]
        # Dividing by the slope turns an error of a value into one of its score. Some slope is kept everywhere.
        weights, least = np.sqrt(self.mass) / (self.noise * slopes), 0.1 * slopes.min()
        shares = weights**2 / (weights @ weights)

        def centred(rows: Array) -> Array:
            return (rows - (rows @ shares)[..., None]) * weights

        # A term at the edge of the draws would be fitted to next to nothing.
        pool = [term for term in _dictionary() if z[0] + 0.2 < term.centre < z[-1] - 0.2]
        candidates = cache(lambda: centred(np.array([term(z) for term in pool]).reshape(-1, len(z))))
        target = centred(t - least * z)
        terms: list[Term] = []
        for _ in range(_MOST_TERMS + 1):
            columns = centred(np.array([z, *(term(z) for term in terms)])).T
            sizes = np.linalg.norm(columns, axis=0)
            found = nnls(columns / sizes, target, maxiter=1000)[0] / sizes
            kept = tuple((float(each), term) for each, term in zip(found[1:], terms) if each > 0)
            curve = Curve(link, 0.0, least + found[0], kept)
            yield curve.moved(shares @ (t - curve.line(z)), 1)

            rows, basis = candidates(), np.linalg.qr(columns[:, found > 0])[0]
            new = np.linalg.norm(rows - rows @ basis @ basis.T, axis=1)
            gains = rows @ (target - columns @ found) / (new + 1e-6 * np.linalg.norm(rows, axis=1))
            if gains.max(initial=0) <= 0:
                return
            terms = [*(term for _, term in kept), pool[int(gains.argmax())]]


def _best_curve(plot: _Plot, links: list[Link]) -> Curve:
    """The first to be within sampling error, of the fewest terms, or else the closest."""
    tried: list[tuple[float, Curve]] = []
    for equally_long in zip_longest(*map(plot.curves, links)):
        for group in zip(*(plot.matched(plot.covering(curve)) for curve in equally_long if curve)):
            inside = [each for each in group if links[-1].holds(each.link.from_line(each.table[[0, -1]]))]
            # The order of the links decides, not chance: columns along a narrow ridge must get the same shape.
            for curve in inside:
                if (misfit := plot.misfit(curve)) <= 1:
                    return curve
                tried.append((misfit, curve))
    return min(tried, key=lambda each: each[0])[1]


def fit_curve(x: Array, links: list[Link]) -> tuple[Curve, float]:
    """The curve, and the largest difference between its probabilities and those of the draws."""
    plot = _Plot(np.sort(x))
    return (curve := _best_curve(plot, links)), plot.distance(curve)
