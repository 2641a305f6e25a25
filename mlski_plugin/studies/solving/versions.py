"""Remember which version of the solver made each run, so that an edit cannot mix two models unnoticed."""

from __future__ import annotations

import hashlib
import json
import warnings
from typing import Any

from mlski_plugin.models.solvers.solver import Solver
from mlski_plugin.studies.doubts import changed_solver
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.solving.reader import Reader


def note_version(filed: FiledStudy, solver: Solver, reader: Reader) -> None:
    """Record the solver that is about to run, and warn for as long as the study holds results of another."""
    patterns = {name: each.pattern for name, each in reader.patterns.items() if name in reader.shapes}
    parts = solver.version() | {f"the pattern of {name}": each for name, each in patterns.items()}
    now = {name: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest() for name, part in parts.items()}
    ledger = filed.ledger
    with ledger.current():
        # Pairs of a version and its runs. The last has made whichever runs the others have not.
        stored = ledger.meta.get("solvers", [[now, []]])
        left = set(ledger.results) - ledger.added
        versions: list[list[Any]] = []
        for version, runs in stored[:-1]:
            if kept := left.intersection(runs):
                versions.append([version, sorted(kept)])
                left -= kept
        if left and stored[-1][0] != now:
            versions.append([stored[-1][0], sorted(left)])
        if (updated := [*versions, [now, []]]) != ledger.meta.get("solvers"):
            ledger.store.set("solvers", updated)
    ledger.refresh()
    if doubt := changed_solver(ledger, filed.path):
        warnings.warn(doubt, stacklevel=2)
