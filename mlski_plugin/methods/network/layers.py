"""A network of two hidden layers, as a function of ``(M, d)`` standardised features u and a vector of weights.

    a₁ = [1, u],   a₂ = [a₁, σ(a₁·W₁)],   a₃ = [a₂, σ(a₂·W₂)],   f = a₃·w₃,   where σ(z) = z / (1 + e⁻ᶻ).

The weights are W₁, W₂ and w₃, flattened in that order. Saved surrogates hold them, so none of this may change.
"""

from __future__ import annotations

import numpy as np

from mlski_plugin.support.arrays import Array

FIRST, SECOND = 12, 6


class Pass:
    """The network at some points."""

    def __init__(self, weights: Array, u: Array) -> None:
        self._given = given = u.shape[1] + 1
        first, second, self._last = np.split(weights, np.cumsum([given * FIRST, (given + FIRST) * SECOND]))
        self._first, self._second = first.reshape(-1, FIRST), second.reshape(-1, SECOND)
        self._units = units = np.empty((given + FIRST + SECOND, len(u)))
        units[0], units[1:given], self._gates = 1, u.T, []
        for matrix in (self._first, self._second):
            z = matrix.T @ units[: len(matrix)]
            self._gates.append(gate := 0.5 + 0.5 * np.tanh(z / 2))
            units[len(matrix) : len(matrix) + len(z)] = z * gate
        self.values: Array = self._last @ units

    def _backwards(self) -> tuple[Array, Array]:
        """∂f/∂z for each hidden layer, ``(units, M)``."""
        given, (lower, upper) = self._given, self._gates
        second = (upper + self._units[-SECOND:] * (1 - upper)) * self._last[-SECOND:, None]
        onward = self._last[given:-SECOND, None] + self._second[given:] @ second
        return (lower + self._units[given:-SECOND] * (1 - lower)) * onward, second

    def jacobian(self) -> Array:
        """With respect to the weights, ``(weights, M)``."""
        (first, second), units = self._backwards(), self._units
        products = units[: self._given, None] * first, units[:-SECOND, None] * second
        return np.vstack([*(each.reshape(-1, units.shape[1]) for each in products), units])

    def gradient(self) -> Array:
        """With respect to the features, ``(d, M)``."""
        (first, second), own = self._backwards(), slice(1, self._given)
        return self._last[own, None] + self._first[own] @ first + self._second[own] @ second
