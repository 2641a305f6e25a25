"""Quantiles of each output, with their errors."""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.sampling.response import (
    MOST_SEARCHED,
    REPEATS,
    Response,
    sampling_error,
    surrogate_error,
)
from mlski_plugin.surrogates.sampling.subset import Weighted, stage_size, upper_tail

#: Subset simulation takes over where the plain sample has fewer points than this beyond a quantile. Where it cannot,
#: the error is unknown with fewer than the second number.
_WELL_SAMPLED, _SAMPLED = 200, 16
#: Levels 0 and 1 stand for this tail probability, which is about that of 6σ.
_EXTREME = 1e-9
#: The surrogate's error is looked at on a repeat's points, or on this many.
_PERTURBED = 2**12


def _of_rows(values: Array, levels: Array) -> Array:
    """The quantiles along the last axis, which they replace. Each is one of the values, as a discrete output needs."""
    count = values.shape[-1]
    return np.sort(values)[..., (np.ceil(levels * count).astype(np.intp) - 1).clip(0, count - 1)]


def _exceeded_with(sample: Weighted, tails: Array) -> Array:
    order = np.argsort(-sample.values)
    return sample.values[order[np.searchsorted(np.cumsum(sample.weights[order]), tails).clip(max=len(order) - 1)]]


def _far(response: Response, column: int, sign: int, tails: Array, size: int) -> tuple[Array, Array]:
    """The quantiles with these probabilities above them (sign 1) or below (−1), and their errors."""
    inputs, columns = response.inputs, response.columns(np.array([column]))

    def signed(z: Array) -> Array:
        return sign * columns.values(inputs.at_scores(z))[:, 0]

    found = [upper_tail(signed, len(inputs), size, seed, level=np.inf, depth=tails.min()) for seed in range(REPEATS)]
    repeats = np.array([_exceeded_with(each.sample, tails) for each in found])
    own = np.full(len(tails), np.inf)
    if columns.errors is not None:
        values, weights = np.hstack([each.thinned for each in found]) / [[1], [REPEATS]]
        draws = columns.errors(inputs.at_scores(np.hstack([each.points for each in found])))[:, 0].T
        moved = np.array([_exceeded_with(Weighted(values + sign * draw, weights), tails) for draw in draws])
        own = surrogate_error((moved - _exceeded_with(Weighted(values, weights), tails)).T)
    return sign * np.median(repeats, axis=0), sampling_error(repeats) + own


def quantiles(response: Response, levels: Array) -> Array:
    """Values and errors, ``(2, levels, Q)``."""
    count = response.runs.shape[1]
    z = response.scores(count)
    x, result = response.inputs.at_scores(z.reshape(len(z), -1)), np.empty((2, len(levels), count))
    few = min(z.shape[2], _PERTURBED)
    for part, columns in response.in_blocks(np.arange(count), x.shape[1]):
        values = np.ascontiguousarray(columns.values(x).T)
        repeats = _of_rows(values.reshape(len(values), REPEATS, -1), levels).transpose(1, 2, 0)
        result[:, :, part] = _of_rows(values, levels).T, sampling_error(repeats)
        if columns.errors is None:
            result[1, :, part] = np.inf
            continue
        moved = _of_rows(values[:, None, :few] + columns.errors(x[:, :few]).transpose(1, 2, 0), levels)
        result[1, :, part] += surrogate_error((moved - _of_rows(values[:, None, :few], levels)).transpose(2, 0, 1))

    tails = np.minimum(levels, 1 - levels).clip(min=_EXTREME)
    if count <= MOST_SEARCHED:
        for sign in (-1, 1):
            far = np.flatnonzero((tails * x.shape[1] < _WELL_SAMPLED) & (sign * (levels - 0.5) > 0))
            for column in range(count if len(far) else 0):
                result[:, far, column] = _far(response, column, sign, tails[far], stage_size(len(z), 4 * count))
    else:
        result[1, tails * x.shape[1] < _SAMPLED] = np.inf
    return result


def warn_of_doubts(response: Response, levels: Array, found: Array, errors: Array) -> None:
    """About the result of `quantiles`."""
    if (
        errors.shape[1] > MOST_SEARCHED
        and (unknown := np.isinf(errors).all(axis=1) & (np.abs(levels - 0.5) > 0.49)).any()
    ):
        warnings.warn(
            f"with {errors.shape[1]:,} outputs, the sampled points are too few for the quantile "
            f"{levels[unknown][0]:g}; ask for the probability of one output instead",
            stacklevel=4,
        )
    lowest, highest = response.runs.min(axis=0), response.runs.max(axis=0)
    # A little way out is no extrapolation to speak of: a bounded output's extremes lie between the runs.
    slack = 0.05 * (highest - lowest) + 1e-12 * np.abs(highest)
    if (beyond := (found < lowest - slack) | (found > highest + slack)).any():
        warnings.warn(
            f"no run supports the quantile {levels[beyond.any(axis=1)][0]:g} of "
            f"{response.some(np.flatnonzero(beyond.any(axis=0)))}: it lies beyond the values of all runs, "
            "so the surrogate extrapolates",
            stacklevel=4,
        )
