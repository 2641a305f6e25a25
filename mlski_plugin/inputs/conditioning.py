"""Hold some inputs of a dependent block, and draw the others from their distribution given those."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlski_plugin.support.arrays import Array, Mask

#: Takes a ``(k, M)`` draw of a block's independent variables, the inputs to hold, and a fresh draw, which is its only
#: randomness. It returns variables at which the held inputs are as in the first draw, and the others are drawn anew.
Redraw = Callable[[Array, Mask, Array], Array]


def redraw_normal(factor: Array, scales: Array, z: Array, held: Mask, fresh: Array) -> Array:
    """Where each input is a function of its row of factor·(z/scales), for normal z.

    Holding some rows fixes the part of z in their span, and the rest of z is independent of that part.
    """
    span = np.linalg.qr(factor[held].T)[0]
    return fresh + (scales[:, None] * span) @ ((span.T / scales) @ (z - fresh))
