"""The event that an output lies between two thresholds, and the evidence on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Mask
from mlski_plugin.surrogates.sampling.response import Response
from mlski_plugin.surrogates.sampling.subset import Weighted

#: A value this close to a threshold, as a share of the typical spread, equals it. Discrete outputs often do.
_TIE = 1e-9


class Event(NamedTuple):
    """For one output, or for several along the last axis."""

    above: Array
    below: Array
    #: How close to a threshold a value equals it.
    tie: Array
    #: The model's and the surrogate's values at the runs.
    runs: Array
    fitted: Array

    @classmethod
    def between(cls, above: Array, below: Array, runs: Array, fitted: Array) -> Event:
        centre = np.median(runs, axis=0)
        tie = _TIE * np.median(np.abs(runs - centre), axis=0) + 4 * np.finfo(float).eps * np.abs(centre)
        return cls(above, below, tie, runs, fitted)

    def of(self, outputs: int | np.integer | slice) -> Event:
        return Event(*(each[..., outputs] for each in self))

    def margin(self, values: Array) -> Array:
        """Positive in the event."""
        return np.minimum(values - (self.above + self.tie), (self.below - self.tie) - values)

    def beyond_runs(self) -> Mask:
        """A narrow range between two runs is not, though no run lies in it."""
        return (self.runs.max(axis=0) <= self.above + self.tie) | (self.runs.min(axis=0) >= self.below - self.tie)


class Probe(NamedTuple):
    """A small sample of one column: ``(d, M)`` points, their values, and ``(M, draws)`` errors of the surrogate."""

    response: Response
    column: int
    points: Array
    sample: Weighted
    draws: Array
