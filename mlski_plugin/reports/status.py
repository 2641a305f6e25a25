"""How far a study on disk has come, as plain data and as text."""

from __future__ import annotations

import math
import sqlite3
import warnings
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import TypedDict

from mlski_plugin.methods.tuned.constants.blend import FEWEST_KRIGING_RUNS
from mlski_plugin.reports.digits import beside_spread
from mlski_plugin.reports.statistics import optional
from mlski_plugin.reports.study import STATUS, Cause, as_data, cause_lines, causes, warning_lines
from mlski_plugin.reports.text import table
from mlski_plugin.studies.kept_status import keep_status
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.read_only_copy import read_only_copy
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.stopping import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate, inside

#: The text follows this many outputs, through this many of the latest stages.
_MOST_OUTPUTS, _MOST_STAGES = 6, 8
#: The text waits for a fit to this many imported runs at most.
_MOST_IMPORTED = 1000
_NOT_FITTED = "So many imported runs take a while to fit. For the estimates, use report, or status --json."


class Stage(TypedDict):
    runs: int
    mean: float
    std: float
    error: float | None


class Status(TypedDict):
    """What ``status --json`` writes."""

    stopped_by: StopReason | None
    finished: int
    pending: list[int]
    failed: list[Cause]
    skipped: list[Cause]
    warnings: list[str]
    convergence: dict[str, list[Stage]]


def _convergence(filed: FiledStudy, surrogate: Surrogate) -> dict[str, list[Stage]]:
    """The stages of each output. A series is followed where it varies most."""
    if (history := optional("the convergence", inside(surrogate).fit.convergence)) is None:
        return {}
    found, columns = {}, filed.config.columns
    for *_, place in filed.config.fields:
        own = [at for at, column in enumerate(history.outputs) if place.start <= column < place.stop]
        if own:
            at = max(own, key=history.std[-1].__getitem__)
            stages = zip(history.runs.tolist(), *(as_data(each[:, at]) for each in history[1:4]))
            found[columns[history.outputs[at]]] = [
                Stage(runs=runs, mean=mean, std=std, error=error) for runs, mean, std, error in stages
            ]
    return found


def is_slow_to_fit(filed: FiledStudy) -> bool:
    """Whether a fit would take long, and tell nothing of the study's progress."""
    return filed.finished > _MOST_IMPORTED and filed.has_only_imported_runs()


def summarise(filed: FiledStudy, fit: bool = True) -> Status:
    """``filed`` should be a `read_only_copy`: to tell whether a study is finished takes planning its next round."""
    pending, (failed, skipped) = filed.waiting(), filed.unfinished()
    surrogate = filed.surrogate(plan=not pending) if fit else None
    stopped_by = surrogate.stopped_by if surrogate else None
    return {
        "stopped_by": StopReason.ORDER if "order" in filed.config.settings and not pending else stopped_by,
        "finished": filed.finished,
        "pending": sorted(pending),
        "failed": causes(failed),
        "skipped": causes(skipped),
        "warnings": filed.doubts(),
        "convergence": _convergence(filed, surrogate) if surrogate else {},
    }


def _ranges(ids: list[int]) -> str:
    spans = [[run for _, run in span] for _, span in groupby(enumerate(ids), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans)


def _mean(stage: Stage) -> str:
    return beside_spread(stage["mean"], math.inf if stage["error"] is None else stage["error"], stage["std"])


def as_text(status: Status, fit: bool = True) -> str:
    pending, convergence = status["pending"], status["convergence"]
    lines = [
        f"{counted(status['finished'], 'run')} finished, {len(pending):,} pending ({len(status['failed']):,} of them "
        f"failed), {len(status['skipped']):,} skipped. The study is {STATUS[status['stopped_by']]}.",
        *[f"Pending: {_ranges(pending)}"] * bool(pending),
        *warning_lines(status["warnings"]),
        *cause_lines(status["failed"], "failed"),
        *cause_lines(status["skipped"], "is skipped"),
        *["There is no estimate yet." if fit else _NOT_FITTED] * (not convergence),
    ]
    for name, stages in list(convergence.items())[:_MOST_OUTPUTS]:
        rows = [(f"{each['runs']:,}", _mean(each), f"{each['std']:.6g}") for each in stages[-_MOST_STAGES:]]
        lines += [f"\n{name}", table(rows, ["runs", "mean", "standard deviation"], 0)]
    if len(convergence) > _MOST_OUTPUTS:
        lines += [f"\n--json gives {counted(len(convergence) - _MOST_OUTPUTS, 'more output')}."]
    return "\n".join(lines)


def leave_ready(config: Path, filed: FiledStudy) -> None:
    """After a change to a small study, keep its status for `recall_status`.

    There the wait for a status is nearly all imports, which this process has made already. A larger study's fit would
    slow every command, and is left until someone asks. Nothing is kept that comes with a warning, or an error.
    """

    def make() -> str | None:
        with warnings.catch_warnings(record=True, action="always") as raised, read_only_copy(config) as copy:
            status = summarise(copy)
        return None if raised or status["warnings"] else as_text(status)

    small = filed.finished < FEWEST_KRIGING_RUNS and len(filed.config.columns) <= _MOST_OUTPUTS
    if small and not filed.config.has_samples:
        with suppress(OSError, sqlite3.Error, ValueError):
            keep_status(config, filed.ledger.store, make)
