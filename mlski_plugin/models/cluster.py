"""Runs on a Dask cluster. What we read of the private attributes of Dask's executor is all in here."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from mlski_plugin.models.dispatch import PoolDispatcher
from mlski_plugin.models.interrupts import Interrupt, ignore_next_interrupt
from mlski_plugin.models.tasks import Guarded

if TYPE_CHECKING:
    from distributed import Worker

#: A model of fewer bytes travels with each task. That costs little, and leaves the scheduler free to place the task.
_SMALL = 4096
#: On a worker: the dispatchers whose tasks must not start.
_halted: set[str] = set()


class _NotStarted:
    """The result of a task that reached its worker after Ctrl-C."""


def _run(name: str, model: bytes, x: object) -> object:
    # Each run has its own copy of the model, as a worker's threads could not safely share one.
    return _NotStarted() if name in _halted else pickle.loads(model).task(x)


def _halt(name: str, dask_worker: Worker) -> list[object]:
    """Let no further task start on this worker. Returns the keys of those that are running or finished."""
    _halted.add(name)
    state = dask_worker.state
    return [*(task.key for task in (*state.executing, *state.long_running)), *dask_worker.data]


def is_dask(executor: Executor) -> bool:
    return any(kind.__module__ == "distributed.cfexecutor" for kind in type(executor).__mro__)


class DaskDispatcher(PoolDispatcher):
    """The scheduler gets thousands of tasks ahead, since an adaptive cluster grows with its backlog."""

    def __init__(self, model: Guarded, executor: Executor) -> None:
        from distributed.protocol.pickle import dumps

        super().__init__(model, executor)
        self._client = executor._client  # type: ignore[attr-defined]
        self._submit_as: Callable[..., Future[object]] = executor.submit
        self._pickled: bytes = dumps(model)  # type: ignore[no-untyped-call]
        self._name = f"run-{uuid.uuid4().hex}"
        self._keys: WeakKeyDictionary[Future[object], tuple[str, int]] = WeakKeyDictionary()
        self._submitted = 0

    @cached_property
    def _sent_model(self) -> object:
        """A large model is the result of a task. Unlike scattered data, that outlives the workers that hold it."""
        if len(self._pickled) < _SMALL:
            return self._pickled
        return self._client.submit(bytes, self._pickled, key=f"model-{uuid.uuid4().hex}")

    def _submit(self, argument: object) -> Future[object]:
        from distributed import LocalCluster

        cluster = self._client.cluster
        if not self._submitted and isinstance(cluster, LocalCluster) and cluster.processes:
            self._client.run(ignore_next_interrupt, on_error="ignore")  # These workers share our terminal.
        # Each key is new, or Dask would answer a retry with the remembered failure.
        self._submitted += 1
        key = self._name, self._submitted
        future = self._submit_as(_run, self._name, self._sent_model, argument, key=key)
        self._keys[future] = key
        return future

    def _cancel(self, futures: list[Future[object]]) -> None:
        """In one message. One by one, each would wait for the scheduler."""
        import distributed

        for future in futures:
            del self._held[future]
        if futures and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([distributed.Future(self._keys[future], self._client) for future in futures])

    def _withdraw(self) -> None:
        # Dask would cancel a running task too, and drop its result. So the workers say which to keep.
        started: set[object] = set()
        if self._client.status == "running":
            with suppress(OSError):
                started = started.union(*self._client.run(_halt, self._name, on_error="ignore").values())
        self._cancel([future for future in self._held if not future.done() and self._keys[future] not in started])

    def _abandon(self) -> None:
        self._cancel([future for future in self._held if not future.done()])

    def _check_alive(self) -> None:
        if self._client.status in ("closing", "closed"):
            self.trouble = "the Dask client was closed"
            self._abandon()

    def _take(self, future: Future[object], interrupt: Interrupt) -> tuple[slice, object] | None:
        error = None if future.cancelled() else future.exception()
        if future.cancelled() or isinstance(error, CancelledError) or (error and self._client.status != "running"):
            if self._held.pop(future, None):
                self.trouble = "the Dask client was closed, or cancelled the runs"
            return None
        ended = super()._take(future, interrupt)
        return None if ended and isinstance(ended[1], _NotStarted) else ended
