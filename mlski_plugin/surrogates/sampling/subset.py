"""Subset simulation: a weighted sample of a standard normal vector that reaches far into one tail of a function.

Each stage keeps the top tenth of its points, and refills the sample by Markov chains that stay above them (Au and
Beck 2001, doi:10.1016/S0266-8920(01)00019-4). The chains take the steps z → √(1 − σ²)·z + σ·noise, which work in any
dimension (Papaioannou and others 2015, doi:10.1016/j.probengmech.2015.06.006).

Chains only find what the function slopes towards, and a rare atom has no slope. So the first stage is an importance
sample, rich in rare values. Its points wait, with their small weights, until a stage is as rare as they are; until
then the chains keep out of their region, which would otherwise count twice.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.sampling.importance import Widened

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

    def exceeded_with(self, tails: Array | float) -> Array:
        """The values that have these probabilities above them."""
        order = np.argsort(-self.values)
        return self.values[order[np.searchsorted(np.cumsum(self.weights[order]), tails).clip(max=len(order) - 1)]]


class Tail(NamedTuple):
    sample: Weighted
    #: A smaller sample, and its ``(d, M)`` points.
    thinned: Weighted
    points: Array
    #: The probability that a point of the last stage stands for.
    resolution: float


class _Chains:
    """Markov chains, whose steps stay tuned from stage to stage."""

    def __init__(self, function: Callable[[Array], Array], widened: Widened, random: np.random.Generator) -> None:
        self._function, self._widened, self._random = function, widened, random
        # Nearly any step leaves a rare atom. So discrete and continuous inputs take turns, each with its own σ.
        self._kinds = [kind for kind in (widened.continuous, widened.discrete) if kind.any()] or [widened.discrete]
        self._steps = [0.6] * len(self._kinds)

    def run(self, z: Array, y: Array, floor: float, log_ratio: float) -> tuple[Array, Array]:
        """The states of a chain from each seed, no lower than ``floor`` and no rarer than ``log_ratio``."""
        states = [(z, y)]
        for count in range(1, round(1 / _KEPT)):
            for turn, kind in enumerate(self._kinds):
                step = self._steps[turn] * kind[:, None]
                proposed = np.sqrt(1 - step**2) * z + step * self._random.standard_normal(z.shape)
                found = self._function(proposed)
                accepted = found >= floor
                accepted[accepted] = self._widened.log_ratio(proposed[:, accepted]) < log_ratio
                z, y = np.where(accepted, proposed, z), np.where(accepted, found, y)
                self._steps[turn] = min(self._steps[turn] * np.exp(2 * (accepted.mean() - _ACCEPTED) / count**0.5), 1.0)
            states.append((z, y))
        return np.hstack([each for each, _ in states]), np.concatenate([each for _, each in states])


def _resampled(weights: Array, count: int, random: np.random.Generator) -> Index:
    """Systematic resampling: positions that stand for equal shares of the weight."""
    shares = (np.arange(count) + random.random()) / count
    return np.searchsorted(np.cumsum(weights)[:-1], shares * weights.sum())


def upper_tail(
    function: Callable[[Array], Array], widened: Widened, size: int, seed: int, *, level: float, depth: float = DEEPEST
) -> Tail:
    """Go on until a tenth of a stage lies above ``level``, or stands for a probability below ``depth``."""
    random, strata = np.random.default_rng(seed), []
    chains, z = _Chains(function, widened, random), widened.draw(size, random)
    y, weights = function(z), np.exp(-widened.log_ratio(z))
    total = weights.sum()
    weights, waiting = weights / total, np.ones(size, dtype=bool)
    while True:
        mass = weights.sum()
        cut = Weighted(y, weights).exceeded_with(_KEPT * mass)
        # Discrete inputs give ties, which must stay together.
        kept = y > cut if weights[y > cut].sum() > _KEPT * depth else y >= cut
        last = cut > level or mass * _KEPT <= depth or kept.all()
        left = np.arange(len(y)) if last else np.flatnonzero(~kept)
        few = random.permutation(left)[: 4 * _REMEMBERED if last else _REMEMBERED]
        strata.append((y[left], weights[left], y[few], weights[few] * len(left) / len(few), z[:, few]))
        if last:
            values, weights, few_values, few_weights, points = map(np.hstack, zip(*strata))
            return Tail(Weighted(values, weights), Weighted(few_values, few_weights), points, mass / size)
        z, y, weights, waiting = z[:, kept], y[kept], weights[kept], waiting[kept]
        lightest = weights.sum() / max(size, 2 * len(y))
        waiting &= weights <= lightest
        seeds = _resampled(weights * ~waiting, round(_KEPT * size), random)
        moved, found = chains.run(z[:, seeds], y[seeds], y.min(), -np.log(lightest * total))
        z, y = np.hstack([z[:, waiting], moved]), np.append(y[waiting], found)
        weights = np.append(weights[waiting], np.full(len(found), weights[~waiting].sum() / len(found)))
        waiting = np.arange(len(y)) < waiting.sum()


def stage_size(dimension: int, searches: int) -> int:
    """For one search in up to 32 inputs, this gives a probability of 1e-6 a standard error of about 2%."""
    return max(min(2**15 // searches, 2**20 // dimension), 2**11)
