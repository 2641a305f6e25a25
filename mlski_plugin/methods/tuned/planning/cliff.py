"""A cliff: a rare region where an output jumps to other values, as when a solver returns its limit of time.

No smooth fit follows that, and trying spoils it everywhere. So those runs are left out, and what they would add to
the statistics goes into the errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.constants.failures import (
    CLIFF_GAP_TO_BULK,
    CLIFF_GAP_TO_OWN,
    CLIFF_PROBABILITY,
    CLIFF_RUN_SHARE,
    FEWEST_CLIFF_RUNS,
    MOST_CLIFF_OUTPUTS,
    OUTLIER_GAP,
)
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.planning.region import FailureRegion
from mlski_plugin.support.arrays import Array, Index, Mask


def _beyond_gap(values: Array) -> Mask:
    for signed in (values, -values):
        ranked = np.sort(signed)
        for count in range(2, int(CLIFF_RUN_SHARE * len(values)) + 1):
            gap, own = ranked[-count] - ranked[-count - 1], ranked[-1] - ranked[-count]
            bulk = ranked[-count - 1] - ranked[0]
            if (
                gap > CLIFF_GAP_TO_BULK * bulk > 0
                and gap > CLIFF_GAP_TO_OWN * own
                and (count >= FEWEST_CLIFF_RUNS or not own)
            ):
                return signed >= ranked[-count]
    return np.zeros(len(values), dtype=bool)


def has_outlier(values: Array) -> bool:
    """Whether one run lies far from all others."""
    lowest, low, *_, high, highest = np.sort(values)
    return bool(max(low - lowest, highest - high) > OUTLIER_GAP * (high - low) > 0)


@dataclass(frozen=True)
class Cliff:
    #: The real column that shows it, and the runs beyond it.
    column: int
    beyond: Mask
    probability: float

    @classmethod
    def find(cls, distributions: Sequence[Distribution], data: Data, columns: Index) -> Cliff | None:
        for column in columns.tolist() if len(columns) <= MOST_CLIFF_OUTPUTS else ():
            if not (beyond := _beyond_gap(data.table[:, column])).any():
                continue
            # A jump between the values of a discrete input is no trouble to a fit.
            atoms = (row for law, row in zip(distributions, data.x) if law.discrete)
            if any(not np.isin(row[beyond], row[~beyond]).any() for row in atoms):
                continue
            region = FailureRegion(distributions, data.x[:, ~beyond], data.x[:, beyond])
            if region.is_sharp and (probability := region.probability()) < CLIFF_PROBABILITY:
                return cls(column, beyond, probability)
        return None
