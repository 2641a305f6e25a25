"""The planner that does not adapt: one round, with the grid of a given order."""

from __future__ import annotations

import numpy as np

from mlski_plugin.adaptive.planner import Decision, Planner, Runs
from mlski_plugin.adaptive.rounds import Round
from mlski_plugin.designs.building import build_within
from mlski_plugin.designs.total_degree import TotalDegreeSet
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.interpolants import FixedOrderInterpolant
from mlski_plugin.surrogates.surrogate import Surrogate


class FixedOrderPlanner(Planner):
    def __init__(self, index_set: TotalDegreeSet, max_bytes: float | None) -> None:
        super().__init__(index_set.space)
        # A study keeps each point three times, and about 50 numbers of bookkeeping a run.
        self._design = build_within(index_set, 3 * len(self.space) + 50, max_bytes)

    def first(self, room: float) -> Round:
        if self._design.size > room:
            raise ValueError(
                f"this order takes {self._design.size:,} runs, more than max_evaluations={room}; raise that"
            )
        return Round(self._design.indices, np.empty(0, dtype=np.intp), np.empty((len(self.space), 0)))

    def next(self, runs: Runs, room: float) -> Decision:
        return Decision(stopped_by=StopReason.ORDER)

    def surrogate(self, runs: Runs, rounds: int, stopped_by: StopReason | None) -> Surrogate:
        nodes, _ = runs.runs(rounds)
        return FixedOrderInterpolant(self._design, runs.values(nodes), runs.points(nodes))
