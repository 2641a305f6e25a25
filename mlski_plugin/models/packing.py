"""Named outputs, packed into the flat rows that everything else works on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mlski_plugin.models.failures import as_numbers, grid_error, one_row_each, unusable, usable
from mlski_plugin.models.tasks import Naming
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.frames import cells_of
from mlski_plugin.support.labels import (
    ENTRIES,
    Labels,
    Mislabelled,
    by_names,
    in_known_order,
    in_order_of,
    warn_if_shuffled,
)


class Misfit(ValueError):
    """A sound result, but with other names or shapes than the earlier ones."""


def pack(outputs: Mapping[Any, object], count: int | None, what: str) -> tuple[Values, Fields]:
    """``(count, Q)`` rows from ``(count, ...)`` values for each name. With None, one row from the values of one run."""
    if not outputs:
        raise ValueError(f"{what} is empty")
    parts = []
    for name, given in outputs.items():
        if not isinstance(name, str):
            raise TypeError(f"{what} has the key {name!r}; name each output by a string")
        where = f"output {name!r} of {what}"
        parts.append(as_numbers(given, where)[None] if count is None else one_row_each(given, count, where))
        if 0 in parts[-1].shape[1:]:
            raise ValueError(f"{where} is empty")
    fields = Fields(tuple(map(str, outputs)), tuple(part.shape[1:] for part in parts))
    rows = [part.reshape(len(part), place.stop - place.start) for part, (*_, place) in zip(parts, fields)]
    return np.hstack(rows), fields


def read_values(
    values: object,
    count: int | None,
    what: str,
    labels: Labels | None = None,
    outputs: Fields | None = None,
    order: Sequence[str] = (),
) -> tuple[Values, Fields | None]:
    """As `pack`, for values with or without names.

    Labelled values go by the ``outputs`` that are expected, or else by the ``order`` of the entries of an array.
    Other labels follow the earlier ``labels``, which gain any new ones.
    """
    known, many, fault = dict(labels or {}), count is not None, None
    if many:
        warn_if_shuffled(values, what)
    try:
        if outputs:
            values = by_names(values, outputs, many)
        elif order and ENTRIES not in known:
            values = in_order_of(values, order, many)
        values = in_known_order(values, known, many)
    except Mislabelled as error:
        fault = Misfit(f"{what} {error}")
    rows, fields = _by_position(cells_of(values), count, what)
    # What a failed run is labelled does not matter.
    if (known or fault) and any(map(usable, rows)):
        if fault:
            raise fault
        if labels is not None:
            labels.update(known)
    return rows, fields


def _by_position(values: object, count: int | None, what: str) -> tuple[Values, Fields | None]:
    if isinstance(values, Mapping):
        return pack(values, count, what)
    if count and isinstance(values, list | tuple) and values and all(isinstance(each, Mapping) for each in values):
        rows = [pack(each, None, what) for each in values]
        fields = rows[0][1]
        return one_row_each(np.vstack([conform(*row, fields, what) for row in rows]), count, what), fields
    return as_numbers(values, what)[None] if count is None else one_row_each(values, count, what), None


def conform(rows: Values, fields: Fields, earlier: Fields | None, what: str) -> Values:
    """The rows, with their outputs in the order of the earlier results."""
    if fields == earlier:
        return rows
    if earlier is None or dict(zip(fields.names, fields.shapes)) != dict(zip(earlier.names, earlier.shapes)):
        raise Misfit(f"{what} holds {fields}, but the earlier ones held {earlier or 'no names'}")
    return np.hstack([rows[:, fields.place(name)] for name in earlier.names])


def as_declared(values: Values, fields: Fields | None, declared: Fields) -> Values:
    """Flat rows in the order of a study file's outputs. Values without names are taken to be in that order."""
    if fields is None and values.size == len(values) * declared.size:
        return values.reshape(len(values), declared.size)
    if fields is None or dict(zip(fields.names, fields.shapes)) != dict(zip(declared.names, declared.shapes)):
        raise Misfit(f"a result holds {fields or f'the shape {values.shape[1:]}'}, but the study file names {declared}")
    return conform(values, fields, declared, "each value")


def finite_values(
    values: object, count: int, nodes: Callable[[], Array], naming: Naming | None
) -> tuple[Values, Fields | None]:
    """The user's values for a grid, checked. The nodes are asked for only to name the bad ones."""
    checked, fields = read_values(values, count, "values", order=naming.output_names if naming else ())
    if not usable(checked):
        raise grid_error(unusable(checked, nodes(), 0, fields), checked, None, naming, fields)
    return checked, fields
