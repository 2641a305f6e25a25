"""One input as plain data: a standard distribution, shifted and scaled.

Bases are built on the distribution alone. That is why shifting or scaling an input cannot change a weight,
and why inputs of one family share their set-up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.profile import FARTHEST, Profile
from mlski_plugin.inputs.standard import Placement, Standard
from mlski_plugin.support.arrays import Array, Mask

#: Ordering the atoms takes a pass over all of them for each node, and a file stores them all.
MAX_ATOMS = 100_000
#: Beyond these scores a probability no longer shows beside 1.
_SCORES = np.linspace(-8, 8, 4097)


@dataclass(frozen=True)
class Uniform(Standard):
    """The uniform distribution on [0, 1]."""

    has_tails: ClassVar[bool] = False

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def landmarks(self) -> Array:
        return np.array(self.support)

    def at_scores(self, z: Array, placed: Placement) -> Array:
        from scipy.special import ndtr

        inward = placed.scale * ndtr(-np.abs(z))
        return np.where(z <= 0, placed.lower + inward, placed.upper - inward)


@dataclass(frozen=True)
class Normal(Standard):
    """The standard normal distribution."""

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def landmarks(self) -> Array:
        return np.array([-1.0, 0.0, 1.0])

    def at_scores(self, z: Array, placed: Placement) -> Array:
        return placed.shift + placed.scale * z


@dataclass(frozen=True, eq=False)
class Atoms(Standard):
    """A discrete distribution: increasing values and their positive probabilities."""

    values: Array
    probabilities: Array
    #: Whether the law goes on below and above these values, with atoms too unlikely to be kept.
    cut: tuple[bool, bool] = field(default=(False, False), kw_only=True)
    discrete: ClassVar[bool] = True
    #: Whether a model can be expected to be alike at neighbouring atoms.
    ordered: ClassVar[bool] = True
    has_tails: ClassVar[bool] = False

    @classmethod
    def of(cls, values: Array, masses: Array, cut: tuple[bool, bool] = (False, False)) -> Atoms:
        keep = masses > 0
        if not keep.any() or not np.isfinite(masses).all():
            raise ValueError("it has no atom of positive probability; check its parameters")
        # A law whose probabilities have fallen to zero has ended, whatever its support is said to be.
        cut = bool(cut[0] and keep[0]), bool(cut[1] and keep[-1])
        return cls(np.asarray(values, dtype=float)[keep], masses[keep] / masses[keep].sum(), cut=cut)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def landmarks(self) -> Array:
        """The ends, and means under weights that lean ever more to the upper atoms."""
        tilted = self.probabilities * np.cumsum(self.probabilities) ** np.arange(4)[:, None]
        return np.append(self.support, tilted @ self.values / tilted.sum(axis=1))

    def at_scores(self, z: Array, placed: Placement) -> Array:
        from scipy.special import ndtr

        # Each tail is summed from its own end, so that a rare atom is not lost beside 1.
        tail = ndtr(-np.abs(z))
        from_below = np.searchsorted(np.cumsum(self.probabilities[:-1]), tail)
        from_above = np.searchsorted(np.cumsum(self.probabilities[:0:-1]), tail, "right")
        return placed.shift + placed.scale * self.values[np.where(z <= 0, from_below, -1 - from_above)]

    def require_polynomials(self, degree: int) -> None:
        if degree >= len(self.values):
            raise ValueError(f"its {len(self.values)} atoms carry no polynomial of degree {degree}")

    def contains(self, x: Array, placed: Placement) -> Mask:
        atoms = placed.shift + placed.scale * self.values
        nearest = atoms[np.searchsorted((atoms[:-1] + atoms[1:]) / 2, x)]
        # An atom may have been computed in another way, or printed with ten digits.
        return np.abs(x - nearest) <= 1e-9 * placed.scale + 1e-15 * np.abs(nearest)


Distribution = Uniform | Normal | Atoms | Profile


@dataclass(frozen=True)
class Marginal:
    """The input ``shift + scale·distribution``, with scale > 0, which lies in [lower, upper]."""

    distribution: Distribution
    shift: float
    scale: float
    lower: float
    upper: float
    label: str

    @classmethod
    def uniform(cls, lower: float, upper: float, label: str) -> Marginal:
        require_bounds(lower, upper)
        return cls(Uniform(), lower, upper - lower, lower, upper, label)

    def contains(self, x: Array) -> Mask:
        """Whether each value is finite and in the support, give or take rounding."""
        return self.distribution.contains(x, self)

    def at_scores(self, z: ArrayLike) -> Array:
        """The quantiles F⁻¹(Φ(z)) at normal scores of any shape. Φ is never rounded to 1 on the way."""
        scores = np.asarray(z, dtype=float)
        return self.distribution.at_scores(scores.ravel(), self).clip(self.lower, self.upper).reshape(scores.shape)

    def to_scores(self, x: Array) -> Array:
        """The inverse of `at_scores`, for a vector of a continuous input's values. It is NaN beyond the scores ±8.

        An atom gets the lowest of its scores or, if it is the lower bound, the highest.
        """
        table = self.at_scores(_SCORES)
        held = table[0] == table[len(table) // 8]
        x = np.where(held & (x == table[0]), np.nextafter(table[0], np.inf), x)
        capped = table[-1] == table[-len(table) // 8]
        inside = np.flatnonzero((table[0] < x) & ((x < table[-1]) | capped & (x == table[-1])))
        x, cell, found = x[inside], np.searchsorted(np.maximum.accumulate(table), x[inside]), np.full(len(x), np.nan)
        # Within so small a cell, a few steps along its chord converge unless there is a kink.
        z, chord = _SCORES[cell], (_SCORES[1] - _SCORES[0]) / (table[cell] - table[cell - 1])
        for _ in range(6):
            step = (x - self.at_scores(z)) * chord
            z = (z + step).clip(_SCORES[cell - 1], _SCORES[cell])
        if len(slow := np.flatnonzero(~(np.abs(step) < 1e-12) | (table[cell - 1] == table[0]) | (table[cell] == x))):
            z[slow] = bisect(self.at_scores, x[slow], _SCORES[cell[slow] - 1], _SCORES[cell[slow]])
        found[inside] = z
        return found

    def atom_spans(self) -> Array:
        """For each atom of a continuous input, the first and the last of its scores, ``(atoms, 2)``."""
        table = self.at_scores(_SCORES[len(_SCORES) // 8 : -len(_SCORES) // 8])
        atoms = np.unique(table[1:][np.diff(table) == 0])
        ends = np.array([atoms, np.nextafter(atoms, np.inf)]).T
        return bisect(self.at_scores, ends, np.full_like(ends, -FARTHEST), np.full_like(ends, FARTHEST))


def require_bounds(lower: float, upper: float) -> None:
    if not math.isfinite(upper - lower):
        raise ValueError("its bounds must be finite; for an unbounded input pass an unbounded distribution")
    if not lower < upper:
        raise ValueError(f"its lower bound {lower:g} is not below its upper bound {upper:g}; swap or widen them")


def require_few_atoms(count: float) -> None:
    if count > MAX_ATOMS:
        raise ValueError(
            f"more than {MAX_ATOMS:,} of its atoms matter; truncate it, or describe it by a continuous distribution"
        )
