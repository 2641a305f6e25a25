"""Plan a study's rounds within its budget, and fit what they have given."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from mlski_plugin.methods.planner import Plan, Planner
from mlski_plugin.methods.tuned.planning.threshold import Threshold
from mlski_plugin.models.runner import Runner
from mlski_plugin.studies.config import StudyFile
from mlski_plugin.studies.incomplete_grid import fit_incomplete_grid
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.methods import MethodRequest, are_names, positions, target_fault
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason


class Rounds:
    """A planner at work on a ledger. The planner is replaced when the targets get their positions, or are dropped."""

    def __init__(self, request: MethodRequest, planner: Planner, ledger: Ledger, budget: float) -> None:
        self.inputs, self.planner, self.ledger = request.inputs, planner, ledger
        self._request, self._budget = request, budget
        self._targeted: Fields | None = None
        #: The study file that the study was opened from, if any.
        self.file: StudyFile | None = None

    def start(self, first: Plan | None, checkpoint: str | os.PathLike[str] | None) -> None:
        ledger = self.ledger
        if not first and not ledger.rounds and self.planner.needs_first(finished := len(ledger.finished())):
            first = self.planner.first(self._budget)
            # Runs that were planned otherwise can stand in for a first round that the budget has no room for.
            usable = self.planner.takes_any_runs and self._request.order is None and finished > self.inputs.varying + 1
            first = None if usable and ledger.spent + ledger.cost(first.points) > self._budget else first
        if (needed := ledger.spent + (more := ledger.cost(first.points) if first else 0)) > self._budget:
            raise ValueError(
                f"{checkpoint} already holds {ledger.spent:,} runs{f' and needs {needed:,}' * bool(more)}, "
                f"more than max_evaluations={self._budget}; raise that"
            )
        if first:
            ledger.plan(0, first)

    def advance(self) -> StopReason | None:
        """Plan rounds until some run is pending, or return the reason to stop."""
        ledger = self.ledger
        with ledger.lock:
            ledger.refresh()
            self._find_targets()
            while not ledger.pending():
                number, decision = len(ledger.rounds), self.planner.next(ledger, self._budget)
                if decision.plan is None:
                    return decision.stopped_by
                if ledger.spent + ledger.cost(decision.plan.points) > self._budget:
                    return StopReason.MAX_EVALUATIONS
                ledger.plan(number, decision.plan)
        return None

    def fit(self, stopped_by: StopReason | None) -> Fit | None:
        """The surrogate of the runs so far, without planning. A grid that lacks a node leaves its runs scattered."""
        ledger, planner = self.ledger, self.planner
        if not planner.takes_any_runs and any(np.isin(each.runs, ledger.skipped()).any() for each in ledger.rounds):
            return fit_incomplete_grid(self.inputs, ledger, stopped_by)
        return planner.fit(ledger, self._budget, stopped_by)

    def _find_targets(self) -> None:
        """Targets that were given by name get their positions once a result shows where those are."""
        request, ledger = self._request, self.ledger
        fields = ledger.fields or self.inputs.named_entries(ledger.shape or ())
        if are_names(request.targets) and ledger.results and (not fields or fields != self._targeted):
            self.planner, _ = replace(request, targets=positions(request.targets, fields)).planner({})
            self._targeted = fields

    def _target_fault(self, results: Runner | Ledger) -> str | None:
        shape = results.shape or ()
        fields = results.fields or self.inputs.named_entries(shape)
        if fault := target_fault(self._request.targets, shape, fields):
            return f"{fault}. Correct targets"
        try:
            if (threshold := self._request.options.get("threshold")) is not None:
                Threshold.read(threshold).for_outputs(shape, fields)
        except ValueError as error:
            return f"{error}. Correct the threshold"
        return None

    def has_targets(self, runner: Runner) -> bool:
        return not self._target_fault(runner)

    def require_targets(self) -> None:
        """Targets or a threshold that do not suit the model are dropped as they are refused, so that its runs serve."""
        ledger = self.ledger
        if ledger.results and (fault := self._target_fault(ledger)):
            options = {**self._request.options, "threshold": None}
            self._request = replace(self._request, targets=None, method="tuned", options=options)
            self.planner, _ = self._request.planner({})
            raise ValueError(f"{fault}; if this study is run again, all outputs steer it")
