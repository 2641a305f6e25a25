"""One rule's sizes up to a budget: its nodes at each, and what it then makes of a model."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.comparison.baselines import BASELINES, ScoreMap, score_map
from mlski_plugin.comparison.findings import Row
from mlski_plugin.models.memo import Memo, RunFailed, point_keys
from mlski_plugin.support.arrays import Array, Values
from mlski_registry.backends import Adaptive, Quadrature, Rule
from mlski_registry.distributions import as_chaospy

STATISTICS = ("mean", "variance")
#: Rules that add one node an order would otherwise climb for hours on one or two inputs.
_MAX_ORDER = 20


@dataclass
class Terms:
    """What is the same for every rule."""

    dist: object
    dimension: int
    budget: int
    seeds: int

    @cached_property
    def scores(self) -> ScoreMap:
        return score_map(self.dist)

    @property
    def limits(self) -> list[int]:
        """The budgets that an adaptive rule gets: the whole, and its halves while they are of any use."""
        halved = (self.budget >> halvings for halvings in itertools.count(1))
        return [*reversed(list(itertools.takewhile(lambda n: n >= 4 * self.dimension + 8, halved))), self.budget]


class Design(NamedTuple):
    """A fixed rule of one order, with each seed."""

    order: int
    rules: list[Rule]
    runs: int
    seconds: float
    settings: Mapping[str, object]


class Step(NamedTuple):
    order: int | None
    runs: int
    #: For each statistic, its estimate from every seed.
    estimates: dict[str, Values]
    seconds: float
    settings: str = ""

    def row(self, rule: str, **found: Any) -> Row:
        return Row(rule, self.order, self.runs, build_seconds=self.seconds, settings=self.settings, **found)


def norm(value: Values) -> float:
    return float(np.linalg.norm(np.ravel(value)))


def sizes(mean: Values, variance: Values) -> dict[str, float]:
    """What errors are relative to. A mean near zero has no relative error to speak of, so it goes by the spread."""
    size, spread = norm(mean), norm(variance) ** 0.5
    return {"mean": (size if size >= 1e-3 * spread else spread) or 1, "variance": spread**2 or 1}


def _moments(values: Values, weights: Array) -> tuple[Values, Values]:
    mean = np.tensordot(weights, values, 1)
    return mean, np.tensordot(weights, np.abs(values - mean) ** 2, 1)


def _estimates(results: Sequence[tuple[ArrayLike, ArrayLike]]) -> dict[str, Values]:
    estimates = dict(zip(STATISTICS, map(np.array, zip(*results))))
    if not all(np.isfinite(each).all() for each in estimates.values()):
        raise ValueError("its mean or variance is NaN or infinite")
    return estimates


class Ladder:
    """A fixed rule's nodes are made at once, so that its cost is known before any run."""

    def __init__(self, rule: Quadrature | Adaptive, terms: Terms) -> None:
        self.rule, self.terms = rule, terms
        self.designs: list[Design] = []
        self.steps: list[Step] = []
        #: Why it ends before the budget.
        self.failure: str | None = None
        if isinstance(rule, Quadrature):
            self._plan(rule, {})

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                yield
        except Exception as error:
            cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            self.failure = " ".join(cause.split())

    def _design(self, rule: Quadrature, order: int, settings: Mapping[str, object]) -> Design | None:
        """None if it is over the budget."""
        terms, (before, last) = self.terms, [1, 1, *(each.runs for each in self.designs)][-2:]
        # A grid's growth factor falls slowly, so a third of the last one spares building a far too large grid.
        if (rule.count(order, rule.prepare(terms.dist)) if rule.count else last**2 / before / 3) > terms.budget:
            return None
        dist, started = terms.scores if rule in BASELINES else terms.dist, time.perf_counter()
        seeds = [{"seed": seed} for seed in range(terms.seeds)] if rule.randomized else [{}]
        rules = [rule(order, dist, **settings, **seed) for seed in seeds]
        seconds = (time.perf_counter() - started) / len(rules)
        if (runs := max(len(set(point_keys(nodes))) for nodes, _ in rules)) > terms.budget:
            return None
        for name, arrays in zip(("nodes", "weights"), zip(*rules)):
            if not all(np.isfinite(each).all() for each in arrays):
                raise ValueError(f"its {name} are NaN or infinite")
        return Design(order, rules, runs, seconds, settings)

    def _plan(self, rule: Quadrature, settings: Mapping[str, object]) -> None:
        """The designs of all orders that have no step yet."""
        self.designs, self.failure = self.designs[: len(self.steps)], None
        with self._trying():
            while len(self.designs) <= _MAX_ORDER and (design := self._design(rule, len(self.designs), settings)):
                self.designs.append(design)
            if not self.designs:
                raise ValueError("its smallest grid is over the budget")

    @property
    def failed_rows(self) -> list[Row]:
        order = len(self.steps) if isinstance(self.rule, Quadrature) else None
        return [Row(self.rule.name, order, failure=self.failure)] if self.failure else []

    def is_like(self, other: Ladder) -> bool:
        """Whether their nodes and weights differ only by rounding."""
        own, theirs = ([np.vstack(rule) for each in one.designs for rule in each.rules] for one in (self, other))
        return [each.shape for each in own] == [each.shape for each in theirs] != [] and all(
            (np.abs(a - b) <= 1e-12 * np.abs(a).max(axis=1, keepdims=True)).all() for a, b in zip(own, theirs)
        )

    def _climb_fixed(self, rule: Quadrature, model: Memo) -> None:
        while len(self.steps) < len(self.designs):
            order, rules, runs, seconds, settings = self.designs[len(self.steps)]
            try:
                estimates = _estimates([_moments(model(nodes), weights) for nodes, weights in rules])
            except RunFailed:
                if settings or not rule.fallback:
                    raise
                self._plan(rule, rule.fallback)
            else:
                note = ", ".join(f"{key}={value}" for key, value in settings.items())
                self.steps.append(Step(order, runs, estimates, seconds, note))

    def _climb_adaptive(self, rule: Adaptive, model: Memo) -> None:
        for limit in self.terms.limits:
            model.start()
            started = time.perf_counter()
            result = rule.run(model, self.terms.dist if rule.raw_dist else as_chaospy(self.terms.dist), limit)
            if len(model.touched) > limit:
                raise ValueError(f"it made {len(model.touched):,} runs on a budget of {limit:,}")
            seconds = time.perf_counter() - started - model.seconds
            self.steps.append(Step(None, len(model.touched), _estimates([result]), seconds))

    def climb(self, model: Memo) -> list[Step]:
        self.steps = []
        with self._trying():
            if isinstance(self.rule, Quadrature):
                self._climb_fixed(self.rule, model)
            else:
                self._climb_adaptive(self.rule, model)
        return self.steps


def most_runs(ladders: Sequence[Ladder]) -> int:
    """What climbing them all takes, unless the model fails."""
    rules = (rule for ladder in ladders for design in ladder.designs for rule in design.rules)
    adaptive = sum(sum(each.terms.limits) for each in ladders if isinstance(each.rule, Adaptive))
    return len({key for nodes, _ in rules for key in point_keys(nodes)}) + adaptive
