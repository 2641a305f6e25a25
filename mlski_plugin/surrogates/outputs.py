"""A model's outputs, of any shape and real or complex, as a flat row of real columns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields

#: What users get: an array, or a mapping of arrays if the model's outputs have names. Only they know which, and a union
#: would make them test it at every use.
Answer = Any


def real_columns(values: Values) -> Array:
    """``(N, Q)``, with the real and imaginary part of a complex output side by side."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(float)


def output_label(output: int, shape: tuple[int, ...], fields: Fields | None) -> str:
    """What messages call the output at a flat position."""
    if fields:
        return f"output {fields.label(output)}"
    return f"output {list(map(int, np.unravel_index(output, shape)))}" if shape else "the output"


@dataclass(frozen=True)
class Outputs:
    """The way back from `real_columns`."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.inexact]

    @classmethod
    def of(cls, values: Values) -> Outputs:
        return cls(values.shape[1:], values.dtype)

    def values(self, columns: Array) -> Values:
        """From ``(…, Q)`` to the model's shape and type."""
        return np.ascontiguousarray(columns).view(self.dtype).reshape((*columns.shape[:-1], *self.shape))[()]

    def squares(self, columns: Array) -> Array:
        """The same for variances and the like, where the real and imaginary parts add up."""
        return columns.reshape((*columns.shape[:-1], *self.shape, self.dtype.itemsize // 8)).sum(axis=-1)[()]
