"""Tune a kernel to the runs: its parameters by likelihood, and each input's variable.

The parameters θ lower −log p(y | θ) − log p(θ), by steps after MacKay (1992), doi:10.1162/neco.1992.4.3.415. A
variable is promising if the fit has fewer large coefficients when it is expanded in that variable.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlski_plugin.grids.index_sets import row_keys
from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.polynomials import polynomials
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.tuning import (
    COMPARED_DEGREES,
    LARGE_GAIN_PER_RUN,
    ROUGH_ERROR,
    VARIABLE_PROMISE,
)
from mlski_plugin.methods.tuned.process.posterior import Posterior, Solution
from mlski_plugin.support.arrays import Array


class Tuned(NamedTuple):
    posterior: Posterior
    solution: Solution
    cost: float

    @classmethod
    def of(cls, posterior: Posterior, values: Array) -> Tuned:
        solution = posterior.solve(values, cautious=True)
        return cls(posterior, solution, posterior.cost(solution))

    def residuals(self) -> Array:
        return self.posterior.leave_one_out(self.solution)[0]


def tune(start: Tuned, values: Array, steps: int) -> Tuned:
    """The most likely kernel on the way. It takes up to three times the ``steps`` while they gain much."""
    best = last = start
    for step in range(1, 3 * steps + 1):
        before, last = last.cost, Tuned.of(Posterior(last.posterior.improved(last.solution), last.posterior.x), values)
        best = min(best, last, key=lambda each: each.cost)
        if abs(before - last.cost) < 0.5 or (step >= steps and before - last.cost < LARGE_GAIN_PER_RUN * len(values)):
            break
    return best


@lru_cache(maxsize=1024)
def _overlap(distribution: Distribution, old: str, new: str) -> Array:
    """Takes coefficients from one variable's polynomials to another's."""
    return (
        polynomials(distribution, new).samples(2 * COMPARED_DEGREES)
        @ polynomials(distribution, old).samples(COMPARED_DEGREES).T
    )


def _sparsest(tuned: Tuned) -> list[str]:
    """For each input, the variable in which the present fit has the fewest digits to learn.

    A coefficient c costs about ½·log(1 + c²/ε²) of log-likelihood, where ε is the coefficients' uncertainty.
    """
    posterior, solution, _ = tuned
    kernel, indices = posterior.kernel, posterior.indices
    remaining = posterior.variances[:, None] * (1 - posterior.determined(solution.nugget)).clip(1e-30, 1)
    floor = np.sort(remaining, axis=0)[-min(max(posterior.x.shape[1] // 8, 1), len(remaining))]
    sizes = posterior.coefficients(solution) / (solution.scale * np.sqrt(floor)).clip(min=1e-300)
    chosen = []
    for axis, (distribution, current) in enumerate(zip(kernel.distributions, kernel.variables)):
        rows = np.flatnonzero(
            (indices[:, axis] > 0) & (indices[:, axis] < COMPARED_DEGREES) & (np.abs(sizes).max(axis=1) > 0.1)
        )
        _, line = np.unique(row_keys(np.delete(indices[rows], axis, axis=1)), return_inverse=True)
        lines = np.zeros((COMPARED_DEGREES, line.max(initial=0) + 1, sizes.shape[1]))
        lines[indices[rows, axis], line] = sizes[rows]
        costs = {}
        for name in variables(distribution).maps if len(rows) else [current]:
            overlap = _overlap(distribution, current, name)
            given = lines[: overlap.shape[1]].reshape(overlap.shape[1], -1)
            moved = overlap @ given
            lost = ((given**2).sum(axis=0) * (1 - 1e-12) - (moved**2).sum(axis=0)).clip(min=0)
            costs[name] = (np.log1p(moved[1:] ** 2).sum() + np.log1p(lost).sum()) / 2 + VARIABLE_PROMISE * (
                name != current
            )
        chosen.append(min(costs, key=costs.__getitem__))
    return chosen


def _proposals(tuned: Tuned, values: Array) -> Iterator[list[str]]:
    kernel = tuned.posterior.kernel
    families = list(map(variables, kernel.distributions))
    rough = [each.rough for each in families]
    yield _sparsest(tuned)
    if 2 * sum(map(str.__eq__, rough, kernel.variables)) > len(rough):
        yield [each.smooth for each in families]
    elif (tuned.posterior.weights @ tuned.residuals() ** 2 > ROUGH_ERROR**2 * values.var(axis=0)).any():
        yield rough


def search(start: Tuned, values: Array, steps: int) -> Tuned:
    """`tune`, in the present variables and in others that look promising."""
    tuned = tune(start, values, steps)
    kernel, x, found = tuned.posterior.kernel, tuned.posterior.x, [tuned]
    for names in _proposals(tuned, values):
        if names != list(kernel.variables):
            found.append(tune(Tuned.of(Posterior(replace(kernel, variables=names), x), values), values, steps))
    return min(found, key=lambda each: each.cost)
