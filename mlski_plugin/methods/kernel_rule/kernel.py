"""The kernel, which says what a typical model looks like, and the error of a rule on such models.

    K(x, y) = Πⱼ (1 + γ Σₙ₌₁ ρⁿ⁻¹ φₙ(xⱼ) φₙ(yⱼ))

Each further input in a term of a model's polynomial expansion multiplies the term's variance by γ, and each further
degree by ρ. For a normal variable the sum is Mehler's form of a Gaussian kernel. The mean of K over either argument is
1, so weights w that sum to 1 have the mean square error wᵀ(K − 1)w on a random model with the covariance K.
The constants were chosen on the tuning problems of ``benchmarks/choosing.py``.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlski_plugin.methods.kernel_rule.arithmetic import dot, rounded, shortened, solve
from mlski_plugin.methods.kernel_rule.variables import Variables
from mlski_plugin.support.arrays import Array

#: γ, and the number of inputs beyond which it is shared out among them: of many inputs, few interact.
_INTERACTION, _FEW_INPUTS = 0.05, 4
#: c in ρ = exp(−c/p), and the limits of ρ. The upper one keeps the series short.
_NARROWING, _FASTEST_DECAY, _SLOWEST_DECAY = 11.0, 0.08, 0.95
#: The series ends where its terms have fallen to this share of the first.
_LAST_TERM = 1e-7
#: The variance of a noise on each run. It keeps the weights even, and nearly all of them positive.
_NOISE = 5e-7
#: Entries of the factors that are worked on at once, so that they stay in cache.
_BLOCK = 2**16


def amplitudes(dimension: int, size: int) -> Array:
    """1, and √(γρⁿ⁻¹) for n = 1, 2, …: the kernel for a rule of this size.

    N nodes and weights are N(d + 1) numbers, as many as there are polynomials of some total degree p. With
    ρ = exp(−c/p) the kernel narrows as the nodes get denser, as MLSKI's does from level to level.
    """
    resolved = math.exp((math.log(size * (dimension + 1)) + math.lgamma(dimension + 1)) / dimension)
    resolved = max(resolved - (dimension + 1) / 2, 1)
    decay = float(rounded(min(max(math.exp(-_NARROWING / resolved), _FASTEST_DECAY), _SLOWEST_DECAY), 10))
    variances = [1.0, _INTERACTION * min(1, _FEW_INPUTS / dimension)]
    while variances[-1] > _LAST_TERM * variances[1]:
        variances.append(variances[-1] * decay)
    return np.sqrt(variances)


@dataclass(frozen=True)
class Kernel:
    variables: Variables
    amplitudes: Array
    #: Whether each point x stands for the pair ±x, which shares its weight.
    paired: bool
    #: ``(N, N)``: the factors of the discrete inputs, whose coordinates do not move.
    discrete: Array | None = None


class Gram:
    """The kernel at ``(d, N)`` points: their best ``weights``, the ``error`` of those, and its gradient."""

    def __init__(self, kernel: Kernel, x: Array) -> None:
        self._kernel, size = kernel, x.shape[1]
        table = kernel.variables.polynomials(x, len(kernel.amplitudes) - 1).transpose(0, 2, 3, 1)
        self._features, self._slopes = shortened(np.ascontiguousarray(table * kernel.amplitudes))
        self._others = self._features
        if kernel.paired:
            signs = 1 - 2 * (np.arange(len(kernel.amplitudes)) % 2)
            self._others = np.concatenate([self._features, self._features * signs], axis=1)
        self._matrix = np.empty((self._others.shape[1], size))
        for columns in self._blocks():
            self._matrix[:, columns] = self._factors(self._features, columns).prod(axis=0)
        if kernel.discrete is not None:
            self._matrix *= kernel.discrete
        system = (self._matrix[:size] + self._matrix[-size:]) / 2 - 1
        system.flat[:: size + 1] += _NOISE / (1 + kernel.paired)
        solution = solve(system, np.ones(size))
        self.error = 1 / dot(solution, 1.0)
        self.weights = solution * self.error

    def _blocks(self) -> Iterator[slice]:
        dimension, rows, _ = self._others.shape
        width = max(_BLOCK // max(dimension * rows, 1), 16)
        return (slice(start, start + width) for start in range(0, self._features.shape[1], width))

    def _factors(self, features: Array, columns: slice) -> Array:
        return self._others @ features[:, columns].swapaxes(1, 2)

    def gradient(self) -> Array:
        """Of the logarithm of the error. The weights are at their best, so their change does not count."""
        weights = np.tile(self.weights / 2, 2) if self._kernel.paired else self.weights
        slopes = np.empty(self._features.shape[:2])
        for columns in self._blocks():
            terms = self._factors(self._slopes, columns)
            terms /= self._factors(self._features, columns)
            terms *= self._matrix[:, columns] * weights[:, None]
            slopes[:, columns] = terms.sum(axis=1)
        return slopes * self.weights * (2 / self.error)
