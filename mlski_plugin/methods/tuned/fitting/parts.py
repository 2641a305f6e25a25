"""A fit of some outputs, and how a series is put together from coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.tuned.bases.functions import Trend
from mlski_plugin.methods.tuned.bases.moments import Moments, moments
from mlski_plugin.methods.tuned.bases.series import Series
from mlski_plugin.support.arrays import Array, Index, Mask


class Tails(NamedTuple):
    """For each column."""

    #: What a series' draws leave out of the errors of the mean and the variance.
    mean_error: Array
    variance_error: Array
    #: The variance beyond the usual reach of the runs, and beyond the furthest that they may go.
    beyond_usual: Array
    beyond_reach: Array


@dataclass(frozen=True, eq=False)
class Part:
    """Each array has an entry for each of the series' columns."""

    series: Series
    #: The standard deviation of the noise that was smoothed away.
    noise: Array
    #: That of the nugget, whether or not it was taken for noise.
    suspected: Array
    #: That of rounding to the digits which the values show.
    printed: Array
    #: Whether those digits, or twin runs, show it to be noise, and not detail that more runs would resolve.
    confirmed: Mask
    #: Whether the series is already much closer to the model than the noise, real or not, is.
    saturated: Mask
    #: None until the tails have been examined, and if there are none.
    tails: Tails | None = None

    @cached_property
    def moments(self) -> Moments:
        return moments(self.series)

    @property
    def relative_error(self) -> Array:
        """The RMS difference from the model's own values, noise included, over their spread."""
        spread = self.moments.spread
        return np.hypot(spread.rms_error, self.noise) / np.sqrt(spread.variance + self.noise**2).clip(min=1e-300)

    def restricted(self, chosen: Index) -> Part:
        """With the columns at these increasing positions."""
        series = self.series.restricted(self.series.columns[chosen])
        noise, suspected, printed = self.noise[chosen], self.suspected[chosen], self.printed[chosen]
        return Part(series, noise, suspected, printed, self.confirmed[chosen], self.saturated[chosen])

    def in_doubt(self) -> Part:
        """With an error as large as its own spread."""
        spread = self.moments.spread
        factor = np.sqrt(spread.variance) / np.where(spread.rms_error > 0, spread.rms_error, np.inf)
        return replace(self, series=replace(self.series, draw_scale=self.series.draw_scale * factor.clip(min=1)))


def with_trends(series: Series, trends: Sequence[Trend]) -> Series:
    """The series times the trend, if there is one."""
    if not trends:
        return series
    series = series.with_functions([replace(each, trend=trend) for each, trend in zip(series.functions, trends)])
    series.coefficients[0] += series.offset
    return replace(series, offset=0 * series.offset)
