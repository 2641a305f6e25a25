"""A table of draws as columns of numbers, each known to be continuous or discrete, without gaps and odd rows."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlski_plugin.inputs.categories import MAX_LABELS, is_label
from mlski_plugin.inputs.draws.outliers import find_outliers
from mlski_plugin.inputs.draws.summaries import Layout, Summaries, find_summaries
from mlski_plugin.inputs.marginals import MAX_ATOMS
from mlski_plugin.support.arrays import Array, Mask
from mlski_plugin.support.frames import cells_of, columns_of
from mlski_plugin.support.labels import in_rows, is_pandas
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
        return dict(named)
    if is_pandas(table):
        return dict(enumerate([table] if table.ndim == 1 else (each for _, each in table.items())))
    rows = table if isinstance(table, list | tuple) else np.asanyarray(cells_of(table))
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
    if all(isinstance(cell, Real | Decimal) and not is_label(cell) for cell in kinds):
        values = np.array([np.nan if _is_missing(cell) else cell for cell in cells], dtype=float)
        return Column(name, values, whole=all(isinstance(cell, Integral) for cell in kinds))
    if not all(map(is_label, kinds)):
        examples = " and ".join(f"{cell!r:.40}" for cell in list(kinds)[:3])
        raise TypeError(f"column {name!r} holds {examples}; it must be all real numbers, or all labels")
    found = {cell.item() if isinstance(cell, np.generic) else cell for cell in set(cells) if not _is_missing(cell)}
    labels = tuple(sorted(found, key=str))
    codes = {label: float(code) for code, label in enumerate(labels)}
    return Column(name, np.array([codes.get(cell, np.nan) for cell in cells]), labels)


def may_be_counts(values: Array) -> bool:
    """Whether those that are not missing are whole, with few enough whole numbers between them."""
    known = values[np.isfinite(values)]
    return bool(len(known) and (known == np.rint(known)).all() and np.ptp(known) < MAX_ATOMS and abs(known[0]) < 2**52)


def read_column(name: str | int, given: Any) -> Column:
    # NumPy would turn the numbers of a mixed list into text.
    cells = np.asarray(cells_of(given), dtype=object if isinstance(given, list | tuple) else None)
    if cells.ndim != 1:
        raise ValueError(f"column {name!r} has shape {cells.shape}; give one value for each draw, as with .ravel()")
    if cells.dtype.kind not in "iufbUOT":
        raise TypeError(f"column {name!r} holds {cells.dtype}; it must be real numbers or labels")
    missing = np.ma.getmask(given) if np.ma.isMaskedArray(given) else False
    if cells.dtype.kind not in "iuf":
        return _from_cells(name, np.where(missing, np.array(None), cells).tolist())
    return Column(name, np.where(missing, np.nan, cells.astype(float)), whole=cells.dtype.kind != "f")


def _layout(columns: list[Column], index: Any) -> Layout:
    """That of a table in memory, which may have a pandas index."""
    texts = [
        np.array([*map(str, each.labels), ""], object)[np.nan_to_num(each.values, nan=-1).astype(int)].tolist()
        for each in columns
        if each.labels
    ]
    if index is None:
        return Layout("row {}".format, (), texts)
    heads = [] if index.dtype.kind in "biumM" else ["" if _is_missing(each) else str(each) for each in index]
    return Layout(lambda row: f"the row with index {index[[row]].tolist()[0]!r}", heads, texts)


def _complete_rows(columns: list[Column], draws: Mask, doubts: Sequence[str]) -> Mask:
    """Those of the rows of ``draws`` that lack no value."""
    gaps = {each.name: int(np.isnan(each.values[draws]).sum()) for each in columns}
    where = ", ".join(f"{name!r} ({count:,})" for name, count in gaps.items() if count)
    keep = draws & ~np.any([np.isnan(each.values) for each in columns], axis=0)
    if (count := int(keep.sum())) < FEWEST_DRAWS:
        raise ValueError(
            f"the table has {counted(count, 'complete row')}"
            + f", as values are missing in {where}" * bool(where)
            + "".join(f" ({doubt})" for doubt in doubts)
            + f"; a distribution needs {FEWEST_DRAWS} or more. With fewer, choose a family and fit it, as in "
            "scipy.stats.norm(*scipy.stats.norm.fit(column))"
        )
    if where:
        warnings.warn(
            f"the samples have {draws.sum():,} rows, of which {draws.sum() - count:,} are left out, as values are "
            f"missing in {where}. That biases the inputs, unless values are missing by pure chance",
            stacklevel=5,
        )
    return keep


def _is_group(rows: Mask, table: list[Column]) -> bool:
    """Whether these rows have labels or a flag of their own, which may explain their values."""
    marks = (each.values for each in table if each.labels or len(np.unique(each.values)) == 2)
    return any(not np.isin(each[rows], each[~rows]).any() for each in marks)


def _screened(column: Column, table: list[Column], called: Callable[[int], str]) -> tuple[Column, Mask]:
    """The column with its doubts about outliers, and the rows that hold none that is clear."""
    x, sound = column.values, np.ones(len(column.values), bool)
    if len(huge := np.flatnonzero(np.abs(x) > 1e100)):
        raise ValueError(f"column {column.name!r} holds {x[huge[0]]}; correct or remove {called(huge[0])}")
    for odd, clear in () if column.labels else find_outliers(x):
        if (grouped := _is_group(odd, table)) and odd.sum() > 1:
            continue
        fate = "That is kept, and the tail of the distribution rests on it. If it is a mistake, correct it"
        if clear and not grouped:
            sound &= ~odd
            fate = (
                f"That is left out; it would move the mean from {x[~odd].mean():.6g} to {x.mean():.6g}. Correct it "
                "or, if such an event is real, add a column that labels it"
            )
        found = " and ".join(f"{x[row]:.12g} in {called(row)}" for row in np.flatnonzero(odd).tolist())
        others = f"its other draws, {x[~odd].min():.6g} to {x[~odd].max():.6g}"
        doubt = f"column {column.name!r} is {found}, far beyond {others}. {fate}"
        column = replace(column, doubts=(*column.doubts, doubt))
    return column, sound


def _classified(column: Column, continuous: bool) -> Column:
    x, distinct = column.values, len(np.unique(column.values))
    if column.labels:
        if distinct > MAX_LABELS or 2 * distinct > len(x):
            raise ValueError(
                f"column {column.name!r} has {distinct:,} labels in {len(x):,} rows, such as "
                f"{column.labels[int(x[0])]!r:.40}. Leave out a column of identifiers, convert numbers that are text, "
                f"or merge labels until at most {MAX_LABELS} repeat"
            )
        if continuous:
            raise ValueError(f"column {column.name!r} holds labels, so it cannot be continuous")
        return replace(column, discrete=True)
    if continuous and distinct > 1:
        if distinct < 5:
            raise ValueError(f"column {column.name!r} has only {distinct} values, so it cannot be continuous")
        return replace(column, whole=False)
    whole = bool((x == np.rint(x)).all() and (column.whole or 0 < np.ptp(x) <= _WIDEST_COUNTS))
    if whole and (distinct > MAX_ATOMS or np.abs(x).max() >= 2**53):
        raise ValueError(f"column {column.name!r} has too many or too large integers; list it in continuous")
    if whole and distinct == len(x) == np.ptp(x) + 1:
        warnings.warn(f"column {column.name!r} seems to number the rows; if it is no input, leave it out", stacklevel=5)
    return replace(column, whole=whole, discrete=whole or distinct <= min(_FEW_VALUES, len(x) / 5))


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


def ready_to_fit(
    columns: list[Column], continuous: Collection[str | int], summaries: Summaries, called: Callable[[int], str]
) -> list[Column]:
    """The rows that are complete and are draws, with each column's kind. ``called`` names a row in messages."""
    rows = np.flatnonzero(_complete_rows(columns, ~summaries.rows, summaries.doubts))
    # One missing value makes pandas store integers as floats, and write them so.
    gapped = (np.isnan(x).any() and may_be_counts(x) for x in (each.values[~summaries.rows] for each in columns))
    table = [
        replace(each, values=each.values[rows], whole=bool(each.whole or (gap and not each.labels)))
        for each, gap in zip(columns, gapped)
    ]
    table[0] = replace(table[0], doubts=summaries.doubts)
    screened, sound = zip(*(_screened(each, table, lambda row: called(rows[row])) for each in table))
    draws = (replace(each, values=each.values[np.all(sound, axis=0)]) for each in screened)
    return _in_own_order([_classified(each, each.name in continuous) for each in draws])


def read_columns(table: object, continuous: Collection[str | int]) -> list[Column]:
    given = _given_columns(table)
    if not given:
        raise ValueError("the table has no columns")
    if unknown := [each for each in continuous if each not in given]:
        raise ValueError(f"continuous lists {unknown[0]!r}, but the columns are {list(given)}")
    index = next((each.index for each in given.values() if is_pandas(each)), None)
    if index is not None and isinstance(table, Mapping):
        given = in_rows(given, index, "table")
    columns = [read_column(*each) for each in given.items()]
    if len({len(each.values) for each in columns}) > 1:
        lengths = {each.name: len(each.values) for each in columns}
        raise ValueError(f"the columns have different lengths, {lengths}; pass each to a from_samples of its own")
    layout = _layout(columns, index)
    numbers = [each.values for each in columns if not each.labels]
    return ready_to_fit(columns, continuous, find_summaries(numbers, len(columns[0].values), layout), layout.called)
