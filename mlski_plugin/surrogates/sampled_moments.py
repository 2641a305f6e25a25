"""Moments that are sampled from a surrogate: skewness, kurtosis, and covariances where its fit has no formula."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, blocks
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.sampling.importance import Widened
from mlski_plugin.surrogates.sampling.response import REPEATS, Columns, Response, sampling_error, surrogate_error
from mlski_plugin.surrogates.sampling.scores import power_of_two, sobol_scores

#: A repeat has this many Sobol' points, or as few as the second number, to hold about the third of values.
_MOST_POINTS, _FEWEST_POINTS, _VALUES = 2**15, 2**9, 2**21
#: The widened points take over where they are this much denser than the inputs' own distribution.
_DENSER = 100.0
#: The tails are the values farthest from the mean that together have this probability.
TAIL = 1e-4
#: The tails rule a moment if they hold more than this share of it. A normal's hold 1% of its fourth moment.
RULING = 0.25
#: The surrogate's error is looked at on this many points.
_PERTURBED = 2**12


class _Sample(NamedTuple):
    """``(d, REPEATS·M)`` independent variables, and ``(REPEATS, M)`` weights that sum to 1 in each repeat."""

    x: Array
    weights: Array


def weighted_sample(inputs: Inputs, columns: int, most: int = _MOST_POINTS) -> _Sample:
    """Sobol' points for the bulk, and then a quarter as many for far tails and rare values.

    They share each region by the power heuristic of multiple importance sampling (Veach and Guibas 1995).
    """
    random, widened = np.random.default_rng(0), Widened(inputs)
    count = power_of_two(_VALUES // max(columns, len(inputs)), _FEWEST_POINTS, most)
    parts = [(sobol_scores(len(inputs), count, random), widened.draw(count // 4, random)) for _ in range(REPEATS)]
    z = np.hstack([each for pair in parts for each in pair])
    ratio = np.exp(widened.log_ratio(z).clip(max=300)).reshape(REPEATS, -1)
    weights = np.where(np.arange(ratio.shape[1]) < count, _DENSER**2, 4 * ratio) / (_DENSER**2 + ratio**2)
    return _Sample(inputs.at_scores(z), weights / weights.sum(axis=1, keepdims=True))


class Spread(NamedTuple):
    """For each column: two moments, their sampling errors, and how far the fit's error typically moves them."""

    mean: Array
    variance: Array
    mean_sampling: Array
    variance_sampling: Array
    mean_shift: Array
    variance_shift: Array
    #: How much of each rests on what the fit does beyond the runs, in the tails.
    mean_beyond: Array
    variance_beyond: Array
    #: The size of the fit's error at a point.
    rms_error: Array


def sampled_spread(inputs: Inputs, columns: Columns, nodes: Array) -> Spread:
    """For a few columns whose errors are known."""
    assert columns.errors is not None
    x, weights = weighted_sample(inputs, 1, _MOST_POINTS // 4)
    values = columns.values(x).reshape(*weights.shape, -1)
    means = np.einsum("rm,rmq->rq", weights, values)
    centred = values - means.mean(axis=0)
    variances = np.einsum("rm,rmq->rq", weights, centred**2)
    moments = means.mean(axis=0), variances.mean(axis=0), sampling_error(means), sampling_error(variances)
    x, weights = weighted_sample(inputs, 1, _PERTURBED)
    x, weights = x[:, : weights.shape[1]], weights[0]
    tailed = np.array([[each.has_tails or each.discrete] for each in inputs.distributions])
    among_runs = np.where(tailed, x.clip(nodes.min(axis=1)[:, None], nodes.max(axis=1)[:, None]), x)
    draws = columns.errors(x).transpose(2, 1, 0)
    free, held = (columns.values(each) - moments[0] for each in (x, among_runs))
    mean_beyond, variance_beyond = (weights @ np.abs(held**k - free**k) for k in (1, 2))
    mean_shift, variance_shift = (
        np.hypot.reduce(each @ weights) / len(draws) ** 0.5 for each in (draws, 2 * draws * free.T)
    )
    rms_error = np.sqrt((draws**2).mean(axis=0) @ weights)
    return Spread(*moments, mean_shift, variance_shift, mean_beyond, variance_beyond, rms_error)


def sampled_covariances(fit: Fit) -> Array:
    """Of the real columns, ``(Q, Q)``: sampled correlations, times the fit's own standard deviations."""
    (x, weights), mean = weighted_sample(fit.inputs, fit.columns), fit.mean()
    sums = np.zeros((fit.columns, fit.columns))
    for points in blocks(x.shape[1], fit.columns):
        fit.write_values(x[:, points], values := np.empty((points.stop - points.start, fit.columns)))
        rooted = (values - mean) * np.sqrt(weights.ravel()[points, None])
        sums += rooted.T @ rooted
    scales = np.sqrt(fit.anova.variance() / np.where(sums.diagonal() > 0, sums.diagonal(), np.inf))
    return sums * np.outer(scales, scales)


class Standardised(NamedTuple):
    """For each column: E[((s − mean)/std)ⁿ], its error, and the share of E|s − mean|ⁿ that lies in the tails."""

    value: Array
    error: Array
    in_tails: Array


def _deviations(values: Array, weights: Array) -> Array:
    """Along the last axis, in units of the standard deviation. They are 0 for a constant."""
    centred = values - (values * weights).sum(axis=-1, keepdims=True)
    centred /= np.abs(centred).max(axis=-1, keepdims=True).clip(min=1e-300)
    return centred / np.sqrt((centred * centred * weights).sum(axis=-1, keepdims=True)).clip(min=1e-300)


def _moment(values: Array, weights: Array, power: int) -> Array:
    deviations = _deviations(values, weights)
    return (deviations * deviations * deviations ** (power - 2) * weights).sum(axis=-1)


def _standardised(columns: Columns, sample: _Sample, power: int) -> Standardised:
    values, pooled = np.ascontiguousarray(columns.values(sample.x).T), sample.weights.ravel() / REPEATS
    error = sampling_error(_moment(values.reshape(len(values), REPEATS, -1), sample.weights, power).T)
    if columns.errors is None:
        error += np.inf
    else:
        few = min(_PERTURBED, sample.weights.shape[1])
        plain, weights = values[:, None, :few], pooled[:few] / pooled[:few].sum()
        moved = plain + columns.errors(sample.x[:, :few]).transpose(1, 2, 0)
        error += surrogate_error(_moment(moved, weights, power) - _moment(plain, weights, power))
    sizes = np.abs(_deviations(values, pooled))
    order = np.argsort(-sizes)
    parts = np.take_along_axis(sizes, order, axis=1) ** power * pooled[order]
    in_tails = parts.sum(axis=1, where=np.cumsum(pooled[order], axis=1) <= TAIL) / parts.sum(axis=1).clip(min=1e-300)
    return Standardised(_moment(values, pooled, power), error, in_tails)


def standardised_moment(response: Response, power: int) -> Standardised:
    """It is the same in every call."""
    count = response.runs.shape[1]
    sample, result = weighted_sample(response.inputs, count), np.empty((3, count))
    for part, columns in response.in_blocks(np.arange(count), 4 * sample.x.shape[1]):
        result[:, part] = _standardised(columns, sample, power)
    return Standardised(*result)
