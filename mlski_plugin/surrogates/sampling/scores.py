"""Evenly spread samples of independent normal scores."""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array


def power_of_two(wanted: int, fewest: int, most: int) -> int:
    """A size for a Sobol' sample: the largest that is not above the wanted one, within these bounds."""
    return 1 << (min(max(wanted, fewest), most).bit_length() - 1)


def sobol_scores(dimension: int, count: int, random: np.random.Generator) -> Array:
    """``(dimension, count)`` scrambled Sobol' points, as normal scores. The count is a power of 2."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    if dimension > qmc.Sobol.MAXDIM:
        return random.standard_normal((dimension, count))
    return ndtri(qmc.Sobol(dimension, seed=random).random(count).T + 2.0**-31)
