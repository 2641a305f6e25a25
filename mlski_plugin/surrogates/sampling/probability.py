"""The probability that an output lies above or below a threshold."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.sampling.response import (
    MOST_SEARCHED,
    REPEATS,
    Response,
    sampling_error,
    surrogate_error,
)
from mlski_plugin.surrogates.sampling.subset import DEEPEST, stage_size, upper_tail

#: Below this, subset simulation takes over from plain sampling.
_RARE = 0.003
#: A value this close to a threshold, as a share of the typical spread, equals it. Discrete outputs often do.
_TIE = 1e-9
#: The surrogate's error is looked at on a repeat's points, or on this many.
_PERTURBED = 2**13


@dataclass(frozen=True)
class Probability:
    """What `Surrogate.probability` returns. Both have the shape of one model output."""

    value: Any
    #: Half the width of an approximate 95% interval, for the sampling and the surrogate's own error together.
    error: Any


def _margin(values: Array, above: Array, below: Array) -> Array:
    """Positive in the event."""
    return np.minimum(values - above, below - values)


def _plain(response: Response, chosen: Index, above: Array, below: Array) -> Array:
    """The value and the error for each chosen column."""
    z = response.scores(len(chosen))
    x, result = response.inputs.at_scores(z.reshape(len(z), -1)), np.empty((2, len(chosen)))
    few = min(z.shape[2], _PERTURBED)
    for part, columns in response.in_blocks(chosen, x.shape[1]):
        values = columns.values(x)
        inside = _margin(values, above[part], below[part]) > 0
        repeats = inside.reshape(REPEATS, -1, inside.shape[1]).mean(axis=1)
        # An event that no point meets may still have a probability of three over their number.
        result[:, part] = repeats.mean(axis=0), np.maximum(sampling_error(repeats), 3 / len(values))
        if columns.errors is None:
            result[1, part] = np.inf
            continue
        moved = _margin(values[:few, :, None] + columns.errors(x[:, :few]), above[part, None], below[part, None]) > 0
        result[1, part] += surrogate_error(moved.mean(axis=0) - inside[:few].mean(axis=0)[:, None])
    return result


def _rare(response: Response, column: int, above: Array, below: Array, size: int) -> tuple[float, float, float]:
    """The value, the error, and the share of the event in which some input lies beyond all runs."""
    inputs, columns = response.inputs, response.columns(np.array([column]))

    def margin(z: Array) -> Array:
        return _margin(columns.values(inputs.at_scores(z))[:, 0], above, below)

    tails = [upper_tail(margin, len(inputs), size, seed, level=0) for seed in range(REPEATS)]
    repeats = np.array([each.sample.weights @ (each.sample.values > 0) for each in tails])
    unseen = max(3 * min(each.sample.weights.min() for each in tails), DEEPEST * (not repeats.all()))
    x = inputs.at_scores(np.hstack([each.points for each in tails]))
    weights = np.concatenate([each.thinned.weights for each in tails]) / REPEATS
    inside = weights * (np.concatenate([each.thinned.values for each in tails]) > 0)
    own = np.inf
    if columns.errors is not None:
        moved = _margin(columns.values(x) + columns.errors(x)[:, 0], above, below) > 0
        own = float(surrogate_error(weights @ moved - inside.sum()))
    tailed = [each.has_tails for each in inputs.distributions]
    beyond = ((x < response.nodes.min(axis=1)[:, None]) | (x > response.nodes.max(axis=1)[:, None]))[tailed].any(axis=0)
    return repeats.mean(), max(float(sampling_error(repeats)), unseen) + own, inside @ beyond / (inside.sum() or 1)


def probabilities(response: Response, above: Array, below: Array) -> Array:
    """Values and errors, ``(2, Q)``, of above < output < below. They are NaN where a threshold is."""
    chosen = np.flatnonzero(~np.isnan(above) & ~np.isnan(below))
    runs, above, below = response.runs[:, chosen], above[chosen], below[chosen]
    if len(empty := chosen[above >= below]):
        raise ValueError(
            f"for {response.some(empty)}, no value is both above and below those thresholds; "
            "for a value outside a range, add the two probabilities"
        )
    centre = np.median(runs, axis=0)
    tie = _TIE * np.median(np.abs(runs - centre), axis=0) + 4 * np.finfo(float).eps * np.abs(centre)
    above, below = above + tie, below - tie

    found = _plain(response, chosen, above, below)
    # A narrow range between two runs is supported, though no run lies in it.
    unsupported = (runs.max(axis=0) <= above) | (runs.min(axis=0) >= below)
    rare = np.flatnonzero(found[0] < _RARE)
    for at in rare if len(rare) <= MOST_SEARCHED else ():
        size = stage_size(len(response.inputs), len(rare))
        found[0, at], found[1, at], beyond = _rare(response, chosen[at], above[at], below[at], size)
        unsupported[at] |= beyond > 0.5
    if unsupported.any():
        warnings.warn(
            f"no run supports this probability for {response.some(chosen[unsupported])}: the event lies beyond the "
            "values or the inputs that the runs reached, so the surrogate extrapolates. Add runs there",
            stacklevel=3,
        )
    result = np.full((2, response.runs.shape[1]), np.nan)
    result[:, chosen] = found
    return result
