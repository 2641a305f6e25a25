"""Hold results to the outputs that a study file names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mlski_plugin.models.packing import Misfit, conform, read_values
from mlski_plugin.models.runner import Model
from mlski_plugin.support.arrays import Values
from mlski_plugin.support.fields import Fields


def as_declared(values: Values, fields: Fields | None, declared: Fields) -> Values:
    """Flat rows in the order of a study file's outputs. Values without names are taken to be in that order."""
    if fields is None and values.size == len(values) * declared.size:
        return values.reshape(len(values), declared.size)
    if fields is None or dict(zip(fields.names, fields.shapes)) != dict(zip(declared.names, declared.shapes)):
        raise Misfit(f"a result holds {fields or f'the shape {values.shape[1:]}'}, but the study file names {declared}")
    return conform(values, fields, declared, "each value")


@dataclass(frozen=True)
class Declaring:
    """A model whose results get the file's names and order, whether it names them or not."""

    model: Model
    declared: Fields
    vectorized: bool

    def __call__(self, x: Any) -> Any:
        count = len(next(iter(x.values()))) if self.vectorized else None
        rows = as_declared(*read_values(self.model(x), count, "the model's result"), self.declared)
        return self.declared.split(rows if self.vectorized else rows[0])
