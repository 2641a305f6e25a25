"""A model's named outputs, each a number or an array, side by side in one flat row."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Fields:
    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]

    def __iter__(self) -> Iterator[tuple[str, tuple[int, ...], slice]]:
        """Each name, with its shape and its place in the row."""
        start = 0
        for name, shape in zip(self.names, self.shapes):
            yield name, shape, slice(start, start := start + math.prod(shape))

    def __str__(self) -> str:
        return ", ".join(f"{name!r} of shape {shape}" if shape else repr(name) for name, shape, _ in self)

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def label(self, column: int) -> str:
        """What messages call one place in the row, such as ``'stress'[2, 0]``."""
        name, shape, place = next(field for field in self if column < field[2].stop)
        return f"{name!r}{list(map(int, np.unravel_index(column - place.start, shape))) if shape else ''}"

    def place(self, name: str) -> slice:
        if name not in self.names:
            raise ValueError(f"there is no output {name!r}; the model returns {self}")
        return next(place for each, _, place in self if each == name)

    def split(self, rows: Any) -> dict[str, Any]:
        """From ``(…, Q)`` to ``(…, *shape)`` for each name."""
        return {name: rows[..., place].reshape((*rows.shape[:-1], *shape))[()] for name, shape, place in self}
