"""Shapley effects by sampling.

Let the inputs become known one at a time, in a random order. An input's Shapley effect is the mean rise of
Var E[s | known inputs] at its turn (Owen 2014, doi:10.1137/130936233). What is left to explain at any time is
E(s − s′)²/2, where s′ is the surrogate with the known inputs held and the others drawn anew. So a point, with an order
of its own, gives each input the fall of (s − s′)²/2 at its turn, for d + 1 evaluations in all (Goda, arXiv:2009.00874).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates.effects.neighbours import Neighbours
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.sampling.response import REPEATS, sampling_error
from mlski_plugin.surrogates.sampling.scores import power_of_two, sobol_scores

#: A repeat has this many points, or as few as the second number, to hold about the third of values.
_MOST_POINTS, _FEWEST_POINTS, _VALUES = 2**14, 2**8, 2**21
#: Each set of held inputs has a conditional distribution of its own. A block of more inputs than the first number has
#: too many such sets, so the points of a repeat then share as many orders as the second.
_FEW_INPUTS, _SHARED_ORDERS = 8, 2**9
#: This neighbour has over twice the bias of the nearest, so the change that it makes exceeds the nearest one's bias.
_FARTHER = 8


class Shares(NamedTuple):
    """``(d, ...)`` parts of each output's variance, and what sampling adds to their errors."""

    value: Array
    error: Array


def _orders(inputs: Inputs, keys: Array) -> Index:
    """For each column of ``(d, M)`` random keys, the inputs in a random order."""
    if all(len(block.axes) <= _FEW_INPUTS for block in inputs.blocks) or keys.shape[1] <= _SHARED_ORDERS:
        return np.argsort(keys, axis=0)
    # With its reverse, an order shares out exactly what any two inputs explain together. Consecutive Sobol' points
    # are evenly spread, so they share one.
    orders = np.argsort(keys[:, : _SHARED_ORDERS // 2], axis=0)
    return np.hstack([orders, orders[::-1]]).repeat(keys.shape[1] // _SHARED_ORDERS, axis=1)


class _Repeat:
    """Points, a second draw of each, and the order in which each learns its inputs."""

    def __init__(
        self, inputs: Inputs, redraws: dict[Block, Redraw | None], count: int, random: np.random.Generator
    ) -> None:
        keys, z, fresh = np.split(sobol_scores(3 * len(inputs), count, random), 3)
        self._redraws, self._orders = redraws, _orders(inputs, keys)
        self._turns = np.argsort(self._orders, axis=0)
        unknown = [block for block, redraw in redraws.items() if redraw is None]
        for block in unknown:
            z[block.axes] = random.standard_normal((len(block.axes), count))
        self.points, self.second_draws = inputs.at_scores(z), inputs.at_scores(fresh)
        self.neighbours = {block: Neighbours(block.to_physical(self.points[block.axes]), random) for block in unknown}

    def _redrawn(self, block: Block, points: Index, held: Mask, rank: int) -> Array:
        cells = np.ix_(block.axes, points)
        if held.all():
            return self.points[cells]
        if redraw := self._redraws[block]:
            return redraw(self.points[cells], held, self.second_draws[cells])
        return self.points[np.ix_(block.axes, self.neighbours[block].of(points, held, rank))]

    def _at_turn(self, block: Block, points: Index, turn: int, rank: int) -> Array:
        """The block's independent variables. Points that hold the same inputs by then are redrawn together."""
        held = self._turns[np.ix_(block.axes, points)] <= turn
        alike, z = np.lexsort(held), np.empty(held.shape)
        for group in np.split(alike, 1 + np.flatnonzero(np.diff(held[:, alike]).any(axis=0))):
            z[:, group] = self._redrawn(block, points[group], held[:, group[0]], rank)
        return z

    def steps(self, rank: int) -> Iterator[tuple[Index, Array]]:
        """From the second draws to the points: the input that each learns next, and where that takes it."""
        x, every = self.second_draws.copy(), np.arange(self.points.shape[1])
        for turn, axes in enumerate(self._orders):
            x[axes, every] = self.points[axes, every]
            for block in self._redraws:
                if len(moved := np.flatnonzero(np.isin(axes, block.axes))):
                    x[np.ix_(block.axes, moved)] = self._at_turn(block, moved, turn, rank)
            yield axes, x


def _falls(fit: Fit, repeat: _Repeat, rank: int) -> Array:
    """For each input and real column, the sum over the points of the fall of (s − s′)² at that input's turn."""
    from scipy import sparse

    def values(x: Array) -> Array:
        fit.write_values(x, result := np.empty((x.shape[1], fit.columns)))
        return result

    own, (dimension, count) = values(repeat.points), repeat.points.shape
    before, result = (own - values(repeat.second_draws)) ** 2, np.zeros((dimension, fit.columns))
    for axes, x in repeat.steps(rank):
        after = (own - values(x)) ** 2
        result += sparse.csr_matrix((np.ones(count), (axes, np.arange(count))), (dimension, count)) @ (before - after)
        before = after
    return result


def _redraws(inputs: Inputs) -> dict[Block, Redraw | None]:
    redraws = {block: block.conditioning(inputs.variables_of(block)) for block in inputs.blocks}
    for block in (block for block, redraw in redraws.items() if redraw is None):
        # A map that a file lacks says so here.
        block.to_physical(inputs.at_scores(np.zeros((len(inputs), 1)))[block.axes])
        if len(block.axes) > Neighbours.MOST_INPUTS:
            raise ValueError(
                f"Shapley effects cannot be had for inputs {inputs.called(block.axes.tolist())}: they need the "
                "distribution of some given any of the others, which is not known for this kind of dependence, and "
                f"can be estimated for at most {Neighbours.MOST_INPUTS} inputs that depend on each other. Join them by "
                "a normal copula, or take their joint share from sobol_group"
            )
    return redraws


def sampled_shapley(fit: Fit) -> Shares:
    """They are the same in every call."""
    inputs, random = fit.inputs, np.random.default_rng(0)
    redraws, wanted = _redraws(inputs), _VALUES // max(fit.columns, len(inputs) ** 2 // 8)
    affordable = [block.affordable_points // REPEATS for block in inputs.blocks]
    count = power_of_two(min([wanted, *affordable]), _FEWEST_POINTS, _MOST_POINTS)
    require_room(
        32 * (count + REPEATS * len(inputs)) * fit.columns,
        f"sampling the Shapley effects of {fit.values[0].size:,} outputs",
        "fit fewer outputs at a time",
    )
    nearest, farther = [], []
    for _ in range(REPEATS):
        repeat = _Repeat(inputs, redraws, count, random)
        nearest.append(_falls(fit, repeat, 1))
        farther.append(_falls(fit, repeat, _FARTHER) if repeat.neighbours else nearest[-1])
    falls, coarse = fit.outputs.squares(np.array(nearest)), fit.outputs.squares(np.mean(farther, axis=0))
    # The falls of a point sum to its first square, whichever neighbours it meets on the way.
    whole = falls.sum(axis=1, keepdims=True)
    scale = np.where(whole.any(axis=0), whole.mean(axis=0), np.inf)
    shares = falls.mean(axis=0) / scale
    error = sampling_error((falls - shares * whole) / scale) + np.abs(coarse / scale - shares)
    # No true effect is negative.
    kept = shares.clip(min=0) / np.maximum(shares.clip(min=0).sum(axis=0), 1)
    # A sample that misses much of the variance, in a far tail or at a rare value, cannot say whose that is.
    variance = fit.variance()
    seen, doubt = whole.mean(axis=0) / (2 * count), sampling_error(whole) / (2 * count)
    unseen = (variance - seen - doubt).clip(min=0) / np.where(variance > 0, variance, 1)
    return Shares(kept, error + unseen)
