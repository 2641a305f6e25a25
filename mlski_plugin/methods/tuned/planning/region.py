"""Where the model fails, and how likely that is.

At normal scores z, the log odds of failure are a + Σⱼ bⱼ·zⱼ + Σⱼ cⱼ·(zⱼ² − 1), with normal priors on a, b and c.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.failures import REGION_DEVIATIONS, REGION_SAMPLES, SCORE_ON_BOUND
from mlski_plugin.support.arrays import Array, Mask


def _limits(distribution: Distribution, runs: Array) -> tuple[float, float]:
    """The scores to take for runs on an input's bounds, where a grid has some. Their own would be infinite.

    Such a run stands for half of the probability beyond the next one.
    """
    from scipy.special import ndtr, ndtri

    rule = variables(distribution)
    z = np.interp(runs, rule.points, rule.scores)
    on_bound, inner = np.abs(z) > SCORE_ON_BOUND, z[np.abs(z) <= SCORE_ON_BOUND]
    if distribution.discrete or not on_bound.any():
        return -np.inf, np.inf
    return ndtri(ndtr(inner.min(initial=0)) / 2), -ndtri(ndtr(-inner.max(initial=0)) / 2)


class FailureRegion:
    """Logistic regression of failure on the normal scores and their squares. Points are standard ones."""

    def __init__(self, distributions: Sequence[Distribution], finished: Array, failed: Array) -> None:
        from scipy.optimize import minimize

        self._rules = list(map(variables, distributions))
        self._limits = np.array(list(map(_limits, distributions, np.hstack([failed, finished]))))
        self._failed, self._finished = self._scores(failed), self._scores(finished)
        terms = self._terms(np.hstack([self._failed, self._finished]))
        signs = np.repeat([1.0, -1.0], [failed.shape[1], finished.shape[1]])
        deviations = np.repeat(REGION_DEVIATIONS, [1, len(failed), len(failed)])

        def objective(units: Array) -> tuple[float, Array]:
            margins = signs * ((deviations * units) @ terms)
            slopes = signs * np.exp(-np.logaddexp(0, margins))
            return np.logaddexp(0, -margins).sum() + units @ units / 2, units - deviations * (terms @ slopes)

        self._coefficients = deviations * minimize(objective, 0 * deviations, jac=True, method="L-BFGS-B").x

    def _scores(self, x: Array) -> Array:
        z = np.array([np.interp(row, rule.points, rule.scores) for rule, row in zip(self._rules, x)])
        return z.clip(self._limits[:, :1], self._limits[:, 1:])

    @staticmethod
    def _terms(z: Array) -> Array:
        return np.vstack([np.ones((1, z.shape[1])), z, z * z - 1])

    def _chance(self, z: Array) -> Array:
        return np.exp(-np.logaddexp(0, -self._coefficients @ self._terms(z)))

    def avoids(self, x: Array) -> Mask:
        """Whether points are less likely to fail than is usual, and nearer to a finished run than to a failed one."""
        from scipy.spatial.distance import cdist

        z = self._scores(x)
        good, bad = (cdist(z.T, each[:, -2000:].T).min(axis=1) for each in (self._finished, self._failed))
        return (self._chance(z) < 0.02 + 2 * np.median(self._chance(self._finished))) & (good < bad)

    @property
    def is_sharp(self) -> bool:
        """Whether a boundary separates the failures. Otherwise they strike at random."""
        return bool((self._chance(self._failed) > 0.5).mean() >= 0.7)

    def probability(self) -> float:
        """By importance sampling, around the origin and the failed points."""
        from scipy.special import logsumexp

        random, dimension = np.random.default_rng(0), len(self._failed)
        chosen = self._failed[:, :: -(-self._failed.shape[1] // 50)]
        centres = np.hstack([0 * chosen, chosen])
        z = centres[:, np.arange(REGION_SAMPLES) % centres.shape[1]] + random.standard_normal(
            (dimension, REGION_SAMPLES)
        )
        weights = np.exp(-logsumexp(centres.T @ z - (centres**2).sum(axis=0)[:, None] / 2, axis=0)) * centres.shape[1]
        return float(weights @ (self._chance(z) > 0.5 if self.is_sharp else self._chance(z)) / weights.sum())
