"""A model that is flat at or near a threshold. The surrogate ripples about the flat part, so up to half would count."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.surrogates.errors.flatness import missed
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
#: A point is vouched for by this many runs around it, and fewer than the second number are few.
_NEIGHBOURS, _FEW = 3, 10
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
    if np.median(np.abs(event.runs - event.fitted)[tied]) > np.ptp(event.runs) / 4:
        return False  # It does not reach the plateau at all.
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


def _is_surrounded(probe: Probe, tied: Mask) -> Mask:
    """Whether the runs nearest to each point of the sample are all on the plateau. Distances are in ranks."""
    from scipy.spatial import KDTree

    def ranks(x: Array) -> Array:
        return np.array([np.searchsorted(np.sort(runs), row) for runs, row in zip(probe.response.nodes, x)]).T

    _, nearest = KDTree(ranks(probe.response.nodes)).query(ranks(probe.points), range(1, _NEIGHBOURS + 1))
    return np.append(tied, False)[nearest].all(axis=1)


def vouched_error(event: Event, probe: Probe) -> float | None:
    """The error once a plateau counts on its own side, if scattered runs show one. Else None.

    Ripples do not matter where the runs around a point vouch for the plateau. All other ripples are in doubt, and so is
    what the surrogate lifts off the plateau there, and what the runs or the sample have missed.
    """
    values, weights = probe.sample
    levels = [level for each in (event.above, event.below) if np.isfinite(level := _nearest_level(event, each))]
    if len(set(map(float, levels))) != 1 or not _is_scattered(probe):
        return None
    tied, inside = _tied(event, levels[0]), event.margin(values) > 0
    rippling = np.abs(values - levels[0]) <= _ripple(probe.draws, (event.runs - event.fitted)[tied])
    doubtful = np.where(_is_surrounded(probe, tied), ~rippling & (inside != (event.margin(levels[0]) > 0)), rippling)
    moved = (event.margin(values[:, None] + probe.draws) > 0) * 1.0 - inside[:, None]
    unseen = max(missed(len(tied)), len(values) ** -0.5)
    return float(weights @ doubtful + surrogate_error((weights * ~rippling) @ moved) + unseen)


def is_barely_left(event: Event, probe: Probe) -> bool:
    """Whether nearly all of many scattered runs are on one plateau. The few others cannot show the model's shape."""
    off = np.count_nonzero(~_tied(event, np.median(event.runs, axis=0)))
    continuous = not any(each.discrete for each in probe.response.inputs.distributions)
    return bool(0 < off < min(_FEW, len(event.runs) / 4) and continuous and _is_scattered(probe))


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
