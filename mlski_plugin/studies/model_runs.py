"""Run a model that Python can call through a study's rounds, and decide what its failures mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

from mlski_plugin.models.failures import Failure, ModelError, describe
from mlski_plugin.models.runner import Runner
from mlski_plugin.studies.rounds import Rounds
from mlski_plugin.studies.running import run_pending
from mlski_plugin.support.progress import Bar, progress_bar


@dataclass(frozen=True)
class ModelRuns:
    #: What a `ModelError` hands back to the user.
    study: object
    rounds: Rounds
    runner: Runner
    #: Whether failed runs are skipped, or raise.
    skips: bool

    def make(self, total: int | None) -> None:
        """Until the study is done. ``total`` is how many runs that may take, for the progress bar."""
        ledger = self.rounds.ledger
        self.rounds.require_targets()
        with progress_bar(total, done=ledger.spent - len(ledger.pending())) as bar:
            while self.rounds.advance() is None:
                self._run_round(bar)

    def _run_round(self, bar: Bar) -> None:
        runner, ledger = self.runner, self.rounds.ledger
        failures = run_pending(ledger, runner, bar, self.rounds.has_targets)
        if self.skips and not (runner.gave_up or runner.halted) and not all(each.certain for each in failures):
            failures = run_pending(ledger, replace(runner, singly=True), bar, self.rounds.has_targets)
        ledger.refresh()
        self.rounds.require_targets()
        # A model that has never worked is broken, and one whose shape changes needs the user's word.
        if self.skips and ledger.results:
            ledger.skip([each.index for each in failures if each.skippable])
            failures = [each for each in failures if not each.skippable]
        if failures or runner.gave_up:
            raise self._model_error(failures, runner.gave_up)

    def _model_error(self, failures: list[Failure], gave_up: str | None) -> ModelError:
        remedy = "This error's .study keeps the other runs: run it again to retry, or tell it the values."
        if any(each.value is not None for each in failures):
            remedy += " If the earlier results have the wrong shape, retract them with its forget; these then count."
        elif any(each.misfit for each in failures):
            remedy += " If the earlier results have the wrong outputs, retract them with its forget."
        elif not self.skips:
            tuned = "" if self.rounds.planner.takes_any_runs else "method='tuned' and "
            remedy += f" To go on without such runs, pass {tuned}on_failure='skip'" + (
                "." if tuned else ", or call its skip."
            )
        message = describe(failures, "run", remedy, self.rounds.inputs) if failures else remedy
        return ModelError(f"{gave_up}; {message}" if gave_up else message, failures, study=self.study)
