"""Points that are given by name: a mapping, a data frame, or one of its rows."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arguments import Results
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.frames import cells_of, columns_of
from mlski_plugin.support.labels import in_rows, is_named_tuple, is_pandas


def _by_name(inputs: Inputs, x: Any) -> Mapping[Any, Any] | None:
    if isinstance(x, Mapping):
        return x
    names, columns = set(inputs.names), columns_of(x)
    if is_named_tuple(x) and all(
        name in x._fields for axis, name in enumerate(inputs.names) if axis not in inputs.fixed
    ):
        return x._asdict()
    if columns is not None and names & set(columns):
        return columns
    # A row of a data frame, or a frame with a row for each input.
    if hasattr(x, "loc") and names & set(x.index):
        return {name: x.loc[name] for name in x.index if name in names}
    return columns if inputs.given_names else None


def _codes(labels: tuple[str | bool, ...], column: Any, where: str) -> Array:
    given, code = np.asarray(cells_of(column), dtype=object), {label: at for at, label in enumerate(labels)}
    try:
        return np.array([code[each] for each in given.flat], dtype=float).reshape(given.shape)
    except (KeyError, TypeError) as error:
        raise ValueError(f"{where} holds {error}, which is none of its labels, {list(labels)}") from None


def _numbers(column: Any, where: str) -> Array:
    try:
        if (cells := np.asarray(cells_of(column))).dtype.kind in "biufO":
            return cells.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{where} must be real numbers, not {column!r:.60}")


def as_rows(inputs: Inputs, x: Any, what: str) -> ArrayLike:
    """Points with a row for each input, and codes for labels. Anything that has no names or labels is left alone."""
    columns, names = _by_name(inputs, x), inputs.names
    if columns is None:
        x = cells_of(x)
        listed = isinstance(x, list | tuple) or getattr(x, "dtype", None) == np.dtype(object)
        if not listed or len(x) != len(inputs):
            return x
        if not any(np.asarray(x[axis]).dtype.kind in "UO" for axis in inputs.categories):
            return x
        columns = dict(zip(names, x))
    others, rows = [key for key in columns if isinstance(key, str) and key not in names], []
    for axis, (name, marginal) in enumerate(zip(names, inputs.marginals)):
        where = f"{what}[{name!r}]"
        if name in columns:
            labels = inputs.categories.get(axis)
            rows.append(_codes(labels, columns[name], where) if labels else _numbers(columns[name], where))
            continue
        # A misspelt fixed input would otherwise be ignored, along with its other value.
        close = get_close_matches(name, others, 1, 0.8)
        if close or marginal.lower < marginal.upper or any(axis in block.axes for block in inputs.blocks):
            hint = f"is {close[0]!r} meant?" if close else f"it has {list(columns)!r:.200}"
            raise ValueError(f"{what} lacks the input {name!r}; {hint}")
        rows.append(np.array(marginal.lower))
    if len({row.shape for row in rows if row.size != 1}) > 1:
        shapes = {name: row.shape for name, row in zip(names, rows) if row.size != 1}
        raise ValueError(f"the inputs in {what} have different shapes, {shapes}; give each one value for each point")
    return np.array(np.broadcast_arrays(*rows))


def as_column(inputs: Inputs, axis: int, given: ArrayLike, what: str) -> Array:
    """Values of one input, in any shape. Labels become their codes."""
    labels = inputs.categories.get(axis)
    return _codes(labels, given, what) if labels else _numbers(given, what)


def paired(inputs: Inputs, points: Any, values: Results) -> tuple[ArrayLike, Results]:
    """The points as `as_rows` gives them, and their values. Rows go by the points' pandas index, if they have one."""
    columns = _by_name(inputs, points)
    if columns is not None:
        parts = {name: columns[name] for name in inputs.names if name in columns}
    elif isinstance(points, list | tuple):
        parts = dict(zip(inputs.names, points))
    else:  # A frame with a row for each input, or the Series of a lone input.
        parts = {"": points} if np.ndim(points) > 1 or len(inputs) == 1 else {}
    index = next((each.axes[-1] for each in parts.values() if is_pandas(each)), None)
    if index is None:
        return as_rows(inputs, points, "points"), values
    if isinstance(points, Mapping):
        points = {**points, **in_rows(parts, index, "points")}
    elif isinstance(points, list | tuple) and len(points) == len(inputs):
        points = list(in_rows(parts, index, "points").values())
    return as_rows(inputs, points, "points"), in_rows(values, index, "values")
