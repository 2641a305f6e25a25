"""The normal score z = Φ⁻¹(F(x)) of a tabulated distribution, as a monotone cubic through its knots.

On a cell from z₀ to z₁, with t from 0 to 1, z = z₀ + (z₁ − z₀)·(t + t·(1 − t)·((1 − t)·a − t·b)). Here 1 + a and 1 + b
are the slopes at the ends over the mean slope, limited as by Fritsch and Carlson (doi:10.1137/0717021).
"""

from __future__ import annotations

import numpy as np

from mlski_plugin.inputs.profile import Profile
from mlski_plugin.support.arrays import Array


class ScoreMap:
    """``knots`` are the profile's own, shifted and scaled."""

    def __init__(self, profile: Profile, knots: Array) -> None:
        distinct = np.insert(np.diff(knots) > 0, -profile.first, True)
        self._knots, self._scores = knots[distinct], profile.scores[distinct]
        mean = np.diff(self._knots) / np.diff(self._scores)
        rate = np.append(mean, mean[-1])
        # dx/dz at the knots, by central differences of fourth order.
        rate[2:-2] = (7 * (mean[1:-2] + mean[2:-1]) - mean[:-3] - mean[3:]) / 12
        # How far the slope at each end of a cell exceeds its mean. At most three times the mean keeps it monotone.
        self._left, self._right = (mean / np.maximum(end, mean / 3 + 5e-324) - 1 for end in (rate[:-1], rate[1:]))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """The score and its derivative. Beyond the last knots it stays constant."""
        knots, scores = self._knots, self._scores
        inside, cell = x.clip(knots[0], knots[-1]), np.searchsorted(knots[1:-1], x, "right")
        width, rise = knots[cell + 1] - knots[cell], scores[cell + 1] - scores[cell]
        left, right, t = self._left[cell], self._right[cell], (inside - knots[cell]) / width
        score = scores[cell] + rise * (t + t * (1 - t) * ((1 - t) * left - t * right))
        slope = 1 + (1 - t) * (1 - 3 * t) * left - t * (2 - 3 * t) * right
        return score, (x == inside) * slope * rise / width.clip(min=1e-280)
