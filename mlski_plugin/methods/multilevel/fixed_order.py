"""The planner that does not adapt: one round, with the grid of a given order."""

from __future__ import annotations

from mlski_plugin.methods.multilevel.interpolant.fits import FixedOrderInterpolant
from mlski_plugin.methods.multilevel.rules.building import build_within
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.methods.planner import Decision, History, Plan, Planner
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason


class FixedOrderPlanner(Planner):
    def __init__(self, index_set: TotalDegreeSet, max_bytes: float | None) -> None:
        # A study keeps each point three times, and about 50 numbers of bookkeeping a run.
        self._design = build_within(index_set, 3 * len(index_set.space) + 50, max_bytes)

    def first(self, budget: float) -> Plan:
        if self._design.size > budget:
            raise ValueError(
                f"this order takes {self._design.size:,} runs, more than max_evaluations={budget}; raise that"
            )
        return Plan(self._design.points(), {})

    def next(self, history: History, budget: float) -> Decision:
        return Decision(stopped_by=StopReason.ORDER)

    def fit(self, history: History, budget: float, stopped_by: StopReason | None) -> Fit | None:
        if not history.complete_rounds():
            return None
        runs = history.rounds[0].runs
        return FixedOrderInterpolant(self._design, history.values(runs), history.points(runs))
