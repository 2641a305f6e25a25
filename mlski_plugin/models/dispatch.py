"""Hand tasks to an executor, and take back what becomes of them."""

from __future__ import annotations

import queue
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from itertools import islice

from mlski_plugin.models.interrupts import Interrupt
from mlski_plugin.models.tasks import Guarded, Raised, Task, TaskFailed

#: Tasks that an executor of unknown size holds at once: enough for any cluster, without a future for each of a
#: million nodes.
_IN_FLIGHT = 4096
#: Seconds between looks for Ctrl-C, and for an executor that has died without a word.
_PATIENCE = 0.1

Ended = Generator[tuple[slice, object], None, None]


class Dispatcher:
    """Makes the calls itself, one after another."""

    def __init__(self, model: Guarded) -> None:
        self._model = model
        #: Whether another task has already ended.
        self.backlog = False
        #: Why the executor makes no more runs.
        self.trouble: str | None = None

    def results(self, tasks: Iterator[Task], interrupt: Interrupt) -> Ended:
        """Each task's points, and its result or a `Raised`, as it ends. Tasks that never ran are left out."""
        for span, argument in tasks:
            interrupt.immediate = True
            if interrupt.requested:
                return
            result = self._model(argument)
            interrupt.immediate = False
            yield span, result


class PoolDispatcher(Dispatcher):
    """For any `concurrent.futures` executor.

    A process pool queues calls ahead, where they cannot be cancelled, and fails them all if a worker dies.
    So a pool of known size gets one task for each worker: what it holds is then what is running.
    """

    def __init__(self, model: Guarded, executor: Executor) -> None:
        super().__init__(model)
        self._executor = executor
        self._room: int = getattr(executor, "_max_workers", None) or _IN_FLIGHT
        self._held: dict[Future[object], slice] = {}
        self._ended: queue.SimpleQueue[Future[object]] = queue.SimpleQueue()

    def _submit(self, argument: object) -> Future[object]:
        return self._executor.submit(self._model.task, argument)

    def _withdraw(self) -> None:
        """Take back the tasks that have not started."""
        self._held = {future: span for future, span in self._held.items() if not future.cancel()}

    def _abandon(self) -> None:
        """Give up all tasks, without waiting."""
        self._withdraw()

    def _check_alive(self) -> None:
        # Before Python 3.12, a pool that breaks during a submission may never answer it.
        if broken := getattr(self._executor, "_broken", None):
            for future in self._held:
                if not future.done():
                    lost: Future[object] = Future()
                    self._held[lost] = self._held.pop(future)
                    lost.set_exception(BrokenExecutor(broken))
                    return self._ended.put(lost)

    def _fill(self, tasks: Iterator[Task], interrupt: Interrupt) -> None:
        for span, argument in islice(tasks, self._room - len(self._held)):
            if interrupt.requested or self.trouble:
                return
            try:
                future = self._submit(argument)
            except Exception as error:  # Each executor has its own way to say that it is closed.
                self.trouble = f"the executor takes no more runs ({Raised.of(error).cause})"
                return
            self._held[future] = span
            future.add_done_callback(self._ended.put)
            if not self._ended.empty():
                return

    def _take(self, future: Future[object], interrupt: Interrupt) -> tuple[slice, object] | None:
        if (span := self._held.pop(future, None)) is None:
            return None
        if future.cancelled():
            self.trouble = self.trouble or "the executor cancelled runs"
            return None
        if (error := future.exception()) is None:
            return span, future.result()
        if isinstance(error, TaskFailed):
            return span, error.raised
        if isinstance(error, KeyboardInterrupt):
            interrupt.requested = True
            return None
        if isinstance(error, BrokenExecutor):
            self.trouble = f"the executor broke ({Raised.of(error).cause})"
        # Some executors raise an error of their own, which quotes the task's.
        return span, Raised.of(error, certain=TaskFailed.__name__ in str(error))

    def _next(self, interrupt: Interrupt) -> tuple[slice, object] | None:
        """Wait a little for a task to end."""
        try:
            return self._take(self._ended.get(timeout=_PATIENCE), interrupt)
        except queue.Empty:
            self._check_alive()
        except KeyboardInterrupt:  # The second one, or the first from a handler that is not ours.
            if interrupt.requested:
                raise
            interrupt.requested = True
        return None

    def results(self, tasks: Iterator[Task], interrupt: Interrupt) -> Ended:
        self.trouble, self._held, self._ended = None, {}, queue.SimpleQueue()
        stopping = False
        try:
            self._fill(tasks, interrupt)
            while self._held:
                if interrupt.requested and not stopping:
                    stopping = True
                    self._withdraw()
                    if not all(future.done() for future in self._held):
                        print("\nFinishing the runs in flight. Press Ctrl-C again to drop them.", file=sys.stderr)
                    continue
                ended = self._next(interrupt)
                self._fill(tasks, interrupt)  # First, so that no worker idles while the result is stored.
                if ended:
                    self.backlog = not self._ended.empty()
                    yield ended
        finally:
            self.backlog = False
            self._abandon()
