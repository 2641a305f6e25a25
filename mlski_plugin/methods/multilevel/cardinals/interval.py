"""The paper's dyadic grid on [0, 1]: level l has the nodes i·2⁻ˡ, for i = 0, …, 2ˡ (§2).

The paper starts with three nodes. The default rule puts the centre alone before them, with the constant function."""

from __future__ import annotations

import math

import numpy as np

from mlski_plugin.inputs.profile import Profile, gauss_panels
from mlski_plugin.methods.multilevel.cardinals.gaussians import (
    GaussianBasis,
    constant_level,
    monomial_derivatives,
    monomials,
)
from mlski_plugin.methods.multilevel.cardinals.protocol import expectation
from mlski_plugin.support.arrays import Array
from mlski_tables import interval
from mlski_tables.level import MAX_POINTS, Level

_CELLS = MAX_POINTS - 1


class IntervalBasis(GaussianBasis):
    """1, 3, 5, 9, … nodes with a polynomial of up to ``degree``, for a uniform input."""

    #: The dyadic level that level 0 stands for.
    _coarsest = 0

    def __init__(self, shape: float, degree: int) -> None:
        super().__init__(shape)
        self.degree = degree

    @property
    def unreached(self) -> float:
        return 0.0

    def size(self, level: int) -> int:
        return 2 ** (level + self._coarsest) + 1 if level + self._coarsest else 1

    def lattice(self, level: int) -> range:
        level += self._coarsest
        return range(0, _CELLS + 1, _CELLS >> level) if level else range(_CELLS // 2, _CELLS, _CELLS)

    def _table(self, level: int) -> tuple[Level, Array]:
        size = self.size(level)
        if size == 1:
            return constant_level(self.shape)
        degree = min(self.degree, size - 1)
        return interval.load(size, self.shape, degree), np.ones(degree + 1)

    def nodes(self, level: int) -> Array:
        return self.sites(level) / _CELLS

    def position(self, x: Array) -> Array:
        return x * _CELLS

    def powers(self, x: Array, count: int) -> Array:
        return monomials(2 * x - 1, count)

    def chain(self, x: Array, by_position: Array, coefficients: Array) -> Array:
        return _CELLS * by_position + 2 * coefficients @ monomial_derivatives(2 * x - 1, coefficients.shape[1])

    def _edges(self, level: int) -> Array:
        return np.linspace(0, 1, math.ceil(_CELLS / self.panel_width(level)) + 1)

    def measure(self, level: int) -> tuple[Array, Array]:
        return gauss_panels(self._edges(level))


class ClassicBasis(IntervalBasis):
    """The paper's 3, 5, 9, … nodes and plain Gaussians, weighted by a bounded distribution if one is given."""

    _coarsest = 1

    def __init__(self, shape: float, profile: Profile | None) -> None:
        super().__init__(shape, degree=-1)
        self.profile = profile

    def measure(self, level: int) -> tuple[Array, Array]:
        if self.profile is None:
            return super().measure(level)
        profile, (lower, upper) = self.profile, self.profile.support
        # Halved panels, because the distribution's x is far from linear in the score near a bound.
        cuts = np.linspace(lower, upper, 2 * len(self._edges(level)))
        _, x, weights = profile.quantiles.rule(np.interp(cuts, profile.knots, profile.scores))
        return (x - lower) / (upper - lower), weights

    def integrals(self, level: int) -> Array:
        return expectation(self, level) if self.profile else super().integrals(level)
