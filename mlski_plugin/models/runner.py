"""Run a model at points, on any executor, and keep every run that finishes."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from mlski_plugin.models.cluster import DaskDispatcher, is_dask
from mlski_plugin.models.dispatch import Dispatcher, PoolDispatcher
from mlski_plugin.models.failures import Failure, grid_error, keep_values, unusable, usable
from mlski_plugin.models.interrupts import Interrupt
from mlski_plugin.models.packing import Misfit, as_declared, conform, read_values
from mlski_plugin.models.tasks import Guarded, Naming, Raised, Task
from mlski_plugin.models.tasks import Model as Model
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.labels import Labels
from mlski_plugin.support.progress import Bar, progress_bar

#: A vectorized model's points are split into this many tasks, so that all workers get some.
_VECTOR_TASKS = 64
#: A model that fails this often before its first success is broken, not unlucky.
HOPELESS = 20


@dataclass
class Runner:
    model: Model
    vectorized: bool
    executor: Executor | None
    #: The shape of one output, once it is known.
    shape: tuple[int, ...] | None = None
    #: Whether another task has already finished, so that storing results can wait for it.
    backlog: bool = False
    #: Why the last call of `outcomes` left some runs unmade, if it did.
    gave_up: str | None = None
    #: Whether even a vectorized model gets one point a call, so that a failure shows its point.
    singly: bool = False
    #: None if the model takes plain points.
    naming: Naming | None = None
    #: The names of the outputs, once the model has returned a mapping. Values are then flat rows.
    fields: Fields | None = None
    #: The outputs that a study file names. Results get their names and order, whether they name them or not.
    declared: Fields | None = None
    #: Those of the first pandas objects that the model has returned.
    labels: Labels = field(default_factory=dict)
    #: Once it is set, `outcomes` starts no further run, and ends when those in flight have.
    halted: bool = False

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise TypeError(f"model={self.model!r:.60} is not callable; pass a function of one point")
        is_executor = hasattr(self.executor, "submit") and not hasattr(self.executor, "get_executor")
        if self.executor is not None and not is_executor:
            raise TypeError(
                f"executor={self.executor!r:.60} is no concurrent.futures executor; for Dask pass client.get_executor()"
            )

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        model = Guarded(self.model)
        if self.executor is None:
            return Dispatcher(model)
        return (DaskDispatcher if is_dask(self.executor) else PoolDispatcher)(model, self.executor)

    def _tasks(self, points: Array) -> Iterator[Task]:
        count = points.shape[1]
        length = 1 if self.singly or not self.vectorized else -(-count // _VECTOR_TASKS) if self.executor else count
        for start in range(0, count, max(length, 1)):
            span = slice(start, min(start + length, count))
            x = points[:, span if self.vectorized else start].copy()
            yield span, x if self.naming is None else self.naming.argument(x)

    def _as_values(self, result: object, count: int) -> tuple[Values, Fields | None] | Raised:
        name = "the model's result"
        if isinstance(result, Raised):
            return result
        try:
            runs, order = count if self.vectorized else None, self.naming.output_names if self.naming else ()
            values, fields = read_values(result, runs, name, self.labels, self.fields, order)
            if not values.size:
                raise ValueError(f"{name} is empty")
            if self.declared and any(map(usable, values)):
                return as_declared(values, fields, self.declared), self.declared
            if fields and (self.fields or self.shape is not None) and any(map(usable, values)):
                return conform(values, fields, self.fields, name), self.fields
        except Exception as error:
            return Raised.of(error)
        return values, fields

    def _judge(self, result: object, points: Array, span: slice) -> tuple[Values | None, list[Failure]]:
        runs = range(span.start, span.stop)
        read = self._as_values(result, len(runs))
        if isinstance(read, Raised):
            cause, error, certain = read.cause, read.exception, read.certain and len(runs) == 1
            if isinstance(error, Misfit):
                return None, [Failure(at, points[:, at].copy(), str(error), misfit=True) for at in runs]
            return None, [Failure(at, points[:, at].copy(), cause, error, certain=certain) for at in runs]
        values, fields = read
        if self.shape not in (None, values.shape[1:]):
            cause = f"the model's result has shape {values.shape[1:]}, but earlier ones had {self.shape}"
            return None, [
                Failure(at, points[:, at].copy(), cause, value=value if usable(value) else None, misfit=usable(value))
                for at, value in zip(runs, values)
            ]
        if len(failures := unusable(values, points[:, span], span.start, fields)) == len(runs):
            return None, failures
        self.shape, self.fields = values.shape[1:], self.fields or fields
        return values, failures

    def outcomes(self, points: Array) -> Generator[tuple[slice, Values | None, list[Failure]], None, None]:
        """As each task ends: its points, its values unless all of it failed, and its failed runs.

        Runs that never started are left out, and `gave_up` says why. After Ctrl-C, even one that arrives while the
        caller has control, the runs in flight are yielded before `KeyboardInterrupt` is raised. Close the generator.
        """
        self.gave_up, unmade, dispatcher = None, points.shape[1], self._dispatcher
        tasks = takewhile(lambda _: not self.halted, self._tasks(points))
        with Interrupt() as interrupt, closing(dispatcher.results(tasks, interrupt)) as results:
            for ended, (span, result) in enumerate(results, 1):
                values, failures = self._judge(result, points, span)
                if interrupt.requested:  # The same Ctrl-C may have ended a program that the model started.
                    failures = [replace(each, certain=False) for each in failures]
                self.backlog = dispatcher.backlog
                unmade -= span.stop - span.start
                yield span, values, failures
                if self.shape is None and ended >= HOPELESS and self.executor is None:
                    break
        if interrupt.requested:
            raise KeyboardInterrupt
        if unmade and not self.halted:
            self.gave_up = dispatcher.trouble or f"the model's first {HOPELESS} runs all failed"

    def _assemble(self, count: int, done: list[tuple[slice, Values]], failures: list[Failure]) -> Values:
        kind = complex if any(values.dtype.kind == "c" for _, values in done) else float
        result = np.full((count, *(self.shape or ())), np.nan, dtype=kind)
        for span, values in done:
            result[span] = values
        result[[each.index for each in failures]] = np.nan
        return result

    def collect(self, points: Array, bar: Bar, first: int = 0) -> tuple[Values, list[Failure]]:
        """All values, NaN where a run failed or was not made, and the failures, numbered from ``first``.

        A `KeyboardInterrupt` carries the values.
        """
        done: list[tuple[slice, Values]] = []
        failures: list[Failure] = []
        try:
            with closing(self.outcomes(points)) as outcomes:
                for span, values, failed in outcomes:
                    failures += failed
                    if values is not None:
                        done.append((span, values))
                    bar.update(span.stop - span.start)
        except KeyboardInterrupt as interrupt:
            keep_values(interrupt, self._assemble(points.shape[1], done, failures))
            raise
        numbered = [replace(each, index=first + each.index) for each in sorted(failures, key=lambda each: each.index)]
        return self._assemble(points.shape[1], done, failures), numbered

    def by_name(self, values: Values) -> Any:
        """Values or statistics, as a mapping if the model returns one."""
        return self.fields.split(values) if self.fields else values[()]

    def values(self, points: Array) -> Values:
        try:
            with progress_bar(points.shape[1]) as bar:
                values, failures = self.collect(points, bar)
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "values"):
                keep_values(interrupt, interrupt.values, self.fields)
            raise
        if failures or self.gave_up:
            raise grid_error(failures, values, self.gave_up, self.naming, self.fields)
        return values
