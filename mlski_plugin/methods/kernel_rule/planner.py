"""The rule in a study: its nodes in one round, and the tuned fit to whichever of them have a value."""

from __future__ import annotations

import numpy as np

from mlski_plugin.methods.kernel_rule.rule import MOST_NODES, KernelRule, distinct
from mlski_plugin.methods.planner import Decision, History, Plan, Planner
from mlski_plugin.methods.tuned.planning.final_fit import final_fit
from mlski_plugin.methods.tuned.planning.state import State, TunedSettings
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason


def _once_each(points: Array) -> Array:
    return points[:, distinct(points)]


class KernelPlanner(Planner):
    """Without the ``rule`` of an order, it spends what is left of the budget on nodes around the runs so far."""

    takes_any_runs = True

    def __init__(self, settings: TunedSettings, rule: KernelRule | None) -> None:
        self._settings, self._rule = settings, rule

    def _around(self, kept: Array, more: float) -> Array:
        if kept.shape[1] + more > MOST_NODES:
            raise ValueError(
                f"method='kernel' spends its whole budget at once, on up to {MOST_NODES:,} runs in all; pass such a "
                "max_evaluations or an order, or for more runs, method='mlski'"
            )
        nodes, _ = KernelRule(self._settings.inputs, kept.shape[1] + int(more), self._settings.reach)(kept)
        return _once_each(nodes[:, kept.shape[1] :])

    def needs_first(self, finished: int) -> bool:
        return self._rule is not None or not finished

    def first(self, budget: float) -> Plan:
        inputs = self._settings.inputs
        if self._rule is None and budget < inputs.varying + 2:
            raise ValueError(f"max_evaluations={budget} is too few; pass at least {inputs.varying + 2}")
        points = _once_each(self._rule()[0]) if self._rule else self._around(np.empty((len(inputs), 0)), budget)
        if points.shape[1] > budget:
            raise ValueError(
                f"this order takes {points.shape[1]:,} runs, more than max_evaluations={budget}; raise that"
            )
        return Plan(points, {})

    def next(self, history: History, budget: float) -> Decision:
        if self._rule:
            return Decision(stopped_by=StopReason.ORDER)
        if history.spent >= budget:
            return Decision(stopped_by=StopReason.MAX_EVALUATIONS)
        # Failed runs are kept too, or their places would be filled again.
        points = self._around(history.points(np.union1d(history.finished(), history.skipped())), budget - history.spent)
        points = points[:, ~history.has_settled(points)]
        return Decision(Plan(points, {})) if points.size else Decision(stopped_by=StopReason.RESOLUTION)

    def fit(self, history: History, budget: float, stopped_by: StopReason | None) -> Fit | None:
        finished = len(history.finished())
        if finished < self._settings.inputs.varying + 2 and (
            not finished or history.pending() or history.skipped().size
        ):
            return None
        return final_fit(State(self._settings, history, last=True), stopped_by)
