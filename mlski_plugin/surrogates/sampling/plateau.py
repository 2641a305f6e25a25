"""A model that is flat at or near a threshold. The surrogate ripples about the flat part, so up to half would count."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.surrogates.sampling.event import Event, Probe
from mlski_plugin.surrogates.sampling.response import surrogate_error

WARNING = (
    "the runs show that {} has a plateau at or near the threshold, which the surrogate cannot tell from the values "
    "just beside it, so the error is widened. Have the model return its margin before clipping or rounding. For "
    "whole numbers, a threshold halfway between two of them helps too"
)
#: One run at a threshold shows nothing: thresholds are often the nominal value.
_SEVERAL = 2
#: Flatness is tried at this many points, each this share of the way from a run to a point of the sample.
#: A slope changes the output there by about a tenth of its spread, which is more than a useful surrogate's ripple.
_TRIED, _ASIDE = 256, 0.1
#: Values are on a staircase if they miss its steps by at most this share of one, and it has at most the inverse of it.
_OFF_STEP = 1e-5


def _tied(event: Event, level: Array) -> Mask:
    return np.abs(event.runs - level) <= event.tie


def _nearest_level(event: Event, threshold: Array) -> Array:
    """Of the values that several runs share, the closest to the threshold. NaN if there is none."""
    ordered = np.sort(event.runs, axis=0)
    shared = ordered[_SEVERAL - 1 :] - ordered[: 1 - _SEVERAL] <= event.tie
    distances = np.where(shared, np.abs(ordered[_SEVERAL - 1 :] - threshold), np.inf)
    nearest = shared & (distances == distances.min(axis=0, initial=np.inf)) & np.isfinite(threshold)
    return np.fmax.reduce(np.where(nearest, ordered[_SEVERAL - 1 :], np.nan), axis=0, initial=np.nan)


def _step(event: Event, level: Array) -> Array:
    """The spacing, if the runs are all whole steps from a level that some of them share, as counts are. Else 0."""
    gaps = np.diff(np.sort(event.runs, axis=0), axis=0)
    step = np.where(gaps > event.tie, gaps, np.inf).min(axis=0, initial=np.inf)
    steps = (event.runs - level) / step
    whole = ((np.abs(steps - steps.round()) <= _OFF_STEP) & (np.abs(steps) <= 1 / _OFF_STEP)).all(axis=0)
    return np.where(whole & (step < np.inf), step, 0)


def suspected(event: Event) -> Mask:
    """A quick look at many outputs. On a symmetric grid, runs also tie where the model merely crosses a value."""
    return np.isfinite(_nearest_level(event, event.above)) | np.isfinite(_nearest_level(event, event.below))


def _ripple(draws: Array, misfit: Array) -> Array:
    """How far from a plateau the surrogate may be at each point, given its misfit at the runs on it."""
    return np.hypot(surrogate_error(draws), surrogate_error(misfit))


def _is_flat(event: Event, probe: Probe, tied: Mask) -> bool:
    """Whether the surrogate only ripples beside the tied runs."""
    response, weights, random = probe.response, probe.sample.weights, np.random.default_rng(0)
    columns = response.columns(np.array([probe.column]))
    assert columns.errors is not None
    towards = probe.points[:, random.choice(len(weights), _TRIED, p=weights / weights.sum())]
    moved = _ASIDE * np.array([[not each.discrete] for each in response.inputs.distributions])

    def beside(among: Index) -> tuple[Array, Array]:
        runs = random.choice(among, _TRIED)
        x = response.nodes[:, runs] + moved * (towards - response.nodes[:, runs])
        return x, np.abs(columns.values(x)[:, 0] - event.fitted[runs])

    x, changes = beside(np.flatnonzero(tied))
    if np.mean(changes <= _ripple(columns.errors(x)[:, 0], (event.runs - event.fitted)[tied])) <= 0.5:
        return False
    if tied[event.runs.argmin()] or tied[event.runs.argmax()]:
        return True
    # The runs lie on both sides, so a poor surrogate may be crossing the threshold, with a slope like any other.
    distances = np.where(tied, np.inf, np.abs(event.runs - event.runs[tied][0]))
    return bool(np.median(changes) <= np.median(beside(np.argsort(distances)[:_SEVERAL])[1]) / 3)


def _is_stepped(event: Event, probe: Probe, near: Mask, step: Array) -> bool:
    """A linear model on a grid has evenly spaced values too, but only a staircase leaves a ripple like its steps."""
    return bool(near.any() and np.median(_ripple(probe.draws[near], event.runs - event.fitted)) > step / 4)


def _is_scattered(probe: Probe) -> bool:
    """Whether the runs are in general position. On a grid, a smooth model repeats its values too."""
    nodes, distributions = probe.response.nodes, probe.response.inputs.distributions
    return all(each.discrete or 2 * len(np.unique(row)) > len(row) for each, row in zip(distributions, nodes))


def share(event: Event, probe: Probe, error: float) -> tuple[float, float]:
    """How much the probability is too large because the surrogate crosses a threshold on a plateau, and the most.

    Both are 0 if the error dwarfs them. The first is 0 on a grid, whose evidence is too weak to change a value.
    """
    values, weights = probe.sample
    inside, excess, doubtful = event.margin(values) > 0, np.zeros(len(values)), np.zeros(len(values), dtype=bool)
    for threshold in (event.above, event.below):
        if np.isnan(level := _nearest_level(event, threshold)):
            continue
        if step := _step(event, level):
            level = level + step * np.round((threshold - level) / step)
            if abs(threshold - level) > step / 3:  # Midway between two steps, their ripples cancel.
                continue
        tied, counts, distances = _tied(event, level), bool(event.margin(level) > 0), np.abs(values - level)
        near = (inside != counts) & (distances < step / 2)
        near &= _is_stepped(event, probe, near, step)
        if tied.sum() >= _SEVERAL:
            rippling = (inside != counts) & (distances <= _ripple(probe.draws, (event.runs - event.fitted)[tied]))
            if weights @ rippling > error / 2 and _is_flat(event, probe, tied):
                doubtful |= rippling
                near = near if near.any() else rippling
        excess[near] = -1 if counts else 1
    most = float(weights @ (doubtful | (excess != 0)))
    return (float(weights @ excess) * _is_scattered(probe), most) if most > error / 2 else (0.0, 0.0)
