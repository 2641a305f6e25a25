"""The mean of a surrogate given the value of one input that depends on others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, blocks
from mlski_plugin.surrogates.effects.conditioning import Redraw, exact_redraw, independent, physical, sobol_scores
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.sampling.response import REPEATS, sampling_error

#: The points of a repeat.
_POINTS = 2**10
#: No value is looked for beyond this normal score, at which a probability no longer shows beside 1.
_FAR = 8.0
#: Halvings that bring a segment between two points down to rounding.
_HALVINGS = 52
#: With its weight on fewer points than this, a sample's repeats no longer show its error.
_FEWEST = 4 * REPEATS


class _Weighted(NamedTuple):
    """A sample of a block, given one input: ``(k, M)`` normal scores of its independent variables, and weights."""

    z: Array
    weights: Array


class _Held(NamedTuple):
    """An input, by its block and its row in that."""

    inputs: Inputs
    block: Block
    row: int

    def at(self, z: Array) -> Array:
        return physical(self.inputs, self.block, z)[self.row]

    def redrawn(self, z: Array, values: Array, redraw: Redraw) -> Iterator[_Weighted]:
        """Where the conditional distribution is known: find one point with each value, and redraw the rest of it."""
        held, size = np.arange(len(z)) == self.row, len(z)
        # The input is least and greatest near the directions in which it falls and rises at the centre.
        slopes = self.at(np.eye(size)) - self.at(-np.eye(size))
        trials = _FAR * np.column_stack([slopes, -slopes, z[:, :256]])
        trials /= np.linalg.norm(trials / _FAR, axis=0)
        reached = self.at(trials)
        low, high = (np.tile(trials[:, [end]], len(values)) for end in (reached.argmin(), reached.argmax()))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            above = self.at(middle) >= values
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        for start, inside in zip(high.T, (reached.min() < values) & (values < reached.max())):
            yield _Weighted(redraw(np.tile(start[:, None], z.shape[1]), held, z), np.full(z.shape[1], float(inside)))

    def reweighted(self, z: Array, values: Array) -> Iterator[_Weighted]:
        """For any Rosenblatt map: move each point's own score to give the value, and weight it by its likelihood.

        The inputs before this one in the map stay, and those after it follow.
        """
        x = physical(self.inputs, self.block, z)
        first, median, third = np.quantile(x[self.row], [0.25, 0.5, 0.75])
        scores = np.linspace(-_FAR, _FAR, 2**14)
        variables = self.inputs.marginals[self.block.axes[self.row]].at_scores(scores)

        def score(value: float) -> Array:
            x[self.row] = value
            with np.errstate(all="ignore"):
                return np.interp(self.block.to_scores(x)[self.row], variables, scores, np.nan, np.nan)

        for value in values:
            own, beside = score(value), score(value + np.copysign(1e-6 * (third - first), median - value))
            moved = z.copy()
            moved[self.row] = np.nan_to_num(own)
            yield _Weighted(moved, np.nan_to_num(np.exp(-own * own / 2) * np.abs(beside - own)))


def _mean(fit: Fit, x: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean of each real column and its error, from the repeats that lie one after another in x."""
    sums, repeat = np.zeros((REPEATS, fit.columns)), np.arange(len(weights)) * REPEATS // len(weights)
    used, weights = np.flatnonzero(weights), weights / weights.sum()
    for points in (used[part] for part in blocks(len(used), fit.columns)):
        fit.write_values(x[:, points], values := np.empty((len(points), fit.columns)))
        sums += (np.arange(REPEATS)[:, None] == repeat[points]) * weights[points] @ values
    mean = sums.sum(axis=0)
    if weights @ weights > 1 / _FEWEST:
        return mean, np.full_like(mean, np.inf)
    return mean, REPEATS * sampling_error(sums - np.bincount(repeat, weights)[:, None] * mean)


def sampled_main_effect(fit: Fit, block: Block, axis: int, values: Array) -> Array:
    """The means at ``(M,)`` values, and their sampling errors, ``(2, M, Q)``. They are NaN at a value out of reach."""
    inputs, random = fit.inputs, np.random.default_rng(0)
    held = _Held(inputs, block, block.axes.tolist().index(axis))
    z = np.hstack([sobol_scores(len(inputs), _POINTS, random) for _ in range(REPEATS)])
    if redraw := exact_redraw(inputs, block):
        samples = held.redrawn(z[block.axes], values, redraw)
    else:
        samples = held.reweighted(z[block.axes], values)
    x, result = inputs.at_scores(z), np.full((2, len(values), fit.columns), np.nan)
    for at, sample in enumerate(samples):
        if sample.weights.any():
            x[block.axes] = independent(inputs, block, sample.z)
            result[:, at] = _mean(fit, x, sample.weights)
    return result
