"""A continuous distribution as a table of its quantile x against the normal score z.

The table stands in for the user's distribution everywhere after set-up. It is repeatable, quick
and plain data, so surrogates can be saved and sent to other processes whatever the input was.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from mlski_plugin.inputs.standard import Placement, Standard
from mlski_plugin.support.arrays import Array, Index

#: The finest spacing of nodes in z: nine halvings of √3, the spacing of the three-point Gauss–Hermite rule.
STEP = 3**0.5 / 512
#: The normal density underflows a little beyond this score.
FARTHEST = 37.0
#: Where a panel is sampled: Chebyshev points with both ends, so that no jump can hide at an edge.
SAMPLES = -np.cos(np.pi * np.arange(17) / 16)
#: Quantiles are capped at e³⁴⁵ ≈ 1e150, so that their squares are still floats.
_LARGEST_LOG = 345.0


@cache
def _gauss() -> tuple[Array, Array]:
    # Exact to degree 39: the square of a panel's series, of degree 16, with some to spare for the density.
    return np.polynomial.legendre.leggauss(20)


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """A 20-point Gauss–Legendre rule on each panel between increasing ``edges``."""
    points, weights = _gauss()
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (points + 1)).ravel(), (half * weights).ravel()


def normal_panels(edges: Array) -> tuple[Array, Array]:
    """A rule for the standard normal density, on panels that are split at least at ``edges``."""
    # Unit panels where the density shows beside 1, and wider ones where only high moments have any mass.
    outer = np.arange(9.0, FARTHEST + 1, 2)
    z, weights = gauss_panels(np.union1d(edges, np.concatenate([-outer, np.arange(-8.0, 9), outer])))
    return z, weights * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def to_series(samples: Array) -> Array:
    """Chebyshev coefficients of each row of values at `SAMPLES`."""
    return np.linalg.solve(np.polynomial.chebyshev.chebvander(SAMPLES, len(SAMPLES) - 1), samples.T).T.astype(float)


def tail_terms(z: Array) -> Array:
    """The terms in which log|x| is extrapolated. Log-normal and Pareto tails are exact in them."""
    from scipy.special import log_ndtr

    return np.stack([np.ones_like(z), np.abs(z), -log_ndtr(-np.abs(z))], axis=-1)


@dataclass(frozen=True, eq=False)
class Quantiles:
    """x(z) as Chebyshev panels, continued beyond them by a model of each tail."""

    edges: Array
    #: ``(panels, 17)``
    series: Array
    #: For the lower and the upper tail: a centre, and the coefficients of log|x − centre|.
    tails: Array
    bounds: Array

    def __call__(self, z: Array) -> Array:
        inside = z.clip(self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], inside)
        local = 2 * (inside - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        x = np.polynomial.chebyshev.chebval(local, self.series[panel].T, tensor=False)
        for sign, (centre, *model) in zip((-1, 1), self.tails):
            beyond = sign * (z - inside) > 0
            if beyond.any():
                distance = np.exp((tail_terms(z[beyond]) @ model).clip(max=_LARGEST_LOG))
                x[beyond] = centre + sign * np.maximum(distance, sign * (x[beyond] - centre))
        return x.clip(*self.bounds)

    def rule(self, edges: Array) -> tuple[Array, Array, Array]:
        """Scores, quantiles and weights that integrate against the distribution, split also at ``edges``."""
        z, weights = normal_panels(np.union1d(self.edges, edges))
        return z, self(z), weights

    @property
    def chances(self) -> Array:
        """Roughly, the probability of each panel."""
        return np.diff(self.edges) * np.exp(-((self.edges[1:] + self.edges[:-1]) ** 2) / 8) / np.sqrt(2 * np.pi)

    @cached_property
    def flats(self) -> Array:
        """The values at which it stands still. Where that is less likely, it is a library's cutoff."""
        return np.unique(self.series[~self.series[:, 1:].any(axis=1) & (self.chances > 1e-7), 0])

    @cached_property
    def moments(self) -> int:
        """How many moments exist, up to 32: those whose integrand has died out at `FARTHEST`."""
        z = np.linspace(-FARTHEST, FARTHEST, 149)
        x = self(z)
        size = np.log(np.abs(x - x[len(z) // 2]) + 1e-300)
        for power in range(1, 33):
            integrand = power * size - z * z / 2
            capped = integrand[size > _LARGEST_LOG - 1]
            # e⁻²⁵ ≈ 1e-11 of the peak: what lies beyond is below the accuracy of the weights.
            if max(integrand[0], integrand[-1], *capped) > integrand.max() - 25:
                return power - 1
        return 32


@dataclass(frozen=True, eq=False)
class Profile(Standard):
    """Any continuous distribution but the uniform and the normal."""

    quantiles: Quantiles
    #: The mean, or the median if there is none, and its score.
    centre: float
    origin: float
    #: The standard deviation, or half the distance between the scores ±1 if there is none.
    spread: float
    #: The distribution's own quantiles at the scores ``origin + (first + i)·STEP``. Nodes are picked from these.
    knots: Array
    first: int

    @property
    def scores(self) -> Array:
        return self.origin + (self.first + np.arange(len(self.knots))) * STEP

    @property
    def support(self) -> tuple[float, float]:
        return float(self.quantiles.bounds[0]), float(self.quantiles.bounds[1])

    def landmarks(self) -> Array:
        # Off the round scores, at which a quantile function is most likely to jump.
        return self.quantiles(np.linspace(-3, 3, 13) + 0.0123)

    def at_scores(self, z: Array, placed: Placement) -> Array:
        return placed.shift + placed.scale * self.quantiles(z.clip(-FARTHEST, FARTHEST))

    def require_polynomials(self, degree: int) -> None:
        if (moments := self.quantiles.moments) < 2 * degree:
            raise ValueError(f"degree {degree} needs {2 * degree} moments, and it has {moments} that floats can hold")


@dataclass(frozen=True, eq=False)
class Mixed(Profile):
    """A law with atoms beside its density, as rain has at 0. Its quantile function is flat at each.

    Equal knots are then one value of the input, and not two that rounding has joined.
    """

    @property
    def atoms(self) -> Array:
        return self.quantiles.flats

    def atom_at(self, x: Array) -> Index:
        """The position among the atoms, or −1. A shift and a scale may have rounded it."""
        nearest = np.searchsorted((self.atoms[:-1] + self.atoms[1:]) / 2, x)
        return np.where(np.abs(x - self.atoms[nearest]) <= 1e-13 * (self.spread + np.abs(x)), nearest, -1)
