"""What the fits of all outputs say about each one: its errors, and its noise."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlski_plugin.methods.tuned.bases.series import joining
from mlski_plugin.methods.tuned.constants.noise import EXACT_FIT_ERROR, EXACT_FIT_ROUNDINGS, WITHIN_DIGITS
from mlski_plugin.methods.tuned.fitting.parts import Part, Tails
from mlski_plugin.support.arrays import Array, Mask, Values
from mlski_plugin.surrogates.diagnostics import watched
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.errors.tails import TAIL_MARGIN
from mlski_plugin.surrogates.outputs import Outputs


def _mean_within(rtol: float, mean: Array, variance: Array, error: Array) -> Mask:
    return error <= rtol * np.maximum(np.abs(mean), np.sqrt(variance))


def within(rtol: float, mean: Array, variance: Array, error: Array, variance_error: Array) -> Mask:
    """What it means for any fit's mean and variance to meet the tolerance."""
    return _mean_within(rtol, mean, variance, error) & (variance_error <= rtol * variance)


class Assessment:
    """Arrays have an entry for each output, flattened."""

    def __init__(self, parts: Sequence[Part], values: Values) -> None:
        self._squares = Outputs((values[0].size,), values.dtype).squares
        self._join = joining([part.series for part in parts])
        mean, variance, mean_error, variance_error, rms = self._join([np.array(part.moments.spread) for part in parts])
        noise, printed, confirmed, saturated = self._join(
            [[part.noise, part.printed, part.confirmed, part.saturated] for part in parts]
        )
        self.mean_size, self.variance, self.noise = self._size(mean), self._squares(variance), self._size(noise)
        std = np.sqrt(self.variance)
        self.rounding = 4 * np.finfo(float).eps * (self.mean_size + std)
        floor = EXACT_FIT_ERROR * std + EXACT_FIT_ROUNDINGS * self.rounding
        self.rms_error = self._size(rms)
        self.exact: Mask = np.maximum(self.rms_error, self.noise) <= floor
        self.noise[self.noise <= floor] = 0
        # A fit that is closer than the printed digits has nothing more to learn from them, nugget or not.
        rounded = (rms < WITHIN_DIGITS * printed) & (noise < 3 * printed)
        #: Whether the noise, if it is that, limits the fit; and whether it has been shown that it is.
        self.saturated, self.confirmed = (self._squares(each + rounded) > 0 for each in (saturated, confirmed))
        self.noise = np.where((self.noise > 0) | self.exact, self.noise, self._size(rounded * printed))
        # A kernel that takes everything for noise is too small to show how little that says of the mean.
        self._mean_error = MARGIN * self._size(np.maximum(mean_error, noise / np.sqrt(len(values))))
        # What was taken for noise may yet be variance that the surrogate lacks.
        self._variance_error = self._squares(MARGIN * variance_error + noise**2)
        first, *squares = self._join([np.array(part.tails or np.zeros((4, len(part.noise)))) for part in parts])
        second, usual, outside = map(self._squares, squares)
        # Growth at the runs may imply more than the fit's whole variance, however tame the fit is further out.
        lacking = (usual - self.variance) * ~self.exact
        self.tails = Tails(self._size(first), np.maximum(second, lacking), usual, np.maximum(outside, lacking))
        outputs, columns = watched(values)
        #: For the outputs that are watched: the number of runs, the mean, the standard deviation and the mean's error.
        self.progress = np.array(
            [np.full(len(outputs), len(values)), mean[columns], std[outputs], self._mean_error[outputs]]
        )

    def _size(self, columns: Array) -> Array:
        return np.sqrt(self._squares(columns**2))

    def meets(self, rtol: float) -> Mask:
        return self.exact | within(rtol, self.mean_size, self.variance, self._mean_error, self._variance_error)

    def is_left_to_tails(self, rtol: float) -> Mask:
        """Whether most of the variance is beyond the reach, and the mean is as good as it needs to be or can be."""
        settled = _mean_within(rtol, self.mean_size, self.variance, self._mean_error)
        settled |= self._mean_error <= self.tails.mean_error
        return settled & (self.tails.beyond_reach > self.variance)

    @cached_property
    def constant(self) -> Mask:
        return self.exact & (np.sqrt(self.variance) <= EXACT_FIT_ROUNDINGS * self.rounding)

    def errors(self) -> tuple[Array, Array]:
        """Those of the mean and the variance, with what no run can remove."""
        return (
            self._mean_error + 4 * self.rounding + TAIL_MARGIN * self.tails.mean_error,
            self._variance_error + 8 * self.rounding * np.sqrt(self.variance) + TAIL_MARGIN * self.tails.variance_error,
        )
