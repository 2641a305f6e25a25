"""Make a study's runs, round by round: start, retry, store, skip."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlski_plugin.models.solvers.caller import UNAVAILABLE
from mlski_plugin.models.solvers.folders import Attempt, RunFolders
from mlski_plugin.models.solvers.solver import Solver
from mlski_plugin.models.solvers.supervisor import GRACE, STDERR, STDOUT
from mlski_plugin.studies.filed import FiledStudy
from mlski_plugin.studies.solving.printed import Reader, as_text

#: So many failures without a success blame the set-up. A solver that fails at 1 point in 5 does that once in 3,000.
_FEW = 5
#: Workers idle while a round's last runs end. With this many runs each, that is a small share; see benchmarks/busy.py.
_RUNS_PER_JOB = 8
_LEAST_BATCH = 32
_TAIL_BYTES, _TAIL_LINES = 2000, 5


class Halted(Exception):
    """The study cannot go on. Its failed runs stay pending."""


def open_study(path: Path, jobs: int) -> FiledStudy:
    """Unless the file sets ``batch``, the first call's ``jobs`` do, so that resuming with others changes no result."""
    batch = max(_LEAST_BATCH, _RUNS_PER_JOB * jobs)
    filed = FiledStudy(path, create=True, batch=batch)
    with filed._ledger.current():
        if (stored := filed._ledger.meta.get("batch")) is None:
            filed._ledger.store.set("batch", stored := batch)
    return filed if stored == batch else FiledStudy(path, batch=stored)


def _log_end(attempt: Attempt) -> list[str]:
    lines: list[str] = []
    for name in (STDOUT, STDERR):
        with suppress(OSError, ValueError), (attempt.path / name).open("rb") as file:
            # A multiple of 4 keeps wide characters whole.
            file.seek(max(file.seek(0, 2) - _TAIL_BYTES, 0) // 4 * 4)
            lines += [line for line in as_text(file.read(), name).splitlines() if line.strip()][-_TAIL_LINES:]
    return ["".join(each if each.isprintable() else " " for each in line[:200]) for line in lines]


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
    _going: dict[Future[None], tuple[int, Attempt]] = field(default_factory=dict)
    _unavailable: bool = False

    @property
    def done(self) -> int:
        return len(self.filed._ledger.results)

    def _collect(self, run: int, attempt: Attempt) -> str | None:
        """Store the attempt's result, or return why it has none."""
        if cause := attempt.ending()["cause"]:
            return cause
        name = self.solver.results
        try:
            outputs = self.reader.read(as_text((attempt.path / name).read_bytes(), name))
        except OSError as error:
            return f"it left no readable {name}: {error.strerror}"
        except ValueError as error:
            return str(error)
        self.filed.store(run, outputs)
        attempt.retire()
        return None

    def _pick_up(self, run: int, fingerprint: str) -> bool:
        """Store a result that an earlier command left on disk."""
        attempts = self.folders.attempts(run)
        return any(each.succeeded_at(fingerprint) and not self._collect(run, each) for each in attempts[:1])

    def _settle(self, future: Future[None]) -> str | None:
        """Store an ended attempt's result or failure, and return the cause of the latter."""
        run, attempt = self._going[future]
        error = CancelledError("the cluster cancelled it") if future.cancelled() else future.exception()
        attempt.end_orphans()
        if cause := self._collect(run, attempt):
            where = f"{attempt.path.parent.name}/{attempt.path.name}"
            cause = "\n".join([f"{error or cause} (see {where})", *_log_end(attempt)])
            self.filed.fail(run, cause)
        del self._going[future]
        return cause

    def _start(self, run: int, inputs: dict[str, Any], fingerprint: str) -> None:
        attempt = self.folders.new(run, fingerprint)
        try:
            self._going[self.executor.submit(self.solver.execute, attempt.path, inputs)] = run, attempt
        except BaseException as error:
            attempt.stop()
            if isinstance(error, Exception):  # A closed Dask client raises a class of its own.
                raise Halted(f"no further run can start: {error}") from error
            raise

    def _halt(self, why: str, runs: list[int]) -> Halted:
        shown = [f"Run {run} failed: " + self.failed[run].replace("\n", "\n    ") for run in runs[:3]]
        return Halted("\n".join([why, *shown]))

    def _round(self, points: dict[int, dict[str, Any]], show: Callable[[], None]) -> None:
        prints = {run: self.solver.fingerprint(inputs) for run, inputs in points.items()}
        queue = deque(run for run in points if not self._pick_up(run, prints[run]))
        # The first to start, not the first to end: failures are often quicker than successes.
        first, tries = list(queue)[:_FEW], Counter[int]()
        while queue or self._going:
            while queue and len(self._going) < (self.jobs or len(points)):
                run = queue.popleft()
                self._start(run, points[run], prints[run])
            show()
            for future in wait(self._going, return_when=FIRST_COMPLETED).done:
                run, attempt = self._going[future]
                if not (cause := self._settle(future)):
                    continue
                tries[run] += 1
                if tries[run] <= self.retries:
                    queue.appendleft(run)
                    continue
                self.failed[run] = cause
                if attempt.ending().get("status") == UNAVAILABLE:
                    self._unavailable = True
                    queue.clear()
            if not self.done and all(run in self.failed for run in first):
                raise self._halt(f"the first {len(first)} runs all failed; mend the solver, and run again", first)

    def _skip(self, runs: list[int], of: int) -> None:
        if self._unavailable:
            raise self._halt("the solver is unavailable; run again once it is back", runs[::-1])
        remedy = "mend the solver and run again"
        if len(runs) == of >= _FEW:
            raise self._halt(f"all {of} runs of a round failed; {remedy}, or use mlski study skip", runs)
        if "order" in self.filed.config.settings or not self.filed.study._planner.takes_any_runs:
            raise self._halt(
                f'a fixed grid or method = "mlski" cannot skip runs, and {len(runs):,} failed; {remedy}, '
                'or set method = "tuned" without order, shape or degree',
                runs,
            )
        self.filed.skip(runs)

    def _stop(self) -> None:
        for _, attempt in self._going.values():
            attempt.stop()
        ended = wait(self._going, timeout=5 * GRACE).done
        for future, (run, attempt) in self._going.items():
            if future in ended:
                self._collect(run, attempt)
            else:
                attempt.end_orphans()

    def run(self, show: Callable[[], None], after_round: Callable[[list[int]], None]) -> None:
        """``show`` is called as runs end, and ``after_round`` with the runs that a round skipped."""
        try:
            while points := dict(self.filed.pending()):
                self._round(points, show)
                if failed := [run for run in points if run in self.failed]:
                    self._skip(failed, len(points))
                after_round(failed)
        finally:
            self._stop()
