"""Runs that were made without a study, in the form that planners and their fits take."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlski_plugin.methods.planner import Round
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.support.fields import Fields


@dataclass(frozen=True)
class FinishedRuns:
    """Unlike a ledger, it may hold a point twice. Without ``rounds``, the points are taken for the user's own."""

    all_points: Array
    all_values: Values
    failed: Mask
    fields: Fields | None
    rounds: list[Round] = field(default_factory=list)
    brought: int = 0

    def finished(self) -> Index:
        return np.flatnonzero(~self.failed)

    def skipped(self) -> Index:
        return np.flatnonzero(self.failed)

    def points(self, runs: Index) -> Array:
        return self.all_points[:, runs]

    def values(self, runs: Index) -> Values:
        return self.all_values if len(runs) == len(self.all_values) else self.all_values[runs]
