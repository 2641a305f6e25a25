"""Hold some inputs of a dependent block, and draw the others from their distribution given those."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array, Mask

#: Takes a ``(k, M)`` draw of a block's independent variables, the inputs to hold, and a fresh draw, which is its only
#: randomness. It returns variables at which the held inputs are as in the first draw, and the others are drawn anew.
Redraw = Callable[[Array, Mask, Array], Array]
#: Rounds of Gibbs sampling, where several held inputs may be at their lower bounds.
_SWEEPS = 8


def redraw_normal(factor: Array, scales: Array, z: Array, held: Mask, fresh: Array) -> Array:
    """Where each input is a function of its row of factor·(z/scales), for normal z.

    Holding some rows fixes the part of z in their span, and the rest of z is independent of that part.
    """
    span = np.linalg.qr(factor[held].T)[0]
    return fresh + (scales[:, None] * span) @ ((span.T / scales) @ (z - fresh))


def with_floors(redraw: Redraw, marginals: Sequence[Marginal], factor: Array) -> Redraw:
    """For inputs that are often at their lower bound, as rainfall is at 0. The last variables are standard normal.

    Such a value says only that the input's score, its row of factor·z, is below some floor. So that score is drawn anew
    first, given the other held ones. This Gibbs step is exact for one such input, and is repeated for several.
    """
    from scipy.special import ndtr, ndtri

    floors = np.nan_to_num([each.to_scores(np.array([each.lower]))[0] for each in marginals], nan=-np.inf)
    random, last = np.random.default_rng(0), slice(-len(factor), None)

    def redrawn(z: Array, held: Mask, fresh: Array) -> Array:
        rows, limits, z = factor[held[last]], floors[held[last]], z.copy()
        floored = np.flatnonzero(np.isfinite(limits))
        for at in np.tile(floored, _SWEEPS if len(floored) > 1 else 1):
            # Along this line, no other held score changes.
            line = np.linalg.pinv(rows)[:, at]
            length, scores = np.linalg.norm(line), rows[at] @ z[last]
            position = line @ z[last] / length
            highest = position + (limits[at] - scores) * length
            moved = ndtri((random.random(len(scores)) * ndtr(highest)).clip(min=1e-300))
            z[last] += np.outer(line / length, np.where(scores <= limits[at], moved - position, 0))
        return redraw(z, held, fresh)

    return redrawn if np.isfinite(floors).any() else redraw
