"""Floats as consecutive integers, for bisection that always ends and for nudging by single units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.support.arrays import Array

Ranks = NDArray[np.int64]


def _flip(bits: Ranks) -> Ranks:
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def to_rank(x: Array | float) -> Ranks:
    return _flip(np.array(x, dtype=float).view(np.int64))


def from_rank(rank: Ranks) -> Array:
    return _flip(rank).view(float)


def separate(x: Array, lower: float, upper: float) -> Array:
    """Move non-decreasing numbers apart by as few floats as makes them distinct and inside the bounds."""
    low, high = to_rank(np.array([lower, upper]))
    steps = np.arange(len(x))
    rank = np.maximum.accumulate(np.maximum(to_rank(x) - steps, low + 1))
    return from_rank(np.minimum(rank, high - len(x)) + steps)


def bisect(function: Callable[[Array], Array], target: Array, lower: Array, upper: Array) -> Array:
    """The smallest float at which an increasing function reaches each target."""
    low, high = to_rank(lower), to_rank(upper)
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = function(from_rank(middle)) >= target
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return from_rank(high)
