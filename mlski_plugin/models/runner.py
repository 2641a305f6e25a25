"""Run a model at points, on any executor, and keep every run that finishes."""

from __future__ import annotations

import os
import queue
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mlski_plugin.models.failures import Failure, as_numbers, grid_error, one_row_each, unusable, usable
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.progress import progress_bar

Model = Callable[[Array], Any]

#: Tasks that an executor holds at once: enough for any cluster, without a future for each of a million nodes.
_IN_FLIGHT = 4096
#: A vectorized model's points are split into this many tasks, so that all workers get some.
_VECTOR_TASKS = 64
#: A model that fails this often before its first success is broken, not unlucky.
HOPELESS = 20


@dataclass(frozen=True)
class _Raised:
    cause: str
    exception: BaseException | None = None

    @classmethod
    def of(cls, error: BaseException) -> _Raised:
        return cls(f"{type(error).__name__}: {error}", error)

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the text leaves a worker. An exception that cannot be rebuilt would break its whole pool.
        return _Raised, (self.cause,)


@dataclass(frozen=True)
class _Guarded:
    """The model, returning what it raises."""

    model: Model
    #: Dask takes equal calls for one, and would answer a retry with the remembered failure.
    attempt: bytes = field(default_factory=lambda: os.urandom(16))

    def __call__(self, x: Array) -> Any:
        try:
            return self.model(x)
        except (Exception, SystemExit) as error:
            return _Raised.of(error)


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

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise TypeError(f"model={self.model!r:.60} is not callable; pass a function of one point")
        is_executor = hasattr(self.executor, "submit") and not hasattr(self.executor, "get_executor")
        if self.executor is not None and not is_executor:
            raise TypeError(
                f"executor={self.executor!r:.60} is no concurrent.futures executor; for Dask pass client.get_executor()"
            )

    def _calls(self, points: Array) -> Generator[tuple[slice, Callable[[], Any]], None, None]:
        """Each task's points and a function that returns its result, in the order in which they finish."""
        count, model = points.shape[1], _Guarded(self.model)
        length = 1 if not self.vectorized else -(-count // _VECTOR_TASKS) if self.executor else count
        spans = (slice(start, min(start + length, count)) for start in range(0, count, length))
        tasks = ((span, points[:, span if self.vectorized else span.start].copy()) for span in spans)
        if self.executor is None:
            yield from ((span, partial(model, argument)) for span, argument in tasks)
            return
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        running: dict[Future[Any], slice] = {}
        try:
            while True:
                for span, argument in islice(tasks, _IN_FLIGHT - len(running)):
                    try:
                        future = self.executor.submit(model, argument)
                    except RuntimeError as error:  # The executor is broken or shut down.
                        future = Future()
                        future.set_exception(error)
                    running[future] = span
                    future.add_done_callback(finished.put)
                    if not finished.empty():
                        break
                if not running:
                    return
                future = finished.get()
                self.backlog = not finished.empty()
                yield running.pop(future), future.result
        finally:
            for future in running:
                future.cancel()

    def _result(self, call: Callable[[], Any], count: int) -> Values | _Raised:
        name = "the model's result"
        try:
            if isinstance(result := call(), _Raised):
                return result
            values = one_row_each(result, count, name) if self.vectorized else as_numbers(result, name)[None]
            if not values.size:
                raise ValueError(f"{name} is empty")
        except Exception as error:
            return _Raised.of(error)
        return values

    def outcomes(self, points: Array) -> Generator[tuple[slice, Values | None, list[Failure]], None, None]:
        """As each task ends: its points, its values unless all of it failed, and its failed runs."""
        self.gave_up = None
        with closing(self._calls(points)) as calls:
            for ended, (span, call) in enumerate(calls, 1):
                runs = range(span.start, span.stop)
                result = self._result(call, len(runs))
                if isinstance(result, _Raised):
                    yield span, None, [Failure(at, points[:, at].copy(), result.cause, result.exception) for at in runs]
                elif self.shape not in (None, result.shape[1:]):
                    cause = f"the model's result has shape {result.shape[1:]}, but earlier ones had {self.shape}"
                    rows = zip(runs, result)
                    yield (
                        span,
                        None,
                        [Failure(at, points[:, at].copy(), cause, value=v if usable(v) else None) for at, v in rows],
                    )
                elif len(failures := unusable(result, points[:, span], span.start)) == len(runs):
                    yield span, None, failures
                else:
                    self.shape = result.shape[1:]
                    yield span, result, failures
                if self.shape is None and ended >= HOPELESS and self.executor is None:
                    if span.stop < points.shape[1]:
                        self.gave_up = f"the model's first {HOPELESS} runs all failed"
                    return

    def collect(self, points: Array, bar: Any, first: int = 0) -> tuple[Values, list[Failure]]:
        """All values, NaN where a run failed, and the failures, numbered from ``first``."""
        done, failures = [], []
        for span, values, failed in self.outcomes(points):
            bar.update(span.stop - span.start)
            failures += [replace(f, index=first + f.index) for f in failed]
            if values is not None:
                done.append((span, values))
        kind = complex if any(values.dtype.kind == "c" for _, values in done) else float
        result = np.full((points.shape[1], *(self.shape or ())), np.nan, dtype=kind)
        for span, values in done:
            result[span] = values
        return result, sorted(failures, key=lambda failure: failure.index)

    def values(self, points: Array) -> Values:
        with progress_bar(points.shape[1]) as bar:
            values, failures = self.collect(points, bar)
        if failures:
            raise grid_error(failures, values)
        return values
