"""Minimise the logarithm of a positive function by limited-memory BFGS, in the arithmetic of `arithmetic`.

SciPy's L-BFGS-B calls BLAS, so its path differs between machines. This is the two-loop recursion of Nocedal,
*Updating quasi-Newton matrices with limited storage*, Math. Comp. 35 (1980), with steps cut until the value falls.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from mlski_plugin.methods.kernel_rule.arithmetic import dot
from mlski_plugin.support.arrays import Array

#: How many steps the curvature is learnt from.
_MEMORY = 10
#: The furthest that one coordinate moves: with nothing learnt, and in any step.
_FIRST_STEP, _LONGEST_STEP = 0.1, 0.5
#: A step this short that still gains nothing ends the search.
_SHORTEST_STEP = 1e-7

#: A step, the change of the gradient over it, and their inner product.
Secant = tuple[Array, Array, float]


def _direction(gradient: Array, secants: deque[Secant]) -> Array:
    direction, shares = -gradient, []
    for step, change, curvature in reversed(secants):
        shares.append(dot(step, direction) / curvature)
        direction -= shares[-1] * change
    if secants:
        _, change, curvature = secants[-1]
        direction *= curvature / dot(change, change)
    for step, change, curvature in secants:
        direction += (shares.pop() - dot(change, direction) / curvature) * step
    longest = np.abs(direction).max()
    return direction * ((min(longest, _LONGEST_STEP) if secants else _FIRST_STEP) / longest) if longest else direction


def descend(function: Callable[[Array], tuple[float, Array]], start: Array, trials: Iterable[int]) -> Array:
    """The best point after one call for each trial. ``function`` returns its value and its logarithm's gradient."""
    point, (value, gradient) = start, function(start)
    secants: deque[Secant] = deque(maxlen=_MEMORY)
    step = _direction(gradient, secants)
    for _ in trials:
        if np.abs(step).max() < _SHORTEST_STEP:
            break
        new_value, new_gradient = function(point + step)
        if not new_value < value:
            step = step / 3
            continue
        change = new_gradient - gradient
        if (curvature := dot(step, change)) > 0:
            secants.append((step, change, curvature))
        point, value, gradient = point + step, new_value, new_gradient
        step = _direction(gradient, secants)
    return point
