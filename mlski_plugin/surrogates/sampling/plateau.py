"""A model that is flat exactly at a threshold. The surrogate ripples about the flat part, so half of it would count."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.surrogates.sampling.event import Event, Probe
from mlski_plugin.surrogates.sampling.response import surrogate_error

WARNING = (
    "the runs show that {} has a plateau exactly at the threshold, which the surrogate cannot tell from the values "
    "just beside it, so the error is widened. Have the model return its margin before clipping or rounding, or move "
    "the threshold off the plateau, as from 10 to 10.5 for whole numbers"
)
#: One run at a threshold shows nothing: thresholds are often the nominal value.
_SEVERAL = 2
#: Flatness is tried at this many points, each this share of the way from a run to a point of the sample.
#: A slope changes the output there by about a tenth of its spread, which is more than a useful surrogate's ripple.
_TRIED, _ASIDE = 256, 0.1
#: Values are on a staircase if they miss its steps by at most this share of one, and it has at most the inverse of it.
_OFF_STEP = 1e-5


def _tied(event: Event, threshold: Array) -> Mask:
    return np.abs(event.runs - threshold) <= event.tie


def _step(event: Event, threshold: Array) -> Array:
    """The spacing, if the runs repeat values and are all whole steps from the threshold, as counts are. Else 0."""
    gaps = np.diff(np.sort(event.runs, axis=0), axis=0)
    step = np.where(gaps > event.tie, gaps, np.inf).min(axis=0, initial=np.inf)
    with np.errstate(invalid="ignore"):  # An absent threshold is infinite.
        steps = (event.runs - threshold) / step
        whole = ((np.abs(steps - steps.round()) <= _OFF_STEP) & (np.abs(steps) <= 1 / _OFF_STEP)).all(axis=0)
    return np.where(whole & (gaps <= event.tie).any(axis=0) & (step < np.inf), step, 0)


def suspected(event: Event) -> Mask:
    """A quick look at many outputs. On a symmetric grid, runs also tie where the model merely crosses a threshold."""
    above, below = (
        (_tied(event, each).sum(axis=0) >= _SEVERAL) | (_step(event, each) > 0) for each in (event.above, event.below)
    )
    return above | below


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
    """The probability that was counted in the event but seems to be on a plateau, and the most that may be.

    Both are 0 if the error dwarfs them. The first is 0 on a grid, whose evidence is too weak to change a value.
    """
    values, weights = probe.sample
    inside, (flat, doubtful) = event.margin(values) > 0, np.zeros((2, len(values)), dtype=bool)
    for threshold in (event.above, event.below):
        tied, step, distances = _tied(event, threshold), _step(event, threshold), np.abs(values - threshold)
        near = inside & (distances < step / 2)
        near &= _is_stepped(event, probe, near, step)
        if tied.sum() >= _SEVERAL:
            rippling = inside & (distances <= _ripple(probe.draws, (event.runs - event.fitted)[tied]))
            if weights @ rippling > error / 2 and _is_flat(event, probe, tied):
                doubtful |= rippling
                near = near if near.any() else rippling
        flat |= near
    most = float(weights @ (flat | doubtful))
    return (float(weights @ flat) * _is_scattered(probe), most) if most > error / 2 else (0.0, 0.0)
