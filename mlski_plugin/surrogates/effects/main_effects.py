"""The mean of a surrogate given the value of one input that depends on others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array, Mask, blocks
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.sampling.response import REPEATS, sampling_error
from mlski_plugin.surrogates.sampling.scores import power_of_two, sobol_scores

#: A repeat has this many points, or as few as the second number, so that a costly map can afford the third of values.
_MOST_POINTS, _FEWEST_POINTS, _VALUES = 2**10, 2**7, 8
#: No value is looked for beyond this normal score, at which a probability no longer shows beside 1.
_FAR = 8.0
#: Halvings that bring a segment between two points down to rounding.
_HALVINGS = 52
#: With its weight on fewer points than this, a sample's repeats no longer show its error.
_FEWEST = 4 * REPEATS


class _Weighted(NamedTuple):
    """A sample of a block given one input: ``(k, M)`` independent variables, and their weights."""

    variables: Array
    weights: Array


class _Held(NamedTuple):
    """An input, by its block, the block's independent variables, and its row among them."""

    block: Block
    marginals: list[Marginal]
    row: int

    def _variables(self, z: Array) -> Array:
        return np.array([each.at_scores(scores) for each, scores in zip(self.marginals, z)])

    def _at(self, z: Array) -> Array:
        return self.block.to_physical(self._variables(z))[self.row]

    def _located(self, z: Array, values: Array) -> tuple[Array, Mask]:
        """One point with each value, and whether there is any. The scores z supply values of the discrete inputs."""
        smooth = np.array([[not each.distribution.discrete] for each in self.marginals])
        # The search goes along the line on which the input rises fastest at the centre.
        slopes = smooth * (self._at(np.eye(len(z))) - self._at(-np.eye(len(z))))[:, None]
        reach, centres = _FAR * slopes / np.linalg.norm(slopes), z * ~smooth
        centres = centres[:, np.unique(self._variables(centres), axis=1, return_index=True)[1]]
        lowest, low, highest = (self._at(centres + share * reach)[:, None] for share in (-1, -0.75, 1))
        # The lower bound counts only if the input stays there, so that it has a probability of its own.
        spanned = ((lowest < values) & (values < highest)) | ((lowest == values) & (low == values))
        point = centres[:, spanned.argmax(axis=0)]
        for halving in range(1, _HALVINGS):
            point = point + np.sign(values - self._at(point)) * reach / 2**halving
        return self._variables(point), spanned.any(axis=0)

    def redrawn(self, z: Array, values: Array, redraw: Redraw) -> Iterator[_Weighted]:
        """Where the conditional distribution is known: find one point with each value, and redraw the rest of it."""
        (points, found), fresh, held = self._located(z, values), self._variables(z), np.arange(len(z)) == self.row
        for point, weight in zip(points.T, found.astype(float)):
            yield _Weighted(redraw(np.tile(point[:, None], z.shape[1]), held, fresh), np.full(z.shape[1], weight))

    def reweighted(self, z: Array, values: Array) -> Iterator[_Weighted]:
        """For any Rosenblatt map: move each point's own variable to give the value, and weight it by its likelihood.

        The inputs before this one in the map stay, and those after it follow.
        """
        x = self.block.to_physical(variables := self._variables(z))
        first, median, third = np.quantile(x[self.row], [0.25, 0.5, 0.75])
        scores = np.linspace(-_FAR, _FAR, 2**14)
        quantiles = self.marginals[self.row].at_scores(scores)

        def score(value: float) -> Array:
            x[self.row] = value
            with np.errstate(all="ignore"):
                return np.interp(self.block.to_scores(x)[self.row], quantiles, scores, np.nan, np.nan)

        for value in values:
            own, beside = score(value), score(value + np.copysign(1e-6 * (third - first), median - value))
            variables[self.row] = np.interp(own, scores, quantiles)
            yield _Weighted(variables.copy(), np.nan_to_num(np.exp(-own * own / 2) * np.abs(beside - own)))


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
    held = _Held(block, inputs.variables_of(block), block.axes.tolist().index(axis))
    count = power_of_two(block.affordable_points // (REPEATS * _VALUES), _FEWEST_POINTS, _MOST_POINTS)
    z = np.hstack([sobol_scores(len(inputs), count, random) for _ in range(REPEATS)])
    if redraw := block.conditioning(held.marginals):
        samples = held.redrawn(z[block.axes], values, redraw)
    else:
        samples = held.reweighted(z[block.axes], values)
    x, result = inputs.at_scores(z), np.full((2, len(values), fit.columns), np.nan)
    for at, sample in enumerate(samples):
        if sample.weights.any():
            x[block.axes] = sample.variables
            result[:, at] = _mean(fit, x, sample.weights)
    return result
