"""A table whose rows have no id, and go by their inputs: points to predict at, or runs made earlier."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.studies.sheets.numbers import MARKS, Number, decimal_marks, marks_failure
from mlski_plugin.studies.sheets.status import Status
from mlski_plugin.studies.sheets.table import Table
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.cells import Cell


class Row(NamedTuple):
    where: str
    point: list[float]
    #: NaN if the run failed.
    values: list[float]
    #: The place value of each coordinate's last digit.
    units: list[float]
    #: Why the run failed, if the row says so.
    cause: str


def spelled(inputs: Inputs, points: Array) -> list[tuple[Cell, ...]]:
    """A row for each of the ``(d, n)`` points, with labels in place of their codes."""
    return list(zip(*(column.tolist() for column in inputs.by_name(points).values())))


@contextmanager
def by_line(inputs: Inputs, rows: Sequence[Row]) -> Iterator[Array]:
    """The rows' ``(d, n)`` points. An error about a place in that array is given its file and line."""

    def place(match: re.Match[str]) -> str:
        return rows[int(match[2])].where + ("" if match[1] == ":" else f": {inputs.names[int(match[1])]}")

    try:
        yield np.array([row.point for row in rows]).T
    except ValueError as error:
        raise ValueError(re.sub(r"^(?:points|x)\[(:|\d+), (\d+)\]", place, str(error))) from None


def read_rows(name: str, data: bytes, inputs: Inputs, outputs: Sequence[str], decimal: str | None) -> list[Row]:
    """Fixed inputs may be left out. It warns of rows that it passes over, such as runs that lack a number."""
    names, labels = inputs.names, inputs.categories
    varying = [each for axis, each in enumerate(names) if axis not in inputs.fixed]
    table = Table(name, data, [*varying, *outputs], [names[axis] for axis in inputs.fixed])
    axes = {table.columns[each]: axis for axis, each in enumerate(names) if each in table.columns}
    results = [table.columns[each] for each in outputs]
    numeric = [at for at, axis in axes.items() if axis not in labels and axis not in inputs.fixed]
    rows = table.data_rows(next(iter(numeric + results), None), by_id=False)
    # One program may have written the inputs, and another the results, so each has a decimal mark of its own.
    input_marks, result_marks = (
        decimal_marks(cells[at] for _, cells in rows for at in columns if at < len(cells))
        for columns in ([at for at, axis in axes.items() if axis not in labels], results)
    )

    def read(number: int, at: int, cell: str) -> Number:
        if at in axes and axes[at] in labels:
            return Number(table.label(number, at, cell, labels[axes[at]]), 0.0)
        own, other = (input_marks, result_marks) if at in axes else (result_marks, input_marks)
        shown = "," if "," in cell else "."
        confirmed = not own and (other or ({"."} if table.delimiter != ";" else set())) == {shown}
        mark = MARKS[decimal] or (next(iter(own)) if len(own) == 1 else shown if confirmed else None)
        return table.number(number, at, cell, mark)

    def lacking(cells: list[str]) -> list[str]:
        """The inputs that vary and have no value. A word such as NA stands for none, unless it may be a label."""
        absent = (at for at, axis in axes.items() if not cells[at] or (axis not in labels and marks_failure(cells[at])))
        return [table.names[at] for at in absent if axes[at] not in inputs.fixed]

    found, status = [], Status(table, [*names, *outputs])
    for number, cells in rows:
        # No id checks these cells, so a short row is safe only if all that it lacks is results.
        cells = table.padded(number, cells, table.delimiter != " " and len(cells) <= min(results, default=-1))
        texts = [cells[at] for at in results]
        failed = bool(results and status.failure(number, cells, texts)) or any(map(marks_failure, texts))
        if results and not any(texts) and not failed:
            table.passed_over[number] = "no result"
            continue
        if unknown := ", ".join(lacking(cells)):
            if not results:  # Predictions must line up with their points.
                raise ValueError(f"{table.where(number)} has no value for {unknown}; fill it in, or remove the row")
            table.passed_over[number] = f"no value for {unknown}"
            continue
        given = {axis: Number(value, 0.0) for axis, value in inputs.fixed.items()} | {
            axis: read(number, at, cells[at]) for at, axis in axes.items() if cells[at] or axis not in inputs.fixed
        }
        values = [math.nan if failed else read(number, at, cells[at]).value for at in results]
        point, units = map(list, zip(*(given[axis] for axis in range(len(names)))))
        found.append(Row(table.where(number), point, values, units, status.cause(cells)))
    doubts = table.omissions() + status.doubts()
    if outputs and found and found[-1].where == table.where(len(table.lines)):
        doubts.append(f"{found[-1].where} has no line end, so the file may be cut off inside its last number")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    if not found:
        raise ValueError(f"{table.name} has no row {'with results and all inputs ' * bool(outputs)}below its header")
    return found
