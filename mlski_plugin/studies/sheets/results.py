"""A file of model results: a row for each run, which goes by its id."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlski_plugin.models.failures import usable
from mlski_plugin.studies.sheets.numbers import MARKS, Number, decimal_marks, marks_failure
from mlski_plugin.studies.sheets.status import Status
from mlski_plugin.studies.sheets.table import Table

Labels = Mapping[int, Sequence[str | bool]]


@dataclass(frozen=True)
class Result:
    where: str
    run: int
    #: Those coordinates that the row repeats, by input.
    coordinates: dict[int, Number]
    values: list[float]
    #: The text that stood for a value, if the run failed.
    failure: str | None


class _Sheet:
    def __init__(
        self, table: Table, inputs: Sequence[str], outputs: Sequence[str], decimal: str | None, labels: Labels
    ) -> None:
        self._table, self._delimiter, self._labels = table, table.delimiter, labels
        self._id = table.columns["id"]
        self._inputs = {axis: table.columns[name] for axis, name in enumerate(inputs) if name in table.columns}
        self._outputs = [table.columns[output] for output in outputs]
        self._is_output, self._status = set(self._outputs), Status(table, [*inputs, *outputs])
        self.rows = table.data_rows(self._id, by_id=True)
        self._given_mark = MARKS[decimal]
        self._output_marks, self._input_marks = (
            decimal_marks(row[at] for _, row in self.rows for at in columns if at < len(row))
            for columns in (self._outputs, [at for axis, at in self._inputs.items() if axis not in labels])
        )
        known = {self._id, *self._inputs.values(), *self._outputs}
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
        where, width = self._table.where(number), self._table.width
        first = min(self._outputs)
        if self._delimiter == " " and self._id < first and marks_failure(words := " ".join(cells[first:]).strip()):
            # Between blanks, "diverged" or "timed out" stands for all the results.
            cells = cells[:first] + [words if at in self._is_output else "" for at in range(first, width)]
        padded = self._table.padded(number, cells, self._may_be_short)
        texts = [padded[at] for at in self._outputs]
        if not any(texts):
            return None

        def parse(at: int) -> Number:
            return self._table.number(number, at, padded[at], self._mark(at, padded[at]))

        run = parse(self._id).value
        if not run.is_integer():
            raise ValueError(f"{where}: id = {padded[self._id]!r} is not a whole number")
        coordinates = {
            axis: Number(self._table.label(number, at, padded[at], self._labels[axis]), 0.0)
            if axis in self._labels
            else parse(at)
            for axis, at in self._inputs.items()
            if padded[at]
        }
        failure = self._status.failure(number, padded, texts) or next(filter(marks_failure, texts), None)
        if not failure:
            values = [parse(at).value for at in self._outputs]
            if usable(np.array(values)):
                return Result(where, int(run), coordinates, values, None)
            # Solvers also mark a failure by HUGE, or by a fill value.
            failure = next(text for text, value in zip(texts, values) if not usable(value))
        return Result(where, int(run), coordinates, [math.nan] * len(texts), failure)

    def doubts(self, results: Sequence[Result]) -> Iterator[str]:
        """What the user should check, although the sheet could be read."""
        yield from self._table.omissions() + self._status.doubts()
        if results and results[-1].where == self._table.where(len(self._table.lines)):
            yield (
                f"{results[-1].where} has no line end, so the file may be cut off inside its last number. If run "
                f"{results[-1].run} is wrong, take it back with: mlski study forget"
            )


def read_results(
    name: str,
    data: bytes,
    inputs: Sequence[str],
    outputs: Sequence[str],
    decimal: str | None = None,
    labels: Labels | None = None,
) -> list[Result]:
    """The rows that hold results. ``decimal`` is "point", "comma", or None to go by the file.

    ``labels`` are those of the categorical inputs, by position. It warns of
    the rows that it passed over, and of a last result that may be cut off.
    """
    sheet = _Sheet(Table(name, data, ["id", *outputs], inputs), inputs, outputs, decimal, labels or {})
    results = [result for row in sheet.rows if (result := sheet.read(*row))]
    for doubt in sheet.doubts(results):
        warnings.warn(doubt, stacklevel=2)
    return results
