"""What the fits of all outputs say about each one: its errors, and its noise."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.inputs.profile import gauss_panels
from mlski_plugin.methods.tuned.bases.series import joining
from mlski_plugin.methods.tuned.fitting.parts import Part
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.surrogates.diagnostics import watched
from mlski_plugin.surrogates.errors.atom_tails import atom_tails
from mlski_plugin.surrogates.errors.tails import beyond
from mlski_plugin.surrogates.outputs import Outputs, real_columns

#: An error estimate is this many standard errors. benchmarks/league.py measures how often that falls short.
_MEAN_MARGIN, _VARIANCE_MARGIN = 4, 4
#: A fit is exact if its error is within this share of the spread, plus this many roundings of the values.
_EXACT, _ROUNDINGS = 1e-12, 64
#: A fit is limited by the printed digits once its error is this share of their rounding.
_WITHIN_DIGITS = 0.6
#: The tails are examined on lines through this score of each input, off the centre so that no product vanishes.
_ASIDE = 0.6
#: The largest normal score that every variable follows.
_FARTHEST = 7.4


class Findings:
    """Arrays have an entry for each output, flattened."""

    def __init__(self, parts: Sequence[Part], values: Values) -> None:
        self._parts, self._first = parts, real_columns(values[:1])[0]
        self._squares = Outputs((values[0].size,), values.dtype).squares
        self._join = joining([part.series for part in parts])
        mean, variance, mean_error, variance_error, rms = self._join([np.array(part.moments.spread) for part in parts])
        noise, printed, confirmed, saturated = self._join(
            [[part.noise, part.printed, part.confirmed, part.saturated] for part in parts]
        )
        self.mean_size, self.variance, self.noise = self._size(mean), self._squares(variance), self._size(noise)
        std = np.sqrt(self.variance)
        self.rounding = 4 * np.finfo(float).eps * (self.mean_size + std)
        floor = _EXACT * std + _ROUNDINGS * self.rounding
        self.rms_error = self._size(rms)
        self.exact: Mask = np.maximum(self.rms_error, self.noise) <= floor
        self.noise[self.noise <= floor] = 0
        # A fit that is closer than the printed digits has nothing more to learn from them, nugget or not.
        rounded = (rms < _WITHIN_DIGITS * printed) & (noise < 3 * printed)
        #: Whether the noise, if it is that, limits the fit; and whether it has been shown that it is.
        self.saturated, self.confirmed = (self._squares(each + rounded) > 0 for each in (saturated, confirmed))
        self.noise = np.where((self.noise > 0) | self.exact, self.noise, self._size(rounded * printed))
        # A kernel that takes everything for noise is too small to show how little that says of the mean.
        self._mean_error = _MEAN_MARGIN * self._size(np.maximum(mean_error, noise / np.sqrt(len(values))))
        # What was taken for noise may yet be variance that the surrogate lacks.
        self._variance_error = self._squares(_VARIANCE_MARGIN * variance_error + noise**2)
        outputs, columns = watched(values)
        #: For the outputs that are watched: the number of runs, the mean, the standard deviation and the mean's error.
        self.progress = np.array(
            [np.full(len(outputs), len(values)), mean[columns], std[outputs], self._mean_error[outputs]]
        )

    def _size(self, columns: Array) -> Array:
        return np.sqrt(self._squares(columns**2))

    def _mean_meets(self, rtol: float) -> Mask:
        return self._mean_error <= rtol * np.maximum(self.mean_size, np.sqrt(self.variance))

    def meets(self, rtol: float) -> Mask:
        return self.exact | (self._mean_meets(rtol) & (self._variance_error <= rtol * self.variance))

    def is_left_to_tails(self, marginals: Sequence[Marginal], reach: float, rtol: float) -> Mask:
        """Whether most of the variance is beyond the reach, and the mean is as good as it needs to be or can be."""
        first, _, outside = self._tails(marginals, reach)
        settled = self._mean_meets(rtol) | (self._mean_error <= self._size(first))
        return settled & (self._squares(outside) > self.variance)

    @cached_property
    def constant(self) -> Mask:
        return self.exact & (np.sqrt(self.variance) <= _ROUNDINGS * self.rounding)

    def _tails(self, marginals: Sequence[Marginal], reach: float) -> Array:
        """Beyond the reach: how far the surrogate's two moments are from what its growth implies, and the second.

        Each is found on a line along one input, and scaled from that line's variance to the input's total one.
        A fit that is exact is trusted as far as its variables go.
        """
        result = np.zeros((3, len(self._first)))
        if not (tailed := [axis for axis, each in enumerate(marginals) if each.distribution.has_tails]):
            return result
        scores = min(reach, _FARTHEST) * np.array([4, 5, 6]) / 6
        start = _FARTHEST if self.exact.all() else scores[-1]
        z, weights = gauss_panels(np.array([0, start, start + 5]))
        weights *= np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        far, totals = weights * (z > start), self._join([part.moments.total() for part in self._parts])
        base = np.array([(each.at_scores([_ASIDE]) - each.shift) / each.scale for each in marginals])
        for axis in tailed:
            x, marginal = np.tile(base, 1 + 2 * (len(scores) + len(z))), marginals[axis]
            x[axis] = (
                marginal.at_scores(np.concatenate([[0], -scores, -z, scores, z])) - marginal.shift
            ) / marginal.scale
            line = self._join([part.series.values_once(x) for part in self._parts])
            sides = (line[1:] - line[0]).clip(-1e140, 1e140).reshape(2, -1, line.shape[1])
            ratio = np.maximum(totals[axis] / (weights @ sides[:, 3:] ** 2 + 1e-300).sum(axis=0), 1).clip(max=1e6)
            for side in sides:
                first, second = beyond(scores, side[:3], start)
                outside = second if start == scores[-1] else beyond(scores, side[:3])[1]
                result += np.abs(
                    [
                        ratio**0.5 * (first - far @ np.abs(side[3:])),
                        ratio * (second - far @ side[3:] ** 2),
                        ratio * outside,
                    ]
                )
        return result

    def _atom_tails(self, marginals: Sequence[Marginal], reach: float) -> Array:
        """As `_tails`, for discrete inputs. The third row is the variance that the surrogate misses."""
        result = np.zeros((3, len(self._first)))
        laws = {axis: law for axis, each in enumerate(marginals) if isinstance(law := each.distribution, Atoms)}
        if not (tails := [(axis, tail) for axis, law in laws.items() for tail in atom_tails(law)]):
            return result
        totals = self._join([part.moments.total() for part in self._parts])
        base = np.array([(each.at_scores([_ASIDE]) - each.shift) / each.scale for each in marginals])

        def line(axis: int, atoms: Index) -> Array:
            x = np.tile(base, len(atoms))
            x[axis] = laws[axis].values[atoms]
            return self._join([part.series.values_once(x) for part in self._parts]).clip(-1e140, 1e140)

        for axis, tail in tails:
            missed, variance = tail.misses(partial(line, axis), _FARTHEST if self.exact.all() else reach)
            ratio = (totals[axis] / (variance + 1e-300)).clip(1, 1e6)
            result += [ratio**0.5 * missed[0], ratio * missed[1], ratio * missed[2]]
        return result * np.repeat(~self.constant, len(self._first) // len(self.constant))

    def outside(self, marginals: Sequence[Marginal], reach: float) -> Array:
        """The variance beyond the reach of the continuous inputs."""
        return self._squares(self._tails(marginals, reach)[2])

    def errors(self, marginals: Sequence[Marginal], reach: float) -> tuple[Array, Array, Array]:
        """Those of the mean and the variance, with what no run can remove; and the variance beyond the reach."""
        first, second, outside = self._tails(marginals, reach) + self._atom_tails(marginals, reach)
        unseen = self._join([np.zeros((2, len(p.noise))) if p.unseen is None else p.unseen for p in self._parts])
        first, second = first + unseen[0], second + unseen[1]
        std = np.sqrt(self.variance)
        mean_error = self._mean_error + 4 * self.rounding + 2 * self._size(first)
        return (
            mean_error,
            self._variance_error + 8 * self.rounding * std + 2 * self._squares(second),
            self._squares(outside),
        )
