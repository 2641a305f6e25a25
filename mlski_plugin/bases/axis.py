"""An axis places a basis on an input: it maps between physical values and the basis's coordinate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mlski_plugin.bases.atoms import AtomBasis
from mlski_plugin.bases.protocol import EngineBasis
from mlski_plugin.bases.score_map import ScoreMap
from mlski_plugin.bases.scores import ScoreBasis
from mlski_plugin.inputs.floats import separate
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.profile import Profile
from mlski_plugin.support.arrays import Array

#: A basis is tried on polynomials up to this degree, this share beyond its outermost nodes.
_HIGHEST_DEGREE, _JUST_BEYOND = 8, 0.1


def _too_narrow(level: int) -> ValueError:
    return ValueError(
        f"it is so narrow for its distance from zero that floats cannot keep the nodes of level {level} apart; "
        "lower the order, or subtract the offset here and add it in the model"
    )


class Axis(ABC):
    def __init__(self, marginal: Marginal, basis: EngineBasis) -> None:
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
            raise _too_narrow(level)
        return nodes

    def scores(self, level: int) -> Array | None:
        """The normal scores of the nodes, or None if the nodes leave no tail: they reach both ends, or are atoms."""
        return None

    def exact_degree(self, level: int) -> int:
        """The degree of the polynomials that the level continues exactly beyond its nodes."""
        return 0


class PlainAxis(Axis):
    """For a basis that works in the physical variable."""

    def physical(self, coordinates: Array) -> Array:
        return np.asarray(coordinates, dtype=float)

    def locate(self, x: Array) -> Array:
        return x

    def rate(self, x: Array) -> Array:
        return np.ones_like(x)

    def scores(self, level: int) -> Array | None:
        marginal = self.marginal
        standard = (self.nodes(level) - marginal.shift) / marginal.scale
        match marginal.distribution:
            case Normal():
                return standard
            case Profile() as profile:
                return np.interp(standard, profile.knots, profile.scores)
        return None

    def exact_degree(self, level: int) -> int:
        """A third party's basis does not say, so it is tried out."""
        nodes = self.nodes(level)
        t, out = (nodes - nodes[0]) / np.ptp(nodes), np.array([nodes.min(), nodes.max()])
        out = (out + _JUST_BEYOND * (out - nodes[0])).clip(self.marginal.lower, self.marginal.upper)
        cardinals, exact = self.basis.cardinals(level, self.locate(out)), (out - nodes[0]) / np.ptp(nodes)
        powers = range(1, min(len(nodes) - 2, _HIGHEST_DEGREE) + 1)
        wrong = (power for power in powers if not np.allclose(t**power @ cardinals, exact**power, rtol=1e-7))
        return next(wrong, len(powers) + 1) - 1


class IntervalAxis(Axis):
    """For a basis on [0, 1]."""

    def physical(self, coordinates: Array) -> Array:
        lower, upper = self.marginal.lower, self.marginal.upper
        return np.where(coordinates == 1, upper, lower + (upper - lower) * coordinates)

    def locate(self, x: Array) -> Array:
        return (x - self.marginal.lower) / (self.marginal.upper - self.marginal.lower)

    def rate(self, x: Array) -> Array:
        return np.full_like(x, 1 / (self.marginal.upper - self.marginal.lower))


class ScoreAxis(Axis):
    """For a `ScoreBasis`."""

    basis: ScoreBasis

    def scores(self, level: int) -> Array:
        return self.basis.nodes(level)[0]

    def exact_degree(self, level: int) -> int:
        return self.basis.continued_degree


class NormalAxis(ScoreAxis):
    """For a `ScoreBasis` on a normal input."""

    def physical(self, coordinates: Array) -> Array:
        return self.marginal.shift + self.marginal.scale * coordinates[1]

    def locate(self, x: Array) -> Array:
        return np.tile((x - self.marginal.shift) / self.marginal.scale, (2, 1))

    def rate(self, x: Array) -> Array:
        return np.full((2, len(x)), 1 / self.marginal.scale)


class ProfileAxis(ScoreAxis):
    """For a `ScoreBasis` on any other input."""

    def __init__(self, marginal: Marginal, basis: ScoreBasis, profile: Profile) -> None:
        super().__init__(marginal, basis)
        self._profile = profile
        self._centre = marginal.shift + marginal.scale * profile.centre
        self._spread = marginal.scale * profile.spread

    @cached_property
    def _knots(self) -> Array:
        with np.errstate(over="ignore"):
            knots = self.marginal.shift + self.marginal.scale * self._profile.knots
        if not np.isfinite(knots).all():
            raise ValueError("its quantiles overflow; check its parameters")
        return knots

    @cached_property
    def _candidates(self) -> tuple[Array, int, int]:
        """Distinct values for nodes, the site of the first, and the step between sites.

        Knots that crowd against a bound can round to one float. They are nudged apart rather than
        dropped, so that weights never depend on the shift. If that would move the mean, every
        second knot is given up, and with it the finest level.
        """
        profile = self._profile
        for step in (2**power for power in range(10)):
            skip = -profile.first % step
            exact, density = self._knots[skip::step], np.exp(-(profile.scores[skip::step] ** 2) / 2)
            nudged = separate(exact, self.marginal.lower, self.marginal.upper)
            if density @ np.abs(nudged - exact) <= 5e-8 * self._spread * density.sum():
                return nudged, profile.first + skip, step
        raise _too_narrow(1)

    def nodes(self, level: int) -> Array:
        (candidates, first, step), sites = self._candidates, self.basis.sites(level)
        if (sites % step).any():
            raise _too_narrow(level)
        return candidates[(sites - first) // step]

    @cached_property
    def _score(self) -> ScoreMap:
        return ScoreMap(self._profile, self._knots)

    def physical(self, coordinates: Array) -> Array:
        return self._centre + self._spread * coordinates[1]

    def locate(self, x: Array) -> Array:
        return np.stack([self._score(x)[0], (x - self._centre) / self._spread])

    def rate(self, x: Array) -> Array:
        return np.stack([self._score(x)[1], np.full_like(x, 1 / self._spread)])


class AtomAxis(Axis):
    """For an `AtomBasis`, whose coordinate is the index of an atom."""

    def __init__(self, marginal: Marginal, basis: AtomBasis) -> None:
        super().__init__(marginal, basis)
        self._values = marginal.shift + marginal.scale * basis.atoms.values

    def physical(self, coordinates: Array) -> Array:
        return self._values[coordinates.astype(np.intp)]

    def locate(self, x: Array) -> Array:
        return np.searchsorted((self._values[:-1] + self._values[1:]) / 2, x).astype(float)

    def rate(self, x: Array) -> Array:
        return np.zeros_like(x)
