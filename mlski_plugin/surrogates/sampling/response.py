"""Some outputs of a surrogate as functions of independent normal scores, and plain samples of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.sampling.scores import power_of_two, sobol_scores

#: Every estimate is made this many times, independently. Their spread gives its sampling error.
REPEATS = 8
#: Errors are 95% intervals: Student's factor for the repeats, and the normal one for the surrogate's own error.
_STUDENT, _NORMAL = 2.36, 2.0
#: A repeat has this many points, or with many outputs as few as the second number, to hold about the third of values.
_MOST_POINTS, _FEWEST_POINTS, _VALUES = 2**15, 2**8, 2**21
#: With more outputs than this, a tail is not searched for each: that takes up to a few seconds an output.
MOST_SEARCHED = 16
#: SciPy's Sobol' points go up to this dimension.
_SOBOL_DIMENSIONS = 21_201


class Columns(NamedTuple):
    """Functions of ``(d, M)`` independent variables."""

    #: ``(M, K)``
    values: Callable[[Array], Array]
    #: ``(M, K, draws)``: plausible differences between the model and the surrogate. None if nothing is known of them.
    errors: Callable[[Array], Array] | None


@dataclass(frozen=True)
class Response:
    inputs: Inputs
    #: The independent variables and the real ``(N, Q)`` values of the runs.
    nodes: Array
    runs: Array
    #: Picks some of those columns.
    columns: Callable[[Index], Columns]
    labels: Callable[[int], str]

    def scores(self, outputs: int) -> Array:
        """``(d, REPEATS, M)`` scrambled Sobol' points, as normal scores. They are the same in every call."""
        dimension, random = len(self.inputs), np.random.default_rng(0)
        count = power_of_two(_VALUES // max(outputs, dimension // 2), _FEWEST_POINTS, _MOST_POINTS)
        if dimension > _SOBOL_DIMENSIONS:
            return random.standard_normal((dimension, REPEATS, count))
        return np.stack([sobol_scores(dimension, count, random) for _ in range(REPEATS)], axis=1)

    def in_blocks(self, chosen: Index, count: int) -> Iterator[tuple[slice, Columns]]:
        """The chosen columns, so few at a time that ``count`` values of each stay small."""
        width = max(_VALUES // count, 1)
        for start in range(0, len(chosen), width):
            yield slice(start, start + width), self.columns(chosen[start : start + width])

    def fitted(self, chosen: Index) -> Array:
        """The chosen columns of the surrogate at the runs, ``(N, K)``."""
        return np.hstack([columns.values(self.nodes) for _, columns in self.in_blocks(chosen, len(self.runs))])

    def some(self, chosen: Index) -> str:
        """The first of these outputs by name, and how many follow."""
        return self.labels(chosen[0]) + f" (and {len(chosen) - 1:,} more)" * (len(chosen) > 1)


def sampling_error(repeats: Array, margin: float = _NORMAL) -> Array:
    """Of the mean over the first axis. Nothing is squared, since the repeats may be variances of any size."""
    spread = np.hypot.reduce(repeats - repeats.mean(axis=0), axis=0)
    return margin / _NORMAL * _STUDENT * spread / np.sqrt(len(repeats) * (len(repeats) - 1))


def surrogate_error(shifts: Array, margin: float = _NORMAL) -> Array:
    """From how far each draw of the surrogate's error, along the last axis, moves an estimate."""
    return margin * np.sqrt((shifts**2).mean(axis=-1))
