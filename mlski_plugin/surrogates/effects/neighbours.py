"""Where a block's conditional distributions are not known, a sample of it stands in for them."""

from __future__ import annotations

from functools import cache

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Mask


class Neighbours:
    """A point whose held inputs are nearly those of another serves as a redraw of it.

    See Broto, Bachoc and Depecker, arXiv:1812.09168. The sample must be plainly random: Sobol' points that are close in
    some inputs avoid each other in the rest.
    """

    #: With m inputs held, the bias falls as M^(−2/m). In a larger block it would outgrow the effects.
    MOST_INPUTS = 6

    def __init__(self, x: Array, random: np.random.Generator) -> None:
        from scipy.spatial import KDTree
        from scipy.special import ndtri
        from scipy.stats import rankdata

        # The jitter decides among equal values of a discrete input.
        self._places = ndtri(rankdata(x, axis=1) / (x.shape[1] + 1)).T + 1e-9 * random.random(x.T.shape)
        self._tree = cache(lambda held: KDTree(self._places[:, list(held)]))

    def of(self, points: Index, held: Mask, rank: int) -> Index:
        """For each of these points, the nearest other one if the rank is 1, the next if it is 2, and so on."""
        return self._tree(tuple(held)).query(self._places[points][:, held], [rank + 1])[1][:, 0]
