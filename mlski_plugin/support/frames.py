"""The columns and cells of users' tables. Data frames are read through narwhals, whichever library made them."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_SCALARS = (float, int, complex, str, type(None), np.generic)


def _opened(value: Any) -> Any:
    """A narwhals frame or series, or None. Plain values do not wait for its import."""
    if not isinstance(value, (*_SCALARS, list, tuple, np.ndarray)):
        import narwhals

        if (arrow := sys.modules.get("pyarrow")) and isinstance(value, arrow.Array | arrow.RecordBatch):
            value = arrow.chunked_array([value]) if isinstance(value, arrow.Array) else arrow.table(value)
        with suppress(TypeError, narwhals.exceptions.DuplicateError):
            found = narwhals.from_native(value, allow_series=True)
            return found.collect() if isinstance(found, narwhals.LazyFrame) else found
    return None


def columns_of(table: Any) -> Mapping[Any, Any] | None:
    """The named columns of a mapping, a data frame or a structured array, or None for anything else."""
    if isinstance(table, Mapping):
        return table
    if hasattr(frame := _opened(table), "columns"):
        names, table = frame.columns, frame.to_native()
    else:
        names = list(
            table.dtype.names or () if isinstance(table, np.ndarray | np.void) else getattr(table, "columns", ())
        )
    if not any(isinstance(name, str) for name in names):
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"the table has two columns called {max(names, key=names.count)!r}; drop or rename one")
    return {name: table[name] for name in names}


def _filled(series: Any) -> Any:
    """Converted with its nulls in it, a column may come out as another type, or with a label in their place."""
    if not (missing := series.is_null().to_numpy()).any():
        return series.to_numpy()
    known = series.drop_nulls().to_numpy()
    cells = np.full((len(missing), *known.shape[1:]), np.nan, known.dtype if known.dtype.kind in "fcmM" else object)
    cells[~missing] = known
    return cells


def cells_of(value: Any) -> Any:
    """The value with arrays for its frames and series, and NaN for every library's null."""
    if isinstance(value, Mapping):
        return {name: cells_of(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        plain = all(issubclass(kind, _SCALARS) for kind in set(map(type, value)))
        return value if plain else list(map(cells_of, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.frompyfunc(cells_of, 1, 1)(value)
    if (found := _opened(value)) is None:
        is_null = type(value).__name__ == "NAType" or getattr(value, "is_valid", True) is False  # Of pandas, of Arrow.
        return math.nan if is_null else value
    return np.stack(list(map(_filled, found.iter_columns())), axis=1) if hasattr(found, "columns") else _filled(found)
