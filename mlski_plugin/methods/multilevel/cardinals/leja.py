"""Weighted Leja sequences: xₙ = argmax w(x)·Πₖ|x − xₖ|, over the earlier points xₖ.

See Narayan and Jakeman 2014, doi:10.1137/140966368."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array, Index


def leja(values: Array, first: int, log_weights: Array, count: int) -> Index:
    """The positions of the sequence's first points among the ``values``."""
    chosen, score = [first], log_weights.copy()
    with np.errstate(divide="ignore"):
        for _ in range(count - 1):
            score += np.log(np.abs(values - values[chosen[-1]]))
            # Rounded, so that ties fall the same way on every machine.
            chosen.append(int(np.argmax(score.round(8))))
    return np.array(chosen)
