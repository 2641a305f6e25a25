"""The default basis for a non-uniform input: Gaussians in the normal score, a polynomial in x.

    χᵢ(x) = Σₖ γᵢₖ·exp(−c²·(z − zₖ)²/h²) + pᵢ(x),    z = Φ⁻¹(F(x)),

on scores zₖ that are h apart. The paper has only the uniform measure, so this basis is ours.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mlski_plugin.inputs.profile import STEP, Mixed, Profile, normal_panels
from mlski_plugin.methods.multilevel.cardinals.gaussians import (
    GaussianBasis,
    constant_level,
    monomial_derivatives,
    monomials,
)
from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_tables.extended import precise
from mlski_tables.level import Level

if TYPE_CHECKING:
    from mpmath import mpf

#: Lattice units in √3, the spacing of level 1.
_COARSEST = 512
#: Spacing, and farthest multiple of it, of levels 0 to 3. Later levels halve it and fill the reach.
_FIRST_LEVELS = ((_COARSEST, 0), (_COARSEST, 1), (_COARSEST // 2, 3), (_COARSEST // 2, 6))
#: Φ(7.5) = 1 − 3e-14: a little further out, a probability no longer tells one node from the next.
_FARTHEST_NODE = 7.5


class ScoreBasis(GaussianBasis):
    """Nodes on the lattice z = z₀ + k·h, |z| ≤ ``reach``.

    A point is a pair, so ``x`` is ``(2, M)``: the score z, and the standardised input u. For the
    normal distribution (``profile=None``) the two are equal.
    """

    def __init__(self, shape: float, degree: int | None, reach: float, profile: Profile | None) -> None:
        super().__init__(shape)
        self.profile = profile
        self.origin = profile.origin if profile else 0.0
        self._ends = profile.scores[[0, -1]] if profile else np.array([-_FARTHEST_NODE, _FARTHEST_NODE])
        self._limits = max(-reach, self._ends[0] - STEP / 2), min(reach, self._ends[1] + STEP / 2)
        self._span = [Fraction((limit - self.origin) / STEP) for limit in self._limits]
        if min(-self._span[0], self._span[1]) < _COARSEST:
            needed = abs(self.origin) + 3**0.5
            raise ValueError(
                f"its first three nodes need a reach of {math.ceil(100 * needed) / 100}, and reach={reach:g}; "
                "raise reach or, if the input is very skewed, use its logarithm as the input"
            )
        # Towards a finite bound the score runs off to infinity while x all but stands still. So there
        # the Gaussians are held at their values at the reach, and do not fade away.
        bounded = np.isfinite(profile.support) if profile else [False, False]
        self._held = np.where(bounded, self._limits, [-math.inf, math.inf]).tolist()
        self._moments = profile.quantiles.moments if profile else math.inf
        if degree is not None and degree > self._moments:
            raise ValueError(f"it has only {self._moments} moments, too few for degree={degree}; lower degree")
        self._automatic = degree is None
        self.degree = self._default_degree() if degree is None else degree
        # With a short reach, level 3 would add nothing and is left out.
        self._skips = self._multiples(2) == self._multiples(3)

    @property
    def unreached(self) -> float:
        return sum(math.erfc(abs(limit) / 2**0.5) / 2 for limit in self._limits)

    @property
    def continued_degree(self) -> int:
        """The highest power that goes on beyond the reach; see `_plateaus`."""
        return int(min(self.degree, self._moments / 2))

    def _default_degree(self) -> int:
        """4 up to the normal distribution's kurtosis. In a longer tail a quartic would swamp a bounded model."""
        if self._moments < 4:
            return int(min(self._moments, 2))
        (_, u), weights = self._rule(np.empty(0))
        return 4 if (weights * u * u) @ (u * u) <= 3 + 1e-6 else 2

    def _multiples(self, level: int) -> tuple[Fraction, int, int]:
        """The spacing, and the first and last multiple of it."""
        units, most = _FIRST_LEVELS[level] if level < 4 else (Fraction(4 * _COARSEST, 2**level), math.inf)
        spacing = Fraction(units)
        first, last = math.ceil(self._span[0] / spacing), math.floor(self._span[1] / spacing)
        return spacing, int(max(first, -most)), int(min(last, most))

    def size(self, level: int) -> int:
        _, first, last = self._multiples(level + (self._skips and level >= 3))
        return last - first + 1

    def lattice(self, level: int) -> range:
        spacing, first, last = self._multiples(level + (self._skips and level >= 3))
        if spacing < 1:
            raise ValueError(f"level {level} is finer than the finest lattice of scores; lower the order")
        return range(first * int(spacing), last * int(spacing) + 1, int(spacing))

    def _at_sites(self, sites: Index) -> Array:
        z = self.origin + sites * STEP
        if self.profile is None:
            return np.stack([z, z])
        return np.stack(
            [z, (self.profile.knots[sites - self.profile.first] - self.profile.centre) / self.profile.spread]
        )

    def nodes(self, level: int) -> Array:
        return self._at_sites(self.sites(level))

    def _rule(self, edges: Array) -> tuple[Array, Array]:
        if self.profile is None:
            z, weights = normal_panels(edges)
            return np.stack([z, z]), weights
        z, x, weights = self.profile.quantiles.rule(np.append(edges, self._limits))
        z = z.clip(*self._ends)
        return np.stack([z, (x - self.profile.centre) / self.profile.spread]), weights

    def measure(self, level: int) -> tuple[Array, Array]:
        width = min(self.panel_width(level) * STEP, 1.0)
        margin = min(4 * width, 2.0)
        return self._rule(np.arange(self._limits[0] - margin, self._limits[1] + margin + width, width))

    def _beyond_reach(self, z: Array) -> tuple[Mask, Mask]:
        return z < self._limits[0] - 1e-9, z > self._limits[1] + 1e-9

    @cached_property
    def _plateaus(self) -> dict[int, list[float]]:
        """For each power of infinite variance, its mean beyond the reach on either side.

        Out there the power is replaced by that mean. This keeps the input's moments exact and the
        surrogate's variance finite.
        """
        wild = [power for power in range(1, self.degree + 1) if 2 * power > self._moments]
        if not wild:
            return {}
        (z, u), weights = self._rule(np.empty(0))
        sides = self._beyond_reach(z)
        return {
            power: [_moment(u[side], weights[side], power) / max(weights[side].sum(), 1e-300) for side in sides]
            for power in wild
        }

    def _flatten(self, z: Array, powers: Array, derivative: bool) -> Array:
        for power, means in self._plateaus.items():
            if power < len(powers):
                for side, mean in zip(self._beyond_reach(z), means):
                    powers[power, side] = 0.0 if derivative else mean
        return powers

    def position(self, x: Array) -> Array:
        return (x[0].clip(*self._held) - self.origin) / STEP

    def powers(self, x: Array, count: int) -> Array:
        with np.errstate(over="ignore"):
            return self._flatten(x[0], monomials(x[1], count), derivative=False)

    def chain(self, x: Array, by_position: Array, coefficients: Array) -> Array:
        by_power = self._flatten(x[0], monomial_derivatives(x[1], coefficients.shape[1]), derivative=True)
        return np.stack([by_position * (x[0] == x[0].clip(*self._held)) / STEP, coefficients @ by_power])

    @cached_property
    def _power_means(self) -> list[float]:
        if self.profile is None:
            return [float(math.prod(range(power - 1, 0, -2)) * (1 - power % 2)) for power in range(self.degree + 1)]
        (_, u), weights = self._rule(np.empty(0))
        return [1.0, *(_moment(u, weights, power) for power in range(1, self.degree + 1))]

    def _solve(self, level: int, degree: int) -> tuple[Level, Array]:
        mp, lattice = precise(), self.lattice(level)
        step = mp.sqrt(3) / _COARSEST
        z = [self.origin + site * step for site in lattice]
        rate = (self.shape / (lattice.step * step)) ** 2
        means = [_gaussian_mean(rate, score, self._held) for score in z]
        u = self._at_sites(np.array(lattice))[1]
        factors = 0.5 ** np.ceil(np.log2(np.abs(monomials(u, degree + 1)).max(axis=1)))
        variable = z if self.profile is None else map(mp.mpf, u)
        terms = [[value**power * factor for power, factor in enumerate(factors.tolist())] for value in variable]
        means += [mp.mpf(mean * factor) for mean, factor in zip(self._power_means, factors.tolist())]
        return Level(self.shape, np.array(terms, dtype=object), means), factors

    def _table(self, level: int) -> tuple[Level, Array]:
        if level == 0:
            return constant_level(self.shape)
        values = len(np.unique(self.nodes(level)[1])) if isinstance(self.profile, Mixed) else self.size(level)
        degree = min(self.degree, values - 1)
        while True:
            table, factors = self._solve(level, degree)
            # Nodes that crowd into a few places cannot carry a high degree, and nodes far short of
            # where a moment's mass lies can only reach it with huge weights.
            optional = self._automatic and degree > 2
            if np.linalg.cond(table.terms.astype(float)) < (1e5 if optional else 1e12) and (
                np.abs(table.integrals).sum() < (20 if optional else 1e5)
            ):
                return table, factors
            if not optional:
                raise ValueError(
                    f"the nodes of level {level} cannot hold its moments up to degree {degree} without huge "
                    "weights; lower degree or, if the input is very skewed, use its logarithm as the input"
                )
            degree -= 1


def _gaussian_mean(rate: mpf, centre: mpf, held: list[float]) -> mpf:
    """E exp(−rate·(Z − centre)²) in closed form, for a standard normal Z that is clipped to ``held``."""
    mp = precise()
    precision = 1 + 2 * rate
    root = mp.sqrt(precision)
    mean = whole = mp.exp(-rate / precision * centre**2) / root
    for sign, end in zip((-1, 1), held):
        if rate * (end - centre) ** 2 < 100:
            beyond = whole * mp.ncdf(sign * root * (2 * rate * centre / precision - end))
            mean += mp.ncdf(-sign * end) * mp.exp(-rate * (end - centre) ** 2) - beyond
    return mean


def _moment(u: Array, weights: Array, power: int) -> float:
    """Σ weights·uᵖ, multiplied up from the weights so that nothing overflows on the way."""
    for _ in range(power):
        weights = weights * u
    return math.fsum(weights)
