"""Take out of a sum of tensor products the terms that can be added up ahead of time.

Terms that vary with input j alone add up to one function, gⱼ(xⱼ) = Σᵢ c[i]·fⱼ[i](xⱼ), which is then tabulated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.support.arrays import Array


class Folded(NamedTuple):
    """Σₚ coefficients[p]·Πⱼ fⱼ[pⱼ](xⱼ) + Σⱼ Σᵢ tails[j][i]·fⱼ[nⱼ + i](xⱼ), with nⱼ functions of axis j in ``grid``."""

    grid: Grid
    coefficients: Array
    tails: dict[int, Array]


def fold(grid: Grid, coefficients: Array, group: int) -> Folded:
    """Move into tails the finest levels of each axis, as far as they never meet another raised axis.

    The first function of every axis must be the constant 1. A tail is then a function of one input, which costs no
    more to evaluate than one of its terms. In a total-degree grid it holds half of the 1-D functions.

    Those are evaluated ``group`` at a time, and an axis is folded only if that saves more groups than it has outputs.
    """
    indices, widths, tails = grid.indices, list(grid.widths), {}
    alone, stays = np.count_nonzero(indices, axis=1) == 1, np.ones(len(indices), dtype=bool)
    for axis, shared in enumerate(indices[~alone].max(axis=0, initial=0).tolist()):
        varying = np.cumsum(widths[axis]) - 1
        groups = np.maximum(-(-varying // group), 1)
        if groups[-1] - groups[shared] <= coefficients.shape[1]:
            continue
        top = np.searchsorted(groups, groups[shared], "right") - 1
        tails[axis] = np.zeros((varying[-1] - varying[top], coefficients.shape[1]))
        for block in np.flatnonzero(indices[:, axis] > top):
            level, start = indices[block, axis], grid.offsets[block]
            rows = slice(varying[level - 1] - varying[top], varying[level] - varying[top])
            tails[axis][rows], stays[block] = coefficients[start : start + grid.sizes[block]], False
        widths[axis] = widths[axis][: top + 1]
    if not tails:
        return Folded(grid, coefficients, tails)
    return Folded(Grid(indices[stays], widths), coefficients[stays.repeat(grid.sizes)], tails)
