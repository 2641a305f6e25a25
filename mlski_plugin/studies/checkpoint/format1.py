"""Format version 1, as rows of version 2."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping

import numpy as np

from mlski_plugin.models.failures import usable
from mlski_plugin.models.memo import point_keys
from mlski_plugin.studies.checkpoint.rows import FailedRun, Meta, PlannedRound, Result, Row, Run, Stored, as_json, pack

TABLES = ("meta", "rounds", "results", "failures")


def upgrade(tables: Mapping[str, Iterable[Stored]]) -> list[Row]:
    """Runs were numbered by their first appearance in the rounds. So none after a missing round can be placed."""
    meta = {key: json.loads(value) for key, value in tables["meta"]}
    dimension, shape = len(meta["inputs"]), meta.pop("shape", None)
    meta["options"]["method"] = "mlski"
    rows: list[Row] = [Meta(key, as_json(value)) for key, value in meta.items()]
    run_at: dict[bytes, int] = {}
    for expected, (number, levels, retired, probes, screens, points) in enumerate(tables["rounds"]):
        if number != expected:
            break
        keys = point_keys(np.frombuffer(points, "<f8").reshape(-1, dimension).T)
        runs = np.array([run_at.setdefault(key, len(run_at)) for key in keys], dtype="<i8")
        notes = {
            "indices": np.frombuffer(levels, "u1").reshape(-1, dimension),
            "old": np.frombuffer(retired, "<i8"),
            "probes": np.frombuffer(probes, "<f8").reshape(-1, dimension).T,
            "screens": -1 if screens is None else screens,
        }
        rows.append(PlannedRound(as_json(meta["options"]), number, runs.tobytes(), pack(notes)))
    rows += [Run(run, key, 0) for key, run in run_at.items()]
    outcomes: list[Result | FailedRun] = [FailedRun(run, cause, 0) for run, cause in tables["failures"]]
    for _, run, is_complex, value in tables["results"]:
        if len(value) != math.prod(shape) * (16 if is_complex else 8):
            raise ValueError(f"the value of run {run} has the wrong length")
        result = Result(run, is_complex, str(shape), value)
        # Version 1 took a solver's mark for a missing value as a number.
        outcomes.append(result if usable(result.array()) else FailedRun(run, "the value marks a missing one", 0))
    return rows + [each for each in outcomes if each.run < len(run_at)]
