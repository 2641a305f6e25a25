"""A file of model results: find its header, and read its rows."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mlski_plugin.sheets.numbers import Number, decimal_marks, marks_failure, read_number
from mlski_plugin.sheets.text import canonical, decode

#: A space stands for any run of blanks, as in Fortran's output.
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200


class NoHeader(ValueError):
    pass


@dataclass(frozen=True)
class Result:
    where: str
    run: int
    #: Those coordinates that the row repeats, by input.
    coordinates: dict[int, Number]
    values: list[float]
    #: The text that stood for a value, if the run failed.
    failure: str | None


def _rows(lines: Sequence[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells."""
    text = (line.replace("\t", " ").strip() if delimiter == " " else line for line in lines[start:])
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if len(cells) > 1 or not cells or delimiter not in cells[0]:
            yield start + reader.line_num, [cell.strip() for cell in cells]
        else:  # A spreadsheet that did not split the line has quoted all of it.
            yield (start + reader.line_num, [cell.strip() for cell in next(csv.reader(cells, delimiter=delimiter))])


def _names(cells: Sequence[str]) -> list[str]:
    return [canonical(cell) for cell in cells]


def _find_header(lines: Sequence[str], name: str, outputs: Sequence[str]) -> tuple[int, str, list[str]]:
    wanted, problem = {"id", *map(canonical, outputs)}, None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            for _, cells in _rows([re.sub(r"^\s*#\s*", "", line)], 0, delimiter):
                names = _names(cells)
                if wanted <= set(names):
                    return number, delimiter, names
                if "id" in names and len(names) > 1 and not problem:
                    lacking = [output for output in outputs if canonical(output) not in names]
                    problem = f"{name}, line {number + 1}: the header has {cells} but lacks {lacking}"
    problem = problem or f"{name} has no header"
    raise NoHeader(f"{problem}; it needs a line that names the columns id, {', '.join(outputs)}")


class _Sheet:
    def __init__(
        self, name: str, data: bytes, inputs: Sequence[str], outputs: Sequence[str], decimal: str | None
    ) -> None:
        lines = decode(data, name, guess=True).split("\n")
        start, self._delimiter, header = _find_header(lines, name, outputs)
        self._name, self._header = name, header
        for column in map(canonical, ("id", *inputs, *outputs)):
            if header.count(column) > 1:
                raise ValueError(f"{name}, line {start + 1}: the column {column!r} appears twice; remove one")
        self._id = header.index("id")
        self._inputs = {at: header.index(key) for at, key in enumerate(map(canonical, inputs)) if key in header}
        self._outputs = [header.index(canonical(output)) for output in outputs]
        self.rows = [
            (number, cells)
            for number, cells in _rows(lines, start + 1, self._delimiter)
            if any(cells) and not re.match(r"#(?![A-Z/0]+[!?]|N/A)", cells[0]) and _names(cells) != header
        ]
        self._decimal = {"point": ".", "comma": ","}[decimal] if decimal else self._infer_decimal()

    def _infer_decimal(self) -> str | None:
        def cells(columns: Sequence[int]) -> list[str]:
            return [row[at] for _, row in self.rows for at in columns if at < len(row)]

        # The results speak for themselves first: a solver and a spreadsheet may each have filled some columns.
        for columns in (self._outputs, list(self._inputs.values())):
            if marks := decimal_marks(cells(columns)):
                return marks.pop() if len(marks) == 1 else None
        return None if self._delimiter == ";" or any("," in cell for cell in cells(self._outputs)) else "."

    def read(self, number: int, cells: list[str]) -> Result | None:
        """None for a row whose results are still blank."""
        where, width = f"{self._name}, line {number}", len(self._header)
        padded = cells + [""] * (width - len(cells))
        texts = [padded[at] for at in self._outputs]
        # Blanks cannot mark an empty cell, so there a short row may have lost any of its columns.
        if any(cells[width:]) or (self._delimiter == " " and len(cells) < width):
            hint = "; with decimal commas, separate the cells by semicolons" if self._delimiter == "," else ""
            raise ValueError(f"{where}: there are {len(cells)} cells for {width} columns{hint}")
        if not any(texts):
            return None

        def parse(at: int) -> Number:
            try:
                return read_number(padded[at], self._decimal)
            except ValueError as error:
                raise ValueError(f"{where}: {self._header[at]} = {padded[at]!r} {error}") from None

        run = parse(self._id).value
        if not run.is_integer():
            raise ValueError(f"{where}: id = {padded[self._id]!r} is not a whole number")
        coordinates = {index: parse(at) for index, at in self._inputs.items() if padded[at]}
        if failure := next(filter(marks_failure, texts), None):
            return Result(where, int(run), coordinates, [math.nan] * len(texts), failure)
        return Result(where, int(run), coordinates, [parse(at).value for at in self._outputs], None)


def read_results(
    name: str, data: bytes, inputs: Sequence[str], outputs: Sequence[str], decimal: str | None = None
) -> list[Result]:
    """The rows that hold results. ``decimal`` is "point", "comma", or None to go by the file."""
    try:
        sheet = _Sheet(name, data, inputs, outputs, decimal)
    except csv.Error as error:
        raise ValueError(f"{name} is not readable as CSV: {error}") from None
    return [result for row in sheet.rows if (result := sheet.read(*row))]
