"""From the points and values that a user passes to the runs of a study's ledger."""

from __future__ import annotations

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.tables import as_rows, paired
from mlski_plugin.models.failures import as_numbers, unusable
from mlski_plugin.models.packing import read_values
from mlski_plugin.studies.earlier_runs import read_runs, warn_of_strays
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.running import store_labels, stored_labels
from mlski_plugin.support.arguments import Points, Results
from mlski_plugin.support.labels import Labels


def find_runs(ledger: Ledger, inputs: Inputs, points: Points) -> list[int]:
    """The runs at ``(d, n)`` points, or at one."""
    at = as_numbers(given := as_rows(inputs, points, "points"), "points")
    at = at[:, None] if at.ndim == 1 else at
    if at.ndim != 2 or len(at) != len(inputs):
        raise ValueError(f"points has shape {np.shape(given)}; pass ({len(inputs)}, n), as ask returns them")
    with ledger.current():
        runs = ledger.find(at)
    if -1 in runs:
        column = runs.index(-1)
        raise ValueError(
            f"points[:, {column}] = {at[:, column]} was never asked for; pass points as ask gave them, unrounded"
        )
    return runs


def tell_values(ledger: Ledger, inputs: Inputs, points: Points, values: Results) -> None:
    points, values = paired(inputs, points, values)
    runs = find_runs(ledger, inputs, points)
    count = None if np.ndim(points) == 1 else len(runs)
    with ledger.lock:
        ledger.refresh()
        labels = stored_labels(ledger)
        checked, fields = read_values(values, count, "values", labels, ledger.fields, inputs.output_names)
        if not runs:
            return
        causes = {each.index: each.cause for each in unusable(checked, np.reshape(points, (-1, len(runs))), 0, fields)}
        ledger.accept(runs, checked, causes, lambda row: f"points[:, {row}]", fields)
        _keep(ledger, labels)


def bring_runs(ledger: Ledger, inputs: Inputs, points: Points, values: Results) -> None:
    with ledger.lock:
        ledger.refresh()
        labels = stored_labels(ledger)
        runs = read_runs(inputs, points, values, ledger.fields, labels, not ledger.results)
        warn_of_strays(inputs, runs.points)
        ledger.bring(*runs)
        _keep(ledger, labels)


def _keep(ledger: Ledger, labels: Labels) -> None:
    if labels != ledger.meta.get("labels", {}):
        with ledger.current():
            store_labels(ledger, labels)
