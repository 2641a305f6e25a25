"""A mixture of normal distributions with one covariance, which is what a Gaussian kernel density estimate is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlski_plugin.inputs.dependence import Block, times
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.tabulate import Quantile
from mlski_plugin.support.arrays import Array

#: Points are mapped in pieces of about this many pairs of a point and a kernel.
_PAIRS = 2**18


def _score(u: Array, centres: Array, weights: Array) -> tuple[Array, Array]:
    """Φ⁻¹(F(u)) and its derivative, for ``(N,)`` unit normals with ``(M, N)`` weights that sum to 1."""
    from scipy.special import ndtr, ndtri

    # Each tail is summed from its own end, so that it is not lost beside 1.
    side = np.where((weights * (centres < u[:, None])).sum(axis=1) < 0.5, 1.0, -1.0)
    distance = u[:, None] - centres
    z = side * ndtri((weights * ndtr(side[:, None] * distance)).sum(axis=1))
    with np.errstate(all="ignore"):
        return z, (weights * np.exp(-(distance**2) / 2)).sum(axis=1) * np.exp(z * z / 2)


def _quantile(z: Array, centres: Array, weights: Array) -> Array:
    """The inverse of `_score`, by Newton's method within a bracket. Each point stops by itself, so grids nest."""
    low, high, mean = centres.min() + z, centres.max() + z, (weights * centres).sum(axis=1)
    u = (mean + z * np.sqrt(1 + (weights * (centres - mean[:, None]) ** 2).sum(axis=1))).clip(low, high)
    todo = np.arange(len(z))
    for _ in range(100):
        score, slope = _score(u[todo], centres, weights[todo])
        excess = score - z[todo]
        low[todo], high[todo] = np.where(excess < 0, [u[todo], high[todo]], [low[todo], u[todo]])
        with np.errstate(all="ignore"):
            trial = u[todo] - excess / slope
        sound, done = (low[todo] <= trial) & (trial <= high[todo]), np.abs(excess) < 1e-8
        u[todo] = np.where(sound, trial, np.where(done, u[todo], (low[todo] + high[todo]) / 2))
        if not len(todo := todo[~done]):
            break
    return u


def _in_pieces(function: Callable[[Array], Array], points: Array, kernels: int) -> Array:
    length = max(_PAIRS // kernels, 1)
    pieces = [function(points[..., at : at + length]) for at in range(0, max(points.shape[-1], 1), length)]
    return np.concatenate(pieces, axis=-1)


def mixture_quantile(centres: Array, weights: Array) -> Quantile:
    """For unit normals in one dimension. A spline through the scores spares most passes over the kernels."""
    from scipy.interpolate import make_interp_spline

    u = np.unique(np.unique(centres.round())[:, None] + np.arange(-10, 10, 1 / 16))
    z = _in_pieces(lambda at: _score(at, centres, weights[None])[0], u, len(centres))
    spline = make_interp_spline(u, z, k=5)
    return lambda target: bisect(spline, target, np.full_like(target, u[0]), np.full_like(target, u[-1]))


@dataclass(frozen=True, eq=False)
class MixtureMap(Block):
    """x = shift + scale·factor·u, where u is a unit normal about one of the ``(d, N)`` centres.

    Given the earlier coordinates of u, the next is again such a mixture, with more weight on the centres near those.
    """

    centres: Array
    weights: Array
    factor: Array
    kind: ClassVar[str] = "a kernel density estimate"

    def _conditionals(self, u: Array) -> Iterator[tuple[int, Array]]:
        """Each axis, and the ``(M, N)`` weights given the rows of u before it, which may be filled in meanwhile."""
        logs = np.tile(np.log(self.weights), (u.shape[1], 1))
        for axis, centres in enumerate(self.centres):
            weights = np.exp(logs - logs.max(axis=1, keepdims=True))
            yield axis, weights / weights.sum(axis=1, keepdims=True)
            logs -= (u[axis, :, None] - centres) ** 2 / 2

    @property
    def affordable_points(self) -> int:
        return 2**26 // self.centres.size

    def _whitened(self, x: Array) -> Array:
        return np.linalg.inv(self.factor) @ self._standard(x)

    def to_physical(self, z: Array) -> Array:
        def inverse(scores: Array) -> Array:
            u = np.empty_like(scores)
            for axis, weights in self._conditionals(u):
                u[axis] = _quantile(scores[axis], self.centres[axis], weights)
            return u

        u = _in_pieces(inverse, z, len(self.weights))
        return self._placed(times(self.factor, u))

    def to_scores(self, x: Array) -> Array:
        def forward(u: Array) -> Array:
            return np.array([_score(u[axis], self.centres[axis], each)[0] for axis, each in self._conditionals(u)])

        with np.errstate(all="ignore"):
            return _in_pieces(forward, self._whitened(x), len(self.weights))

    def jacobian(self, x: Array) -> Array:
        """By central differences in u, whose unit is the width of a kernel."""
        step = 1e-5
        moves = step * (self.scale[:, None] * self.factor).T[..., None]
        rates = np.array([self.to_scores(x + move) - self.to_scores(x - move) for move in moves]) / (2 * step)
        return np.einsum("kim,kj->ijm", rates, np.linalg.inv(self.factor) / self.scale)
