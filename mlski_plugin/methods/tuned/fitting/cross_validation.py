"""What a tuned surrogate keeps of its making, to show whether it can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mlski_plugin.methods.tuned.fitting.groups import Group
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.diagnostics import MOST_RUNS, evenly


def predictions(group: Group, rows: Index, columns: Index) -> Array:
    """Of the runs in these rows of the table, each from the others."""
    data, order = group.data, np.argsort(group.data.rows)
    at = order[np.searchsorted(data.rows[order], rows)]
    factor, values = group.tuning.trend(data.x), data.take(columns)
    return (values - factor * group.posterior.leave_one_out(group.posterior.solve(values / factor))[0])[at]


def cross_validate(groups: Sequence[Group], columns: Index) -> tuple[Index, Array]:
    """Some runs, and their predictions from the others."""
    common = reduce(np.intersect1d, [each.data.rows for each in groups])
    rows = np.sort(common)[evenly(len(common), MOST_RUNS)]
    own = [(each, np.intersect1d(each.columns, columns)) for each in groups]
    found = np.hstack([predictions(group, rows, chosen) for group, chosen in own if len(chosen)])
    return rows, found[:, np.argsort(np.concatenate([chosen for _, chosen in own]))]
