"""The functions that one input contributes to a tuned surrogate: w(ξ)·Σₘ mixing[n, m]·φₘ(ξ)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.grids.panels import SCORES, Panels
from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.inputs.profile import Mixed
from mlski_plugin.methods.tuned.bases.polynomials import Polynomials, polynomials
from mlski_plugin.methods.tuned.constants.tuning import TREND_STEEPENING
from mlski_plugin.support.arrays import Array, MultiIndices

#: A trend stays within e^±40, so that a product of many is still a float.
_LARGEST_LOG = 40.0


@dataclass(frozen=True, eq=False)
class Trend:
    """A factor w = exp(Σₙ coefficients[n]·φₙ).

    Outside the range of the runs, a polynomial runs away. There log w is kept between two straight lines,
    which leave a power law untouched.
    """

    variable: str
    coefficients: Array
    #: The first and last value of the variable at the runs.
    span: Array
    #: For the lower and the upper limit of log w: its level over that span, and its outward slopes on the two sides.
    limits: Array

    @classmethod
    def through(cls, basis: Polynomials, coefficients: Array, x: Array) -> Trend:
        """The trend with these coefficients, for runs at ``x``."""
        x = np.sort(x)
        t, log = basis.map(x)[0], coefficients @ basis.values(x, len(coefficients))
        rise, half = np.ptp(log), (t[-1] - t[0]) / 2 or 1.0
        # Growth, which the statistics would feel, may go on only as it did over that half of the span.
        growth = TREND_STEEPENING * (log[[0, -1]] - np.interp((t[0] + t[-1]) / 2, t, log)).clip(min=0) / half
        limits = [[log.min() - rise / 4, *[-TREND_STEEPENING * rise / half] * 2], [log.max() + rise / 8, *growth]]
        return cls(basis.variable, coefficients, t[[0, -1]], np.array(limits))

    def _logs(self, basis: Polynomials, x: Array) -> tuple[Array, Array, Array]:
        """log w without its limits and with them, and the limits' derivatives."""
        log, (t, rate) = np.einsum("n,np->p", self.coefficients, basis.values(x, len(self.coefficients))), basis.map(x)
        outside = t - t.clip(*self.span)
        slopes = np.where(outside < 0, -self.limits[:, 1:2], self.limits[:, 2:]) * (outside != 0)
        return log, log.clip(*self.limits[:, :1] + slopes * outside), slopes * rate

    def __call__(self, distribution: Distribution, x: Array, derivative: bool = False) -> Array:
        """w, or the derivative of log w."""
        log, limited, slopes = self._logs(basis := polynomials(distribution, self.variable), x)
        if not derivative:
            return np.exp(limited.clip(-_LARGEST_LOG, _LARGEST_LOG))
        free = self.coefficients @ basis.derivatives(x, len(self.coefficients))
        return np.where(log == limited, free, np.where(log < limited, *slopes)) * (np.abs(limited) < _LARGEST_LOG)

    def restraint(self, distribution: Distribution, x: Array) -> Array:
        """The share by which the limits change w, up to 1. They are a guess, so w is in doubt by as much."""
        log, limited, _ = self._logs(polynomials(distribution, self.variable), x)
        return -np.expm1(-np.abs(log - limited))


@dataclass(frozen=True, eq=False)
class Functions:
    """Without a trend the first is the constant 1. Without a hold either, they are orthonormal."""

    distribution: Distribution
    variable: str
    count: int
    #: ``(count, polynomials)``. None stands for the polynomials themselves. Only files of version 2 have others.
    mixing: Array | None = None
    trend: Trend | None = None
    #: Two values of ξ, possibly infinite, beyond which the functions stay constant.
    hold: Array | None = None

    @property
    def orthonormal(self) -> bool:
        return self.trend is None and self.hold is None

    @property
    def polynomials(self) -> Polynomials:
        return polynomials(self.distribution, self.variable)

    def _mixed(self, x: Array, derivative: bool) -> Array:
        table = self.polynomials.derivatives if derivative else self.polynomials.values
        if self.mixing is None:
            return table(x, self.count)
        # Not by BLAS, whose rounding would depend on how many points there are.
        return np.einsum("nm,mp->np", self.mixing, table(x, self.mixing.shape[1]))

    def _held(self, x: Array) -> Array:
        return x if self.hold is None else x.clip(*self.hold)

    def values(self, x: Array) -> Array:
        """``(count, M)``"""
        x = self._held(x)
        plain = self._mixed(x, derivative=False)
        return plain * self.trend(self.distribution, x) if self.trend else plain

    def derivatives(self, x: Array) -> Array:
        at = self._held(x)
        slopes = self._mixed(at, derivative=True)
        if self.trend:
            growth = self.trend(self.distribution, at, derivative=True)
            slopes = (slopes + self._mixed(at, derivative=False) * growth) * self.trend(self.distribution, at)
        return slopes * (at == x)

    def panels(self, derivative: bool) -> Panels | None:
        """For the compiled loop: the functions after the constant, or their derivatives. A lone constant stays."""
        return self._slope_panels if derivative else self._value_panels

    def _tabulated(self, derivative: bool) -> Panels | None:
        table = self.derivatives if derivative else self.values
        rule, skipped = self.polynomials.rule, int(self.trend is None and self.count > 1)
        if self.distribution.discrete:
            return Panels.at_atoms(lambda x: table(x)[skipped:], rule.points)
        edges = np.interp(SCORES, rule.scores, rule.points) if self.distribution.has_tails else np.linspace(0, 1, 9)
        if isinstance(self.distribution, Mixed):
            edges = np.append(edges, self.distribution.atoms)
        if self.hold is not None:
            edges = np.append(edges, self.hold)
        return Panels.fit(lambda x: table(x)[skipped:], edges, derivative)

    @cached_property
    def _value_panels(self) -> Panels | None:
        return self._tabulated(derivative=False)

    @cached_property
    def _slope_panels(self) -> Panels | None:
        return self._tabulated(derivative=True)

    def __reduce__(self) -> tuple[object, ...]:
        return Functions, (self.distribution, self.variable, self.count, self.mixing, self.trend, self.hold)

    def means(self) -> Array:
        return self.orthonormalising[1] @ self.orthonormalising[0]

    @cached_property
    def orthonormalising(self) -> tuple[Array, Array]:
        """The upper triangular R with functions = Rᵀ·orthonormal functions, and the means of those."""
        if self.orthonormal:
            return np.eye(self.count), np.eye(1, self.count)[0]
        rule = self.polynomials.rule
        root = np.sqrt(rule.weights / rule.weights.sum())
        samples, factor = np.linalg.qr((self.values(rule.points) * root).T)
        # So that a constant first function stays as it is.
        signs = np.copysign(1, factor.diagonal())
        return signs[:, None] * factor, signs * (root @ samples)


def products(tables: Sequence[Array], indices: MultiIndices) -> Array:
    """Πⱼ tables[j][kⱼ] for each multi-index k, ``(len(indices), M)``."""
    result = np.ones((len(indices), tables[0].shape[1]))
    for table, degrees in zip(tables, indices.T):
        if not (table[0] == 1).all():
            result *= table[degrees]
        elif len(raised := np.flatnonzero(degrees)):
            result[raised] *= table[degrees[raised]]
    return result
