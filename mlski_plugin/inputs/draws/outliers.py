"""Find the few values that lie far beyond a column's others, as a slip of the decimal point or of the unit does.

No multiple of the standard deviation will do, since heavy tails pass them all. But if a tail falls as a power, the gaps
between its logarithms, each times its rank from the end, are independent and exponential with one mean (Rényi). Lighter
tails have smaller gaps at the end. So the outermost gaps are tested against those that follow.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Mask

#: More values than this are a cluster or an atom, and part of the distribution.
_MOST = 4
#: So many further gaps show how heavy the tail is, or those of a quarter of the draws.
_GAPS = 50
#: Values are no draws, or doubtful, if the tail gives such a gap less often than this,
_CLEAR, _DOUBTFUL = 1e-4, 1e-3
#: and if they are this many times as far from the median as the next.
_FAR, _FARTHER = 5, 30


class Outliers(NamedTuple):
    rows: Mask
    #: Whether no distribution could be fitted both to them and to the others.
    clear: bool


def _upper(x: Array) -> Iterator[Outliers]:
    distances = np.sort(x)[::-1] - (median := np.median(x))
    distinct = np.unique(distances)
    for count in range(min(_MOST, len(x) // 10), 0, -1):
        nearest, tail = distances[count - 1], distances[count : count + 1 + min(_GAPS, len(x) // 4)]
        others, tail = distinct[distinct < nearest], tail[tail > 0]
        if len(others) < 5 or len(tail) < 3 or nearest < _FAR * tail[0]:
            continue
        # A power is one of the quantity itself, counted from 0. But that may lie very near the median, or very far.
        width = np.ptp(np.quantile(others, [0.25, 0.75]))
        origin = np.clip(abs(median), width, 10 * width)
        gap, *gaps = -np.diff(np.log(origin + np.append(nearest, tail))) * np.arange(count, count + len(tail))
        # Rounded draws may tie, so the tail is never taken to be much lighter than a normal one.
        chance = (1 + gap / max(sum(gaps), 0.2 * width / origin * len(gaps))) ** -len(gaps)
        if chance < _DOUBTFUL:
            yield Outliers(x - median >= nearest, chance < _CLEAR and nearest > _FARTHER * tail[0])


def find_outliers(x: Array) -> list[Outliers]:
    """At most one group at each end."""
    ends = (max(_upper(side * x), key=lambda each: each.clear, default=None) for side in (-1, 1))
    return [each for each in ends if each]
