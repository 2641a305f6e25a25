"""Points off the grid, at which a study tests its surrogate. They are in the grid's variables."""

from __future__ import annotations

import numpy as np

from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.methods.planner import random_stream
from mlski_plugin.support.arrays import Array, Mask

#: Three generic points put each input on both sides of its centre. Sixteen wide ones meet an atom of
#: probability 1/16, and reach 2.8σ.
GENERIC, WIDE = 3, 16
#: Any number would do. This is the paper's on arXiv.
_STREAM = 1501_03296


def _at_chances(space: Space, chances: Array) -> Array:
    """Points near these quantiles, ``(d, P)``. They are Gauss points, so they lie on no lattice."""
    rows = []
    for axis, chance in zip(space.axes, chances):
        points, weights = axis.basis.measure(4)
        row = axis.physical(points[..., np.searchsorted(np.cumsum(weights)[:-1], chance)])
        rows.append(row.clip(axis.marginal.lower, axis.marginal.upper))
    return np.array(rows)


def generic_points(space: Space, seed: int) -> Array:
    """Points of ordinary probability, away from the centre and on both sides of it."""
    random, dimension = random_stream(seed, _STREAM), len(space)
    sides = np.column_stack([np.tile([-1, 1], (dimension, 1)), random.choice([-1, 1], dimension)])
    return _at_chances(space, 0.5 + random.permuted(sides, axis=1) * random.uniform(0.12, 0.42, sides.shape))


def wide_points(space: Space, quiet: Mask, seed: int) -> Array:
    """A Latin hypercube, in which the quiet inputs reach far into their tails."""
    from scipy.special import ndtr

    chances = np.where(quiet[:, None], ndtr(np.linspace(-2.8, 2.8, WIDE)), np.linspace(0.04, 0.96, WIDE))
    return _at_chances(space, random_stream(seed, _STREAM).permuted(chances, axis=1))
