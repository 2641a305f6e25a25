"""A model's named outputs, each a number or an array, side by side in one flat row."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fields:
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    def __iter__(self) -> Iterator[tuple[str, tuple[int, ...], slice]]:
        """Each name, with its shape and its place in the row."""
        start = 0
        for name, shape in zip(self.names, self.shapes):
            yield name, shape, slice(start, start := start + math.prod(shape))

    def split(self, rows: Any) -> dict[str, Any]:
        """From ``(…, Q)`` to ``(…, *shape)`` for each name."""
        return {name: rows[..., place].reshape((*rows.shape[:-1], *shape))[()] for name, shape, place in self}
