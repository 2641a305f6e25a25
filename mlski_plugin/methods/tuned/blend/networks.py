"""Blends with small neural networks, as files of version 3 hold them. They are only read, so none of this may change.

A network has two hidden layers. With u the standardised features and σ(z) = z / (1 + e⁻ᶻ),

    a₁ = [1, u],   a₂ = [a₁, σ(a₁·W₁)],   a₃ = [a₂, σ(a₂·W₂)],   f = a₃·w₃.

Its weights are W₁, W₂ and w₃, flattened in that order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.methods.tuned.bases.series import DRAWS
from mlski_plugin.methods.tuned.blend.mixture import Mixture
from mlski_plugin.support.arrays import Array

_FIRST, _SECOND = 12, 6
_LARGEST_LOG = 80.0


class _Pass:
    """A network at some points."""

    def __init__(self, weights: Array, u: Array) -> None:
        self._given = given = u.shape[1] + 1
        first, second, self._last = np.split(weights, np.cumsum([given * _FIRST, (given + _FIRST) * _SECOND]))
        self._first, self._second = first.reshape(-1, _FIRST), second.reshape(-1, _SECOND)
        self._units = units = np.empty((given + _FIRST + _SECOND, len(u)))
        units[0], units[1:given], self._gates = 1, u.T, []
        for matrix in (self._first, self._second):
            z = matrix.T @ units[: len(matrix)]
            self._gates.append(gate := 0.5 + 0.5 * np.tanh(z / 2))
            units[len(matrix) : len(matrix) + len(z)] = z * gate
        self.values: Array = self._last @ units

    def gradient(self) -> Array:
        given, (lower, upper) = self._given, self._gates
        second = (upper + self._units[-_SECOND:] * (1 - upper)) * self._last[-_SECOND:, None]
        onward = self._last[given:-_SECOND, None] + self._second[given:] @ second
        first = (lower + self._units[given:-_SECOND] * (1 - lower)) * onward
        return self._last[1:given, None] + self._first[1:given] @ first + self._second[1:given] @ second


@dataclass(frozen=True, eq=False)
class Ensemble:
    """With f the networks' mean, its value is centre + scale·f or centre·exp(scale·f), clipped to the limits."""

    #: ``(networks, weights)``
    weights: Array
    centre: float
    scale: float
    logarithm: bool
    limits: Array

    def _restored(self, f: Array) -> Array:
        if self.logarithm:
            return (self.centre * np.exp((self.scale * f).clip(-_LARGEST_LOG, _LARGEST_LOG))).clip(*self.limits)
        return (self.centre + self.scale * f).clip(*self.limits)

    def _outputs(self, u: Array) -> Array:
        return np.array([_Pass(each, u).values for each in self.weights])

    def values(self, u: Array) -> Array:
        return self._restored(self._outputs(u).mean(axis=0))

    def gradients(self, u: Array) -> Array:
        slopes = self.scale * np.mean([_Pass(each, u).gradient() for each in self.weights], axis=0)
        values = self.values(u)
        return slopes * (values if self.logarithm else 1) * ~np.isin(values, self.limits)

    def draws(self, u: Array) -> Array:
        """One for each network: twice its distance from `values`."""
        outputs = self._outputs(u)
        return 2 * (self._restored(outputs) - self._restored(outputs.mean(axis=0))).T


@dataclass(frozen=True, eq=False)
class NetworkMixture(Mixture):
    #: Added to the weighted mean.
    shift: float = 0.0

    def _mean(self, tuned: Array, u: Array) -> Array:
        return super()._mean(tuned, u) + self.shift

    def draws(self, tuned: Array, u: Array) -> Array:
        """Each fit's mean square counts by its share."""
        random, result = np.random.default_rng(0), self.shares[0] ** 0.5 * tuned
        for share, ensemble in zip(self.shares[1:], self.others):
            count = (own := ensemble.draws(u)).shape[1]
            result = (
                result
                + own @ np.linalg.qr(random.standard_normal((DRAWS, count)))[0].T * (share * DRAWS / count) ** 0.5
            )
        return result

    @property
    def unseen_variance(self) -> float:
        return 0.3 * float(self.shares[1:] @ self.errors[1:] ** 2)
