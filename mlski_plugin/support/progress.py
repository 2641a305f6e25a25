"""A progress bar that appears only on a terminal, and only once the work has proved long."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

_showing = ContextVar("showing", default=False)


class Bar(Protocol):
    def update(self, count: int = 1, /) -> object: ...


class _Silent:
    def update(self, count: int = 1) -> None:
        pass


@contextmanager
def progress_bar(total: int | None, unit: str = "run", done: int = 0) -> Iterator[Bar]:
    """Work inside another bar's work stays silent."""
    if _showing.get() or sys.stderr is None or not sys.stderr.isatty():
        yield _Silent()
        return
    from tqdm import tqdm

    token = _showing.set(True)
    try:
        with tqdm(total=total, unit=unit, initial=done, delay=1, leave=False, dynamic_ncols=True) as bar:
            yield bar
    finally:
        _showing.reset(token)
