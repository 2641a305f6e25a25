"""What a comparison measures errors against: a fit to the pooled runs, corrected on Sobol' points that it has not seen.

For any function s, E f = E s + E(f − s), and likewise for the squares. The last term is averaged over the Sobol'
points, so s is a control variate. It favours no rule: a poor s makes the reference less certain, but not biased.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from mlski_plugin.comparison.ladder import STATISTICS, norm
from mlski_plugin.comparison.pool import Pool, independent
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.fit import ROUNDING, Fit
from mlski_plugin.surrogates.sampling.response import REPEATS
from mlski_plugin.surrogates.sampling.scores import power_of_two, sobol_scores
from mlski_plugin.surrogates.surrogate import inside

#: Each scrambling is cut into this many parts, which are evenly spread too. Their scatter gives the uncertainty.
_PARTS = 4
_CONFIDENCE = 0.99
#: Fewer Sobol' points give no reference.
_FEWEST = 8


class Reference(NamedTuple):
    value: Values
    #: In the 2-norm over the outputs.
    uncertainty: float
    source: str


class _Control(NamedTuple):
    """A function whose mean and variance are known."""

    at_points: Values
    moments: tuple[Values, Values]
    #: The error of each moment that comes from sampling the function, and the error that a fit states for it.
    sampling: tuple[float, float]
    stated: tuple[float, float]
    source: str


def _uncertainty(repeats: Values) -> float:
    """Of the mean over the first axis."""
    from scipy.stats import t

    count = len(repeats)
    return t.ppf((1 + _CONFIDENCE) / 2, count - 1) * norm(repeats - repeats.mean(axis=0)) / (count**2 - count) ** 0.5


def _values(fit: Fit, x: Array) -> Values:
    fit.write_values(x, columns := np.empty((x.shape[1], fit.columns)))
    return fit.outputs.values(columns)


def _fitted(pool: Pool, points: Array) -> Iterator[_Control]:
    """The fit's series, whose moments are exact, and the whole fit, whose moments are sampled.

    The second is the surer if kriging is blended in, or if the series is wild in the far tails.
    """
    fit, random = cast(TunedFit, inside(pool.fitter()()).fit), np.random.default_rng(0)
    series, x = TunedFit(fit.inputs, fit.stored), independent(pool.given, fit.inputs, points)
    source = f"a fit to {len(fit.values):,} runs of the other rules, corrected on "
    moments, stated = (
        (fit.outputs.values(series.mean()), series.variance()),
        (norm(fit.error), norm(fit.variance_error)),
    )
    yield _Control(_values(series, x), moments, (0, 0), stated, source)
    count = power_of_two(2**21 // max(fit.columns, len(fit.inputs)), 2**8, 2**14)
    samples = (_values(fit, fit.inputs.at_scores(sobol_scores(len(fit.inputs), count, random))) for _ in range(REPEATS))
    means, variances = map(np.array, zip(*((each.mean(axis=0), each.var(axis=0)) for each in samples)))
    sampling = _uncertainty(means), _uncertainty(variances)
    yield _Control(_values(fit, x), (means.mean(axis=0), variances.mean(axis=0)), sampling, (0, 0), source)


def _corrected(control: _Control, values: Values, parts: int) -> Iterator[Reference]:
    """The mean, and then the variance. Where the model failed, the control stands in for it."""
    values, (mean, variance) = np.where(np.isfinite(values), values, control.at_points), control.moments
    residuals = values - control.at_points, np.abs(values - mean) ** 2 - np.abs(control.at_points - mean) ** 2
    starts = mean, variance - np.abs(residuals[0].mean(axis=0)) ** 2
    for start, residual, sampling, stated in zip(starts, residuals, control.sampling, control.stated):
        scatter = _uncertainty(np.array([part.mean(axis=0) for part in np.array_split(residual, parts)]))
        # Where the points lie, the fit is off by no more than its residuals. Any more that it states is in the tails.
        tails = max(stated - MARGIN * norm(residual) / len(residual) ** 0.5, 0)
        uncertainty = float(scatter + sampling + tails + ROUNDING * norm(start))
        yield Reference(start + residual.mean(axis=0), uncertainty, f"{control.source}{len(values):,} Sobol' points")


def pooled_references(pool: Pool, others: int, seeds: list[Array]) -> dict[str, Reference]:
    """For each statistic, from the Sobol' points of each seed. There are none if those are few, or nothing varied.

    The pool starts with so many runs of the ``others``.
    """
    values = pool.at(points := np.hstack(seeds))
    if (~np.isnan(values).reshape(len(values), -1).any(axis=1)).sum() < _FEWEST or (
        pool.values == pool.values[0]
    ).all():
        return {}
    centre = np.nanmean(values, axis=0)
    controls = [_Control(np.broadcast_to(centre, values.shape), (centre, 0 * centre.real), (0, 0), (0, 0), "")]
    # There may be too few other runs for a fit, or inputs that it cannot take.
    with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        controls += _fitted(pool.first(others), points)
    found = zip(*(_corrected(each, values, min(_PARTS * len(seeds), len(values))) for each in controls))
    return {
        name: min(references, key=lambda each: np.nan_to_num(each.uncertainty, nan=np.inf))
        for name, references in zip(STATISTICS, found)
    }
