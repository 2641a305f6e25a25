"""Spread independent tasks over the cores that BLAS would otherwise use."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

Task = TypeVar("Task")

_busy = threading.Lock()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def for_each(work: Callable[[Task], None], tasks: Sequence[Task]) -> None:
    """Run the tasks on threads that each use single-threaded BLAS, or in turn if such a loop is running.

    Threading the whole task beats threading its matrix products, which are half of its time at most.
    """
    if len(tasks) < 2 or not _busy.acquire(blocking=False):
        for task in tasks:
            work(task)
        return
    try:
        threads = max((library["num_threads"] for library in _blas().info()), default=os.cpu_count() or 1)
        pool = ThreadPoolExecutor(threads)
        with _blas().limit(limits=1):
            try:
                list(pool.map(work, tasks))
            finally:
                pool.shutdown(cancel_futures=True)
    finally:
        _busy.release()
