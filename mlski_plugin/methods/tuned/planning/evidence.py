"""The outputs of a study on which kriging is tried, at the end and in its rounds."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from mlski_plugin.methods.tuned.blend.contest import Contest, Evidence
from mlski_plugin.methods.tuned.blend.mixture import Features
from mlski_plugin.methods.tuned.constants.blend import (
    CLOSE_ENOUGH,
    FEWEST_KRIGING_RUNS,
    MOST_FLATTERY,
    MOST_KRIGING_FEATURES,
    MOST_KRIGING_OUTPUTS,
    RESTING_GROWTH,
    STEERED_ERROR,
    STEERING_RUNS_PER_FEATURE,
)
from mlski_plugin.methods.tuned.constants.kernel import PILOT_RUNS
from mlski_plugin.methods.tuned.fitting.cross_validation import predictions
from mlski_plugin.methods.tuned.fitting.groups import Group
from mlski_plugin.methods.tuned.planning.cliff import has_outlier
from mlski_plugin.methods.tuned.planning.state import State
from mlski_plugin.support.arrays import Index


def _rough(state: State) -> Index:
    """The outputs on which kriging may do better: not those that proven noise, tails or gaps in the runs hold back."""
    found, fields, count = state.assessment, state.history.fields, len(state.targets)
    if len(state.fitted) < FEWEST_KRIGING_RUNS or state.unexplored.size or np.iscomplexobj(state.values):
        return np.empty(0, dtype=np.intp)
    relative = np.hypot(found.rms_error, found.noise) / np.sqrt(found.variance).clip(min=1e-150)
    rough = (relative > CLOSE_ENOUGH) & ~(found.confirmed & (found.noise > found.rms_error)) & ~found.constant
    rough &= state.targets & (len(Features(state.settings.inputs).axes) <= MOST_KRIGING_FEATURES)
    rough &= found.tails.beyond_reach < found.variance
    if state.threshold is not None:
        rough &= np.isfinite(state.threshold)
    else:
        # Kriging for a few entries of a long series would make it uneven.
        for place in [place for *_, place in fields] if fields else [slice(count)]:
            rough[place] &= state.targets[place].sum() <= MOST_KRIGING_OUTPUTS
    return np.sort(np.argsort(-relative * rough, kind="stable")[: min(rough.sum(), MOST_KRIGING_OUTPUTS)])


def _evidence(state: State, column: int) -> Evidence:
    data, group = state.fitted, next(each for each in state.groups if column in each.columns)
    values, found, own = data.table[data.rows, column], state.assessment, np.array([column])
    error, noise, proven = float(found.rms_error[column]), float(found.noise[column]), bool(found.confirmed[column])
    if len(group.data) < len(data):
        weights, predicted = np.ones(len(data)), group.part.series.restricted(own).values_once(data.x)[:, 0]
        # Least squares is closer at its own runs than elsewhere. Its error says by how much.
        flattery = np.hypot(error, noise) / max(float(np.std(predicted - values)), 1e-300)
    else:
        weights = group.posterior.weights[np.argsort(group.data.rows)]
        predicted = predictions(group, data.rows, own)[:, 0]
        flattery = group.tuning.flattery(len(data))
    evidence = Evidence(column, data.x, values, weights, predicted, error, noise, proven, flattery)
    if state.threshold is None:
        return evidence._replace(error=min(error, MOST_FLATTERY * evidence.rms(predicted - values)))
    # Only the runs near the threshold say which fit places it better.
    distances = np.abs(values - state.threshold[column])
    evidence = evidence._replace(weights=(distances <= np.median(distances)).astype(float))
    return evidence._replace(error=evidence.rms(predicted - values))


def contests(state: State, among: Container[int] | None = None, closest: float = 0.0) -> dict[int, Contest]:
    """By column, for the rough outputs ``among`` some whose error is also over this share of their spread."""
    bounds, found = max(closest, CLOSE_ENOUGH) * np.sqrt(state.assessment.variance) * (state.threshold is None), {}
    for column in _rough(state).tolist():
        if among is None or column in among:
            evidence = _evidence(state, column)
            if np.hypot(evidence.error, evidence.noise) > bounds[column]:
                found[column] = state.contests.get(column) or Contest(evidence, Features(state.settings.inputs))
    state.contests |= found
    return found


class Steering:
    """Kriging's part in one round, for the outputs that have a kernel of their own.

    Where it has lost, or is so close that the next runs may serve the exact statistics, it *rests* until the runs have
    grown. The round's notes say so.
    """

    def __init__(self, state: State, groups: Sequence[Group]) -> None:
        runs, stds = len(state.fitted), np.sqrt(state.assessment.variance)
        rests = [each.notes["resting"] for each in state.history.rounds if "resting" in each.notes]
        resting = {column for each in rests for column, since in each.tolist() if runs < RESTING_GROWTH * since}
        fewest = STEERING_RUNS_PER_FEATURE * len(Features(state.settings.inputs).axes)
        alone = [each.columns for each in groups if len(each.columns) == 1 and fewest <= runs < PILOT_RUNS]
        # It would send a whole round after a lone outlier, which may be the first run beyond a cliff.
        due = {int(each[0]) for each in alone if not has_outlier(state.fitted.take(each)[:, 0])}
        self.contests = contests(state, due - resting, STEERED_ERROR)
        idle = [
            (column, runs)
            for column, each in self.contests.items()
            if not each.shares[1] or each.errors[1] < STEERED_ERROR * stds[column]
        ]
        self.notes = {"resting": np.array(idle)} if idle else {}
