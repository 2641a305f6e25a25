"""Ctrl-C: the first lets the runs in flight finish, and the second leaves at once."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Self

#: The modules in which a pool's worker is when it has no task.
_POOL_MODULES = ("multiprocessing.", "concurrent.futures.", "mlski_plugin.models.")


def _replace_default(handler: Callable[[int, FrameType | None], None]) -> None:
    """Handle Ctrl-C, unless the program has its own way. Only the main thread may."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)


class Interrupt:
    """Within this context the first Ctrl-C only sets `requested`, so it cannot tear a result from its storing."""

    def __init__(self) -> None:
        self.requested = False
        #: Whether even the first Ctrl-C raises.
        self.immediate = False
        self._process = os.getpid()

    def __enter__(self) -> Self:
        _replace_default(self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        self.immediate = True
        if signal.getsignal(signal.SIGINT) == self._handle:
            with suppress(ValueError):  # Another thread may close an abandoned generator.
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # A forked worker has inherited this handler.
            return shield.handle(number, frame)
        again, self.requested = self.requested, True
        if again or self.immediate:
            raise KeyboardInterrupt


def _between_tasks(frame: FrameType | None) -> bool:
    while frame is not None and (module := frame.f_globals.get("__name__", "")).startswith(_POOL_MODULES):
        if module == "concurrent.futures.process":
            return True
        frame = frame.f_back
    return False


class _Shield:
    """Ctrl-C in a pool's worker process, which a terminal signals along with its parent.

    A run survives the first one. An idle worker survives all, because its death would break the pool and
    end the other workers' runs. So the handler outlasts the run, and interrupts other tasks as usual.
    """

    def __init__(self) -> None:
        #: The process whose run is to survive the next Ctrl-C. A child that the model forks is not it.
        self._spared: int | None = None

    def run(self, model: Callable[[object], object], x: object) -> object:
        _replace_default(self.handle)
        self._spared = os.getpid()
        try:
            return model(x)
        finally:
            self._spared = None

    def handle(self, _: int, frame: FrameType | None) -> None:
        spared, self._spared = self._spared, None
        if spared != os.getpid() and not _between_tasks(frame):
            raise KeyboardInterrupt


shield = _Shield()


class _IgnoreOnce:
    def __init__(self, previous: Callable[[int, FrameType | None], object] | int | None) -> None:
        self._previous = previous

    def __call__(self, *_: object) -> None:
        signal.signal(signal.SIGINT, self._previous)


def ignore_next_interrupt() -> None:
    """For a worker process that runs models in threads: call it in the main thread."""
    if not isinstance(previous := signal.getsignal(signal.SIGINT), _IgnoreOnce):
        signal.signal(signal.SIGINT, _IgnoreOnce(previous))
