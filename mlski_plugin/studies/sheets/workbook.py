"""Excel workbooks (.xlsx), through openpyxl."""

from __future__ import annotations

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any, BinaryIO

from mlski_plugin.studies.sheets.numbers import marks_failure
from mlski_plugin.support.cells import Cell

#: What stands for a formula that no spreadsheet program has calculated.
UNCALCULATED = "=(no saved value)"
#: The limits of the format.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20, 2**14, 2**15 - 1
#: A script that cannot calculate, such as XlsxWriter, saves 0 with each formula, and says so by one of these.
_NEVER_CALCULATED = re.compile(rb"""\s(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false))""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?\bref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def _openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ImportError("a .xlsx file needs openpyxl; install it, or this package's extra 'xlsx'") from None
    return openpyxl


def is_workbook(data: bytes) -> bool:
    try:
        return data.startswith(b"PK") and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def _text(saved: Any, written: Any) -> str:
    """One cell, from its saved value and from what was typed."""
    value = saved.value
    if value is None:
        # A formula that gave an empty text has been calculated, and its type says so.
        return UNCALCULATED if written.data_type == "f" and saved.data_type != "str" else ""
    if isinstance(value, float) and math.isfinite(value):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        # 1234e-3 has no decimal mark. So it is never in doubt, and says nothing about numbers that were typed as text.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return " ".join(str(value).split())


def _covered(rows: list[list[str]], area: str) -> Iterator[tuple[list[str], range]]:
    """Each row that an area such as B2:C4 meets, and the area's columns, which the row is lengthened to hold."""
    left, top, right, bottom = _openpyxl().utils.range_boundaries(area)
    for row in rows[top - 1 : bottom]:
        row += [""] * (right - len(row))
        yield row, range(left - 1, right)


def _drop_placeholders(rows: list[list[str]], written: Any) -> None:
    """The zeros of formulas that were never calculated. Any other value was worked out by the script."""
    for cell in chain.from_iterable(written.iter_rows()):
        if cell.data_type == "f":
            for row, columns in _covered(rows, getattr(cell.value, "ref", None) or cell.coordinate):
                row[columns.start : columns.stop] = [UNCALCULATED if row[at] == "0" else row[at] for at in columns]


def _unmerge(rows: list[list[str]], sheet: Any) -> None:
    """A merged cell holds for each of its rows. It has one column, unless it marks a failure."""
    with sheet._get_source() as source:  # In read-only mode, openpyxl skips the merged cells.
        areas = _MERGED.findall(source.read())
    blank = {id(row) for row in rows if not any(row)}
    for area in areas:
        text = None
        for row, columns in _covered(rows, area.decode()):
            text = row[columns[0]] if text is None else text
            if id(row) not in blank:
                row[columns.start : columns.stop] = [text, *[text * marks_failure(text)] * (len(columns) - 1)]


def _lines(saved: Any, written: Any, calculated: bool) -> list[str]:
    text = io.StringIO()
    for sheet in (saved, written):
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table off.
    rows = [list(map(_text, *pair)) for pair in zip(saved.iter_rows(), written.iter_rows())]
    if not calculated:
        _drop_placeholders(rows, written)
    _unmerge(rows, saved)
    width = max((at + 1 for row in rows for at, cell in enumerate(row) if cell), default=0)
    padded = ((row + [""] * width)[: width + 1] if any(row) else [] for row in rows)
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(padded)
    return text.getvalue().split("\n")


def read_workbook(name: str, data: bytes) -> dict[str, list[str]]:
    """Each worksheet that is not empty, as lines of CSV, one for each row, under the name that messages give it."""
    openpyxl = _openpyxl()
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions.
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
            pairs = zip(*(book.worksheets for book in books))
            calculated = not _NEVER_CALCULATED.search(zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml"))
            pages = {f"{name}, sheet {saved.title!r}": _lines(saved, written, calculated) for saved, written in pairs}
    except Exception as error:  # Damage shows as any error of zipfile, zlib or the XML parser.
        raise ValueError(f"{name} is not readable as a workbook ({error}); save it again, or as CSV") from None
    return {title: lines for title, lines in pages.items() if any(lines)} or {name: []}


def write_workbook(file: BinaryIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    if len(header) > _MOST_COLUMNS:
        raise ValueError(f"a worksheet holds {_MOST_COLUMNS:,} columns, not {len(header):,}; write CSV")
    book = _openpyxl().Workbook(write_only=True)
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def cell(value: Cell) -> object:
        if value == "" or isinstance(value, bool):
            return None if value == "" else value
        if isinstance(value, str) or not math.isfinite(value):
            made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value))[:_LONGEST_TEXT])
            made.data_type, made.number_format = "s", "@"  # Never a formula, also after it is edited.
        else:
            made = WriteOnlyCell(sheet, repr(value))  # Given a float, openpyxl writes 16 of its 17 digits.
            made.data_type = "n"
        return made

    for number, row in enumerate(chain([header], rows)):
        if number == _MOST_ROWS:
            sheet.close()
            raise ValueError(f"a worksheet holds {_MOST_ROWS:,} rows, and this table has more; write CSV")
        sheet.append(list(map(cell, row)))
    book.save(file)
