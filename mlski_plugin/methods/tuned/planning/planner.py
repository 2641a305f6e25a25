"""Plan the rounds of a tuned study.

1. The first round spreads points widely. With many inputs it also moves each in turn from one generic point.
2. Each later round adds the scattered points that most lower the surrogate's expected error. Where kriging
   predicts the runs well, it chooses some of them.
3. If noise seems to limit every unfinished output, a few *twins* are run close to earlier points. Noise makes
   twins differ, and detail that is merely unresolved does not.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mlski_plugin.methods.planner import Decision, History, OverMemory, Plan, Planner, random_stream
from mlski_plugin.methods.tuned.bases.series import joining
from mlski_plugin.methods.tuned.constants.kernel import MOST_SCATTERED, PILOT_RUNS
from mlski_plugin.methods.tuned.constants.noise import TWIN_DISTANCES, TWIN_RUNS
from mlski_plugin.methods.tuned.constants.runs import (
    EARLY_ROUND_SHARE,
    LATE_ROUND_SHARE,
    MOST_UNBUDGETED_RUNS,
    MOST_UNSCREENED_INPUTS,
    ROUND_CANDIDATES,
    RUNS_PER_LABEL,
)
from mlski_plugin.methods.tuned.constants.tails import USUAL_REACH
from mlski_plugin.methods.tuned.fitting.groups import Group
from mlski_plugin.methods.tuned.planning.final_fit import final_fit
from mlski_plugin.methods.tuned.planning.memory import remember
from mlski_plugin.methods.tuned.planning.sampling import draw, pick, wide_points
from mlski_plugin.methods.tuned.planning.state import State, TunedSettings
from mlski_plugin.methods.tuned.planning.stopping import Standing, reason_to_stop
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.models.memo import point_keys
from mlski_plugin.support.arrays import Array, Mask
from mlski_plugin.support.limits import memory_limit, spell
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason

#: The study holds the values about this many times.
_COPIES = 4


class TunedPlanner(Planner):
    takes_any_runs = True

    def __init__(self, settings: TunedSettings, rtol: float, batch: int, max_bytes: float | None, seed: int) -> None:
        self._settings, self._inputs, self._rtol, self._batch = settings, settings.inputs, rtol, batch
        self._limit, self._random = memory_limit(max_bytes), partial(random_stream, seed)
        self._initial = Tuning.initial(self._inputs).plain
        self._fitted: tuple[tuple[int, ...], State] | None = None

    def _physical(self, x: Array) -> Array:
        return self._inputs.to_physical(self._inputs.from_standard(x))

    def _fresh(self, x: Array, history: History | None = None) -> Mask:
        """Which standard points are distinct, new, and such that a surrogate can be evaluated there."""
        points = self._physical(x)
        fresh = np.zeros(x.shape[1], dtype=bool)
        fresh[list({key: at for at, key in reversed(list(enumerate(point_keys(points))))}.values())] = True
        if history is not None:
            fresh &= ~history.has_settled(points)
        return fresh & np.isfinite(self._inputs.to_independent(points)).all(axis=0)

    def _combinations(self) -> Array | None:
        """All points within the reach, if the inputs are discrete and those are few."""
        if not all(each.discrete for each in self._inputs.distributions):
            return None
        atoms = [each.rule.points[each.within(self._settings.reach)] for each in self._initial.bases]
        return np.array(list(product(*atoms))).T if math.prod(map(len, atoms)) <= 4 * ROUND_CANDIDATES else None

    def _first_size(self) -> int:
        labels = max(map(len, self._inputs.categories.values()), default=0)
        return max(self._batch, min(2 * self._inputs.varying + 4, 44), RUNS_PER_LABEL * labels)

    def first(self, budget: float) -> Plan:
        dimension, reach = self._inputs.varying, min(self._settings.reach, USUAL_REACH)
        count, notes, combinations = self._first_size(), {}, self._combinations()
        x = wide_points(self._initial.bases, self._inputs.ranks, count, reach, self._random(0))
        for axis, labels in self._inputs.categories.items():
            # Each label once before any twice, in case the budget cuts the round short.
            turns = np.tile(np.arange(len(labels)), (-(-count // len(labels)), 1))
            x[axis] = self._random(self._inputs.ranks[axis]).permuted(turns, axis=1).ravel()[:count]
        if dimension > MOST_UNSCREENED_INPUTS and budget >= 2 * dimension:
            # From a point at which no input is central, so that no product of inputs vanishes.
            sides = self._random(0).choice([-1, 1], len(x)) * self._random(1).uniform(0.8, 1.2, len(x))
            sides = sides[self._inputs.ranks]
            here, there = self._inputs.to_standard(self._inputs.at_scores(np.column_stack([sides, -0.7 * sides]))).T
            notes["moved"] = moved = np.flatnonzero(here != there)
            x = np.hstack(
                [here[:, None], np.where(np.eye(len(x), dtype=bool)[:, moved], there[:, None], here[:, None]), x]
            )
        x = x if combinations is None or combinations.shape[1] > count else combinations
        x = x[:, self._fresh(x)]
        if budget < min(dimension + 2, x.shape[1]):
            raise ValueError(
                f"max_evaluations={budget} is too few for {dimension} inputs; pass at least {dimension + 2}"
            )
        return Plan(self._physical(x[:, : int(min(budget, x.shape[1]))]), notes)

    def needs_first(self, finished: int) -> bool:
        return finished < self._first_size()

    def _state(self, history: History, budget: float) -> State:
        last = history.spent >= budget and not history.pending()
        key = (history.revision, len(history.finished()), len(history.skipped()), len(history.rounds), last)
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = None  # So that a large field is not held twice.
            self._fitted = key, State(self._settings, history, last)
        return self._fitted[1]

    def fit(self, history: History, budget: float, stopped_by: StopReason | None) -> Fit | None:
        if len(history.finished()) < (1 if stopped_by else self._inputs.varying + 2):
            return None
        return final_fit(self._state(history, budget), stopped_by, self._rtol)

    def _room(self, history: History, budget: float, state: State) -> float:
        size = _COPIES * state.values[0].nbytes
        if (room := self._limit // size - len(state.values)) < 1:
            raise OverMemory(
                f"{len(state.values) + 1:,} runs of {state.values[0].size:,} outputs need about "
                f"{spell((len(state.values) + 1) * size)} bytes, over the limit of {spell(int(self._limit))}; "
                "raise max_bytes= (or MLSKI_MAX_BYTES), or return fewer outputs"
            )
        return min(room, budget - history.spent)

    def _current(self, history: History, budget: float) -> State:
        if not len(history.finished()):
            raise ValueError(
                "every run of the first round failed or was skipped; mend the model, and forget those runs"
            )
        return self._state(history, budget)

    @staticmethod
    def _notes(state: State) -> dict[str, Any]:
        tunings = remember({column: each.tuning for column, each in state.fits.items()})
        return {"tunings": tunings, "progress": state.assessment.progress} | ({"cliff": True} if state.cliff else {})

    def next(self, history: History, budget: float) -> Decision:
        state, combinations = self._current(history, budget), self._combinations()
        exhausted = combinations is not None and not self._fresh(combinations, history).any()
        now = Standing(state, self._rtol, self._first_size(), history.spent, budget - history.spent, exhausted)
        if reason := reason_to_stop(now):
            return Decision(stopped_by=reason)
        random, room = self._random(len(history.rounds), 1), self._room(history, budget, state)
        plan = self._twins(history, now, room, random) or self._scattered_round(history, now, room, random)
        if plan is None:
            return Decision(stopped_by=now.unless_finished(StopReason.RESOLUTION))
        return Decision(Plan(plan.points, {**self._notes(state), **plan.notes}))

    def _scattered_round(
        self, history: History, now: Standing, room: float, random: np.random.Generator
    ) -> Plan | None:
        state = now.state
        if math.isinf(now.left) and len(state.values) >= MOST_UNBUDGETED_RUNS:
            return None
        size = self._round_size(len(state.fitted), room, now.left)
        if now.constant or state.unexplored.size:
            x = wide_points(self._initial.bases, self._inputs.ranks, size, state.reach, random)
        else:
            shares = np.diff(np.linspace(0, size, len(now.groups) + 1).astype(int)).tolist()
            pairs = zip(now.groups, shares)
            x = np.hstack([self._scattered(history, now, group, count, random) for group, count in pairs if count])
        x = x[:, self._fresh(x, history)]
        return Plan(self._physical(x), now.steering.notes) if x.size else None

    def _round_size(self, count: int, room: float, left: float) -> int:
        size = max(self._batch, count * (EARLY_ROUND_SHARE if count < PILOT_RUNS / 3 else LATE_ROUND_SHARE))
        # A round ends where the method changes, and leaves no short round over.
        ends = [
            end - count for end in (PILOT_RUNS, MOST_SCATTERED) if end - count >= self._batch and end - count < left
        ]
        room = min([room, *ends])
        return int(room if room < 1.4 * size else size)

    def _scattered(
        self,
        history: History,
        now: Standing,
        group: Group,
        count: int,
        random: np.random.Generator,
    ) -> Array:
        state, posterior = now.state, group.posterior
        solution = posterior.solve(group.data.take(group.steering) / group.tuning.trend(group.data.x), cautious=True)
        nugget, greedy = float(np.median(solution.nugget)), len(state.fitted) < PILOT_RUNS
        remaining = posterior.variances * (1 - 1e-9 - posterior.determined(np.array([nugget]))[:, 0]).clip(min=0)
        leading = np.arange(len(remaining)) < len(group.data)
        # Candidates follow the terms that are still uncertain and, to keep least squares stable, the leading ones.
        chances = leading / leading.sum() / 2 + remaining / (remaining.sum() or 1) * greedy
        if (x := self._combinations()) is None:
            wanted = max(ROUND_CANDIDATES, 3 * count) if greedy else count * (1 + 2 * bool(state.avoided))
            degrees = posterior.indices[random.choice(len(chances), wanted, p=chances / chances.sum())]
            x = draw(posterior.kernel.bases, degrees, random.random(degrees.T.shape)[self._inputs.ranks], state.reach)
        x = x[:, self._fresh(x, history)]
        if state.avoided and x.size and (safe := state.avoided.avoids(x)).any():
            x = x[:, safe]
        if not (greedy and x.size):
            return x[:, :count]
        return x[:, pick(posterior, nugget, x, chances, count, now.steering.contests.get(int(group.columns[0])))]

    def _twins(self, history: History, now: Standing, room: float, random: np.random.Generator) -> Plan | None:
        state, data = now.state, now.state.fitted
        tested = max((each.notes["tested"] for each in history.rounds if "tested" in each.notes), default=0)
        if not now.saturated or len(state.values) < 2 * tested:
            return None
        rows = random.permutation(len(data))[: int(min(TWIN_RUNS, room))]
        continuous = np.array([[not each.discrete] for each in self._inputs.distributions])
        suspected = joining([each.part.series for each in state.groups])([each.part.suspected for each in state.groups])
        share = (suspected / state.data.table.std(axis=0).clip(min=1e-300)).max()
        x = data.x[:, rows] + continuous * np.clip(10 * share, *TWIN_DISTANCES) * (
            data.x[:, rows - 1] - data.x[:, rows]
        )
        fresh = self._fresh(x, history)
        if fresh.sum() < TWIN_RUNS / 2:
            return None
        twins = history.finished()[data.rows[rows[fresh]]]
        return Plan(self._physical(x[:, fresh]), {"twins": twins, "suspected": suspected, "tested": len(state.values)})
