"""The Rosenblatt map of a hierarchy: inputs whose parameters are other inputs.

chaospy's ``lower`` and ``upper`` put every parameter at its own bound, which does not give the support: for
``Normal(5, s)`` the lower one comes from the smallest s, and fails if that is 0. So the map is built here, an input at
a time, from the formulas of the standard distributions inside.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import chaospy
import numpy as np

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters.archimedean import ArchimedeanCopula, is_archimedean
from mlski_plugin.inputs.adapters.chaospy_internals import Chaospy
from mlski_plugin.inputs.adapters.conditionals import (
    ByFormulas,
    Conditional,
    Coupled,
    Mapped,
    Observed,
    StandardNormal,
    Truncated,
    affine,
    positive,
    power,
)
from mlski_plugin.inputs.adapters.from_chaospy import inverse_is_random
from mlski_plugin.inputs.dependence import keep_apart
from mlski_plugin.inputs.floats import to_rank
from mlski_plugin.inputs.sources import Function
from mlski_plugin.support.arrays import Array

_OPERATORS: dict[type, Callable[[Any, Any], Array]] = {
    chaospy.Add: np.add,
    chaospy.Multiply: np.multiply,
    chaospy.Negative: lambda left, _: -left,
    chaospy.Power: np.power,
    chaospy.Logn: lambda left, base: np.log(left) / np.log(base),
}
_HIDDEN = (
    "one of them depends on a distribution that is not among the inputs, or comes later in their rotation; "
    "join all of them with chaospy.J"
)


def is_hierarchy(dist: Chaospy) -> bool:
    """Whether a dependent distribution is more than one copula of independent inputs, or one density."""
    if isinstance(dist, chaospy.CopulaDistribution):
        return internals.parameters(dist)["dist"].stochastic_dependent
    return len(list(internals.walk(dist))) > 1


def _member(dist: Chaospy, index: int) -> tuple[Chaospy, int]:
    """Look through joints and indexing."""
    if isinstance(dist, chaospy.J):
        return _member(*internals.joint_parts(dist)[index])
    if isinstance(dist, chaospy.ItemDistribution):
        given = internals.parameters(dist)
        return _member(given["parent"], int(given["index"]))
    return dist, index


def _if_supported(ppf: Function, size: int) -> Function | None:
    try:
        ppf(np.full(size, 0.5))
    except chaospy.UnsupportedFeature:
        return None
    return ppf


class _Pass:
    """One pass through the inputs, for ``size`` points. It knows the variables that have been observed so far."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._known: dict[tuple[int, int], Array] = {}
        self._chaospy = internals.Rosenblatt()

    def _find(self, parameter: Any, index: int) -> Array | None:
        if not internals.is_distribution(parameter):
            flat = np.ravel(parameter).astype(float)
            return flat[[index if len(flat) > 1 else 0]]
        dist, index = _member(parameter, index if len(parameter) > 1 else 0)
        if (id(dist), index) in self._known:
            return self._known[id(dist), index]
        for kind, operator in _OPERATORS.items():
            if isinstance(dist, kind):
                left, right = (self._find(internals.parameters(dist)[side], index) for side in ("left", "right"))
                return None if left is None or right is None else operator(left, right)
        return None

    def _value(self, parameter: Any, index: int) -> Array:
        value = self._find(parameter, index)
        if value is None:
            raise ValueError(_HIDDEN)
        return value

    def _values(self, dist: Chaospy, index: int, *names: str) -> list[Array]:
        return [self._value(internals.parameters(dist)[name], index) for name in names]

    def conditional(self, dist: Chaospy, index: int, truncated: bool = False) -> Conditional:
        """Component ``index``. ``truncated`` says that its tails may be needed beyond where probabilities reach."""
        dist, index = _member(dist, index if len(dist) > 1 else 0)
        return Observed(self._read(dist, index, truncated), partial(self._known.__setitem__, (id(dist), index)))

    def _read(self, dist: Chaospy, index: int, truncated: bool) -> Conditional:
        inner = internals.wrapped(dist)
        if isinstance(dist, chaospy.ShiftScaleDistribution):
            shift, scale = self._values(dist, index, "shift", "scale")
            return affine(self.conditional(inner, index, truncated), shift, positive(scale))
        if isinstance(dist, chaospy.LowerUpperDistribution):
            (lower, upper), standard = self._values(dist, index, "lower", "upper"), self.conditional(inner, index)
            (low, high), width = standard.ends(), positive(upper - lower)
            return affine(standard, lower - low * width / (high - low), width / (high - low))
        if isinstance(dist, chaospy.Trunc):
            return self._truncation(dist, index)
        if isinstance(dist, tuple(_OPERATORS)):
            return self._operation(dist, index, truncated)
        if isinstance(dist, chaospy.MeanCovarianceDistribution):
            return self._correlated(dist, index)
        if isinstance(dist, chaospy.CopulaDistribution):
            return Coupled(self.conditional(internals.parameters(dist)["dist"], index), self._copula(dist, index))
        if isinstance(dist, chaospy.SimpleDistribution):
            return self._simple(dist, index, truncated)
        return self._opaque(dist, index)

    def _simple(self, dist: Chaospy, index: int, truncated: bool) -> Conditional:
        name = type(dist).__name__ if type(dist).__module__.startswith("chaospy.") else None
        if name == "normal" and truncated:
            return StandardNormal()
        if name == "trunc_normal":
            a, b, mu, sigma = self._values(dist, index, "a", "b", "mu", "sigma")
            return Truncated(affine(StandardNormal(), mu, positive(sigma)), a, b)
        values = {key: self._value(value, index) for key, value in internals.parameters(dist).items()}
        cdf, ppf, lower, upper = internals.formulas(dist, values)
        return ByFormulas(cdf, _if_supported(ppf, self._size), lower(), upper())

    def _truncation(self, dist: Chaospy, index: int) -> Conditional:
        lower, upper = self._values(dist, index, "lower", "upper")
        has_lower, has_upper = internals.truncated_sides(dist)
        inner = self.conditional(internals.wrapped(dist), index, truncated=True)
        zeros = np.zeros(self._size)
        return Truncated(inner, zeros + (lower if has_lower else -np.inf), zeros + (upper if has_upper else np.inf))

    def _operation(self, dist: Chaospy, index: int, truncated: bool) -> Conditional:
        left, right = (internals.parameters(dist)[side] for side in ("left", "right"))
        random_left = self._find(left, index) is None
        inner = self.conditional(left if random_left else right, index, truncated)
        other = self._value(right if random_left else left, index)
        if isinstance(dist, chaospy.Negative):
            return affine(inner, 0.0, -1.0)
        if isinstance(dist, chaospy.Add):
            return affine(inner, other, 1.0)
        if isinstance(dist, chaospy.Multiply):
            return affine(inner, 0.0, other)
        if isinstance(dist, chaospy.Power) and random_left:
            return power(inner, other, self._size)
        pair = [lambda y: other**y, lambda x: np.log(x) / np.log(other)]
        forward, backward = pair[::-1] if isinstance(dist, chaospy.Logn) else pair
        return Mapped(inner, forward, backward, np.where(other < 1, -1.0, 1.0))

    def _correlated(self, dist: Chaospy, index: int) -> Conditional:
        """mean + L·y, for the Cholesky factor L and independent y."""
        order, inner = internals.rotation(dist), internals.wrapped(dist)
        place = order.index(index)
        row = np.linalg.cholesky(internals.parameters(dist)["covariance"][np.ix_(order, order)])[place]
        earlier = sum(weight * self._value(inner, axis) for weight, axis in zip(row, order[:place]))
        return affine(self.conditional(inner, index), earlier + self._values(dist, index, "mean")[0], row[place])

    def _copula(self, dist: Chaospy, index: int) -> Conditional:
        uniforms = internals.parameters(dist)["trans"]
        if not is_archimedean(dist):
            return self._opaque(uniforms, index)
        order = internals.rotation(dist)
        place, u = order.index(index), np.zeros((len(dist), self._size))
        for axis in order[:place]:
            u[axis] = self._value(uniforms, axis)
        cdf, ppf = ArchimedeanCopula(dist).given(u, place)
        return Observed(ByFormulas(cdf, ppf, 0.0, 1.0), partial(self._known.__setitem__, (id(uniforms), index)))

    def _opaque(self, dist: Chaospy, index: int) -> Conditional:
        """A distribution with constant parameters, such as a KDE, by chaospy's own map."""
        cdf, ppf = (partial(method, dist, index) for method in (self._chaospy.cdf, self._chaospy.ppf))
        own = ByFormulas(cdf, None if inverse_is_random(dist) else ppf, dist.lower[index], dist.upper[index])
        return Observed(own, partial(self._chaospy.observe, dist, index))


@dataclass(frozen=True)
class Hierarchy:
    """Maps ``(d, M)`` normal scores to the inputs of a chaospy distribution, and back."""

    dist: Chaospy

    def _conditionals(self, x: Array) -> Iterator[tuple[int, Conditional]]:
        """In the order of the map. Row ``axis`` of x must hold that input's values before the next is asked for."""
        known = _Pass(x.shape[1])
        for axis in internals.rotation(self.dist):
            conditional = known.conditional(self.dist, axis)
            yield axis, conditional
            conditional.observe(x[axis])

    def at_scores(self, z: Array) -> Array:
        x = np.empty_like(z)
        for axis, conditional in self._conditionals(x):
            found, (lower, upper) = conditional.at_scores(z[axis]), conditional.ends()
            apart = keep_apart(found, z[axis], lower, upper)
            # A value that is well past an end shows it to be a mere cut-off. 2²⁰ floats are 2e-10 of the value.
            near = np.abs((to_rank(apart) >> 1) - (to_rank(found) >> 1)) < 2**19
            x[axis] = np.where(near & np.isfinite(found), apart, found)
        return x

    def scores(self, x: Array) -> Array:
        z = np.empty_like(x)
        for axis, conditional in self._conditionals(x):
            z[axis] = conditional.scores(x[axis])
        return z

    def by_chaospy(self) -> tuple[Chaospy, bool]:
        """The ``dist`` and ``closed_form`` of a `ChaospyMap`."""
        return chaospys_map(self.dist)


def chaospys_map(dist: Chaospy) -> tuple[Chaospy, bool]:
    """What has the ``inv`` and ``fwd`` of a distribution, and whether ``inv`` is repeatable."""
    return (ArchimedeanCopula(dist), True) if is_archimedean(dist) else (dist, not inverse_is_random(dist))
