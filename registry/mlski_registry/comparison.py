"""Run rules on one problem, up to one budget."""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from mlski_registry.backends import Adaptive, Quadrature
from mlski_registry.discovery import host
from mlski_registry.distributions import as_chaospy
from mlski_registry.memo import Memo, RunFailed
from mlski_registry.problems import Problem
from mlski_registry.progress import progress_bar
from mlski_registry.report import Comparison, Row

DEFAULT_RULES = (
    "mlski",
    "clenshaw_curtis",
    "gaussian",
    "patterson",
    "leja",
    "gauss_hermite_scores",
    "genz_keister_scores",
    "sobol",
)
_STATISTICS = ("mean", "variance")
#: Rules that add one node an order would otherwise climb for hours on one or two inputs.
_MAX_ORDER = 20


@dataclass(frozen=True)
class _Step:
    row: Row
    #: For each statistic, its estimate from every seed.
    samples: dict[str, Any]


def _norm(value: Any) -> float:
    return float(np.linalg.norm(np.ravel(value)))


def _distance(samples: Any, target: Any) -> float:
    """The root mean square over the seeds."""
    return _norm(samples - target) / len(samples) ** 0.5


def _moments(values: Any, weights: Any) -> tuple[Any, Any]:
    if not np.isfinite(weights).all():
        raise ValueError("its weights are NaN or infinite")
    mean = np.tensordot(weights, values, 1)
    return mean, np.tensordot(weights, np.abs(values - mean) ** 2, 1)


@dataclass
class _Ladder:
    """Climbs one rule through its sizes."""

    model: Memo
    dist: Any
    seeds: int

    def _step(self, rule: str, order: int | None, runs: int, results: list[Any], seconds: float) -> _Step:
        samples = dict(zip(_STATISTICS, map(np.array, zip(*results))))
        if not all(np.isfinite(each).all() for each in samples.values()):
            raise ValueError("its mean or variance is NaN or infinite")
        return _Step(Row(rule, order, runs, samples["mean"][0], samples["variance"][0], build_seconds=seconds), samples)

    def _at_order(self, rule: Quadrature, order: int, budget: int, settings: Mapping[str, Any]) -> _Step | None:
        results, seconds = [], 0.0
        for seeded in [{"seed": seed} for seed in range(self.seeds)] if rule.randomized else [{}]:
            started = time.perf_counter()
            nodes, weights = rule(order, self.dist, **settings, **seeded)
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

    def _fixed(self, rule: Quadrature, budget: int) -> Iterator[_Step]:
        sizes: list[int] = [1, 1]
        settings: Mapping[str, Any] = {}
        for order in range(_MAX_ORDER + 1):
            # A grid's growth factor falls slowly, so a third of the last one spares building a far too large grid.
            at_least = rule.count(order, rule.prepare(self.dist)) if rule.count else sizes[-1] ** 2 / sizes[-2] / 3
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

    def _adaptive(self, rule: Adaptive, budget: int) -> Iterator[_Step]:
        halved = (budget >> halvings for halvings in itertools.count(1))
        for limit in [*reversed(list(itertools.takewhile(lambda n: n >= 4 * len(self.dist) + 8, halved))), budget]:
            self.model.start()
            started = time.perf_counter()
            result = rule.run(self.model, self.dist, limit)
            seconds = time.perf_counter() - started - self.model.seconds
            yield self._step(rule.name, None, len(self.model.touched), [result], seconds)

    def climb(self, rule: Quadrature | Adaptive, budget: int) -> list[_Step]:
        steps: list[_Step] = []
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
            steps.append(_Step(Row(rule.name, len(steps) if isinstance(rule, Quadrature) else None, failure=cause), {}))
        return steps


def _best_baseline(ladders: dict[str, list[_Step]], statistic: str) -> tuple[float, Any, Row] | None:
    """The uncertainty, value and last step of the baseline that has settled best."""
    settled = []
    for steps in ladders.values():
        good = [step for step in steps if step.samples]
        if len(good) < 3 or good[-1].row.runs == good[0].row.runs:
            continue
        samples = good[-1].samples[statistic]
        value = samples.mean(axis=0)
        if len(samples) > 1:
            uncertainty = 2 * _distance(samples, value) / (len(samples) - 1) ** 0.5
        else:
            # One small change can be an accident, so the one before it counts a little too.
            last, before = (_distance(step.samples[statistic], value) for step in (good[-2], good[-3]))
            uncertainty = max(last, before / 100)
        settled.append((uncertainty, value, good[-1].row))
    return min(settled, key=lambda each: each[0], default=None)


def _references(problem: Problem, baselines: dict[str, list[_Step]]) -> dict[str, tuple[Any, float, str]]:
    """For each statistic: the value to measure against or None, its uncertainty, and where it is from."""
    references: dict[str, tuple[Any, float, str]] = {}
    for statistic in _STATISTICS:
        if (known := getattr(problem, statistic)) is not None:
            references[statistic] = (np.asarray(known), 0.0, "the known value")
        elif best := _best_baseline(baselines, statistic):
            uncertainty, value, row = best
            references[statistic] = (
                value,
                uncertainty,
                f"{row.rule} at {row.runs:,} runs, the baseline that had settled best",
            )
        else:
            references[statistic] = (None, 0.0, "nothing, since no baseline made three steps")
    return references


def _read_problem(problem: Any, dist: Any, **given: Any) -> Problem:
    if callable(problem):
        if dist is None:
            raise TypeError("compare(model, dist) needs the model's inputs as dist")
        return Problem(problem, dist, name=getattr(problem, "__name__", "model"), **given)
    if dist is not None or any(value is not None and value is not False for value in given.values()):
        raise TypeError("dist, mean, variance and vectorized go with a model; a problem brings its own")
    if isinstance(problem, str):
        from mlski_registry.catalogue import named

        return named(problem)
    if not isinstance(problem, Problem):
        raise TypeError(f"problem={problem!r:.60} must be a model, a Problem or a built-in problem's name")
    return problem


def compare(
    problem: Problem | str | Callable[[Any], Any],
    dist: Any = None,
    *,
    rules: Sequence[str] = DEFAULT_RULES,
    budget: int = 1000,
    seeds: int = 5,
    mean: Any = None,
    variance: Any = None,
    vectorized: bool = False,
    executor: Executor | None = None,
) -> Comparison:
    """Measure each rule's error in the mean and the variance against its number of model runs.

    Every rule climbs through its orders while one fits the budget. No point is run twice, and a
    rule that fails gets a row that says why. Without a known answer, the reference is the baseline
    whose last steps agree best; an MLSKI rule never is.

    Parameters
    ----------
    problem
        A model, a `Problem`, or the name of a built-in problem.
    dist, mean, variance, vectorized
        With a model: as in `Problem`.
    rules
        Names of registered rules.
    budget
        The most runs that one step of one rule may take. The whole comparison takes several times that.
    seeds
        How often a randomised rule is repeated. Its error is the root mean square.
    executor
        A `concurrent.futures` executor for a model that is not vectorized.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski", "sobol"], budget=200)
    >>> [(row.rule, row.runs) for row in result.rows if row.runs > 100]
    [('mlski', 177), ('sobol', 128)]
    """
    for name, number in (("budget", budget), ("seeds", seeds)):
        if not isinstance(number, Integral) or number < 1:
            raise ValueError(f"{name}={number!r} must be a positive integer")
    chosen = {rule.name: rule for rule in map(host().rule, [rules] if isinstance(rules, str) else rules)}
    if not chosen:
        raise ValueError(f"rules is empty; name some of {', '.join(host().rules)}")
    problem = _read_problem(problem, dist, mean=mean, variance=variance, vectorized=vectorized)
    baselines = [name for name, rule in chosen.items() if isinstance(rule, Quadrature) and rule.baseline]
    if not baselines and (problem.mean is None or problem.variance is None):
        baselines = ["gauss_hermite_scores", "sobol"]
        chosen |= {name: host().rule(name) for name in baselines}

    ladder, ladders = _Ladder(Memo(problem, executor), as_chaospy(problem.dist), int(seeds)), {}
    with progress_bar(len(chosen), "rule") as bar:
        for name, rule in chosen.items():
            ladders[name] = ladder.climb(rule, int(budget))
            bar.update(1)

    references = _references(problem, {name: ladders[name] for name in baselines})
    sizes = {statistic: 0.0 if value is None else _norm(value) for statistic, (value, *_) in references.items()}
    # A mean near zero has no relative error to speak of, so it is measured against the spread.
    if sizes["mean"] < 1e-3 * sizes["variance"] ** 0.5:
        sizes["mean"] = sizes["variance"] ** 0.5

    def scored(step: _Step) -> Row:
        errors: dict[str, Any] = {
            f"{statistic}_error": max(_distance(step.samples[statistic], value), uncertainty) / (sizes[statistic] or 1)
            for statistic, (value, uncertainty, _) in references.items()
            if step.samples and value is not None
        }
        return replace(step.row, **errors)

    for_mean, for_variance = (words for *_, words in references.values())
    return Comparison(
        problem.name,
        int(budget),
        for_mean if for_mean == for_variance else f"for the mean, {for_mean}; for the variance, {for_variance}",
        {statistic: uncertainty / (sizes[statistic] or 1) for statistic, (_, uncertainty, _) in references.items()},
        len(ladder.model.known),
        [scored(step) for steps in ladders.values() for step in steps],
    )
