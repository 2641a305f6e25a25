"""Runs on a server, which may keep them in a queue that we cannot see, and goes on with those that we give up.

So a run's clock starts anew whenever the server answers another. And a time-out is blamed on its point only if the run
was the one request to a server that had just answered a control.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from mlski_plugin.models.solvers.solver import Server, Solver
from mlski_plugin.models.solvers.templates import Point
from mlski_plugin.studies.solving.driver import Driver, Job


@dataclass
class QueuedDriver(Driver):
    #: Runs that timed out, and are to be made alone at the end of the round.
    _late: deque[int] = field(default_factory=deque)
    _alone: int | None = None
    #: How many requests we have given up since the last control was answered. The server may still be at them.
    _abandoned: int = 0

    def _solver_of(self, job: Job) -> Solver:
        """A control may have to wait for all that we have given up."""
        if job.control and self.solver.timeout:
            return replace(self.solver, timeout=self.solver.timeout * (1 + self._abandoned))
        return self.solver

    def _may_retry(self, job: Job) -> bool:
        again = super()._may_retry(job)
        if not job.attempt.ending().get("late"):
            return again
        if again or job.run != self._alone:
            self._late.append(job.run)
        return False

    def _settle(self, future: Future[None]) -> bool:
        job = self._going[future]
        if job.attempt.ending().get("late"):
            self._abandoned += 1
        else:
            self._abandoned *= not job.control
            for other in self._going.values():
                other.attempt.restart_clock()
        return super()._settle(future)

    def _all_is_well(self, ended: Collection[Future[None]]) -> bool:
        return not self._abandoned and super()._all_is_well(ended)

    def _fill(self, queue: deque[int], points: Mapping[int, Point], prints: dict[int, str]) -> None:
        if self._abandoned and self.done and not self._outage:
            if not self._going:
                self._start_control()
            return
        super()._fill(queue, points, prints)
        if self._late and not (self._going or self._outage):
            self._alone = run = self._late.popleft()
            del self.failed[run]
            self._start(run, points[run], prints[run])


def driver_for(solver: Solver) -> type[Driver]:
    return QueuedDriver if isinstance(solver, Server) else Driver
