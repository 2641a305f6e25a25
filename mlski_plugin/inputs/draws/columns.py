"""A table of draws as columns of numbers: without missing values, and each known to be continuous or discrete."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlski_plugin.inputs.categories import MAX_LABELS, is_label
from mlski_plugin.inputs.marginals import MAX_ATOMS
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.labels import columns_of, in_rows, is_pandas
from mlski_plugin.support.wording import counted

#: With fewer draws, even a standard deviation is uncertain by more than 16%.
FEWEST_DRAWS = 20
#: Whole floats that span more than this are taken for rounded measurements, such as a modulus in pascals.
_WIDEST_COUNTS = 1000
#: Numbers are discrete, whole or not, if they have at most this many values, and repeat each five times on average.
_FEW_VALUES = 10


@dataclass(frozen=True, eq=False)
class Column:
    #: Its name, or its position in an array.
    name: str | int
    #: For labels, these are positions among the ``labels``. NaN is a missing value.
    values: Array
    labels: tuple[str | bool, ...] = ()
    whole: bool = False
    discrete: bool = False
    #: What is odd about it, in sentences. They become warnings, which reports repeat.
    doubts: tuple[str, ...] = ()


def _given_columns(table: Any) -> dict[Any, Any]:
    if (named := columns_of(table)) is not None:
        if unnamed := [key for key in named if not isinstance(key, str) or not key]:
            raise TypeError(f"the table has the column {unnamed[0]!r}; name each by a string")
        index = next((each.index for each in named.values() if is_pandas(each)), None)
        return dict(in_rows(named, index, "table") if isinstance(table, Mapping) and index is not None else named)
    if is_pandas(table):
        return {0: table} if table.ndim == 1 else {at: table.iloc[:, at] for at in range(table.shape[1])}
    rows = table if isinstance(table, list | tuple) else np.asanyarray(table)
    if getattr(rows, "ndim", 1) not in (1, 2):
        raise TypeError(
            f"table={table!r:.80} is not understood; pass a DataFrame, a mapping of names to columns, "
            "a (d, N) array, or the N draws of one input"
        )
    if not len(rows) or np.ndim(rows[0]) == 0:
        return {0: rows}
    if len(rows) > len(rows[0]) and len(rows) >= FEWEST_DRAWS:
        raise ValueError(f"the table has shape ({len(rows)}, {len(rows[0])}), but draws are (d, N); transpose it")
    return dict(enumerate(rows))


def _is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip()) or (isinstance(cell, Real) and cell != cell)


def _from_cells(name: str | int, cells: list[Any]) -> Column:
    """A column of labels, or of numbers that are Python objects."""
    kinds = {type(cell): cell for cell in cells if not _is_missing(cell)}.values()
    if all(isinstance(cell, Real) and not is_label(cell) for cell in kinds):
        values = np.array([np.nan if _is_missing(cell) else cell for cell in cells], dtype=float)
        return Column(name, values, whole=all(isinstance(cell, Integral) for cell in kinds))
    if not all(map(is_label, kinds)):
        examples = " and ".join(f"{cell!r:.40}" for cell in list(kinds)[:3])
        raise TypeError(f"column {name!r} holds {examples}; it must be all real numbers, or all labels")
    found = {cell.item() if isinstance(cell, np.generic) else cell for cell in set(cells) if not _is_missing(cell)}
    labels = tuple(sorted(found, key=str))
    if len(labels) > MAX_LABELS or 2 * len(labels) > len(cells) >= FEWEST_DRAWS:
        raise ValueError(
            f"column {name!r} has {len(labels):,} labels in {len(cells):,} rows, such as {labels[0]!r:.40}. Leave out "
            f"a column of identifiers, convert numbers that are text, or merge labels until at most {MAX_LABELS} repeat"
        )
    codes = {label: float(code) for code, label in enumerate(labels)}
    return Column(name, np.array([codes.get(cell, np.nan) for cell in cells]), labels)


def _read(name: str | int, given: Any) -> Column:
    # NumPy would turn the numbers of a mixed list into text.
    cells = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if cells.ndim != 1:
        raise ValueError(f"column {name!r} has shape {cells.shape}; give one value for each draw, as with .ravel()")
    if cells.dtype.kind not in "iufbUOT":
        raise TypeError(f"column {name!r} holds {cells.dtype}; it must be real numbers or labels")
    missing = np.asarray(given.isna()) if is_pandas(given) else np.broadcast_to(np.ma.getmask(given), cells.shape)
    if cells.dtype.kind not in "iuf":
        return _from_cells(name, np.where(missing, np.array(None), cells).tolist())
    return Column(name, np.where(missing, np.nan, cells.astype(float)), whole=cells.dtype.kind != "f")


def _complete_rows(columns: list[Column]) -> list[Column]:
    if len({len(each.values) for each in columns}) > 1:
        lengths = {each.name: len(each.values) for each in columns}
        raise ValueError(f"the columns have different lengths, {lengths}; pass each to a from_samples of its own")
    for each in columns:
        if (huge := np.abs(each.values) > 1e100).any():
            raise ValueError(f"column {each.name!r} holds {each.values[huge][0]}; correct or remove that row")
    gaps = {each.name: int(np.isnan(each.values).sum()) for each in columns}
    where = ", ".join(f"{name!r} ({count:,})" for name, count in gaps.items() if count)
    keep = ~np.any([np.isnan(each.values) for each in columns], axis=0)
    if (count := int(keep.sum())) < FEWEST_DRAWS:
        raise ValueError(
            f"the table has {counted(count, 'complete row')}"
            + f", as values are missing in {where}" * bool(where)
            + f"; a distribution needs {FEWEST_DRAWS} or more. With fewer, choose a family and fit it, as in "
            "scipy.stats.norm(*scipy.stats.norm.fit(column))"
        )
    if where:
        warnings.warn(
            f"the samples have {len(keep):,} rows, of which {len(keep) - count:,} are left out, as values are missing "
            f"in {where}. That biases the inputs, unless values are missing by pure chance",
            stacklevel=4,
        )
    return [replace(each, values=each.values[keep]) for each in columns]


def _classified(column: Column, continuous: bool) -> Column:
    x, distinct = column.values, len(np.unique(column.values))
    if column.labels and continuous:
        raise ValueError(f"column {column.name!r} holds labels, so it cannot be continuous")
    if continuous and distinct > 1:
        if distinct < 5:
            raise ValueError(f"column {column.name!r} has only {distinct} values, so it cannot be continuous")
        return replace(column, whole=False)
    whole = not column.labels and bool((x == np.rint(x)).all()) and (column.whole or 0 < np.ptp(x) <= _WIDEST_COUNTS)
    if whole and (distinct > MAX_ATOMS or np.abs(x).max() >= 2**53):
        raise ValueError(f"column {column.name!r} has too many or too large integers; list it in continuous")
    if whole and distinct == len(x) == np.ptp(x) + 1:
        warnings.warn(f"column {column.name!r} seems to number the rows; if it is no input, leave it out", stacklevel=4)
    discrete = bool(column.labels) or whole or distinct <= min(_FEW_VALUES, len(x) / 5)
    return replace(column, whole=bool(whole), discrete=bool(discrete))


def _in_own_order(columns: list[Column]) -> list[Column]:
    """Rows in the order of a hash. Sorting the table then changes no bit of a node, and any part is a fair sample."""
    key = np.zeros(len(columns[0].values), np.uint64)
    for each in columns:
        key = (key ^ (each.values + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(32)
    # Equal rows are spread out too, by how many came before them.
    order = np.argsort(key)
    repeat = (np.arange(len(key)) - np.searchsorted(key[order], key[order])).astype(np.uint64)
    order = order[np.argsort((key[order] + repeat) * np.uint64(0x9E3779B97F4A7C15), kind="stable")]
    return [replace(each, values=each.values[order]) for each in columns]


def read_columns(table: object, continuous: Collection[str | int]) -> list[Column]:
    given = _given_columns(table)
    if not given:
        raise ValueError("the table has no columns")
    if unknown := [each for each in continuous if each not in given]:
        raise ValueError(f"continuous lists {unknown[0]!r}, but the columns are {list(given)}")
    complete = _complete_rows([_read(*each) for each in given.items()])
    return _in_own_order([_classified(each, each.name in continuous) for each in complete])
