"""Make a study's runs, round by round: start, retry, store, skip.

A failed run is blamed on its point only if the solver works afterwards. Where no later run shows that, a *control*
does: a finished run that is made again. A result that cannot be read is never blamed on its point.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np

from mlski_plugin.models.failures import unusable
from mlski_plugin.models.solvers.caller import UNAVAILABLE
from mlski_plugin.models.solvers.folders import Attempt, RunFolders
from mlski_plugin.models.solvers.solver import Solver
from mlski_plugin.models.solvers.supervisor import GRACE, STDERR, STDOUT
from mlski_plugin.models.solvers.templates import Point
from mlski_plugin.studies import axes
from mlski_plugin.studies.on_disk import USE_TUNED, FiledStudy
from mlski_plugin.studies.sheets.points import spelled
from mlski_plugin.studies.solving.reader import Reader, as_text
from mlski_plugin.studies.solving.units import Seen, Unreadable
from mlski_plugin.support.wording import counted

#: So many failures without a success blame the set-up. A solver that fails at 1 point in 5 does that once in 3,000.
_FEW = 5
#: So many stop a study even if its controls succeed. Failing at 2 points in 3 does that once in 400,000.
_HOPELESS = 32
#: Seconds between updates of the display while no run ends.
_PULSE = 1.0
#: Workers idle while a round's last runs end. With this many runs each, that is a small share; see benchmarks/busy.py.
_RUNS_PER_JOB = 8
_LEAST_BATCH = 32
_TAIL_BYTES, _TAIL_LINES = 2000, 5


class Halted(Exception):
    """The study cannot go on. Its failed runs stay pending."""


def _halt(why: str, causes: dict[int, str]) -> Halted:
    shown = [f"Run {run} failed: " + cause.replace("\n", "\n    ") for run, cause in list(causes.items())[:3]]
    return Halted("\n".join([why, *shown]))


def open_study(path: Path, jobs: int) -> FiledStudy:
    """Unless the file sets ``batch``, the first call's ``jobs`` do, so that resuming with others changes no result."""
    batch = max(_LEAST_BATCH, _RUNS_PER_JOB * jobs)
    filed = FiledStudy(path, create=True, batch=batch)
    with filed.ledger.current():
        if (stored := filed.ledger.meta.get("batch")) is None:
            filed.ledger.store.set("batch", stored := batch)
    return filed if stored == batch else FiledStudy(path, batch=stored)


def _log_end(attempt: Attempt) -> list[str]:
    lines: list[str] = []
    for name in (STDOUT, STDERR):
        with suppress(OSError, ValueError), (attempt.path / name).open("rb") as file:
            # A multiple of 4 keeps wide characters whole.
            file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0) // 4 * 4)
            lines += [line for line in as_text(file.read(), name).splitlines() if line.strip()][-_TAIL_LINES:]
    return ["".join(each if each.isprintable() else " " for each in line[:200]) for line in lines]


@dataclass(frozen=True)
class Job:
    run: int
    attempt: Attempt
    #: The suspects when it was submitted. Its success shows that the solver worked after they had failed.
    clears: frozenset[int]
    #: Whether it repeats a finished run. Its result is not stored, so the study does not depend on when that happens.
    control: bool


@dataclass
class Driver:
    filed: FiledStudy
    solver: Solver
    reader: Reader
    folders: RunFolders
    executor: Executor
    #: How many runs may go at once. None leaves that to the executor.
    jobs: int | None
    retries: int
    #: The cause for each run that has used up its attempts.
    failed: dict[int, str] = field(default_factory=dict)
    #: For about how many seconds no worker has been making any of the submitted runs.
    idle: float = 0.0
    _going: dict[Future[None], Job] = field(default_factory=dict)
    #: Failed runs since which the solver has not been seen to work. None of them may be skipped.
    _suspects: set[int] = field(default_factory=set)
    #: Failed runs whose result could not be read.
    _unread: set[int] = field(default_factory=set)
    #: Attempts that failed: by run, and of controls since the last success.
    _tries: Counter[int] = field(default_factory=Counter)
    _failed_controls: int = 0
    _outage: Halted | None = None

    def __post_init__(self) -> None:
        for name, used in self._units().items():
            self.reader.units_of(name).require_kept(used)
        self._recover_axes()

    def _axes_in(self, text: str) -> axes.Axes:
        found = {name: self.reader.axis(text, name, size) for name, (size,) in self.filed.config.axis_shapes.items()}
        return {name: positions for name, positions in found.items() if positions}

    def _recover_axes(self) -> None:
        """An axis that was named after the runs were made is in what they left on disk."""
        ledger, name = self.filed.ledger, self.solver.results
        if axes.lacking(self.filed.config, ledger):
            for attempt in [each for run in ledger.results for each in self.folders.attempts(run)[:1]][-_FEW:]:
                with suppress(OSError, ValueError):
                    found = self._axes_in(as_text((attempt.path / name).read_bytes(), name))
                    axes.keep_axes(ledger, axes.merged(axes.known_axes(ledger), found))

    def _units(self) -> Seen:
        """Those of the stored results, while any of them is the solver's."""
        ledger = self.filed.ledger
        return dict(ledger.meta.get("units", {})) if ledger.results.keys() - ledger.added else {}

    @property
    def done(self) -> int:
        return len(self.filed.ledger.results)

    def _collect(self, run: int, attempt: Attempt, control: bool = False) -> ValueError | None:
        """Store the attempt's result, or return why it has none."""
        if (ending := attempt.ending())["cause"]:
            return (Unreadable if self.solver.is_misfit(ending.get("status")) else ValueError)(ending["cause"])
        name, ledger, units = self.solver.results, self.filed.ledger, self._units()
        try:
            outputs = self.reader.read(text := as_text((attempt.path / name).read_bytes(), name), units)
        except OSError as error:
            return ValueError(f"it left no readable {name}: {error.strerror}")
        except ValueError as error:
            return error
        row = np.hstack([outputs[each] for each in self.filed.config.outputs])
        for failure in unusable(row[None], ledger.points([run]), 0, self.filed.config.fields):
            return ValueError(failure.cause)
        if control:
            return None
        try:
            axes.keep_axes(ledger, axes.merged(axes.known_axes(ledger), self._axes_in(text)))
        except ValueError as error:
            return Unreadable(error)
        if units != ledger.meta.get("units", {}):
            with ledger.current():
                ledger.store.set("units", units)
        self.filed.store(run, outputs)
        attempt.retire()
        # Whatever the reason, a run that is still pending must use up its attempts, or it would be made for ever.
        return None if run in ledger.results else ValueError("the study did not accept its result")

    def _pick_up(self, run: int, fingerprint: str) -> bool:
        """Store a result that an earlier command left on disk."""
        attempts = self.folders.attempts(run)
        return any(each.succeeded_at(fingerprint) and not self._collect(run, each) for each in attempts[:1])

    def _settle(self, future: Future[None]) -> bool:
        """Store an ended attempt's result or failure. Returns whether to try its run again."""
        job = self._going[future]
        run, attempt = job.run, job.attempt
        error = CancelledError("the cluster cancelled it") if future.cancelled() else future.exception()
        ending = attempt.ending()
        attempt.end_orphans()
        fault = self._collect(run, attempt, job.control)
        del self._going[future]
        if not fault:
            self._suspects -= job.clears
            self._failed_controls = 0
            return False
        where = f"{attempt.path.parent.name}/{attempt.path.name}"
        cause = "\n".join([f"{error or fault} (see {where})", *_log_end(attempt)])
        if future.cancelled():
            self._give_up("the Dask scheduler was lost, or cancelled the runs; run again once it is back", run, cause)
        elif job.control:
            self._failed_controls += 1
            if self._failed_controls > self.retries:
                why = f"the solver seems out of service, as run {run} had succeeded and now fails too"
                self._give_up(f"{why}; run again once it is back or mended", run, cause)
        else:
            self.filed.fail(run, cause)
            self._tries[run] += 1
            unread = isinstance(fault, Unreadable)
            # Once a result has stayed unreadable, further attempts at others would only waste runs.
            if self._may_retry(job) and not (unread and self._unread):
                return True
            self.failed[run] = cause
            (self._unread if unread else self._suspects).add(run)
            if ending.get("status") == UNAVAILABLE:
                self._give_up("the solver is unavailable; run again once it is back", run, cause)
            elif error or ending.get("outage"):
                why = "a run could not start or was cut off, which is no failure of the model"
                self._give_up(f"{why}; run again, or if its inputs are to blame, use mlski study skip", run, cause)
        return False

    def _may_retry(self, job: Job) -> bool:
        return self._tries[job.run] <= self.retries

    def _give_up(self, why: str, run: int, cause: str) -> None:
        """Start nothing more. The runs that are under way may finish."""
        self._outage = self._outage or _halt(why, {run: cause})

    def _solver_of(self, job: Job) -> Solver:
        return self.solver

    def _start(self, run: int, inputs: Point, fingerprint: str | None) -> None:
        """A control has no fingerprint, so its result is never picked up."""
        attempt = self.folders.new(run, fingerprint or "")
        job = Job(run, attempt, frozenset(self._suspects), control=not fingerprint)
        try:
            self._going[self.executor.submit(self._solver_of(job).execute, attempt.path, inputs)] = job
        except BaseException as error:
            attempt.stop()
            if isinstance(error, Exception):  # A closed Dask client raises a class of its own.
                raise Halted(f"no further run can start: {error}") from error
            raise

    def _needs_control(self, idle: bool) -> bool:
        if not self.done or any(job.control for job in self._going.values()):
            return False
        return len(self._suspects) >= (1 if idle else _FEW)

    def _start_control(self) -> None:
        """Repeat the latest success, or after a failed control the one before. Imported runs come last."""
        ledger, config = self.filed.ledger, self.filed.config
        runs = sorted(ledger.results, key=lambda run: run not in ledger.added)
        run = runs[-1 - self._failed_controls % len(runs)]
        self._start(run, dict(zip(config.inputs, spelled(config.joint, ledger.points([run]))[0])), None)

    def _fill(self, queue: deque[int], points: Mapping[int, Point], prints: dict[int, str]) -> None:
        """Give the free workers their jobs. After an outage, take back those that have not begun."""
        if self._outage:
            for future in [future for future, job in self._going.items() if not job.attempt.begun]:
                self._going.pop(future).attempt.stop()
            return
        while len(self._going) < (self.jobs or len(points)):
            if self._needs_control(idle=not (queue or self._going)):
                self._start_control()
            elif queue:
                run = queue.popleft()
                self._start(run, points[run], prints[run])
            else:
                return

    def _all_is_well(self, ended: Collection[Future[None]]) -> bool:
        """Whether results have been read, and neither these attempts nor others of this round have failed."""
        well = self.done and not (self._tries or self._suspects or self._unread or self._outage)
        return bool(well) and not any(self._going[each].attempt.ending()["cause"] for each in ended)

    def _round(self, points: Mapping[int, Point], show: Callable[[], None]) -> None:
        for run in points:  # A skipped run may have been forgotten meanwhile.
            self.failed.pop(run, None)
        self._tries.clear()
        prints = {run: self.solver.fingerprint(inputs) for run, inputs in points.items()}
        queue = deque(run for run in points if not self._pick_up(run, prints[run]))
        # The first to start, not the first to end: failures are often quicker than successes.
        first = list(queue)[:_FEW]
        self._fill(queue, points, prints)
        while self._going:
            show()
            ended = wait(self._going, _PULSE, FIRST_COMPLETED).done
            busy = ended or any(job.attempt.under_way for job in self._going.values())
            self.idle = 0.0 if busy else self.idle + _PULSE
            if self._all_is_well(ended):  # A long result takes a while to read, so the next runs start first.
                for run in [queue.popleft() for _ in range(min(len(ended), len(queue)))]:
                    self._start(run, points[run], prints[run])
            for future in ended:
                run = self._going[future].run
                if self._settle(future):
                    queue.appendleft(run)
            if not (self.done or self._outage) and all(run in self.failed for run in first):
                why = f"the first {len(first)} runs all failed; mend the solver, and run again"
                raise _halt(why, {run: self.failed[run] for run in first})
            self._fill(queue, points, prints)
        if self._outage:
            raise self._outage
        if self._unread:
            raise _halt(
                f"the result of {counted(len(self._unread), 'run')} could not be read, which is no failure of the "
                "model; mend the study file or the solver, and run again. If the model did fail, use mlski study skip",
                {run: self.failed[run] for run in sorted(self._unread)},
            )

    def _fruitless(self) -> int:
        """How many runs the last rounds without any result have, counting those of earlier commands."""
        ledger = self.filed.ledger
        rounds = (each.runs.tolist() for each in reversed(ledger.rounds))
        return sum(map(len, takewhile(ledger.results.keys().isdisjoint, rounds)))

    def _skip(self, runs: list[int]) -> None:
        causes, remedy = {run: self.failed[run] for run in runs}, "mend the solver and run again"
        skip = "go on without them: mlski study skip --failed, then run again"
        if not self.filed.takes_any_runs:
            if "order" in self.filed.config.settings:
                raise _halt(f"a fixed grid needs all its runs, and {len(runs):,} failed; {remedy}, or {skip}", causes)
            why = f"adaptive MLSKI cannot skip runs, and {len(runs):,} failed"
            raise _halt(f"{why}; {remedy}, or {USE_TUNED}", causes)
        if (count := self._fruitless()) >= _HOPELESS:
            raise _halt(f"the last {count:,} runs all failed; {remedy}, or {skip}", causes)
        self.filed.skip(runs)

    def _stop(self) -> None:
        for job in self._going.values():
            job.attempt.stop()
        ended = wait([future for future, job in self._going.items() if job.attempt.begun], timeout=5 * GRACE).done
        for future, job in self._going.items():
            if future in ended:
                self._collect(job.run, job.attempt, job.control)
            job.attempt.end_orphans()

    def run(self, show: Callable[[], None], after_round: Callable[[list[int]], None]) -> None:
        """``show`` is called as runs end or time passes, and ``after_round`` with the runs that a round skipped."""
        try:
            while points := dict(self.filed.pending()):
                self._round(points, show)
                if failed := [run for run in points if run in self.failed]:
                    self._skip(failed)
                after_round(failed)
        finally:
            self._stop()
