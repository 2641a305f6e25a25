"""Error estimates from the last orders."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.arrays import Array, Values

#: How many orders an estimate looks at.
HISTORY = 4


def from_history(results: Sequence[Values], rounding: Array, tails: Array) -> Array:
    """The likely error of ``results[0]``, given the results of the orders below it, finest first.

    The last change alone fails when two orders agree by accident. So the estimate is at least
    what the change before it predicts, at the rate at which the changes were falling. No change
    between orders can show what lies beyond the reach, so ``tails`` is added, unless the orders
    agree to ``rounding``, as they do for a polynomial.
    """
    changes = np.abs(np.diff(results, axis=0))
    if len(changes) < 2:
        return np.full(np.shape(results[0]), np.inf)
    earlier = changes[2] if len(changes) > 2 else changes[1]
    rate = np.clip(changes[1] / np.maximum(earlier, 1e-300), 0.05, 0.5)
    return np.maximum(changes[0], rate * changes[1]) + rounding + tails * (changes[:2].max(axis=0) > 10 * rounding)
