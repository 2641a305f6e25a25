"""Rosenblatt maps between independent normal scores and a block of dependent inputs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw, redraw_normal
from mlski_plugin.inputs.floats import from_rank, to_rank
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.profile import STEP
from mlski_plugin.inputs.sources import quietly
from mlski_plugin.support.arrays import Array, Index

#: chaospy maps this many points at a time: enough to hide its overhead, few enough to pad cheaply.
BATCH = 512
#: More lattice sites than there are on either side of the score 0.
_SITES = 2300


def keep_apart(x: Array, z: Array, lower: Array | float, upper: Array | float) -> Array:
    """Clip x to its bounds such that each site of the lattice of scores z keeps a float of its own."""
    site = np.rint(z / STEP).astype(np.int64)
    return x.clip(from_rank(to_rank(lower) + _SITES + site), from_rank(to_rank(upper) - _SITES + site))


def times(matrix: Array, z: Array, start: Array | float = 0.0) -> Array:
    """``start + matrix @ z``, term by term: the rounding of a matrix product depends on how many points there are."""
    return sum((column[:, None] * row for column, row in zip(matrix.T, z)), np.zeros((len(matrix), 1)) + start)


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """Dependent inputs, as ``shift + scale·`` a map of independent variables (Rosenblatt 1952)."""

    axes: Index
    shift: Array
    scale: Array
    #: Whether `clipped` is another map.
    replaces_clipped: ClassVar[bool] = False
    #: What joins the inputs, in words, unless it is a normal copula.
    kind: ClassVar[str] = "their joint distribution"

    @abstractmethod
    def to_physical(self, z: Array) -> Array: ...

    @abstractmethod
    def to_scores(self, x: Array) -> Array:
        """NaN or infinite outside the support."""

    @property
    def own_marginals(self) -> Sequence[Marginal]:
        """Those that a copula joins."""
        return ()

    def spread_scores(self, x: Array) -> Array:
        """For a fit. An atom has many scores, and the runs on it must show that the model is the same at all."""
        return self.to_scores(x)

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """∂zᵢ/∂xⱼ, ``(i, j, M)``."""

    def _standard(self, x: Array) -> Array:
        return (x - self.shift[:, None]) / self.scale[:, None]

    def _placed(self, y: Array) -> Array:
        return self.shift[:, None] + self.scale[:, None] * y

    def signature(self) -> Array:
        """Where a few fixed scores go. Maps that agree on these are taken to be the same."""
        # sin(k²) scatters them over ±2 without a random generator. Files store the result, so they must not change.
        return self.to_physical(2 * np.sin(np.arange(1.0, 1 + 4 * len(self.axes)) ** 2).reshape(-1, 4))

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        """Under a normal copula, the matrix that takes the independent ``variables`` to the inputs' normal scores."""
        return None

    def conditioning(self, variables: Sequence[Marginal]) -> Redraw | None:
        """A way to draw some inputs given any of the others, if that distribution is known."""
        if (factor := self.score_factor(variables)) is None:
            return None
        return partial(redraw_normal, factor, np.array([each.scale for each in variables]))

    @property
    def affordable_points(self) -> int:
        """About how many points can be mapped, or conditioned on each input in turn, in some seconds."""
        return 2**20

    def rank_correlations(self, variables: Sequence[Marginal]) -> Array | None:
        """Spearman's. They are exact for a normal copula, and otherwise good to about 0.01."""
        from scipy.special import ndtri
        from scipy.stats import qmc, rankdata

        if (factor := self.score_factor(variables)) is not None:
            return 6 / np.pi * np.arcsin(factor @ factor.T / 2)
        z = ndtri(qmc.Sobol(len(variables), seed=np.random.default_rng(0)).random(BATCH).T)
        with quietly():
            x = self.to_physical(np.array([each.at_scores(row) for each, row in zip(variables, z)]))
            return np.corrcoef(rankdata(x, axis=1))

    def as_data(self, variables: Sequence[Marginal]) -> Block:
        """As much of the map as a file can hold."""
        return self

    def clipped(self) -> Block:
        """The map that clips hierarchies to chaospy's bounds. Old files hold its nodes."""
        return self


@dataclass(frozen=True, eq=False)
class LinearMap(Block):
    """x = shift + scale·g(mean + factor·z), where g is the identity or the exponential.

    For a multivariate normal the z are its normal scores; otherwise they follow its own marginal distribution.
    """

    mean: Array
    factor: Array
    exponential: bool

    def to_physical(self, z: Array) -> Array:
        y = times(self.factor, z, self.mean[:, None])
        return self._placed(np.exp(y) if self.exponential else y)

    def to_scores(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = np.log(self._standard(x)) if self.exponential else self._standard(x)
            return np.linalg.inv(self.factor) @ (y - self.mean[:, None])

    def jacobian(self, x: Array) -> Array:
        rate = (1 / self._standard(x) if self.exponential else np.ones_like(x)) / self.scale[:, None]
        return np.linalg.inv(self.factor)[:, :, None] * rate

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        if not all(isinstance(each.distribution, Normal) for each in variables):
            return None
        factor = np.sign(self.scale)[:, None] * self.factor * [each.scale for each in variables]
        return factor / np.linalg.norm(factor, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class CodedMap(Block):
    """A map that is defined by code, which a file does not hold."""

    #: None in a surrogate that was loaded without its distribution.
    dist: Any
    #: The `signature`, kept so that a distribution can be recognised after loading.
    sample: Array | None = field(default=None, kw_only=True)
    #: The `rank_correlations`, kept for reports after loading. Files before version 3 lack them.
    correlations: Array | None = field(default=None, kw_only=True)

    def signature(self) -> Array:
        return super().signature() if self.sample is None else self.sample

    def rank_correlations(self, variables: Sequence[Marginal]) -> Array | None:
        if self.dist is None and self.score_factor(variables) is None:
            return self.correlations
        try:
            return super().rank_correlations(variables)
        except Exception:  # The user's code may fail away from the nodes, which must not stop a save or a report.
            return None

    def as_data(self, variables: Sequence[Marginal]) -> Block:
        return replace(self, dist=None, sample=self.signature(), correlations=self.rank_correlations(variables))

    @property
    def affordable_points(self) -> int:
        return 2**16

    def _in_batches(self, function: Callable[[Array], Array], points: Array) -> Array:
        """Equal batches give a point the same rounding however many follow it, so grids nest exactly."""
        if self.dist is None:
            raise ValueError(
                "these dependent inputs are defined by code, which a file does not hold; "
                "pass the distribution again, as in mlski.load(path, dist=dist)"
            )
        count = points.shape[1]
        padded = np.pad(points, ((0, 0), (0, -count % BATCH)), mode="edge")
        with quietly():
            batches = [function(padded[:, at : at + BATCH]) for at in range(0, count, BATCH)]
        return np.hstack([points[:, :0], *batches])[:, :count]

    def jacobian(self, x: Array) -> Array:
        """By central differences: chaospy does not differentiate its maps."""
        # The step balances the error of the formula, step², against the rounding of Φ in the tails.
        z, step = self.to_scores(x), 1e-4
        columns = [
            (self.to_physical(z + move[:, None]) - self.to_physical(z - move[:, None])) / (2 * step)
            for move in step * np.eye(len(z))
        ]
        return np.linalg.inv(np.transpose(columns, (2, 1, 0))).transpose(1, 2, 0)
