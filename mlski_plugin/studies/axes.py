"""The axes that a study file names as columns of the results. The first run that has one gives its positions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mlski_plugin.studies.config import StudyFile, entry_columns
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.sheets.results import read_results
from mlski_plugin.studies.sheets.table import NoHeader
from mlski_plugin.support.captions import Caption

#: Positions by the name of their column.
Axes = Mapping[str, Sequence[float]]
#: Two runs share an axis if they agree to this share of its finest step, or to five digits.
_OF_STEP, _DIGITS = 1e-3, 1e-4


def known_axes(ledger: Ledger) -> dict[str, Sequence[float]]:
    """Those of the stored results. Once all results are retracted, the next may have others."""
    return dict(ledger.meta.get("axes", {})) if ledger.results else {}


def merged(known: Axes, found: Axes) -> dict[str, Sequence[float]]:
    """Raises if a run has other positions than the earlier ones, since statistics are taken entry by entry."""
    for column in sorted(known.keys() & found.keys()):
        earlier, now = np.array(known[column]), np.array(found[column])
        step = np.abs(np.diff(earlier)).min() if len(earlier) > 1 else 0
        if len(moved := np.flatnonzero(~np.isclose(now, earlier, _DIGITS, _OF_STEP * step))):
            raise ValueError(
                f"{column}[{moved[0]}] is {now[moved[0]]:.10g}, but {earlier[moved[0]]:.10g} in an earlier run, so "
                "their entries cannot be compared; have every run use the same points, or give axis as a list"
            )
    return {**found, **known}


def keep_axes(ledger: Ledger, axes: Axes) -> None:
    if axes != ledger.meta.get("axes", {}):
        with ledger.current():
            ledger.store.set("axes", axes)
        ledger.refresh()


def in_sheet(config: StudyFile, name: str, data: bytes, decimal: str | None) -> Iterator[tuple[str, Axes]]:
    """Each row's place and axis, if the sheet has the columns ``frequency[0]``, ``frequency[1]``, …"""
    for column, shape in config.axis_shapes.items():
        with suppress(NoHeader):
            with warnings.catch_warnings(action="ignore"):  # Reading the results has given the same warnings.
                rows = read_results(name, data, [], entry_columns(column, shape), decimal)
            yield from ((row.where, {column: row.values}) for row in rows if not row.failure)


def captions(config: StudyFile, ledger: Ledger) -> list[Caption]:
    """The file's captions, with the positions that the results have given."""
    axes = known_axes(ledger)
    if first := next(iter(ledger.results.values()), np.empty(0)).tolist():
        axes = {name: first[place] for name, _, place in config.fields} | axes
    return [
        replace(each, axis=np.array(axes[column])) if (column := config.axes.get(each.output, "")) in axes else each
        for each in config.captions
    ]


def lacking(config: StudyFile, ledger: Ledger) -> list[str]:
    """A sentence for each axis that no result has given."""
    return [
        f"no result has a column {config.axes[each.output]!r}, so the entries of {each.output} go by their numbers. "
        "Have the solver print that column, or give axis as a list"
        for each in captions(config, ledger)
        if ledger.results and each.axis is None and each.output in config.axes
    ]
