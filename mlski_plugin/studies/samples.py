"""The ``[samples]`` table of a study file: inputs whose draws are the columns of a CSV file or a workbook."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.inputs.draws.columns import Column, may_be_counts, read_column, ready_to_fit
from mlski_plugin.inputs.draws.fitting import fit_table
from mlski_plugin.inputs.draws.summaries import Layout, find_summaries
from mlski_plugin.inputs.joined import Joined
from mlski_plugin.studies.sheets.header import guess_header
from mlski_plugin.studies.sheets.layout import decoration, is_numeric
from mlski_plugin.studies.sheets.numbers import MARKS, decimal_marks, marks_failure
from mlski_plugin.studies.sheets.table import Table
from mlski_plugin.studies.sheets.text import decode
from mlski_plugin.studies.sheets.workbook import is_workbook, read_workbook
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.names import canonical, without_unit

_TEXTS, _LISTS = ("file", "sheet", "decimal"), ("columns", "continuous", "labels")
#: Among labels, only these stand for a missing value. "none" and "failed" may be labels.
_NO_LABEL = re.compile(r"|nan|#?n/?a|#[\w/]+[!?]", re.IGNORECASE)
_BOOLEANS = {"true": True, "false": False}
#: So many cells of a column show whether it holds numbers.
_LOOKED_AT = 500
_LIST_THEM = 'To use only some columns, list them, as in columns = ["a", "b"]'

#: Line numbers, and cells.
_Rows = list[tuple[int, list[str]]]


def _check(settings: Any) -> None:
    if not isinstance(settings, dict) or "file" not in settings:
        raise ValueError('it must be one table, with a line such as file = "posterior.csv"')
    for key, value in settings.items():
        if key not in (*_TEXTS, *_LISTS):
            raise ValueError(f"{key!r} is no setting; the settings are {', '.join((*_TEXTS, *_LISTS))}")
        if key in _TEXTS and not isinstance(value, str):
            raise ValueError(f"{key} = {value!r} must be text, in quotes")
        if key in _LISTS and not (isinstance(value, list) and all(isinstance(each, str) for each in value)):
            raise ValueError(f'{key} = {value!r} must be a list of names, such as ["load"]')
    if settings.get("decimal") not in MARKS:
        raise ValueError(f'decimal = {settings["decimal"]!r} must be "point" or "comma"')


def _page(path: Path, name: str, sheet: str | None) -> tuple[str, list[str]]:
    """What messages call the table, and its lines. Worksheets of a few lines, such as notes, are passed over."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{name!r} cannot be read ({error.strerror}); give its path from the study file") from None
    if not is_workbook(data):
        return name, decode(data, name, guess=True).split("\n")
    pages = read_workbook(name, data)
    long = [title for title, lines in pages.items() if sum(map(bool, lines)) > 20] or list(pages)
    found = long if sheet is None else [title for title in pages if title == f"{name}, sheet {sheet!r}"]
    if len(found) != 1:
        raise ValueError(f'there are {" and ".join(pages)}; choose one, as in sheet = "draws"')
    return found[0], pages[found[0]]


def _names(title: str, lines: list[str]) -> list[str]:
    """Those of all columns, without their units. The unnamed column of row numbers that pandas and R write is none."""
    names = [each.removeprefix("'") for each in guess_header(lines) if each]
    if not names:
        raise ValueError(f"{title} has no header; it needs a line that names its columns")
    bare = [each if re.search(r"\[[\d, ]+\]$", each) else without_unit(each) for each in names]
    return bare if len(set(map(canonical, bare))) == len(bare) else names


def _is_numbers(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells[:_LOOKED_AT] if not _NO_LABEL.fullmatch(cell)]
    return 2 * sum(map(is_numeric, given)) >= len(given)


def _data_rows(table: Table, numeric: list[int]) -> _Rows:
    """All get the same length. A wrong one is no fault yet, as a summary may have it."""
    rows: _Rows = []
    width = max((len(cells) for _, cells in table.rows), default=0)
    firsts = Counter(canonical(cells[0]) for _, cells in table.rows if 0 not in numeric)
    for number, cells in table.rows:
        # "max" starts a row of totals, unless it is a label that other rows have too.
        suspect = numeric and not is_numeric(cells[0]) and firsts[canonical(cells[0])] < 2
        if suspect and (kind := decoration(cells, 0, [number] if rows else [])):
            table.passed_over[number] = kind
        else:
            rows.append((number, cells + [""] * (max(width, table.width) - len(cells))))
    return rows


def _labels(table: Table, rows: _Rows, at: int) -> list[str | bool | None]:
    """Labels that differ only in case or spacing are one, in its commonest spelling."""
    spelled: dict[str, str | bool] = {}
    meant: dict[str, str | bool | None] = {}
    lines = {cells[at]: number for number, cells in reversed(rows)}
    for cell, _ in Counter(cells[at] for _, cells in rows).most_common():
        table.require_calculated(lines[cell], table.names[at], cell)
        label = spelled.setdefault(key := canonical(cell), _BOOLEANS.get(key, " ".join(cell.removeprefix("'").split())))
        if re.search(r"[\x00-\x1f]", str(label)):
            raise ValueError(f"{table.where(lines[cell])}: {table.names[at]} = {cell!r} has a control character")
        meant[cell] = None if _NO_LABEL.fullmatch(cell) else label
    return [meant[cells[at]] for _, cells in rows]


def _numbers(table: Table, rows: _Rows, at: int, mark: str | None, faults: dict[int, str]) -> Array:
    """``faults`` gains the lines with a cell that is no number. They may yet prove to be summaries, as with 4.1%."""
    with suppress(ValueError):  # Plain numbers are read at once.
        if mark == "." and np.isfinite(values := np.array([cells[at] for _, cells in rows], dtype=float)).all():
            return values

    def read(number: int, cell: str) -> float:
        try:
            return np.nan if not cell or marks_failure(cell) else table.number(number, at, cell, mark).value
        except ValueError as error:
            problem = re.sub(r"--decimal (\w+)", r'decimal = "\1"', str(error))
            hint = f". If the column holds labels, list it in labels. {_LIST_THEM}" * problem.endswith("not a number")
            faults.setdefault(number, problem + hint)
            return read(number, cell[:-1].strip()) if cell.endswith("%") else np.nan

    return np.array([read(number, cells[at]) for number, cells in rows])


def _layout(table: Table, rows: _Rows) -> Layout:
    """Columns that are no inputs count too."""
    ends = [cells for _, cells in rows[:20] + rows[-20:]]
    filled = [at for at, column in enumerate(zip(*ends)) if any(column)]
    worded = [at for at in filled[1:] if not all(is_numeric(cells[at]) or not cells[at] for cells in ends)]
    heads, *margins = [[cells[at] for _, cells in rows] for at in filled[:1] + worded] or [[]]
    breaks = [row for row, (above, below) in enumerate(pairwise(rows), 1) if below[0] > above[0] + 1]

    def called(row: int) -> str:
        return f"{table.where(number := rows[row][0])} ({table.lines[number - 1].strip().rstrip(';')[:40]!r})"

    return Layout(called, heads, margins, breaks)


def _decimal_mark(table: Table, rows: _Rows, numeric: list[int]) -> str | None:
    """The one that the numbers prove. Without semicolons between the cells, 1.234 is taken as it stands."""
    cells = [row[at] for _, row in rows[: 10 * _LOOKED_AT] for at in numeric]
    marks = decimal_marks(cells) or ({"."} if table.delimiter != ";" and not any("," in each for each in cells) else ())
    return next(iter(marks)) if len(marks) == 1 else None


def _table(settings: dict[str, Any], folder: Path) -> Table:
    title, lines = _page(folder / settings["file"], settings["file"], settings.get("sheet"))
    names = settings.get("columns") or _names(title, lines)
    if twice := [name for name, count in Counter(map(canonical, names)).items() if count > 1]:
        raise ValueError(f"{title}: the column {twice[0]!r} appears twice; rename or remove one")
    for key in ("continuous", "labels"):
        if unknown := [each for each in settings.get(key, ()) if each not in names]:
            raise ValueError(f"{key} lists {unknown[0]!r}, but the columns are {names}")
    if len(guess_header(lines)) == 1:  # Its commas are then decimal marks.
        lines = [f"{line};" for line in lines]
    return Table(title, "\n".join(lines).encode(), names, ())


def _columns(settings: dict[str, Any], table: Table) -> list[Column]:
    numeric = [
        at
        for name, at in table.columns.items()
        if name not in settings.get("labels", ())
        and _is_numbers([cells[at] for _, cells in table.rows[:_LOOKED_AT] if at < len(cells)])
    ]
    rows = _data_rows(table, numeric)
    mark, layout = MARKS[settings.get("decimal")] or _decimal_mark(table, rows, numeric), _layout(table, rows)
    faults: dict[int, str] = {}
    numbers = {at: _numbers(table, rows, at, mark, faults) for at in numeric}
    summaries = find_summaries(list(numbers.values()), len(rows), layout)
    written, draws = dict(table.rows), list(compress(rows, ~summaries.rows))
    for number, _ in draws:
        table.padded(number, written[number], False)
    for at in () if "columns" in settings else set(range(min(table.names), table.width)) - set(table.names):
        if any(cells[at] for _, cells in draws):
            raise ValueError(f"{table.name}: column {at + 1} has values but no name. {_LIST_THEM}")
    if problem := next((faults[number] for number, _ in draws if number in faults), None):
        raise ValueError(problem)
    for omission in table.omissions():
        warnings.warn(omission, stacklevel=2)

    def is_whole(at: int) -> bool:
        plain = not any(re.search(r"[.,]|\d[eEdD]", cells[at]) for _, cells in draws)
        return plain and may_be_counts(numbers[at][~summaries.rows])

    columns = [
        Column(name, numbers[at], whole=is_whole(at)) if at in numeric else read_column(name, _labels(table, rows, at))
        for name, at in table.columns.items()
    ]
    return ready_to_fit(columns, settings.get("continuous", ()), summaries, layout.called)


def read_samples(settings: Any, folder: Path) -> Joined:
    """``folder`` holds the study file."""
    try:
        _check(settings)
        return fit_table(_columns(settings, _table(settings, folder)))
    except (TypeError, ValueError) as error:
        raise ValueError(f"[samples]: {error}") from None
