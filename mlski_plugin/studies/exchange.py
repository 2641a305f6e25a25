"""Tables at points that a study did not choose: earlier runs come in, and predictions go out."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.strays import strays
from mlski_plugin.methods.planner import Planner
from mlski_plugin.studies.config import StudyFile, read_config
from mlski_plugin.studies.earlier_runs import StrayRuns, read_runs
from mlski_plugin.studies.methods import MethodRequest
from mlski_plugin.studies.on_disk import USE_TUNED, FiledStudy
from mlski_plugin.studies.sheets.points import by_line, read_rows, spelled
from mlski_plugin.studies.sheets.rounded import restored
from mlski_plugin.studies.sheets.text import unused_name
from mlski_plugin.studies.study import open_described
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.cells import Cell
from mlski_plugin.surrogates.surrogate import inside


def _planner(config: StudyFile) -> Planner:
    """The kind of planner that a new study gets from this file."""
    method, order = map(config.settings.get, ("method", "order"))
    return MethodRequest(config.joint, method, 0.0, 1, order, None, config.options, []).planner({})[0]


def _check_units(inputs: Inputs, name: str, points: Array) -> None:
    for stray in strays(inputs, points):
        if stray.whole_column:
            raise ValueError(f"{name}: {stray.sentence} Correct the column or the study file; nothing was stored")
        warnings.warn(f"{name}: {stray.sentence}", stacklevel=2)


def import_runs(path: Path, files: Sequence[tuple[str, bytes]], decimal: str | None) -> tuple[FiledStudy, int, int]:
    """Store the runs in these named files, all or none. Returns the study, and counts of new values and failures."""
    config, checkpoint = read_config(path), path.with_suffix(".sqlite")
    filed = FiledStudy(path) if checkpoint.exists() else None
    if not (filed or _planner(config)).takes_any_runs:
        raise ValueError(
            f"a grid cannot use runs that it did not ask for; use tell for a sheet from ask, or {USE_TUNED}"
        )
    tables = [read_rows(name, data, config.joint, config.columns, decimal) for name, data in files]
    rows = [row for table in tables for row in table]
    if filed:
        rows = restored(rows, filed.ledger.all_points())
    with by_line(config.joint, rows) as points:
        values = np.array([row.values for row in rows])
        runs = read_runs(config.joint, points, values)
        # Each file is judged by itself, since a sound one would hide the fault of another.
        for (name, _), own in zip(files, np.hsplit(points, np.cumsum(list(map(len, tables))))):
            _check_units(config.joint, name, own)
        causes = [rows[each.index].cause or f"{rows[each.index].where} has no value" for each in runs.failures]
        runs = runs._replace(failures=[replace(each, cause=cause) for each, cause in zip(runs.failures, causes)])
        if not filed:
            # Given before the first round is planned, enough runs take its place.
            with warnings.catch_warnings(action="ignore", category=StrayRuns):
                open_described(config, {"checkpoint": checkpoint, "runs": (points, values)})
            filed = FiledStudy(path)
            for run, cause in zip(filed.ledger.find(points[:, [each.index for each in runs.failures]]), causes):
                filed.fail(run, cause)
            return filed, filed.finished, len(filed.unfinished()[1])
        finished, skipped = filed.finished, len(filed.unfinished()[1])
        filed.ledger.bring(*runs, renew=False)
    return filed, filed.finished - finished, max(len(filed.unfinished()[1]) - skipped, 0)


def predictions(filed: FiledStudy, name: str, data: bytes, decimal: str | None) -> tuple[list[str], list[list[Cell]]]:
    """The header and rows of the surrogate's values and standard errors, at the points in a file."""
    config = filed.config
    rows, surrogate = read_rows(name, data, config.joint, [], decimal), inside(filed.require_surrogate()).unsplit
    with by_line(config.joint, rows) as points:
        numbers = np.hstack([surrogate(points), surrogate.uncertainty(points)]).tolist()
    header = [*config.inputs, *config.columns]
    errors = [f"{column} standard error" for column in config.columns]
    header += [unused_name(each, [*config.inputs, *config.outputs]) for each in errors]
    return header, [[*inputs, *row] for inputs, row in zip(spelled(config.joint, points), numbers)]
