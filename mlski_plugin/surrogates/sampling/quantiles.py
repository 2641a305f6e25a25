"""Quantiles of each output, with their errors."""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.sampling import noise
from mlski_plugin.surrogates.sampling.importance import Widened
from mlski_plugin.surrogates.sampling.response import (
    MOST_SEARCHED,
    REPEATS,
    Response,
    sampling_error,
    surrogate_error,
)
from mlski_plugin.surrogates.sampling.scores import power_of_two
from mlski_plugin.surrogates.sampling.subset import DEEPEST, Weighted, stage_size, upper_tail

#: Subset simulation takes over where the plain sample has fewer points than this beyond a quantile. Where it cannot,
#: the error is unknown with fewer than the second number.
_WELL_SAMPLED, _SAMPLED = 200, 16
#: The smallest tail probability that is searched for, with room for the rounding of 1 − `DEEPEST`.
_REACHED = 0.999 * DEEPEST
#: The surrogate's error is looked at on a repeat's points, or on this many. With many outputs they are as few as the
#: second number, to hold about the third of values.
_PERTURBED, _FEWEST_PERTURBED, _PERTURBED_VALUES = 2**12, 2**8, 2**19


def _of_rows(values: Array, levels: Array) -> Array:
    """The quantiles along the last axis, which they replace. Each is one of the values, as a discrete output needs."""
    count = values.shape[-1]
    return np.sort(values)[..., (np.ceil(levels * count).astype(np.intp) - 1).clip(0, count - 1)]


def _remainder(sample: Weighted) -> float:
    """How far the values go on beyond the deepest quantile. It is infinite unless they are seen to level off."""
    near, far, deepest = sample.exceeded_with(DEEPEST * np.array([1e6, 1e3, 1]))
    # Steps that at least halve sum to no more than the last. A normal tail's shrink by a sixth.
    levels_off = deepest - far <= (far - near) / 2 + 1e-12 * abs(deepest)
    return max(deepest - far, sample.values.max() - deepest) if levels_off else np.inf


def _far(response: Response, column: int, sign: int, tails: Array, size: int) -> tuple[Array, Array]:
    """The quantiles with these probabilities above them (sign 1) or below (−1), and their errors."""
    inputs, columns, widened = response.inputs, response.columns(np.array([column])), Widened(response.inputs)

    def signed(z: Array) -> Array:
        return sign * columns.values(inputs.at_scores(z))[:, 0]

    too_deep, tails = tails < _REACHED, tails.clip(min=DEEPEST)
    found = [upper_tail(signed, widened, size, seed, level=np.inf, depth=tails.min()) for seed in range(REPEATS)]
    repeats = np.array([each.sample.exceeded_with(tails) for each in found])
    own = np.full(len(tails), np.inf)
    if columns.errors is not None:
        values, weights = np.hstack([each.thinned for each in found]) / [[1], [REPEATS]]
        draws = columns.errors(inputs.at_scores(np.hstack([each.points for each in found])))[:, 0].T
        moved = np.array([Weighted(values + sign * draw, weights).exceeded_with(tails) for draw in draws])
        own = surrogate_error((moved - Weighted(values, weights).exceeded_with(tails)).T, MARGIN)
    if too_deep.any():
        own[too_deep] += _remainder(Weighted(*np.hstack([each.sample for each in found]) / [[1], [REPEATS]]))
    return sign * np.median(repeats, axis=0), sampling_error(repeats, MARGIN) + own


def quantiles(response: Response, levels: Array) -> Array:
    """Values and errors, ``(2, levels, Q)``."""
    count = response.runs.shape[1]
    z = response.scores(count)
    x, result = response.inputs.at_scores(z.reshape(len(z), -1)), np.empty((2, len(levels), count))
    few = min(z.shape[2], power_of_two(_PERTURBED_VALUES // count, _FEWEST_PERTURBED, _PERTURBED))
    for part, columns in response.in_blocks(np.arange(count), x.shape[1]):
        values = np.ascontiguousarray(columns.values(x).T)
        repeats = _of_rows(values.reshape(len(values), REPEATS, -1), levels).transpose(1, 2, 0)
        result[:, :, part] = _of_rows(values, levels).T, sampling_error(repeats, MARGIN)
        if columns.errors is None:
            result[1, :, part] = np.inf
            continue
        moved = _of_rows(values[:, None, :few] + columns.errors(x[:, :few]).transpose(1, 2, 0), levels)
        shifts = moved - _of_rows(values[:, None, :few], levels)
        result[1, :, part] += surrogate_error(shifts.transpose(2, 0, 1), MARGIN)

    tails = np.minimum(levels, 1 - levels)
    if count <= MOST_SEARCHED:
        for sign in (-1, 1):
            far = np.flatnonzero((tails * x.shape[1] < _WELL_SAMPLED) & (sign * (levels - 0.5) > 0))
            for column in range(count if len(far) else 0):
                result[:, far, column] = _far(response, column, sign, tails[far], stage_size(len(z), 4 * count))
    else:
        result[1, tails * x.shape[1] < _SAMPLED] = np.inf
    result[1] += noise.quantile_doubts(response, levels, result[0])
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
    unreached = np.isinf(errors) & (np.minimum(levels, 1 - levels) < _REACHED)[:, None]
    if errors.shape[1] <= MOST_SEARCHED and unreached.any():
        warnings.warn(
            f"the quantile {levels[unreached.any(axis=1)][0]:.16g} of "
            f"{response.some(np.flatnonzero(unreached.any(axis=0)))} is out of reach: the search ends at a tail "
            f"probability of {DEEPEST:g}, whose quantile is given instead. Ask for a level from {DEEPEST:g} to "
            f"1 - {DEEPEST:g}",
            stacklevel=4,
        )
    if (noisy := noise.quantile_doubts(response, levels, found) > 0).any():
        what = f"the quantile {levels[noisy.any(axis=1)][0]:g} of {response.some(np.flatnonzero(noisy.any(axis=0)))}"
        warnings.warn(noise.WARNING.format(what), stacklevel=4)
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
