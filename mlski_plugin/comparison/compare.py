"""Run rules on one problem, up to one budget."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import Any

from mlski_plugin.comparison.ladder import STATISTICS, Ladder, Step, distance, norm
from mlski_plugin.comparison.problems import Known, Problem
from mlski_plugin.comparison.reference import find_references
from mlski_plugin.comparison.result import Comparison, Row
from mlski_plugin.inputs.foreign import for_foreign_rule
from mlski_plugin.models.memo import Memo
from mlski_plugin.models.packing import conform, pack
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.support.progress import progress_bar
from mlski_registry.backends import Quadrature
from mlski_registry.discovery import host
from mlski_registry.distributions import as_chaospy

DEFAULT_RULES = (
    "mlski_tuned",
    "kernel",
    "mlski",
    "clenshaw_curtis",
    "gaussian",
    "patterson",
    "leja",
    "gauss_hermite_scores",
    "gauss_hermite_odd",
    "genz_keister_scores",
    "sobol",
)


def _dimension(dist: object) -> int:
    try:
        return len(as_chaospy(dist))
    except TypeError:  # Some rules may still serve these inputs, and the others get a row that says why not.
        return len(dist) if isinstance(dist, list | tuple) else 1


def _read_problem(problem: object, dist: object, **given: Any) -> Problem:
    if callable(problem):
        if dist is None:
            raise TypeError("compare(model, dist) needs the model's inputs as dist")
        return Problem(problem, dist, name=getattr(problem, "__name__", "model"), **given)
    if dist is not None or any(value is not None and value is not False for value in given.values()):
        raise TypeError("dist, mean, variance and vectorized go with a model; a problem brings its own")
    if isinstance(problem, str):
        from mlski_plugin.comparison.catalogue import named

        return named(problem)
    if not isinstance(problem, Problem):
        raise TypeError(f"problem={problem!r:.60} must be a model, a Problem or a built-in problem's name")
    return problem


def _flat(problem: Problem, statistic: str, runner: Runner) -> Known:
    """A known statistic. If it is a mapping, it becomes a row, and the model's outputs are put in its order."""
    known, what = getattr(problem, statistic), f"the given {statistic}"
    if not isinstance(known, Mapping):
        return known
    row, fields = pack(known, None, what)
    runner.fields = runner.fields or fields
    return conform(row, fields, runner.fields, what)[0]


def compare(
    problem: Problem | str | Model,
    dist: object = None,
    *,
    rules: Sequence[str] = DEFAULT_RULES,
    budget: int = 1000,
    seeds: int = 5,
    mean: Known = None,
    variance: Known = None,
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
        A `concurrent.futures` executor, to make the runs in parallel.

    Returns
    -------
    Comparison
        A row for each step of each rule. Print it for a table.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski", "sobol"], budget=70)
    >>> [(row.rule, row.runs) for row in result.rows if row.runs > 50]
    [('mlski', 69), ('sobol', 64)]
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

    given = for_foreign_rule(problem.dist)
    runner = Runner(problem.model, problem.vectorized, executor, naming=given)
    mean, variance = (_flat(problem, name, runner) for name in STATISTICS)
    problem = replace(problem, dist=given.dist, mean=mean, variance=variance)
    ladder, ladders = Ladder(problem, Memo(runner), len(given.rows) or _dimension(problem.dist), int(seeds)), {}
    with progress_bar(len(chosen), "rule") as bar:
        for name, rule in chosen.items():
            ladders[name] = ladder.climb(rule, int(budget))
            bar.update(1)

    references = find_references(problem, {name: ladders[name] for name in baselines})
    sizes = {statistic: 0.0 if value is None else norm(value) for statistic, (value, *_) in references.items()}
    # A mean near zero has no relative error to speak of, so it is measured against the spread.
    if sizes["mean"] < 1e-3 * sizes["variance"] ** 0.5:
        sizes["mean"] = sizes["variance"] ** 0.5

    def scored(step: Step) -> Row:
        errors: dict[str, Any] = {
            f"{statistic}_error": max(distance(step.samples[statistic], value), uncertainty) / (sizes[statistic] or 1)
            for statistic, (value, uncertainty, _) in references.items()
            if step.samples and value is not None
        }
        named = {name: runner.by_name(getattr(step.row, name)) for name in step.samples}
        return replace(step.row, **errors, **named)

    for_mean, for_variance = (words for *_, words in references.values())
    return Comparison(
        problem.name,
        int(budget),
        for_mean if for_mean == for_variance else f"for the mean, {for_mean}; for the variance, {for_variance}",
        {statistic: uncertainty / (sizes[statistic] or 1) for statistic, (_, uncertainty, _) in references.items()},
        ladder.model.evaluations,
        [scored(step) for steps in ladders.values() for step in steps],
    )
