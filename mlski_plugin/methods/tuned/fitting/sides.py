"""A fit along each tail of each input, from the median outwards, beside what the runs say of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.methods.tuned.bases.functions import Functions
from mlski_plugin.methods.tuned.constants.tails import (
    ESTABLISHED_ERROR,
    EXACT_CHANGE_ERROR,
    FEWEST_GROWTH_ROWS,
    FOLLOWED_DEPTH,
    LACKING_POLYNOMIALS,
    LINE_SCORES,
    MISFIT_RUNS,
    STEEPEST_ESTABLISHED_RISE,
)
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.diagnostics import evenly
from mlski_plugin.surrogates.errors.rays import Ray, rays, standard
from mlski_plugin.surrogates.errors.tails import continued, log_growth

#: Sizes are capped here, so that their squares are floats.
_LARGEST = 1e140


@dataclass(frozen=True)
class Side:
    """Arrays are ``(rows of the ray, columns)``, and hold the RMS over a few parallel lines."""

    ray: Ray
    #: How far the fit is from its value at the median.
    change: Array
    #: The posterior's standard error, and a further error that the posterior knows nothing of.
    error: Array
    doubt: Array
    #: The first row beyond the runs, and the range of each column's values at the runs.
    end: int
    width: Array

    def _known(self, share: float) -> Index:
        """For each column, the last row to which the fit's error stays within this share of its change."""
        so_far = np.maximum(np.maximum.accumulate(self.change), self.width)
        steady = self.change[self.end + 1 :] <= STEEPEST_ESTABLISHED_RISE * so_far[self.end : -1]
        sure = (self.error + self.doubt <= share * self.change)[self.end + 1 :] & steady
        return self.end + np.logical_and.accumulate(sure).sum(axis=0)

    @cached_property
    def _established(self) -> Index:
        return self._known(ESTABLISHED_ERROR)

    def _continued(self, lasts: Index, floor: Array, further: bool = True) -> tuple[Array, Array]:
        """The change, continued beyond each column's last row; and, if ``further``, its two moments beyond the ray.

        Changes below the ``floor`` are noise, whose growth means nothing.
        """
        depths, so_far = self.ray.depths, np.maximum.accumulate(self.change)
        # Where the runs establish nothing beyond them, the fit may have left their range before their end.
        ceiling = np.where(self._established > self.end, np.inf, self.width)
        growth, remainder = self.change.clip(max=ceiling), np.empty((2, len(lasts)))
        for last in np.unique(lasts).tolist():
            own, anchors = lasts == last, self.ray.anchors(last)
            seen = so_far[anchors][:, own].clip(max=ceiling[own]).clip(min=floor[own])
            logs = log_growth(depths[anchors], seen, depths[last + 1 :])
            growth[last + 1 :, own] = np.exp(logs.clip(max=np.log(_LARGEST)))
            remainder[:, own] = continued(depths[anchors], seen, *self.ray.remainder) if further else 0
        return growth, remainder

    @cached_property
    def envelope(self) -> Array:
        """The change that the runs account for: their range, what they establish, and beyond that its growth."""
        within = np.arange(len(self.change))[:, None] <= self._established
        known = np.maximum(self.width, np.maximum.accumulate(self.change) * (self._established > self.end))
        return np.where(within, known, self._continued(self._established, 0 * self.width, further=False)[0])

    def held(self, row: int) -> Array:
        """The change, if the fit is held at this row."""
        return self.change[np.arange(len(self.change)).clip(max=row)]

    def cut_off(self, hold: int) -> Array:
        """How much of the established mean square change a hold at this row would lose."""
        known = np.arange(len(self.change))[:, None] <= self._established
        return self.ray.weights @ (known * (self.change**2 - self.held(hold) ** 2).clip(min=0))

    def unseen(self, hold: int) -> Array:
        """What the posterior leaves out of the errors of the mean and the variance, ``(2, columns)``."""
        doubt = np.minimum(self.doubt, self.envelope)
        errors = np.array([doubt, doubt * (doubt + 2 * np.minimum(self.change, self.envelope))])
        errors[:, hold:] = self.envelope[hold:], self.envelope[hold:] ** 2
        return self.ray.weights @ errors

    def beyond(self, reach: float, hold: int) -> tuple[Array, Array]:
        """For the change g beyond a depth: the model's E[g²], and how far the fit's E|g| and E[g²] are from its."""
        ray, lasts, sure = self.ray, self._established, self._established
        # A fit is believed beyond the reach only if it is exact, or on atoms, of which few lie out there.
        if not ray.discrete:
            lasts = lasts.clip(max=max(ray.row_at(reach), min(self.end, ray.row_at(FOLLOWED_DEPTH))))
            sure = self._known(EXACT_CHANGE_ERROR).clip(lasts, ray.row_at(FOLLOWED_DEPTH))
        growth, remainder = self._continued(lasts, floor=self.error[lasts, np.arange(len(lasts))])
        unsure = np.arange(len(growth))[:, None] > sure
        held = self.held(hold)
        gaps = ray.beyond(reach) @ (unsure * np.abs([growth - held, growth**2 - held**2]))
        return ray.beyond(reach) @ (growth**2 * (unsure | (not ray.discrete))) + remainder[1], gaps + remainder


def _rms(values: Array, axis: int | tuple[int, int] = 0) -> Array:
    return np.sqrt((values.clip(-_LARGEST, _LARGEST) ** 2).mean(axis=axis))


def _next_polynomial(functions: Functions, at: Array, runs: Array) -> Array:
    """Where a long tail cuts the polynomials short: the size of the next few beyond the runs, if 1 there.

    The posterior lacks those terms, and takes their trace at the runs for noise. Chebyshev's is the worst case.
    """
    basis = functions.polynomials
    lowest, highest = basis.map(np.array([runs.min(), runs.max()]))[0]
    outside = np.abs(2 * basis.map(at)[0] - lowest - highest) / (highest - lowest or 1.0)
    return np.cosh(((functions.count + LACKING_POLYNOMIALS - 1) * np.arccosh(outside.clip(min=1))).clip(max=100)) - 1


def sides(part: Part, marginals: Sequence[Marginal], data: Data) -> Iterator[tuple[int, list[Side]]]:
    """For each input with tails: its position, and a side for each of its `rays`."""
    from scipy import sparse

    series, width = part.series, np.ptp(data.take(part.series.columns), axis=0)
    factors = [
        f.values(standard(each, LINE_SCORES))[k] for f, each, k in zip(series.functions, marginals, series.indices.T)
    ]
    ones, terms = np.ones_like(factors[0]), np.arange(len(series.indices))
    before, after = np.cumprod([ones, *factors[:-1]], axis=0), np.cumprod([ones, *factors[:0:-1]], axis=0)[::-1]

    @cache
    def misfit() -> Array:
        some = data.at(evenly(len(data), MISFIT_RUNS))
        return _rms(series.values_once(some.x) - some.take(series.columns))

    for axis, (marginal, functions, runs) in enumerate(zip(marginals, series.functions, data.x)):
        if not rays(marginal):
            continue
        cells, shape = (series.indices[:, axis], terms), (functions.count, len(terms))
        lines = [sparse.csr_matrix((others, cells), shape) for others in (before[axis] * after[axis]).T]
        fits = np.array([line @ series.coefficients for line in lines])
        draws = np.array([line @ series.draws.reshape(len(terms), -1) for line in lines])
        both = []
        for ray in rays(marginal):
            at, sign = ray.points, ray.sign
            table = functions.values(at).T
            values = series.loaded(table @ fits)
            change = _rms(values - values[:, :1])
            errors = _rms((table @ draws).reshape(len(lines), len(at), *series.draws.shape[1:]), axis=(0, 3))
            doubt = np.zeros_like(change)
            if functions.polynomials.is_cut_short(functions.count):
                # The next term is no larger than the misfit allows, nor than the last two, which a polynomial lacks.
                last = _rms(series.loaded(table[:, -2:] @ fits[:, -2:]))
                doubt += np.minimum(np.outer(_next_polynomial(functions, at, runs), misfit()), last)
            if functions.trend:
                doubt += functions.trend.restraint(functions.distribution, at)[:, None] * _rms(values)
            end = min(max(int(np.searchsorted(sign * at, (sign * runs).max())), FEWEST_GROWTH_ROWS), len(at) - 1)
            error = errors[:, series.draw_kind] * series.draw_scale
            both.append(Side(ray, change, error, doubt, end, width))
        yield axis, both
