"""Plan the rounds of a study that is aimed at a threshold.

A point matters by its probability density, times the chance Φ(−|s − t|/σ) that the surrogate s puts it on the wrong
side of the threshold t (after Echard and others' AK-MCS, doi:10.1016/j.strusafe.2011.01.002). Each round finds such
points by subset simulation, and spreads its runs over them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.planner import Decision, History, Plan
from mlski_plugin.methods.tuned.constants.runs import (
    AIMED_BATCH_SHARE,
    AIMED_ROUND_SHARE,
    FINEST_PROBABILITY_RTOL,
    PLAUSIBLE_ERRORS,
    STAGE_POINTS,
    STEADY_ROUNDS,
    SUBSET_SEARCHES,
)
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.methods.tuned.planning.final_fit import best_fit
from mlski_plugin.methods.tuned.planning.planner import TunedPlanner
from mlski_plugin.methods.tuned.planning.sampling import wide_points
from mlski_plugin.methods.tuned.planning.state import State
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.sampling.importance import Widened
from mlski_plugin.surrogates.sampling.response import surrogate_error
from mlski_plugin.surrogates.sampling.subset import DEEPEST, upper_tail
from mlski_plugin.surrogates.stopping import StopReason


class _Survey(NamedTuple):
    """``(d, M)`` normal scores, how much each matters, and whether the probability is known well enough."""

    z: Array
    merits: Array
    settled: bool


def _survey(fit: TunedFit, column: int, threshold: float, rtol: float, seed: int) -> _Survey:
    from scipy.special import ndtr

    inputs, (values, errors) = fit.inputs, fit.some_columns(np.array([column]))
    assert errors is not None
    # The rarer side is the event.
    centre = inputs.at_scores(np.random.default_rng(0).standard_normal((len(inputs), 256)))
    side = 1 if np.median(values(centre)) < threshold else -1

    def margins(z: Array) -> tuple[Array, Array]:
        x = inputs.at_scores(z)
        return side * (values(x)[:, 0] - threshold), errors(x)[:, 0]

    def optimistic(z: Array) -> Array:
        margin, draws = margins(z)
        return margin + PLAUSIBLE_ERRORS * np.sqrt((draws**2).mean(axis=1))

    tails = [
        upper_tail(optimistic, Widened(inputs), STAGE_POINTS, SUBSET_SEARCHES * seed + k, level=0)
        for k in range(SUBSET_SEARCHES)
    ]
    z, weights = np.hstack([each.points for each in tails]), np.hstack([each.thinned.weights for each in tails])
    (margin, draws), weights = margins(z), weights / SUBSET_SEARCHES
    probability = weights @ (margin > 0)
    error = surrogate_error(weights @ (margin[:, None] + draws > 0) - probability)
    runs = side * (fit.values.reshape(len(fit.values), -1)[:, column] - threshold)
    # Without a run in the event, only a model that keeps well clear of it is settled.
    settled = error <= rtol * probability and ((runs > 0).any() or probability + error < DEEPEST)
    scores = np.abs(margin) / np.sqrt((draws**2).mean(axis=1)).clip(min=1e-300)
    merits = weights * ndtr(-scores)
    if merits.sum() < 1e-3 * probability or not merits.any():
        # The fit is sure of every point. The nearest to the threshold will test that.
        merits = np.where(np.abs(margin) <= np.quantile(np.abs(margin), 0.02), 1.0, 0.0)
    return _Survey(z, merits, bool(settled))


def _spread(z: Array, merits: Array, taken: Array, count: int, random: np.random.Generator) -> Index:
    """Points drawn in turn by their merit times the squared distance to those taken, as in k-means++."""
    from scipy.spatial.distance import cdist

    squares, chosen = cdist(z.T, taken.T, "sqeuclidean").min(axis=1), list[int]()
    while len(chosen) < count and (chances := merits * squares).sum() > 0:
        chosen.append(int(random.choice(len(chances), p=chances / chances.sum())))
        squares = np.minimum(squares, ((z - z[:, chosen[-1:]]) ** 2).sum(axis=0))
    return np.array(chosen, dtype=np.intp)


class AimingPlanner(TunedPlanner):
    #: The last decision that took a survey, and the state that it was taken in.
    _decided: tuple[State, float, Decision] | None = None

    def next(self, history: History, budget: float) -> Decision:
        state = self._current(history, budget)
        if self._decided is None or self._decided[:2] != (state, budget):
            self._decided = state, budget, self._decide(history, budget, state)
        return self._decided[2]

    def _decide(self, history: History, budget: float, state: State) -> Decision:
        assert state.threshold is not None
        if np.iscomplexobj(state.values):
            raise ValueError("complex outputs have no order, so they take no threshold; have the model return np.abs")
        if history.spent >= budget:
            return Decision(stopped_by=StopReason.MAX_EVALUATIONS)
        fit, number, rtol = (
            best_fit(state),
            len(history.rounds),
            self._rtol and max(self._rtol, FINEST_PROBABILITY_RTOL),
        )
        limits = [(column, limit) for column, limit in enumerate(state.threshold.tolist()) if np.isfinite(limit)]
        surveys = [_survey(fit, column, limit, rtol, number) for column, limit in limits]
        settled = bool(rtol) and all(each.settled for each in surveys) and not state.assessment.constant.all()
        notes = self._notes(state) | {"settled": np.where(settled, state.threshold, np.nan)}
        earlier = [each.notes.get("settled", []) for each in history.rounds[1 - STEADY_ROUNDS :]]
        if settled and earlier and all(np.array_equal(each, state.threshold, equal_nan=True) for each in earlier):
            return Decision(stopped_by=StopReason.RTOL)
        size = int(
            min(
                max(AIMED_BATCH_SHARE * self._batch, AIMED_ROUND_SHARE * len(state.values), 1),
                self._room(history, budget, state),
            )
        )
        x = self._aimed(history, state, [each for each in surveys if settled or not each.settled] or surveys, size)
        return Decision(Plan(self._physical(x), notes)) if x.size else Decision(stopped_by=StopReason.RESOLUTION)

    def _aimed(self, history: History, state: State, surveys: list[_Survey], size: int) -> Array:
        inputs, reach, random = self._inputs, self._settings.reach, self._random(len(history.rounds), 1)
        bases = self._initial.bases
        tailed = np.array([[each.has_tails] for each in inputs.distributions])
        z = np.hstack([np.where(tailed, each.z.clip(-reach, reach), each.z) for each in surveys])
        x = inputs.to_standard(inputs.at_scores(z))
        merits = np.hstack([each.merits / each.merits.sum() for each in surveys]) * self._fresh(x, history)
        if state.avoided:
            merits *= state.avoided.avoids(x)
        taken = np.array([np.interp(row, each.rule.points, each.rule.scores) for each, row in zip(bases, state.data.x)])
        x = x[:, _spread(z, merits, taken.clip(-reach, reach), size, random)]
        if not x.size or state.assessment.constant.all():
            x = wide_points(bases, inputs.ranks, size, reach, random)
        return x[:, self._fresh(x, history)]
