"""Which multi-indices may join the index set next. Here a multi-index is a byte string, a level a byte.

l is *admissible* if l − eⱼ is in the old set for every j with lⱼ > 0, as in Gerstner and Griebel's scheme.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

_NONZERO = re.compile(rb"[^\0]")


def _moved(index: bytes, axis: int, step: int) -> bytes:
    return index[:axis] + bytes([index[axis] + step]) + index[axis + 1 :]


def _raised(index: bytes) -> list[int]:
    """The axes above level 0. A pattern finds the few among many far sooner than a loop."""
    return [match.start() for match in _NONZERO.finditer(index)]


class OldSet:
    """The multi-indices that have been refined. The others in the index set are the *active set*."""

    def __init__(self, old: Iterable[bytes] = ()) -> None:
        #: For each multi-index, the axes along which its forward neighbour is old.
        self._onward: defaultdict[bytes, set[int]] = defaultdict(set)
        for index in old:
            self.add(index)

    def add(self, index: bytes) -> None:
        for axis in _raised(index):
            self._onward[_moved(index, axis, -1)].add(axis)

    def opened_by(self, index: bytes) -> list[tuple[int, bytes]]:
        """The multi-indices that adding this one would admit, each with the axis along which it lies."""
        allowed = [self._onward[_moved(index, axis, -1)] | {axis} for axis in _raised(index)]
        axes = sorted(set.intersection(*allowed)) if allowed else range(len(index))
        return [(axis, _moved(index, axis, 1)) for axis in axes]
