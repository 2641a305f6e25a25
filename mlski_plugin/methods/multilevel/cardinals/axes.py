"""An axis places a basis on an input: it maps between physical values and the basis's coordinate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from mlski_plugin.grids.panels import SCORES, Panels
from mlski_plugin.grids.score_map import ScoreMap
from mlski_plugin.inputs.floats import separate
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.profile import Mixed, Profile
from mlski_plugin.methods.multilevel.cardinals.atoms import AtomBasis
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy
from mlski_plugin.methods.multilevel.cardinals.protocol import EngineBasis
from mlski_plugin.methods.multilevel.cardinals.scores import ScoreBasis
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

    def varying(self, functions: Hierarchy, derivative: bool, x: Array) -> Array:
        """The functions after the constant, or their derivatives, at physical values. A lone constant stays."""
        if derivative:
            chained = functions.derivatives(self.locate(x)) * self.rate(x)[..., None, :]
            table = chained.reshape(-1, functions.size, len(x)).sum(axis=0)
        else:
            table, nodes = functions.functions(self.locate(x)), self.nodes(functions.top)
            _, at, node = np.intersect1d(x, nodes, return_indices=True)
            exact = np.flatnonzero(np.isin(x, nodes))
            table[:, exact] = functions.at_nodes[node[np.searchsorted(x[at], x[exact])]].T
        return table[int(functions.constant and functions.size > 1) :]

    def panels(self, functions: Hierarchy, derivative: bool) -> Panels | None:
        """For the compiled loop. Derivatives are with respect to (x − shift)/scale of the panels."""
        return None


class SmoothAxis(Axis):
    """Its functions depend on (x − shift)/scale alone, so inputs of one family share their panels."""

    @abstractmethod
    def _standard(self) -> tuple[SmoothAxis, float, float]:
        """The axis without a shift and a scale, and those two."""

    def panels(self, functions: Hierarchy, derivative: bool) -> Panels | None:
        standard, shift, scale = self._standard()
        shared = _shared_panels(functions)
        if derivative not in shared:
            try:
                nodes = standard.nodes(functions.top)
            except ValueError:
                return None
            beyond = np.array([0.0, 1.0]) if standard.scores(0) is None else standard.marginal.at_scores(SCORES)
            edges = np.append(nodes, beyond[(beyond < nodes.min()) | (beyond > nodes.max())])
            shared[derivative] = (
                Panels.fit(lambda x: standard.varying(functions, derivative, x), edges, derivative),
                nodes,
            )
        (found, ideal), support = shared[derivative], (self.marginal.lower, self.marginal.upper)
        return found and found.placed(shift, scale, ideal, self.nodes(functions.top), support)


@lru_cache(maxsize=32)
def _shared_panels(functions: Hierarchy) -> dict[bool, tuple[Panels | None, Array]]:
    """Those of its values and of its derivatives, as far as they are known, each with the standard nodes."""
    return {}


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


class IntervalAxis(SmoothAxis):
    """For a basis on [0, 1]."""

    def _standard(self) -> tuple[SmoothAxis, float, float]:
        lower, upper = self.marginal.lower, self.marginal.upper
        return IntervalAxis(Marginal.uniform(0.0, 1.0, ""), self.basis), lower, upper - lower

    def physical(self, coordinates: Array) -> Array:
        lower, upper = self.marginal.lower, self.marginal.upper
        return np.where(coordinates == 1, upper, lower + (upper - lower) * coordinates)

    def locate(self, x: Array) -> Array:
        return (x - self.marginal.lower) / (self.marginal.upper - self.marginal.lower)

    def rate(self, x: Array) -> Array:
        return np.full_like(x, 1 / (self.marginal.upper - self.marginal.lower))


class ScoreAxis(SmoothAxis):
    """For a `ScoreBasis`."""

    basis: ScoreBasis

    @property
    def _standard_marginal(self) -> Marginal:
        lower, upper = self.marginal.distribution.support
        return replace(self.marginal, shift=0.0, scale=1.0, lower=lower, upper=upper)

    def scores(self, level: int) -> Array:
        return self.basis.nodes(level)[0]

    def exact_degree(self, level: int) -> int:
        return self.basis.continued_degree


class NormalAxis(ScoreAxis):
    """For a `ScoreBasis` on a normal input."""

    def _standard(self) -> tuple[SmoothAxis, float, float]:
        return NormalAxis(self._standard_marginal, self.basis), self.marginal.shift, self.marginal.scale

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

    def _standard(self) -> tuple[SmoothAxis, float, float]:
        return ProfileAxis(self._standard_marginal, self.basis, self._profile), self.marginal.shift, self.marginal.scale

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
        if isinstance(profile, Mixed):  # A model may tell an atom from the very next float.
            return self._knots, profile.first, 1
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

    def panels(self, functions: Hierarchy, derivative: bool) -> Panels | None:
        return Panels.at_atoms(lambda x: self.varying(functions, derivative, x), self._values)
