"""Recognise a study's runs in rows whose inputs a spreadsheet has rounded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.studies.sheets.points import Row
from mlski_plugin.support.arrays import Array

#: A spreadsheet keeps 15 digits, also if it then shows more.
_KEPT = 1e-14
#: A point that was typed as 1.5 is not the run at 1.52. Rounding explains at most this share of the runs' range.
_FURTHEST = 1e-5


def restored(rows: Sequence[Row], known: Array) -> list[Row]:
    """The rows, each at the nearest of the ``(d, N)`` known points that rounds to its own, if there is one."""
    if not known.size:
        return list(rows)
    axis = int(np.argmax([len(np.unique(each)) for each in known]))
    known, furthest = known[:, known[axis].argsort()], _FURTHEST * np.ptp(known, axis=1)

    def restore(row: Row) -> Row:
        point = np.array(row.point)
        slack = np.minimum(0.51 * np.array(row.units), furthest) + _KEPT * np.abs(point)
        start = known[axis].searchsorted(point[axis] - slack[axis])
        near = known[:, start : known[axis].searchsorted(point[axis] + slack[axis], "right")].T
        near = near[(np.abs(near - point) <= slack).all(axis=1)]
        return row._replace(point=near[np.abs(near - point).sum(axis=1).argmin()].tolist()) if len(near) else row

    return list(map(restore, rows))
