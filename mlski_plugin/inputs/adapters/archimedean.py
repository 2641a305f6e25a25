"""Archimedean copulas with exact conditional distributions.

chaospy inverts these by a randomised search, and its Gumbel and Joe copulas do not even keep the
marginals. With generator ψ and s = Σ ψ⁻¹(uᵢ) over the k inputs before it, an input's conditional
CDF is ψ⁽ᵏ⁾(s + ψ⁻¹(u)) / ψ⁽ᵏ⁾(s). See Hofert, Mächler and McNeil, arXiv:1108.6032, for the derivatives.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import chaospy
import numpy as np
from numpy.polynomial import Polynomial

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters.chaospy_internals import Chaospy
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.sources import Function
from mlski_plugin.support.arrays import Array

_Y = Polynomial([0, 1])


@dataclass(frozen=True)
class _Generator(ABC):
    theta: float

    @abstractmethod
    def inverse(self, u: Array) -> Array:
        """ψ⁻¹(u)"""

    @abstractmethod
    def log_derivative(self, k: int, t: Array) -> Array:
        """log|ψ⁽ᵏ⁾(t)|, up to a constant."""


class _Clayton(_Generator):
    def inverse(self, u: Array) -> Array:
        return np.expm1(-self.theta * np.log(u))

    def log_derivative(self, k: int, t: Array) -> Array:
        return -(1 / self.theta + k) * np.log1p(t)


class _Gumbel(_Generator):
    def inverse(self, u: Array) -> Array:
        return (-np.log(u)) ** self.theta

    def log_derivative(self, k: int, t: Array) -> Array:
        factor = Polynomial([1.0])
        for done in range(k):
            factor = done * factor + _Y * (factor - factor.deriv()) / self.theta
        y = t ** (1 / self.theta)
        return np.log(factor(y)) - y - k * np.log(t)


class _Joe(_Generator):
    def inverse(self, u: Array) -> Array:
        power = self.theta * np.log1p(-u)
        return -np.where(power < -1, np.log1p(-np.exp(power)), np.log(-np.expm1(power)))

    def log_derivative(self, k: int, t: Array) -> Array:
        factor = _Y
        for _ in range(k - 1):
            factor = _Y * ((1 + _Y) * factor.deriv() - factor / self.theta)
        return np.log(factor(1 / np.expm1(t))) + np.log(-np.expm1(-t)) / self.theta


_GENERATORS: dict[type, type[_Generator]] = {chaospy.Clayton: _Clayton, chaospy.Gumbel: _Gumbel, chaospy.Joe: _Joe}
#: Probabilities stay this far from 0 and 1, where the generators are infinite or zero.
_EDGE = 2.0**-53


class ArchimedeanCopula:
    """Has the bounds, ``inv`` and ``fwd`` of the chaospy distribution that it stands in for."""

    def __init__(self, dist: Chaospy) -> None:
        copula, self._marginals = internals.parameters(dist)["trans"], internals.parameters(dist)["dist"]
        self._rotation = internals.rotation(dist)
        theta = float(np.ravel(internals.parameters(copula)["theta"])[0])
        if not (theta > 0 if isinstance(dist, chaospy.Clayton) else theta >= 1):
            raise ValueError(f"theta={theta:g} is out of range: above 0 for Clayton, at least 1 for Gumbel and Joe")
        self._generator = _GENERATORS[type(dist)](theta)

    def _conditional(self, u: Array, k: int, own: Array) -> Array:
        generator = self._generator
        before = generator.inverse(u[self._rotation[:k]].clip(_EDGE, 1 - _EDGE)).sum(axis=0)
        return np.exp(
            generator.log_derivative(k, before + generator.inverse(own)) - generator.log_derivative(k, before)
        )

    def _quantile(self, u: Array, k: int, q: Array) -> Array:
        return bisect(partial(self._conditional, u, k), q, np.zeros_like(q), np.full_like(q, 1 - _EDGE))

    def given(self, u: Array, k: int) -> tuple[Function, Function]:
        """The CDF and its inverse for the copula's k-th variable, given the rows of u that come before it."""
        return (partial(self._conditional, u, k), partial(self._quantile, u, k)) if k else (np.array, np.array)

    @property
    def lower(self) -> Array:
        return self._marginals.lower

    @property
    def upper(self) -> Array:
        return self._marginals.upper

    def fwd(self, x: Array) -> Array:
        u = self._marginals.fwd(x)
        q = u.copy()
        for k, axis in list(enumerate(self._rotation))[1:]:
            q[axis] = self._conditional(u, k, u[axis])
        return q

    def inv(self, q: Array) -> Array:
        u = q.copy()
        for k, axis in list(enumerate(self._rotation))[1:]:
            u[axis] = self._quantile(u, k, q[axis])
        return self._marginals.inv(u)


def is_archimedean(dist: Chaospy) -> bool:
    return type(dist) in _GENERATORS
