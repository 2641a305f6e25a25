"""The fit to all runs, with plausible differences between it and the model.

A process that learns its axes from the runs is far too sure of itself, and the more so the fewer they are. So its
posterior is not used. Three kinds of draw are added instead:

- how the fit changes if all is learned anew without a fifth of the runs (the jackknife);
- how it changes if each run moves by its own leave-one-out error, with a random sign (the wild bootstrap);
- how it changes if the warp goes straight on from the last run.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlski_plugin.methods.kriging.process import MOST_TUNING_RUNS, Conditioned, Process, learned
from mlski_plugin.support.arrays import Array, Index, Mask

FOLDS = 5
#: The jackknife alone is about as large as the error, and so is the bootstrap. So each kind counts by this.
_EACH_KIND = 0.7
#: This many equal runs at the end of the range are a plateau. Beside it, the second number must differ from each other.
_PLATEAU, _SLOPE = 4, 8
#: An error under a plateau counts this much, since the plateau may end sooner than it seems.
_ON_PLATEAU = 0.05


def plateaus(values: Array) -> Array:
    """The lower and the upper level at which the model seems to be clipped, or infinity. A staircase has none."""
    levels, counts = np.unique(values, return_counts=True)
    clipped = (counts[[0, -1]] >= _PLATEAU) & (len(levels) >= max(_SLOPE, counts[1:-1].sum() / 2))
    return np.where(clipped, levels[[0, -1]], [-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class Kriging:
    """Its value is lowest + width·y, for the y of ``whole``. It is part of the file format."""

    whole: Process
    folds: Sequence[Process]
    #: ``(folds + 1, draws)``: the part of each fold in each draw, and that of the straight warp.
    mixing: Array
    #: ``(runs, draws)`` multipliers.
    bootstrap: Array
    lowest: float
    width: float
    #: The levels of the model's plateaus, or infinite. Values are clipped to them.
    limits: Array

    def restored(self, y: Array) -> Array:
        return (self.lowest + self.width * y).clip(*self.limits)

    def values(self, u: Array) -> Array:
        return self.restored(self.whole.values(u))

    def gradients(self, u: Array) -> Array:
        return self.width * self.whole.gradients(u) * ~np.isin(self.values(u), self.limits)

    def draws(self, u: Array) -> Array:
        """``(M, draws)``"""
        whole = self.whole
        sums = whole.kernel.sums(u, whole.runs, np.column_stack([whole.multipliers, self.bootstrap]))
        y = whole.warp.backward(t := whole.centre + sums[:, :1])
        others = np.column_stack([*(each.values(u) for each in self.folds), whole.warp.backward(t, steepening=0)])
        moved, plain = self.restored(y + whole.warp.slope(t) * sums[:, 1:]), self.restored(y)
        return (self.restored(others) - plain) @ self.mixing + moved - plain


class Candidate:
    """The fit before its folds, which take most of the time. ``owners`` numbers the input of each feature."""

    def __init__(self, u: Array, owners: Index, values: Array) -> None:
        lowest, width, limits = float(values.min()), float(np.ptp(values)) or 1.0, plateaus(values)
        self._runs = u, (values - lowest) / width, (values == limits[1]) * 1.0 - (values == limits[0])
        self._owners = owners
        self._whole = whole = learned(u, owners, *self._runs[1:])
        self._residuals, warp = whole.leave_one_out(), whole.process.warp
        self.fit = Kriging(whole.process, (), np.empty(0), np.empty(0), lowest, width, limits)
        #: At each run: its prediction from the others, and the standard deviation of what is taken for noise.
        self.predicted = self.fit.restored(warp.backward(whole.targets - self._residuals))
        self.noise = width * whole.noise * warp.slope(whole.targets)

    def doubts(self, u: Array) -> tuple[Array, float, Array]:
        """For choosing runs among points: a covariance, a run's own variance, and what an error at each counts."""
        whole = self._whole
        y = whole.process.warp.backward(t := whole.process.warped(u))
        clipped = np.isin(self.fit.restored(y), self.fit.limits)
        weights = whole.process.warp.slope(t) ** 2 * whole.roughness(u) * np.where(clipped, _ON_PLATEAU, 1)
        return whole.covariance(u), whole.nugget, weights

    def _without(self, held: Mask) -> Conditioned:
        """The kernel is learned anew, unless the runs are so many that most had no part in it."""
        u, y, sides = (each[~held] for each in self._runs)
        if len(held) > 2 * MOST_TUNING_RUNS:
            return Conditioned(self._whole.parameters, u, y, sides)
        return learned(u, self._owners, y, sides)

    def with_errors(self, draws: int) -> Kriging:
        y, random = self._runs[1], np.random.default_rng(0)
        # Folds take turns in the order of the values, so that each has its share of the extremes.
        turns = np.argsort(np.argsort(y, kind="stable")) % FOLDS
        folds = [self._without(turns == fold).process for fold in range(FOLDS)]
        mixing = np.linalg.qr(random.standard_normal((draws, FOLDS + 1)))[0].T * draws**0.5
        mixing[:FOLDS] /= FOLDS**0.5
        bootstrap = self._whole.solve(self._residuals[:, None] * random.choice([-1, 1], (len(y), draws)))
        return replace(self.fit, folds=folds, mixing=_EACH_KIND * mixing, bootstrap=_EACH_KIND * bootstrap)
