"""Whether what a surrogate smooths away as noise matters to an answer. It may be unresolved detail."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array, Mask
from mlski_plugin.surrogates.sampling.event import Event, Probe
from mlski_plugin.surrogates.sampling.response import Response
from mlski_plugin.surrogates.sampling.subset import DEEPEST

WARNING = (
    "the runs scatter about the surrogate enough to change {}. The answer is that of the smoothed model, without "
    "this noise, and its error is widened. If the model is not random, allow more runs; if it is, make its random "
    "part an input"
)
#: A misfit below this share of the runs' range is the rounding of an interpolant.
_INTERPOLATED = 1e-6
#: Noise matters if it changes a probability by this share, or puts a quantile in doubt by this share of the spread.
#: For the 95th percentile of a normal output, both take noise of about a third of its standard deviation.
_OF_PROBABILITY, _OF_SPREAD = 0.2, 0.15


def is_smoothed(runs: Array, fitted: Array) -> Mask:
    rounding = _INTERPOLATED * np.ptp(runs, axis=0) + 1e-12 * np.abs(runs).max(axis=0)
    return np.abs(runs - fitted).max(axis=0) > rounding


def _nearer_half(distances: Array) -> Mask:
    """Noise often grows with the output, so only the runs near a threshold tell how large it is there."""
    return distances <= np.median(distances, axis=0)


def probability_doubt(event: Event, probe: Probe, value: float) -> float:
    """Twice the change in the probability when the runs' residuals are added to the surrogate, or 0 if it is small."""
    if not is_smoothed(event.runs, event.fitted):
        return 0.0
    margins, order = event.margin(event.fitted), np.argsort(probe.sample.values)
    values, below = probe.sample.values[order], np.append(0, np.cumsum(probe.sample.weights[order]))
    shifts = np.append(0, event.runs - event.fitted)
    ends = np.searchsorted(values, [event.above + event.tie - shifts, event.below - event.tie - shifts])
    inside = (below[ends[1]] - below[ends[0]]) / below[-1]
    # A run that the surrogate puts on the wrong side always counts. The near ones stand for all others.
    wrong = (margins > 0) != (event.margin(event.runs) > 0)
    near = _nearer_half(np.abs(margins)) & ~wrong
    changes = inside[1:] - inside[0]
    change = abs(changes @ wrong / len(wrong) + (1 - wrong.mean()) * (changes @ near) / max(near.sum(), 1))
    return 2 * change if change > max(_OF_PROBABILITY * min(value, 1 - value), DEEPEST) else 0.0


def quantile_doubts(response: Response, levels: Array, found: Array) -> Array:
    """How far the noise may move the ``(levels, Q)`` quantiles, or 0 where that is little."""
    from scipy.special import ndtri

    result, fitted = np.zeros(found.shape), response.fitted(np.arange(found.shape[1]))
    if not len(chosen := np.flatnonzero(is_smoothed(response.runs, fitted))):
        return result
    # A thousand points give the spread to a few percent.
    x = response.inputs.at_scores(np.random.default_rng(0).standard_normal((len(response.inputs), 2**10)))
    for part, columns in response.in_blocks(chosen, max(x.shape[1], len(fitted))):
        own, values = chosen[part], columns.values(x)
        runs, smooth, centre, std = response.runs[:, own], fitted[:, own], np.median(values, axis=0), values.std(axis=0)
        for level, quantile, doubts in zip(levels, found[:, own], result):
            tail, sign = max(min(level, 1 - level), DEEPEST), 1 if level > 0.5 else -1
            score, near = max(-ndtri(tail), 1), _nearer_half(np.abs(smooth - quantile))
            spread = np.maximum(std, np.abs(quantile - centre) / score)
            variance = ((runs - smooth) ** 2).mean(axis=0, where=near)
            # For normal laws this is twice the shift if the noise is small, and all of it if there is only noise.
            widened = score * variance / np.sqrt(variance + spread**2).clip(min=1e-300)
            # More runs than the tail has room for pass the quantile by this much, unknown to the surrogate.
            excess = np.where(sign * (smooth - quantile) > 0, 0, sign * (runs - quantile))
            doubt = np.maximum(widened, np.sort(excess, axis=0)[-1 - int(tail * len(runs))])
            doubts[own] = np.where(doubt > _OF_SPREAD * spread, doubt, 0)
    return result
