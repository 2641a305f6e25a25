"""Shares that sum to 1, as those of a Dirichlet distribution do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array, Mask

#: Shares that were printed with six digits may miss a sum of 1 by this much.
_SLACK = 1e-5


@dataclass(frozen=True, eq=False)
class SimplexMap(Block):
    """Stick breaking: xᵢ = vᵢ·(1 − v₀)⋯(1 − vᵢ₋₁). The last share is what is left, so its variable is fixed at 0."""

    alpha: Array
    kind: ClassVar[str] = "a Dirichlet distribution, so they sum to 1"

    def to_physical(self, z: Array) -> Array:
        ones = np.ones((1, z.shape[1]))
        return np.vstack([z[:-1], ones]) * np.cumprod(np.vstack([ones, 1 - z[:-1]]), axis=0)

    def _redraw(self, z: Array, held: Mask, fresh: Array) -> Array:
        """The proportions among some shares are independent of the other shares, so a fresh draw can supply them."""
        x, free = self.to_physical(z), self.to_physical(fresh)[~held].clip(min=1e-300)
        x[~held] = free / free.sum(axis=0) * x[~held].sum(axis=0)
        return self.to_scores(x)

    def conditioning(self, variables: Sequence[Marginal]) -> Redraw:
        return self._redraw

    def signature(self) -> Array:
        """The map is the same for every Dirichlet distribution. These are its parameters."""
        return self.alpha[:, None]

    def to_scores(self, x: Array) -> Array:
        left = np.cumsum(x[::-1], axis=0)[::-1]
        v = np.divide(x, left, out=np.full_like(x, 0.5), where=left > 0)
        v[-1] = 0
        return np.where((np.abs(left[0] - 1) <= _SLACK) & (x >= 0).all(axis=0), v, np.nan)

    def jacobian(self, x: Array) -> Array:
        """When a share changes, the last one makes up the difference."""
        left, moving = np.cumsum(x[::-1], axis=0)[::-1], np.eye(len(x))
        moving[-1] = 0
        earlier = np.tri(len(x), k=-1) * moving.sum(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            return np.nan_to_num((moving[..., None] + earlier[..., None] * (x / left)[:, None]) / left[:, None])
