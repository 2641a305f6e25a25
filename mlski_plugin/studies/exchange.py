"""Tables at points that a study did not choose: earlier runs come in, and predictions go out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.filed import USE_TUNED, FiledStudy
from mlski_plugin.studies.given import read_runs
from mlski_plugin.studies.sheets.points import by_line, read_rows, spelled
from mlski_plugin.studies.sheets.rounded import restored
from mlski_plugin.studies.sheets.text import unused_name
from mlski_plugin.studies.study import Study


def import_runs(path: Path, files: Sequence[tuple[str, bytes]], decimal: str | None) -> tuple[FiledStudy, int, int]:
    """Store the runs in these named files, all or none. Returns the study, and counts of new values and failures."""
    config, checkpoint = read_config(path), path.with_suffix(".sqlite")
    if config.settings.get("method") == "mlski" or {"order", "shape", "degree"} & {*config.settings, *config.options}:
        raise ValueError(
            f"a grid cannot use runs that it did not ask for; use tell for a sheet from ask, or {USE_TUNED}"
        )
    rows = [row for name, data in files for row in read_rows(name, data, config.joint, config.columns, decimal)]
    if filed := FiledStudy(path) if checkpoint.exists() else None:
        if not filed.study._planner.takes_any_runs:
            raise ValueError(f"this study began with the multilevel method, which uses only its own runs; {USE_TUNED}")
        rows = restored(rows, filed.study._ledger.all_points())
    with by_line(config.joint, rows) as points:
        values = np.array([row.values for row in rows])
        runs = read_runs(config.joint, points, values)
        causes = [rows[each.index].cause or f"{rows[each.index].where} has no value" for each in runs.failures]
        runs = runs._replace(failures=[replace(each, cause=cause) for each, cause in zip(runs.failures, causes)])
        if not filed:
            # Given before the first round is planned, enough runs take its place.
            Study._from_config(config, {"checkpoint": checkpoint, "runs": (points, values)})
            filed = FiledStudy(path)
            for run, cause in zip(filed.study._ledger.find(points[:, [each.index for each in runs.failures]]), causes):
                filed.fail(run, cause)
            return filed, filed.finished, len(filed.unfinished()[1])
        finished, skipped = filed.finished, len(filed.unfinished()[1])
        filed.study._ledger.bring(*runs, renew=False)
    return filed, filed.finished - finished, max(len(filed.unfinished()[1]) - skipped, 0)


def predictions(filed: FiledStudy, name: str, data: bytes, decimal: str | None) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of the surrogate's values and standard errors, at the points in a file."""
    config = filed.config
    rows, surrogate = read_rows(name, data, config.joint, [], decimal), filed.require_surrogate()._plain
    with by_line(config.joint, rows) as points:
        numbers = np.hstack([surrogate(points), surrogate.uncertainty(points)]).tolist()
    header = [*config.inputs, *config.columns]
    errors = [f"{column} standard error" for column in config.columns]
    header += [unused_name(each, [*config.inputs, *config.outputs]) for each in errors]
    return header, [[*inputs, *row] for inputs, row in zip(spelled(config.joint, points), numbers)]
