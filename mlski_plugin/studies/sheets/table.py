"""The table that has certain columns, in a text file or a workbook."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence

from mlski_plugin.studies.sheets.header import HEADER_WITHIN, Header, readings
from mlski_plugin.studies.sheets.layout import decoration, names_totals
from mlski_plugin.studies.sheets.numbers import Number, read_number
from mlski_plugin.studies.sheets.text import decode
from mlski_plugin.studies.sheets.workbook import UNCALCULATED, is_workbook, read_workbook
from mlski_plugin.support.names import canonical, without_unit

#: A warning quotes this many of the rows that were passed over, and gives the others by their line.
_QUOTED = 8
_HINTS = {
    ",": "; with decimal commas, separate the cells by semicolons",
    " ": "; line each cell up with a name, or separate the cells by commas",
}


class NoHeader(ValueError):
    pass


def _names(cells: Sequence[str]) -> list[str]:
    return [canonical(cell) for cell in cells]


def _find_header(lines: Sequence[str], name: str, required: Sequence[str], optional: Sequence[str]) -> Header:
    """Its cells are canonical names. Units are taken off them only if no line fits as it stands."""
    wanted, problem = set(_names(required)), None
    known, with_units = wanted | set(_names(optional)), None
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        plain = canonical(line).replace('""', '"')
        for header in readings(lines, number, len(lines)) if any(each in plain for each in wanted) else ():
            names = _names(header.cells)
            if wanted <= (present := set(names)):
                return header._replace(cells=names)
            absent = known - present
            names = [bare if each not in known and (bare := without_unit(each)) in absent else each for each in names]
            if wanted <= (present := set(names)):
                with_units = with_units or header._replace(cells=names)
            elif wanted & present and len(names) > 1 and not problem:
                lacking = [each for each in required if canonical(each) not in present]
                problem = f"{name}, line {number + 1}: the header has {header.cells} but lacks {lacking}"
    if with_units:
        return with_units
    problem = problem or f"{name} has no header"
    raise NoHeader(f"{problem}; it needs a line that names the columns {', '.join(required):.300}")


def _locate(name: str, data: bytes, required: Sequence[str], optional: Sequence[str]) -> tuple[str, list[str], Header]:
    """The name, the lines and the header of the file, or of the one worksheet that has these columns."""
    pages = read_workbook(name, data) if is_workbook(data) else {name: decode(data, name, guess=True).split("\n")}
    found, problems = [], []
    for title, lines in pages.items():
        try:
            found.append((title, lines, _find_header(lines, title, required, optional)))
        except NoHeader as problem:
            problems.append(problem)
    if len(found) > 1:
        raise ValueError(f"both {found[0][0]} and {found[1][0]} have these columns; save each in a file of its own")
    if not found:
        raise max(problems, key=lambda problem: "but lacks" in str(problem))
    return found[0]


class Table:
    """The rows below a header that has the ``required`` columns. Rows go by their line numbers."""

    def __init__(self, name: str, data: bytes, required: Sequence[str], optional: Sequence[str]) -> None:
        self.name, self.lines, header = _locate(name, data, required, optional)
        start, self.delimiter, self.header = header.at, header.delimiter, header.cells
        try:
            self.rows = [
                (number, cells)
                for number, cells in header.rows(self.lines)
                if self.lines[number - 1] != self.lines[start] and _names(cells) != self.header
            ]
        except csv.Error as error:
            raise ValueError(f"{name} is not readable as CSV: {error}") from None
        counts, column_of = Counter(self.header), {column: at for at, column in enumerate(self.header)}
        keys = {each: canonical(each) for each in (*required, *optional)}
        for each, key in keys.items():
            if counts[key] > 1:
                raise ValueError(f"{self.where(start + 1)}: the column {each!r} appears twice; remove one")
        #: The position of each column that was asked for and is there.
        self.columns = {each: column_of[key] for each, key in keys.items() if key in column_of}
        #: Those columns' names as the study spells them. The ``header`` has lost its case.
        self.names = {at: each for each, at in self.columns.items()}
        self.width = max(at for at, column in enumerate(self.header) if column) + 1
        #: What each row is that holds no data.
        self.passed_over: dict[int, str] = {}

    def where(self, number: int) -> str:
        return f"{self.name}, line {number}"

    def data_rows(self, key: int | None, by_id: bool) -> list[tuple[int, list[str]]]:
        """The rows that are no units, rules or totals. In each, the column ``key`` should have a number, or its id."""
        rows, ids = [], list[int]()
        for number, cells in self.rows:
            first = next(at for at, cell in enumerate(cells) if cell)
            if not by_id and first not in self.names and names_totals(cells[first]):
                self.passed_over[number] = "totals"
            elif key is not None and (kind := decoration(cells, key, ids)):
                self.passed_over[number] = kind
            else:
                rows.append((number, cells))
                ids += [int(cell) if by_id and re.fullmatch(r"\d{1,18}", cell) else 0 for cell in cells[key:][:1]]
        return rows

    def padded(self, number: int, cells: list[str], may_be_short: bool) -> list[str]:
        if any(cells[self.width :]) or (len(cells) < self.width and not may_be_short):
            hint = _HINTS.get(self.delimiter, "") * (self.delimiter == " " or len(cells) > self.width)
            raise ValueError(f"{self.where(number)}: there are {len(cells)} cells for {self.width} columns{hint}")
        return cells + [""] * (self.width - len(cells))

    def require_calculated(self, number: int, column: str, cell: str) -> None:
        if cell == UNCALCULATED:
            raise ValueError(
                f"{self.where(number)}: {column} is a formula without a saved value; "
                "open the workbook in a spreadsheet program, recalculate it, and save it"
            )

    def number(self, number: int, at: int, cell: str, decimal: str | None) -> Number:
        self.require_calculated(number, self.names[at], cell)
        try:
            return read_number(cell, decimal)
        except ValueError as error:
            raise ValueError(f"{self.where(number)}: {self.names[at]} = {cell!r} {error}") from None

    def label(self, number: int, at: int, cell: str, labels: Sequence[str | bool]) -> int:
        """The position of the label that a cell holds. A spreadsheet may have made a number of it."""
        self.require_calculated(number, self.names[at], cell)
        found = [code for code, label in enumerate(labels) if canonical(str(label)) == canonical(cell)]
        found = found or [code for code, label in enumerate(labels) if _same_number(str(label), cell)]
        if len(found) != 1:
            raise ValueError(f"{self.where(number)}: {self.names[at]} = {cell!r} is none of the labels {list(labels)}")
        return found[0]

    def omissions(self) -> list[str]:
        """A sentence about the rows that were passed over, if there are any."""
        rows = [
            f"line {number} ({kind}: {self.lines[number - 1].strip()[:40]!r})" if at < _QUOTED else str(number)
            for at, (number, kind) in enumerate(self.passed_over.items())
        ]
        return [f"{self.name}: passed over {', '.join(rows)}"] * bool(rows)


def _same_number(label: str, cell: str) -> bool:
    try:
        return read_number(label, None).value == read_number(cell, None).value
    except ValueError:
        return False
