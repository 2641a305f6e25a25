"""An axis places a basis on an input: it maps between physical values and the basis's coordinate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mlski_plugin.arrays import Array, Index, Mask
from mlski_plugin.bases.atoms import AtomBasis
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.bases.scores import ScoreBasis
from mlski_plugin.inputs.floats import separate
from mlski_plugin.inputs.laws import Marginal
from mlski_plugin.inputs.profile import STEP, Profile

_TOO_NARROW = "it is so narrow for its distance from zero that floats cannot keep the nodes of level {} apart; "
_RECENTRE = "lower the order, or subtract the offset here and add it in the model"


class Axis(ABC):
    #: False where the input has no derivative.
    continuous = True

    def __init__(self, marginal: Marginal, basis: Basis) -> None:
        self.marginal = marginal
        self.basis = basis

    @abstractmethod
    def physical(self, coordinates: Array) -> Array: ...

    @abstractmethod
    def locate(self, x: Array) -> Array:
        """The basis's coordinates of physical values."""

    @abstractmethod
    def rate(self, x: Array) -> Array:
        """The derivative of `locate`."""

    def nodes(self, level: int) -> Array:
        nodes = self.physical(self.basis.nodes(level))
        if not np.isfinite(nodes).all():
            raise ValueError("its nodes overflow; check its parameters")
        if len(np.unique(nodes)) < len(nodes):
            raise ValueError(_TOO_NARROW.format(level) + _RECENTRE)
        return nodes

    def contains(self, x: Array) -> Mask:
        """Whether each value is finite and in the support, give or take rounding."""
        lower, upper = self.marginal.lower, self.marginal.upper
        slack = 1e-15 * max((abs(end) for end in (lower, upper) if abs(end) < np.inf), default=0.0)
        return np.isfinite(x) & (x >= lower - slack) & (x <= upper + slack)


class PlainAxis(Axis):
    """For a basis that works in the physical variable."""

    def physical(self, coordinates: Array) -> Array:
        return np.asarray(coordinates, dtype=float)

    def locate(self, x: Array) -> Array:
        return x

    def rate(self, x: Array) -> Array:
        return np.ones_like(x)


class IntervalAxis(Axis):
    """For a basis on [0, 1]."""

    def physical(self, coordinates: Array) -> Array:
        lower, upper = self.marginal.lower, self.marginal.upper
        return np.where(coordinates == 1, upper, lower + (upper - lower) * coordinates)

    def locate(self, x: Array) -> Array:
        return (x - self.marginal.lower) / (self.marginal.upper - self.marginal.lower)

    def rate(self, x: Array) -> Array:
        return np.full_like(x, 1 / (self.marginal.upper - self.marginal.lower))


class NormalAxis(Axis):
    """For a `ScoreBasis` on a normal input."""

    def physical(self, coordinates: Array) -> Array:
        return self.marginal.shift + self.marginal.scale * coordinates[1]

    def locate(self, x: Array) -> Array:
        return np.tile((x - self.marginal.shift) / self.marginal.scale, (2, 1))

    def rate(self, x: Array) -> Array:
        return np.full((2, len(x)), 1 / self.marginal.scale)


class ProfileAxis(Axis):
    """For a `ScoreBasis` on any other input. The score is a monotone cubic through the law's knots."""

    basis: ScoreBasis

    def __init__(self, marginal: Marginal, basis: ScoreBasis, profile: Profile) -> None:
        super().__init__(marginal, basis)
        self._profile = profile
        self._centre = marginal.shift + marginal.scale * profile.centre
        self._spread = marginal.scale * profile.spread

    @cached_property
    def _knots(self) -> tuple[Array, int, int]:
        """Distinct physical knots, the site of the first, and the step between sites.

        Knots that crowd against a bound can round to one float. They are nudged apart rather than
        dropped, so that weights never depend on the shift. If that would move the mean, every
        second knot is given up, and with it the finest level.
        """
        profile, marginal = self._profile, self.marginal
        for step in (2**power for power in range(10)):
            skip = -profile.first % step
            with np.errstate(over="ignore"):
                exact = marginal.shift + marginal.scale * profile.knots[skip::step]
            if not np.isfinite(exact).all():
                raise ValueError("its quantiles overflow; check its parameters")
            knots = separate(exact, marginal.lower, marginal.upper)
            z = profile.scores[skip::step]
            density = np.exp(-z * z / 2)
            if density @ np.abs(knots - exact) <= 5e-8 * self._spread * density.sum():
                return knots, profile.first + skip, step
        raise ValueError(_TOO_NARROW.format(1) + _RECENTRE)

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """How far the slope at each end of a cell exceeds the cell's mean slope."""
        knots = self._knots[0]
        cells = np.diff(knots)
        rate = np.gradient(knots)
        rate[2:-2] = (7 * (cells[1:-2] + cells[2:-1]) - cells[:-3] - cells[3:]) / 12
        # Slopes of at most three times the mean keep a cubic monotone (Fritsch and Carlson).
        left, right = (cells / np.maximum(end, cells / 3 + 5e-324) - 1 for end in (rate[:-1], rate[1:]))
        return left, right

    def physical(self, coordinates: Array) -> Array:
        return self._centre + self._spread * coordinates[1]

    def nodes(self, level: int) -> Array:
        knots, first, step = self._knots
        sites = self.basis.sites(level)
        if (sites % step).any():
            raise ValueError(_TOO_NARROW.format(level) + _RECENTRE)
        return knots[(sites - first) // step]

    def _cells(self, x: Array) -> tuple[Index, Array, Array, Array, Array]:
        knots = self._knots[0]
        cell = np.searchsorted(knots[1:-1], x, "right")
        width = knots[cell + 1] - knots[cell]
        left, right = self._bends
        return cell, width, (x.clip(knots[0], knots[-1]) - knots[cell]) / width, left[cell], right[cell]

    def locate(self, x: Array) -> Array:
        _, first, step = self._knots
        cell, _, t, left, right = self._cells(x)
        site = first + step * (cell + t + t * (1 - t) * ((1 - t) * left - t * right))
        return np.stack([self._profile.origin + STEP * site, (x - self._centre) / self._spread])

    def rate(self, x: Array) -> Array:
        knots, _, step = self._knots
        _, width, t, left, right = self._cells(x)
        slope = 1 + (1 - t) * (1 - 3 * t) * left - t * (2 - 3 * t) * right
        slope *= (x >= knots[0]) & (x <= knots[-1])
        return np.stack([STEP * step * slope / width.clip(min=1e-280), np.full_like(x, 1 / self._spread)])


class AtomAxis(Axis):
    """For an `AtomBasis`, whose coordinate is the index of an atom."""

    continuous = False

    def __init__(self, marginal: Marginal, basis: AtomBasis) -> None:
        super().__init__(marginal, basis)
        self._values = marginal.shift + marginal.scale * basis.atoms.values

    def physical(self, coordinates: Array) -> Array:
        return self._values[coordinates.astype(np.intp)]

    def locate(self, x: Array) -> Array:
        return np.searchsorted((self._values[:-1] + self._values[1:]) / 2, x).astype(float)

    def rate(self, x: Array) -> Array:
        return np.zeros_like(x)

    def contains(self, x: Array) -> Mask:
        nearest = self.physical(self.locate(x))
        return np.abs(x - nearest) <= 1e-9 * self.marginal.scale + 1e-15 * np.abs(nearest)
