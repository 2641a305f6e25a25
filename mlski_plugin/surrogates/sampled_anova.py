"""The parts of the variance by sampling, for a fit that has no formula for them.

With two independent samples A and B, let Aᵤ be A with the inputs u taken from B. Then

    Var E[s | u] = E[s(B)·(s(Aᵤ) − s(A))]   and   Var s − Var E[s | all but u] = E[(s(Aᵤ) − s(A))²] / 2

(Saltelli and others 2010, doi:10.1016/j.cpc.2009.09.018). An input that does not matter gets exactly 0 from both.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.sampling.response import REPEATS, sampling_error
from mlski_plugin.surrogates.sampling.scores import sobol_scores

#: In each repeat.
_POINTS = 2**11


class SampledAnova:
    """``values`` takes ``(d, M)`` independent variables to ``(M, K)``. The parts are scaled to a known ``variance``."""

    def __init__(self, inputs: Inputs, values: Callable[[Array], Array], variance: Array) -> None:
        random = np.random.default_rng(0)
        z = np.hstack([sobol_scores(2 * len(inputs), _POINTS, random) for _ in range(REPEATS)])
        self._first, self._second = map(inputs.at_scores, np.split(z, 2))
        self._values, self._variance = values, variance
        self._base, other = values(self._first), values(self._second)
        self._other = other - other.mean(axis=0)
        self._whole = self._in_repeats(self._other * (other - self._base))

    @staticmethod
    def _in_repeats(terms: Array) -> Array:
        return terms.reshape(REPEATS, _POINTS, -1).mean(axis=1)

    def _repeats(self, axes: Sequence[int]) -> Array:
        """The closed and the total part of some inputs, ``(2, REPEATS, K)``."""
        mixed = self._first.copy()
        mixed[list(axes)] = self._second[list(axes)]
        change = self._values(mixed) - self._base
        return np.array([self._in_repeats(self._other * change), self._in_repeats(change * change / 2)])

    def _scaled(self, repeats: Array) -> Array:
        return self._variance * (repeats.mean(axis=-2) / self._whole.mean(axis=0).clip(min=1e-300)).clip(0, 1)

    @cached_property
    def _singles(self) -> Array:
        return np.stack([self._repeats([axis]) for axis in range(len(self._first))], axis=1)

    @cached_property
    def share_error(self) -> Array:
        """The sampling error of any part, as a share of the variance: the largest among those of single inputs."""
        whole = self._whole.mean(axis=0).clip(min=1e-300)
        shares = self._singles.mean(axis=2, keepdims=True) / whole
        return sampling_error(np.moveaxis((self._singles - shares * self._whole) / whole, 2, 0)).max(axis=(0, 1))

    def variance(self) -> Array:
        return self._variance

    def first(self) -> Array:
        return np.minimum(*self._scaled(self._singles))

    def total(self) -> Array:
        return self._scaled(self._singles[1])

    def closed(self, axes: Sequence[int]) -> Array:
        return self.first()[axes[0]] if len(axes) == 1 else self._scaled(self._repeats(axes)[0])

    def second(self) -> Array:
        alone = self._singles[0]
        result = np.zeros((len(alone), len(alone), len(self._variance)))
        for i, j in combinations(range(len(alone)), 2):
            result[i, j] = result[j, i] = self._scaled(self._repeats([i, j])[0] - alone[i] - alone[j])
        return result
