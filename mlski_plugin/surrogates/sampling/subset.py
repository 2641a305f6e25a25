"""Subset simulation: a weighted sample of a standard normal vector that reaches far into one tail of a function.

Each stage keeps the top tenth of its points, and refills the sample by Markov chains that stay above them (Au and
Beck 2001, doi:10.1016/S0266-8920(01)00019-4). The chains take the steps z → √(1 − σ²)·z + σ·noise, which work in any
dimension (Papaioannou and others 2015, doi:10.1016/j.probengmech.2015.06.006).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array

#: The share of points that a stage keeps, and the share of steps that σ is tuned to have accepted.
_KEPT, _ACCEPTED = 0.1, 0.44
#: Of each stage, this many points are remembered with their coordinates.
_REMEMBERED = 512
#: No search goes below this probability.
DEEPEST = 1e-12


class Weighted(NamedTuple):
    """Values with the probability that each stands for. Those sum to 1."""

    values: Array
    weights: Array


class Tail(NamedTuple):
    sample: Weighted
    #: A smaller sample, and its ``(d, M)`` points.
    thinned: Weighted
    points: Array


def _refill(
    function: Callable[[Array], Array], z: Array, y: Array, size: int, step: float, random: np.random.Generator
) -> tuple[Array, Array, float]:
    """About ``size`` points that are no lower than the lowest seed, their values, and the tuned step."""
    floor, states = y.min(), [(z, y)]
    for count in range(1, max(round(size / len(y)), 2)):
        proposed = np.sqrt(1 - step**2) * z + step * random.standard_normal(z.shape)
        found = function(proposed)
        accepted = found >= floor
        z, y = np.where(accepted, proposed, z), np.where(accepted, found, y)
        states.append((z, y))
        step = min(step * np.exp(2 * (accepted.mean() - _ACCEPTED) / count**0.5), 1.0)
    return np.hstack([each for each, _ in states]), np.concatenate([each for _, each in states]), step


def upper_tail(
    function: Callable[[Array], Array], dimension: int, size: int, seed: int, *, level: float, depth: float = DEEPEST
) -> Tail:
    """Go on until a tenth of a stage lies above ``level``, or stands for a probability below ``depth``."""
    random, mass, step, strata = np.random.default_rng(seed), 1.0, 0.6, []
    z = random.standard_normal((dimension, size))
    y = function(z)
    while True:
        cut = np.quantile(y, 1 - _KEPT)
        # Discrete inputs give ties, which must stay together.
        kept = y > cut if (y > cut).any() else y >= cut
        last = cut > level or mass * _KEPT <= depth or kept.all()
        left = np.arange(len(y)) if last else np.flatnonzero(~kept)
        few = random.permutation(left)[: 4 * _REMEMBERED if last else _REMEMBERED]
        each = mass / len(y)
        strata.append(
            (y[left], np.full(len(left), each), y[few], np.full(len(few), each * len(left) / len(few)), z[:, few])
        )
        if last:
            values, weights, few_values, few_weights, points = map(np.hstack, zip(*strata))
            return Tail(Weighted(values, weights), Weighted(few_values, few_weights), points)
        mass *= kept.mean()
        z, y, step = _refill(function, z[:, kept], y[kept], size, step, random)


def stage_size(dimension: int, searches: int) -> int:
    """For one search in up to 32 inputs, this gives a probability of 1e-6 a standard error of about 2%."""
    return max(min(2**15 // searches, 2**20 // dimension), 2**11)
