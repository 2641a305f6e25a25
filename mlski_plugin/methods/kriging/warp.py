"""A change of the output's variable, which makes a skewed output nearly normal. Saved surrogates depend on it.

    t = log(1 + (eᶜ − 1)·y) / c,

where y goes from 0 to 1 over the runs. So does t, and its slope falls by the factor eᶜ on the way. With c = 0 it is the
value, and with c = log(highest / lowest) its logarithm. No origin or unit matters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.support.arrays import Array

#: Beyond the runs the value's slope grows by at most e to this power. From there it is straight, so no tail runs away.
_STEEPENING = 1.0


@dataclass(frozen=True)
class Warp:
    #: c, which is never quite 0.
    curvature: float

    def forward(self, y: Array) -> Array:
        return np.log1p(np.expm1(self.curvature) * y) / self.curvature

    def _curved(self, t: Array, steepening: float = _STEEPENING) -> Array:
        """c·t, as far as the value curves."""
        return (self.curvature * t).clip(max=max(self.curvature, 0) + steepening)

    def backward(self, t: Array, steepening: float = _STEEPENING) -> Array:
        curved = self._curved(t, steepening)
        return (np.expm1(curved) + np.exp(curved) * (self.curvature * t - curved)) / np.expm1(self.curvature)

    def slope(self, t: Array) -> Array:
        """Of `backward`."""
        return self.curvature / np.expm1(self.curvature) * np.exp(self._curved(t))
