"""Which levels may be added next (Gerstner and Griebel's admissibility)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

_NONZERO = re.compile(rb"[^\0]")


def _moved(level: bytes, axis: int, step: int) -> bytes:
    return level[:axis] + bytes([level[axis] + step]) + level[axis + 1 :]


def _raised(level: bytes) -> list[int]:
    """The axes above level 0. A pattern finds the few among many far sooner than a loop."""
    return [match.start() for match in _NONZERO.finditer(level)]


class Frontier:
    """The retired levels. A level may be added once all of its backward neighbours are retired."""

    def __init__(self, retired: Iterable[bytes] = ()) -> None:
        #: For each level, the axes along which its forward neighbour is retired.
        self._onward: defaultdict[bytes, set[int]] = defaultdict(set)
        for level in retired:
            self.retire(level)

    def retire(self, level: bytes) -> None:
        for axis in _raised(level):
            self._onward[_moved(level, axis, -1)].add(axis)

    def opened_by(self, level: bytes) -> list[tuple[int, bytes]]:
        """The levels that retiring this one would admit, each with the axis along which it lies."""
        allowed = [self._onward[_moved(level, axis, -1)] | {axis} for axis in _raised(level)]
        axes = sorted(set.intersection(*allowed)) if allowed else range(len(level))
        return [(axis, _moved(level, axis, 1)) for axis in axes]
