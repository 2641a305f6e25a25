"""Error estimates from the last orders."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.support.arrays import Array, Values

#: The rate r is kept within these. A smaller one is more likely an accident than real convergence. The
#: larger is that of a model with a jump, whose error halves with the spacing of the nodes.
_FASTEST, _SLOWEST = 0.05, 0.5
#: Changes up to this many times the rounding error are put down to rounding.
_ROUNDING_MARGIN = 10


def from_history(results: Sequence[Values], rounding: Array, tails: Array, kinked: bool) -> Array:
    """The likely error of ``results[0]``, given the results of the orders below it, finest first.

    With the changes δₖ = |results[k] − results[k + 1]| and their rate r = δ₁/δ₂, it is

        max(δ₀, r·δ₁) + rounding + tails.

    δ₀ alone fails when two orders agree by accident; r·δ₁ is what δ₀ should have been. No change
    between orders can show what lies beyond the reach, so ``tails`` is added, unless the orders
    agree to ``rounding``, as they do for a polynomial. Atoms make a model ``kinked`` in the normal scores,
    and then two changes can be small by accident. So each earlier one counts, at the slowest rate.
    """
    changes = np.abs(np.diff(results, axis=0))
    if len(changes) < 2:
        return np.full(np.shape(results[0]), np.inf)
    earlier = changes[2] if len(changes) > 2 else changes[1]
    rate = np.clip(changes[1] / np.maximum(earlier, 1e-300), _FASTEST, _SLOWEST)
    unsettled = changes[:2].max(axis=0) > _ROUNDING_MARGIN * rounding
    expected = np.maximum(_SLOWEST * changes[1], _SLOWEST**2 * earlier * unsettled) if kinked else rate * changes[1]
    return np.maximum(changes[0], expected) + rounding + tails * unsettled
