"""What is learned about some outputs from round to round, and one step of that learning.

Engineering models are often close to a product of functions of one input each. So for an output that keeps its
sign, log|f| is fitted too, and its main effects give a *trend* w(x) = Πⱼ wⱼ(xⱼ). If f/w cross-validates better than f,
the surrogate is w times a fit of f/w. That is still a sum of tensor products, so its statistics stay exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.tuned.bases.functions import Trend
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.tuning import (
    LAST_STAGE_GROWTH,
    MOST_SEARCHED_INPUTS,
    MOST_SEARCHED_RUNS,
    SEARCH_GROWTH,
    STAGE_GROWTH,
    TREND_ADVANTAGE,
    TREND_LOG_ERROR,
    TREND_RUNS_PER_INPUT,
    TUNING_STEPS,
)
from mlski_plugin.methods.tuned.process.kernel import Kernel
from mlski_plugin.methods.tuned.process.posterior import Posterior
from mlski_plugin.methods.tuned.process.prior import Prior
from mlski_plugin.methods.tuned.process.search import Tuned, search, tune
from mlski_plugin.support.arrays import Array


@dataclass(frozen=True)
class Tuning:
    #: The kernels of f, of log|f| and of f/w, as far as they have been tried.
    plain: Kernel
    logarithm: Kernel | None = None
    ratio: Kernel | None = None
    #: One factor for each input, if the trend is in use.
    trends: Sequence[Trend] = ()
    #: How many runs it has seen, and how many at its last search.
    runs: int = 0
    searched: int = 0

    @classmethod
    def initial(cls, inputs: Inputs) -> Tuning:
        """All inputs count alike, but for a trifle that breaks ties by their ranks, and not by their positions."""
        prior, laws = Prior(len(inputs)).with_weights(-1e-4 * np.sqrt(np.pi + inputs.ranks)), inputs.distributions
        return cls(Kernel(laws, [variables(each).smooth for each in laws], prior))

    @property
    def kernel(self) -> Kernel:
        return self.ratio if self.ratio and self.trends else self.plain

    def flattery(self, runs: int) -> float:
        """By what factor the trend, if there is one, makes the errors of the rest look too small."""
        return 1 + TREND_RUNS_PER_INPUT * len(self.trends) / runs

    def trend(self, x: Array) -> Array:
        """w at standard points, as a column."""
        factors = [trend(each, row) for trend, each, row in zip(self.trends, self.plain.distributions, x)]
        return np.prod([np.ones(x.shape[1]), *factors], axis=0).clip(1e-140, 1e140)[:, None]


def _main_effects(tuned: Tuned) -> list[Trend]:
    posterior, trends = tuned.posterior, []
    coefficients, alone = posterior.coefficients(tuned.solution)[:, 0], (posterior.indices > 0).sum(axis=1) == 1
    for basis, degrees, x in zip(posterior.kernel.bases, posterior.indices.T, posterior.x):
        rows = alone & (degrees > 0)
        series = np.zeros(int(degrees[rows].max(initial=0)) + 1)
        series[degrees[rows]] = coefficients[rows]
        trends.append(Trend.through(basis, series, x))
    return trends


def _search(tuning: Tuning, x: Array, values: Array, current: Tuned, logarithm: bool) -> tuple[Tuning, Tuned]:
    def start(kernel: Kernel, data: Array) -> Tuned:
        return Tuned.of(Posterior(kernel, x), data)

    steps = TUNING_STEPS if tuning.searched else 2 * TUNING_STEPS
    if len(x) > MOST_SEARCHED_INPUTS:
        current = tune(current, values, steps)
        return replace(tuning, plain=current.posterior.kernel, searched=len(values)), current
    plain = search(start(tuning.plain, values) if tuning.trends else current, values, steps)
    tuning = replace(tuning, plain=plain.posterior.kernel, trends=(), searched=len(values))
    one_sign = (values > 0).all() or (values < 0).all()
    if not (logarithm and one_sign and values.shape[1] == 1):
        return tuning, plain

    def size(residuals: Array) -> float:
        return float(np.linalg.norm(np.sqrt(plain.posterior.weights) * residuals[:, 0] / np.abs(values).max()))

    logs, target = np.log(np.abs(values)), TREND_ADVANTAGE * size(plain.residuals())
    log = search(start(tuning.logarithm or tuning.plain, logs), logs, steps)
    tuning = replace(tuning, logarithm=log.posterior.kernel)
    # The trend has seen every run, so the ratio's own cross-validation flatters it. The logarithm's does not.
    rough = log.posterior.weights @ log.residuals()[:, 0] ** 2 > TREND_LOG_ERROR**2
    if rough or size(values * np.expm1(-log.residuals().clip(-10, 10))) > target:
        return tuning, plain
    trial = replace(tuning, trends=_main_effects(log))
    factor = trial.trend(x)
    ratio = tune(start(log.posterior.kernel, values / factor), values / factor, steps)
    if size(factor * ratio.residuals()) > target:
        return tuning, plain
    return replace(trial, ratio=ratio.posterior.kernel), ratio


def _step(tuning: Tuning, x: Array, values: Array, last: bool, logarithm: bool) -> tuple[Tuning, Posterior]:
    count, ratios = len(values), values / tuning.trend(x)
    current = Tuned.of(Posterior(tuning.kernel, x), ratios)
    if not tuning.searched or (count <= MOST_SEARCHED_RUNS and (last or count >= SEARCH_GROWTH * tuning.searched)):
        tuning, current = _search(tuning, x, values, current, logarithm)
    else:
        # At the end a further step is the costliest of all, and no choice of runs would gain from it.
        current = tune(current, ratios, TUNING_STEPS if count <= MOST_SEARCHED_RUNS else int(not last))
        kernel = current.posterior.kernel
        tuning = replace(tuning, ratio=kernel) if tuning.trends else replace(tuning, plain=kernel)
    return replace(tuning, runs=count), current.posterior


def learn(tuning: Tuning, x: Array, values: Array, last: bool, logarithm: bool) -> tuple[Tuning, Posterior]:
    """Take in the runs beyond ``tuning.runs``. With ``last``, no further round will refine the result.

    Many new runs are taken in stages. Early stages are cheap, and bring the kernel close.
    """
    stages, growth = [len(values)], LAST_STAGE_GROWTH if len(values) <= MOST_SEARCHED_RUNS else STAGE_GROWTH
    while (fewer := int(stages[0] / growth)) > max(1.2 * tuning.runs, 24):
        stages, growth = [fewer, *stages], STAGE_GROWTH
    for count in stages:
        tuning, posterior = _step(tuning, x[:, :count], values[:count], last and count == len(values), logarithm)
    return tuning, posterior
