"""The most probable weights θ, which minimise ‖y − f(θ)‖²/σ² + Σ θₖ²/sₖ², by Levenberg and Marquardt's method.

Weights come in groups that share a prior variance s². Every few steps, MacKay's rule sets each to its most likely
value: s² = Σθₖ² / Σγₖ over the group, and σ² = ‖y − f‖² / (N − Σγₖ), where γₖ is the share of θₖ that the runs
determine. An input that does not matter so loses its weights, and the network fits no closer than the runs warrant.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.network.layers import FIRST, SECOND, Pass
from mlski_plugin.support.arrays import Array, Index

#: The variances are set anew after this many steps, and change by at most the second factor.
_STEPS_PER_ROUND, _RATE = 4, 3.0
#: Each variance's starting value counts as this many determined weights, so that none vanishes by chance.
_ANCHOR = 0.5
#: The variance of the noise at the start, and at least, for values of variance 1.
_FIRST_NOISE, _LEAST_NOISE = 3e-3, 1e-9


@dataclass(frozen=True)
class Network:
    weights: Array
    #: Each weight's group. Each group's variance at the start, and now.
    groups: Index
    initial: Array
    variances: Array
    noise: float = _FIRST_NOISE

    @classmethod
    def random(cls, owners: Index, seed: int) -> Network:
        """``owners`` numbers the input that each feature comes from. An input's weights form a group."""
        count, features = int(owners.max()) + 1, len(owners)
        bias, between, *to_output = count + np.arange(6)
        first = np.repeat([bias, *owners], FIRST)
        second = np.repeat([bias, *owners, *[between] * FIRST], SECOND)
        groups = np.concatenate([first, second, np.repeat(to_output, [1, features, FIRST, SECOND])])
        variances = 1 / np.array([*[features] * count, 1, FIRST, 1, features, FIRST, SECOND])
        # Drawn group by group, and with no linear term, so that the order of the features does not matter.
        weights = np.random.default_rng(seed).standard_normal(len(groups))[
            np.argsort(np.argsort(groups, kind="stable"))
        ]
        weights *= np.sqrt(variances[groups]) * np.where(groups < to_output[0], 1, 0.1 * (groups > to_output[1]))
        return cls(weights, groups, variances, variances)


class Targets(NamedTuple):
    """Each run's value lies between these. They are equal, but for a run at which the model was clipped."""

    lower: Array
    upper: Array

    def residuals(self, values: Array) -> Array:
        return values.clip(self.lower, self.upper) - values


class _Linearised:
    """In units of each weight's prior deviation, and by the smaller of the two Gram matrices."""

    def __init__(self, network: Network, at: Pass, y: Targets) -> None:
        self.deviations = np.sqrt(network.variances[network.groups])
        binding = (at.values <= y.lower) | (at.values >= y.upper)
        self.residuals, self.position = y.residuals(at.values)[binding], network.weights / self.deviations
        self._jacobian = jacobian = at.jacobian()[:, slice(None) if binding.all() else binding]
        jacobian *= self.deviations[:, None]
        self._by_runs = len(self.residuals) < len(jacobian)
        self._gram = jacobian.T @ jacobian if self._by_runs else jacobian @ jacobian.T

    def _with_ridge(self, ridge: float) -> Array:
        matrix = self._gram.copy()
        matrix.flat[:: len(matrix) + 1] += ridge
        return matrix

    def step(self, noise: float, damping: float) -> Array:
        jacobian, pulled = self._jacobian, self.position / (1 + damping)
        matrix, target = self._with_ridge(noise * (1 + damping)), self.residuals + pulled @ jacobian
        if self._by_runs:
            return jacobian @ np.linalg.solve(matrix, target) - pulled
        return np.linalg.solve(matrix, jacobian @ target) - pulled

    def determined(self, noise: float) -> Array:
        """γ"""
        inverse = np.linalg.inv(self._with_ridge(noise))
        if self._by_runs:
            return ((self._jacobian @ inverse) * self._jacobian).sum(axis=1).clip(0, 1)
        return (1 - noise * inverse.diagonal()).clip(0, 1)


def _by_evidence(network: Network, linear: _Linearised) -> Network:
    determined, residuals = linear.determined(network.noise), linear.residuals
    squares, counts = (np.bincount(network.groups, each) for each in (network.weights**2, determined))
    variances = (squares + _ANCHOR * network.initial) / (counts + _ANCHOR)
    noise = residuals @ residuals / max(len(residuals) - determined.sum(), 1)
    return replace(
        network,
        variances=variances.clip(network.variances / _RATE, network.variances * _RATE),
        noise=float(np.clip(noise, max(network.noise / _RATE, _LEAST_NOISE), network.noise * _RATE)),
    )


def train(network: Network, u: Array, y: Targets, rounds: int) -> Network:
    """On ``(N, d)`` features and values of mean 0 and variance 1."""
    at, damping = Pass(network.weights, u), 1.0
    for _ in range(rounds):
        linear = _Linearised(network, at, y)
        for _ in range(_STEPS_PER_ROUND):
            position = linear.position + linear.step(network.noise, damping)
            trial = Pass(position * linear.deviations, u)
            gain = (np.sum(linear.residuals**2) - np.sum(y.residuals(trial.values) ** 2)) / network.noise
            if gain > position @ position - linear.position @ linear.position:
                network, at, damping = replace(network, weights=position * linear.deviations), trial, damping / 3
                linear = _Linearised(network, at, y)
            else:
                damping = max(5 * damping, 0.1)
        network = _by_evidence(network, linear)
    return network
