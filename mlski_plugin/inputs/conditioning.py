"""Hold some inputs of a dependent block, and draw the others from their distribution given those."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array, Mask

#: Takes a ``(k, M)`` draw of a block's independent variables, the inputs to hold, and a fresh draw, which is its only
#: randomness. It returns variables at which the held inputs are as in the first draw, and the others are drawn anew.
Redraw = Callable[[Array, Mask, Array], Array]
#: Rounds of Gibbs sampling, where several held inputs may be at atoms.
_SWEEPS = 8


def redraw_normal(factor: Array, scales: Array, z: Array, held: Mask, fresh: Array) -> Array:
    """Where each input is a function of its row of factor·(z/scales), for normal z.

    Holding some rows fixes the part of z in their span, and the rest of z is independent of that part.
    """
    span = np.linalg.qr(factor[held].T)[0]
    return fresh + (scales[:, None] * span) @ ((span.T / scales) @ (z - fresh))


def truncated_normal(bounds: Array, shares: Array) -> Array:
    """These quantiles of a standard normal that is kept between each pair of ``(2, M)`` bounds."""
    from scipy.special import ndtr, ndtri

    low, high = bounds
    side = np.where(low > -high, -1, 1)  # Probabilities keep their digits in the lower tail.
    first, last = ndtr(side * low), ndtr(side * high)
    return (side * ndtri((first + (last - first) * shares).clip(1e-300))).clip(low, high)


def with_atoms(redraw: Redraw, marginals: Sequence[Marginal], factor: Array) -> Redraw:
    """For inputs with atoms, as rainfall has at 0. The last variables are standard normal.

    Such a value says only that the input's score, its row of factor·z, lies in some span. So that score is drawn anew
    first, given the other held ones. This Gibbs step is exact for one such input, and is repeated for several.
    """
    spans, last = [each.atom_spans() for each in marginals], slice(-len(factor), None)
    random = np.random.default_rng(0)

    def redrawn(z: Array, held: Mask, fresh: Array) -> Array:
        rows, z = factor[held[last]], z.copy()
        own = [(at, each) for at, each in enumerate(compress(spans, held[last])) if len(each)]
        for at, atoms in own * (_SWEEPS if len(own) > 1 else 1):
            # Along this line, no other held score changes.
            length = np.linalg.norm(line := np.linalg.pinv(rows)[:, at])
            for low, high in atoms:
                scores = rows[at] @ z[last]
                inside = np.flatnonzero((low <= scores) & (scores <= high))
                position = line @ z[last, inside] / length
                moved = truncated_normal(
                    position + ([[low], [high]] - scores[inside]) * length, random.random(len(inside))
                )
                z[last, inside] += np.outer(line / length, moved - position)
        return redraw(z, held, fresh)

    return redrawn if any(map(len, spans)) else redraw
