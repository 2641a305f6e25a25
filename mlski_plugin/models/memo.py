"""A model that is never run twice at a point."""

from __future__ import annotations

import time
from contextlib import closing

import numpy as np

from mlski_plugin.models.runner import Runner
from mlski_plugin.support.arrays import Array, Values


class RunFailed(ValueError):
    pass


def point_keys(points: Array) -> list[bytes]:
    """Equal points get equal keys."""
    return [point.tobytes() for point in np.ascontiguousarray(points.T + 0.0)]  # Adding 0 turns −0 into 0.


class Memo:
    """Call it with ``(d, N)`` points. It raises `RunFailed` if any of them has no usable value."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._values: dict[bytes, Values] = {}
        self._causes: dict[bytes, str] = {}
        #: The points asked for, and the seconds spent in here, since `start`.
        self.touched: set[bytes] = set()
        self.seconds = 0.0

    @property
    def evaluations(self) -> int:
        return len(self._values) + len(self._causes)

    @property
    def finished(self) -> int:
        return len(self._values)

    def runs(self) -> tuple[Array, Values]:
        """The ``(d, N)`` points that have a value, in the order in which they got it, and those values."""
        return np.array([np.frombuffer(key) for key in self._values]).T, np.array(list(self._values.values()))

    def start(self) -> None:
        self.touched, self.seconds = set(), 0.0

    def _run(self, keys: list[bytes], points: Array) -> dict[bytes, str]:
        """Returns why each failed point failed."""
        causes: dict[bytes, str] = {}
        with np.errstate(all="ignore"), closing(self._runner.outcomes(points)) as outcomes:
            for span, values, failures in outcomes:
                failed = {keys[each.index]: each.cause for each in failures}
                causes |= failed
                self._causes |= {keys[each.index]: each.cause for each in failures if each.certain}
                rows = zip(keys[span], () if values is None else values)
                self._values.update((key, value) for key, value in rows if key not in failed)
        if self._runner.gave_up and not causes:
            raise RunFailed(f"some runs were not made, because {self._runner.gave_up}")
        return causes

    def __call__(self, nodes: Array) -> Values:
        started, keys = time.perf_counter(), point_keys(nodes)
        self.touched.update(keys)
        new = {key: at for at, key in enumerate(keys) if key not in self._values and key not in self._causes}
        causes = (self._run(list(new), nodes[:, list(new.values())]) if new else {}) | self._causes
        if bad := [at for at, key in enumerate(keys) if key in causes]:
            point, naming = nodes[:, bad[0]], self._runner.naming
            where = (naming and naming.spell(point)) or np.array2string(
                point, precision=3, threshold=10, max_line_width=999
            )
            raise RunFailed(
                f"the model failed at {len(bad)} of {len(keys)} nodes, such as {where}: {causes[keys[bad[0]]]}"
            )
        result = np.array([self._values[key] for key in keys])
        self.seconds += time.perf_counter() - started
        return result
