"""A file of model results: find its header, and read its rows."""

from __future__ import annotations

import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mlski_plugin.models.failures import usable
from mlski_plugin.studies.sheets.layout import UNIT, decoration, without_unit
from mlski_plugin.studies.sheets.numbers import Number, decimal_marks, marks_failure, read_number
from mlski_plugin.studies.sheets.text import canonical, decode

#: A space stands for any run of blanks, as in Fortran's output.
_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 200
#: A warning quotes this many of the rows that were passed over, and gives the others by their line.
_QUOTED = 8
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")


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
    text = ["" if _COMMENT.match(line) else line for line in lines[start:]]
    text = [line.replace("\t", " ").strip() for line in text] if delimiter == " " else text
    reader, done = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        if any(re.match(rf"\s*\d+\s*{re.escape(delimiter)}", line) for line in text[done + 1 : reader.line_num]):
            raise csv.Error(f"a quotation mark on line {start + done + 1} is not closed, and swallows the rows below")
        if len(cells) == 1 and delimiter in cells[0]:  # A spreadsheet that did not split the line has quoted all of it.
            cells = next(csv.reader(cells, delimiter=delimiter))
        yield start + done + 1, [cell.strip() for cell in cells]
        done = reader.line_num


def _names(cells: Sequence[str]) -> list[str]:
    return [canonical(cell) for cell in cells]


def _splittings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each delimiter, and the cells that it would give a header."""
    line = re.sub(r"^\s*#\s*", "", line)
    for delimiter in _DELIMITERS:
        # Between blanks, a unit would pass for a column of its own.
        text = re.sub(rf'("[^"]*")|(?<=\S)\s+{UNIT}(?!\S)', r"\1", line) if delimiter == " " else line
        with suppress(csv.Error):  # With the wrong delimiter, a wide header is one overlong cell.
            yield from ((delimiter, cells) for _, cells in _rows([text], 0, delimiter))


def _find_header(
    lines: Sequence[str], name: str, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[int, str, list[str]]:
    """Its line, its delimiter and its names. Units are taken off the names only if no line fits as it stands."""
    wanted, problem = {"id", *map(canonical, outputs)}, None
    known, with_units = wanted | set(_names(inputs)), None
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter, cells in _splittings(line) if "id" in canonical(line) else ():
            names = _names(cells)
            if wanted <= (present := set(names)):
                return number, delimiter, names
            absent = known - present
            names = [bare if each not in known and (bare := without_unit(each)) in absent else each for each in names]
            if wanted <= (present := set(names)):
                with_units = with_units or (number, delimiter, names)
            elif "id" in present and len(names) > 1 and not problem:
                lacking = [output for output in outputs if canonical(output) not in present]
                problem = f"{name}, line {number + 1}: the header has {cells} but lacks {lacking}"
    if with_units:
        return with_units
    problem = problem or f"{name} has no header"
    raise NoHeader(f"{problem}; it needs a line that names the columns id, {', '.join(outputs)}")


class _Sheet:
    def __init__(
        self, name: str, data: bytes, inputs: Sequence[str], outputs: Sequence[str], decimal: str | None
    ) -> None:
        self._lines = lines = decode(data, name, guess=True).split("\n")
        start, self._delimiter, header = _find_header(lines, name, inputs, outputs)
        self._name, self._header = name, header
        counts, column_of = Counter(header), {column: at for at, column in enumerate(header)}
        for column in map(canonical, ("id", *inputs, *outputs)):
            if counts[column] > 1:
                raise ValueError(f"{name}, line {start + 1}: the column {column!r} appears twice; remove one")
        self._id = column_of["id"]
        self._inputs = {at: column_of[key] for at, key in enumerate(map(canonical, inputs)) if key in column_of}
        self._outputs = [column_of[canonical(output)] for output in outputs]
        self._is_output = set(self._outputs)
        self.rows: list[tuple[int, list[str]]] = []
        #: What each row is that belongs to no run, by line.
        self._passed_over: dict[int, str] = {}
        ids: list[int] = []
        for number, cells in _rows(lines, start + 1, self._delimiter):
            if not any(cells) or lines[number - 1] == lines[start] or _names(cells) == header:
                continue
            if kind := decoration(cells, self._id, ids):
                self._passed_over[number] = kind
            else:
                self.rows.append((number, cells))
                ids += [int(cell) if re.fullmatch(r"\d{1,18}", cell) else 0 for cell in cells[self._id :][:1]]
        self._given_mark = {"point": ".", "comma": ",", None: None}[decimal]
        self._output_marks, self._input_marks = (
            decimal_marks(row[at] for _, row in self.rows for at in columns if at < len(row))
            for columns in (self._outputs, self._inputs.values())
        )
        known = {self._id, *self._inputs.values(), *self._outputs}
        self._width = max(at for at, column in enumerate(header) if column) + 1
        # A short row may have lost any cell, so it is safe only if no unchecked column can shift the results.
        self._may_be_short = self._delimiter != " " and known >= set(range(max(self._outputs)))

    def _mark(self, at: int, cell: str) -> str | None:
        """The decimal mark for a cell such as 1,234, or None if the file leaves it open."""
        own = "," if "," in cell else "."
        if at not in self._is_output:
            # A misread coordinate fails its check. An id follows the other columns.
            marks = self._input_marks or self._output_marks
            return next(iter(marks)) if len(marks) == 1 else None if at == self._id else own
        if self._given_mark or len(self._output_marks) == 1:
            return self._given_mark or next(iter(self._output_marks))
        # Someone else may have written the coordinates. So they can confirm a decimal mark, but never a thousands mark.
        usual = {"."} if self._delimiter != ";" else set()
        return own if not self._output_marks and own in (self._input_marks or usual) else None

    def read(self, number: int, cells: list[str]) -> Result | None:
        """None for a row whose results are still blank."""
        where, width = self._where(number), self._width
        first = min(self._outputs)
        if self._delimiter == " " and self._id < first and marks_failure(words := " ".join(cells[first:])):
            # Between blanks, "diverged" or "timed out" stands for all the results.
            cells = cells[:first] + [words if at in self._is_output else "" for at in range(first, width)]
        padded = cells + [""] * (width - len(cells))
        texts = [padded[at] for at in self._outputs]
        if any(cells[width:]) or (len(cells) < width and not self._may_be_short):
            hint = "; with decimal commas, separate the cells by semicolons" if self._delimiter == "," else ""
            raise ValueError(f"{where}: there are {len(cells)} cells for {width} columns{hint * (len(cells) > width)}")
        if not any(texts):
            return None

        def parse(at: int) -> Number:
            try:
                return read_number(padded[at], self._mark(at, padded[at]))
            except ValueError as error:
                raise ValueError(f"{where}: {self._header[at]} = {padded[at]!r} {error}") from None

        run = parse(self._id).value
        if not run.is_integer():
            raise ValueError(f"{where}: id = {padded[self._id]!r} is not a whole number")
        coordinates = {index: parse(at) for index, at in self._inputs.items() if padded[at]}
        if not (failure := next(filter(marks_failure, texts), None)):
            values = [parse(at).value for at in self._outputs]
            if usable(np.array(values)):
                return Result(where, int(run), coordinates, values, None)
            # Solvers also mark a failure by HUGE, or by a fill value.
            failure = next(text for text, value in zip(texts, values) if not usable(value))
        return Result(where, int(run), coordinates, [math.nan] * len(texts), failure)

    def doubts(self, results: Sequence[Result]) -> Iterator[str]:
        """What the user should check, although the sheet could be read."""
        if self._passed_over:
            rows = (
                f"line {number} ({kind}: {self._lines[number - 1].strip()[:40]!r})" if at < _QUOTED else str(number)
                for at, (number, kind) in enumerate(self._passed_over.items())
            )
            yield f"{self._name}: passed over {', '.join(rows)}"
        if results and results[-1].where == self._where(len(self._lines)):
            yield (
                f"{results[-1].where} has no line end, so the file may be cut off inside its last number. If run "
                f"{results[-1].run} is wrong, take it back with: mlski study forget"
            )

    def _where(self, number: int) -> str:
        return f"{self._name}, line {number}"


def read_results(
    name: str, data: bytes, inputs: Sequence[str], outputs: Sequence[str], decimal: str | None = None
) -> list[Result]:
    """The rows that hold results. ``decimal`` is "point", "comma", or None to go by the file.

    It warns of the rows that it passed over, and of a last result that may be cut off.
    """
    try:
        sheet = _Sheet(name, data, inputs, outputs, decimal)
    except csv.Error as error:
        raise ValueError(f"{name} is not readable as CSV: {error}") from None
    results = [result for row in sheet.rows if (result := sheet.read(*row))]
    for doubt in sheet.doubts(results):
        warnings.warn(doubt, stacklevel=2)
    return results
