"""Climb one rule through its sizes, up to a budget."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.comparison.baselines import BASELINES, ScoreMap, score_map
from mlski_plugin.comparison.problems import Problem
from mlski_plugin.comparison.result import Row
from mlski_plugin.models.memo import Memo, RunFailed
from mlski_plugin.support.arrays import Array, Values
from mlski_registry.backends import Adaptive, Quadrature
from mlski_registry.distributions import as_chaospy

STATISTICS = ("mean", "variance")
#: Rules that add one node an order would otherwise climb for hours on one or two inputs.
_MAX_ORDER = 20


@dataclass(frozen=True)
class Step:
    row: Row
    #: For each statistic, its estimate from every seed.
    samples: dict[str, Values]


def norm(value: Values) -> float:
    return float(np.linalg.norm(np.ravel(value)))


def distance(samples: Values, target: Values) -> float:
    """The root mean square over the seeds."""
    return norm(samples - target) / len(samples) ** 0.5


def _moments(values: Values, weights: Array) -> tuple[Values, Values]:
    if not np.isfinite(weights).all():
        raise ValueError("its weights are NaN or infinite")
    mean = np.tensordot(weights, values, 1)
    return mean, np.tensordot(weights, np.abs(values - mean) ** 2, 1)


@dataclass
class Ladder:
    problem: Problem
    model: Memo
    dimension: int
    seeds: int

    @cached_property
    def _scores(self) -> ScoreMap:
        return score_map(self.problem.dist)

    def _step(
        self, rule: str, order: int | None, runs: int, results: Sequence[tuple[ArrayLike, ArrayLike]], seconds: float
    ) -> Step:
        samples = dict(zip(STATISTICS, map(np.array, zip(*results))))
        for statistic, found in samples.items():
            known = getattr(self.problem, statistic)
            if known is not None and np.shape(known) != found.shape[1:]:
                raise ValueError(
                    f"the given {statistic} has shape {np.shape(known)}, but the model's output {found.shape[1:]}"
                )
        if not all(np.isfinite(each).all() for each in samples.values()):
            raise ValueError("its mean or variance is NaN or infinite")
        return Step(Row(rule, order, runs, samples["mean"][0], samples["variance"][0], build_seconds=seconds), samples)

    def _at_order(self, rule: Quadrature, order: int, budget: int, settings: Mapping[str, object]) -> Step | None:
        results, seconds = [], 0.0
        dist = self._scores if rule in BASELINES else self.problem.dist
        for seeded in [{"seed": seed} for seed in range(self.seeds)] if rule.randomized else [{}]:
            started = time.perf_counter()
            nodes, weights = rule(order, dist, **settings, **seeded)
            seconds += time.perf_counter() - started
            runs = np.unique(nodes, axis=1).shape[1]
            if runs > budget:
                return None
            if not np.isfinite(nodes).all():
                raise ValueError("its nodes are NaN or infinite")
            results.append(_moments(self.model(nodes), weights))
        step = self._step(rule.name, order, runs, results, seconds / len(results))
        note = ", ".join(f"{key}={value}" for key, value in settings.items())
        return replace(step, row=replace(step.row, settings=note))

    def _fixed(self, rule: Quadrature, budget: int) -> Iterator[Step]:
        sizes: list[int] = [1, 1]
        settings: Mapping[str, object] = {}
        for order in range(_MAX_ORDER + 1):
            # A grid's growth factor falls slowly, so a third of the last one spares building a far too large grid.
            at_least = (
                rule.count(order, rule.prepare(self.problem.dist)) if rule.count else sizes[-1] ** 2 / sizes[-2] / 3
            )
            try:
                step = self._at_order(rule, order, budget, settings) if at_least <= budget else None
            except RunFailed:
                if settings or not rule.fallback:
                    raise
                settings = rule.fallback
                step = self._at_order(rule, order, budget, settings)
            if step is None:
                return
            sizes.append(step.row.runs or 1)
            yield step

    def _adaptive(self, rule: Adaptive, budget: int) -> Iterator[Step]:
        halved = (budget >> halvings for halvings in itertools.count(1))
        for limit in [*reversed(list(itertools.takewhile(lambda n: n >= 4 * self.dimension + 8, halved))), budget]:
            self.model.start()
            started = time.perf_counter()
            result = rule.run(self.model, self.problem.dist if rule.raw_dist else as_chaospy(self.problem.dist), limit)
            if len(self.model.touched) > limit:
                raise ValueError(f"it made {len(self.model.touched):,} runs on a budget of {limit:,}")
            seconds = time.perf_counter() - started - self.model.seconds
            yield self._step(rule.name, None, len(self.model.touched), [result], seconds)

    def climb(self, rule: Quadrature | Adaptive, budget: int) -> list[Step]:
        steps: list[Step] = []
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                for step in self._fixed(rule, budget) if isinstance(rule, Quadrature) else self._adaptive(rule, budget):
                    steps.append(step)
            if not steps:
                raise ValueError("its smallest grid is over the budget")
        except Exception as error:
            cause = " ".join(
                (str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}").split()
            )
            steps.append(Step(Row(rule.name, len(steps) if isinstance(rule, Quadrature) else None, failure=cause), {}))
        return steps
