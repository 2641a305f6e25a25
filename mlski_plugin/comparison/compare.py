"""Set rules side by side on one problem, up to one budget."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from numbers import Integral
from typing import Any

from mlski_plugin.comparison.ladder import Ladder, Terms, most_runs
from mlski_plugin.comparison.measurement import measure
from mlski_plugin.comparison.prediction import predict
from mlski_plugin.comparison.problems import Known, Problem
from mlski_plugin.comparison.result import Comparison
from mlski_plugin.inputs.foreign import Foreign, for_foreign_rule
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.methods.tuned.constants.kernel import MOST_INPUTS
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.adapt import adapt
from mlski_plugin.surrogates.surrogate import Surrogate, inside
from mlski_registry.backends import Adaptive, Quadrature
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
        raise TypeError(f"problem={problem!r:.60} must be a model, a Surrogate, a Problem or a built-in problem's name")
    return problem


def _predictable(inputs: Inputs) -> Inputs:
    if len(inputs) > MOST_INPUTS:
        raise ValueError(f"errors can be predicted for up to {MOST_INPUTS} inputs, not {len(inputs):,}; measure them")
    return inputs


def _are_uniform(terms: Terms) -> bool:
    with suppress(ValueError, TypeError):
        return bool(terms.scores.uniform.all())
    return False


def _ladders(
    rules: Sequence[Quadrature | Adaptive], given: Foreign, budget: int, seeds: int, by_default: bool
) -> tuple[list[Ladder], list[str]]:
    """The rules with their nodes, and a note on those that nobody asked for and that cannot serve the inputs."""
    terms = Terms(given.dist, len(given.rows) or _dimension(given.dist), int(budget), int(seeds))
    ladders: list[Ladder] = []
    unfit = []
    for rule in rules:
        misplaced = by_default and isinstance(rule, Quadrature) and rule.inputs == "uniform" and not _are_uniform(terms)
        if misplaced or ((ladder := Ladder(rule, terms)).failure and not ladder.designs and by_default):
            unfit.append(rule.name)
            continue
        # Rounding would make each of two equal rules pay for its own runs.
        ladder.designs = next((each.designs for each in ladders if each.is_like(ladder)), ladder.designs)
        ladders.append(ladder)
    return ladders, [f"Left out, as they do not serve these inputs: {', '.join(unfit)}."] * bool(unfit)


def compare(
    problem: Problem | str | Model | Surrogate,
    dist: object = None,
    *,
    rules: Sequence[str] = DEFAULT_RULES,
    budget: int = 1000,
    seeds: int = 5,
    mean: Known = None,
    variance: Known = None,
    vectorized: bool = False,
    executor: Executor | None = None,
    max_evaluations: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Comparison:
    """Set each rule's error in the mean and the variance against its number of model runs.

    Every rule climbs through its orders while one fits the budget. With ``max_evaluations``, or with a surrogate, the
    errors are predicted from that surrogate. Otherwise they are measured, by running every rule on the model. That
    takes about ten times the budget in runs, and a line on standard error says how many before the first is made.

    Parameters
    ----------
    problem
        A model, a `Problem`, the name of a built-in problem, or a `Surrogate`.
    dist, mean, variance, vectorized
        With a model: as in `Problem`. Without a known mean and variance, errors are measured against a fit to the runs
        of all rules, and ``sobol`` is added to check it.
    rules
        Names of registered rules. One that fails gets a row that says why. By default, those that serve the inputs.
    budget
        The most runs that one step of one rule may take.
    seeds
        How often a randomised rule is repeated. Its error is the root mean square.
    executor
        A `concurrent.futures` executor, to make the runs in parallel.
    max_evaluations
        Run the model only this often in all, as `adapt` would. Runs that fail are skipped.
    checkpoint
        With ``max_evaluations``: a file that stores every run, as in `Study`.

    Returns
    -------
    Comparison
        A row for each step of each rule. Print it for a table. Its ``surrogate`` keeps the runs.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski", "sobol"], budget=70, max_evaluations=40)
    >>> result.evaluations, [(row.rule, row.runs) for row in result.rows if row.runs > 50]
    (40, [('mlski', 69), ('sobol', 64)])
    """
    limited = {} if max_evaluations is None else {"max_evaluations": max_evaluations}
    for name, number in {"budget": budget, "seeds": seeds, **limited}.items():
        if not isinstance(number, Integral) or number < 1:
            raise ValueError(f"{name}={number!r} must be a positive integer")
    chosen = {rule.name: rule for rule in map(host().rule, [rules] if isinstance(rules, str) else rules)}
    if not chosen:
        raise ValueError(f"rules is empty; name some of {', '.join(host().rules)}")
    if checkpoint is not None and not limited:
        raise TypeError("checkpoint keeps the runs of a study; pass max_evaluations with it")

    def planned(given: Foreign) -> tuple[list[Ladder], list[str]]:
        return _ladders(list(chosen.values()), given, budget, seeds, rules is DEFAULT_RULES)

    # With a dist, a surrogate is a model like any other.
    if isinstance(problem, Surrogate) and dist is None:
        if limited or mean is not None or variance is not None:
            raise TypeError("max_evaluations, mean and variance go with a model; a surrogate has made its runs")
        given = for_foreign_rule(_predictable(inside(problem).fit.inputs))
        return predict("surrogate", problem, given, *planned(given))

    problem = _read_problem(problem, dist, mean=mean, variance=variance, vectorized=vectorized)
    given = for_foreign_rule(problem.dist)
    if max_evaluations is not None:
        inputs = _predictable(given.inputs or read_inputs(problem.dist))
        if max_evaluations < (fewest := inputs.varying + 2):
            raise ValueError(f"max_evaluations={max_evaluations} is too few; {fewest - 2} inputs need {fewest}")
        surrogate = adapt(
            problem.model,
            inputs,
            rtol=0,
            max_evaluations=max_evaluations,
            vectorized=problem.vectorized,
            executor=executor,
            checkpoint=checkpoint,
            on_failure="skip",
        )
        return predict(problem.name, surrogate, given, *planned(given))

    runner = Runner(problem.model, problem.vectorized, executor, naming=given)
    if problem.mean is None or problem.variance is None:
        chosen.setdefault("sobol", host().rule("sobol"))
    ladders, notes = planned(given)
    cost = f"Measuring takes up to {most_runs(ladders):,} model runs. With max_evaluations, fewer predict the result."
    print(cost, file=sys.stderr, flush=True)  # Not logged, since importing chaospy sends all logging nowhere.
    return measure(problem, given, runner, ladders, notes)
