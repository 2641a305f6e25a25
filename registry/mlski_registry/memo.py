"""A model that is never run twice at a point."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from mlski_registry.problems import Problem


class RunFailed(ValueError):
    pass


class Memo:
    """Call it with ``(d, N)`` points. It raises `RunFailed` if any of them has no finite value."""

    def __init__(self, problem: Problem, executor: Executor | None) -> None:
        self._problem, self._executor = problem, executor
        #: Each point's value, or the reason why it has none.
        self.known: dict[bytes, Any] = {}
        #: The points asked for, and the seconds spent in here, since `start`.
        self.touched: set[bytes] = set()
        self.seconds = 0.0

    def start(self) -> None:
        self.touched, self.seconds = set(), 0.0

    def _run(self, points: Any) -> list[Any]:
        model = self._problem.model
        if self._problem.vectorized:
            try:
                values = _unmasked(model(points.T.copy()))
            except (Exception, SystemExit) as error:
                raise RunFailed(f"the model raised {type(error).__name__}: {error}") from error
            if values.shape[:1] != (len(points),):
                raise RunFailed(f"the model returned shape {values.shape} for {len(points)} points")
            return list(values)
        executor = self._executor
        calls = [executor.submit(model, p.copy()).result if executor else partial(model, p.copy()) for p in points]
        results: list[Any] = []
        for call in calls:
            try:
                results.append(_unmasked(call()))
            except (Exception, SystemExit) as error:
                results.append(f"the model raised {type(error).__name__}: {error}")
        return results

    def __call__(self, nodes: Any) -> Any:
        started = time.perf_counter()
        points = np.ascontiguousarray(nodes.T + 0.0)
        keys = [point.tobytes() for point in points]
        self.touched.update(keys)
        if new := {key: row for row, key in enumerate(keys) if key not in self.known}:
            with np.errstate(all="ignore"):
                self.known.update(zip(new, map(_checked, self._run(points[list(new.values())]))))
        values = [self.known[key] for key in keys]
        if bad := [row for row, value in enumerate(values) if isinstance(value, str)]:
            where = np.array2string(points[bad[0]], precision=3, threshold=10, max_line_width=999)
            raise RunFailed(f"{values[bad[0]]} at {len(bad)} of {len(keys)} nodes, such as {where}")
        result = np.array(values) * 1.0
        self.seconds += time.perf_counter() - started
        return result


def _unmasked(result: Any) -> Any:
    """A copy, with NaN for masked entries."""
    return np.where(np.ma.getmaskarray(result), np.nan, result) if np.ma.is_masked(result) else np.array(result)


def _checked(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if np.asarray(value).dtype.kind not in "biufc":
        return f"the model returned {value!s:.40}, not numbers,"
    return value if np.isfinite(value).all() else "the model returned NaN or infinity"
