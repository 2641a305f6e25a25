"""Each rule's errors, measured by running it on the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mlski_plugin.comparison.findings import Row
from mlski_plugin.comparison.ladder import STATISTICS, Ladder, Step, norm, sizes
from mlski_plugin.comparison.pool import Pool
from mlski_plugin.comparison.problems import Problem
from mlski_plugin.comparison.reference import Reference, pooled_references
from mlski_plugin.comparison.result import Comparison, keeping
from mlski_plugin.inputs.foreign import Foreign
from mlski_plugin.models.memo import Memo, RunFailed
from mlski_plugin.models.packing import conform, pack
from mlski_plugin.models.runner import Runner
from mlski_plugin.support.progress import progress_bar

#: An error that is this many times the reference's uncertainty is right within a factor of 3.
_RESOLVED = 1.5


def _known(problem: Problem, runner: Runner) -> dict[str, Reference]:
    """A statistic that is a mapping becomes a row, and the model's outputs are put in its order."""
    found = {}
    for statistic in STATISTICS:
        value, what = getattr(problem, statistic), f"the given {statistic}"
        if isinstance(value, Mapping):
            row, fields = pack(value, None, what)
            runner.fields = runner.fields or fields
            value = conform(row, fields, runner.fields, what)[0]
        if value is not None:
            found[statistic] = Reference(np.asarray(value), 0.0, "the known value")
    return found


def _misfit(known: Mapping[str, Reference], step: Step) -> str | None:
    for statistic, (value, *_) in known.items():
        if value.shape != (shape := step.estimates[statistic].shape[1:]):
            return f"the given {statistic} has shape {value.shape}, but the model's output {shape}"
    return None


def _source(references: Mapping[str, Reference]) -> str:
    nothing = "nothing, since the Sobol' points were too few or no run saw the model vary"
    for_mean, for_variance = (references[each].source if each in references else nothing for each in STATISTICS)
    return for_mean if for_mean == for_variance else f"for the mean, {for_mean}; for the variance, {for_variance}"


def measure(
    problem: Problem, given: Foreign, runner: Runner, ladders: Sequence[Ladder], notes: list[str]
) -> Comparison:
    """Unless both moments are known, one of the ladders is that of ``sobol``."""
    known, model = _known(problem, runner), Memo(runner)
    with progress_bar(len(ladders), "rule") as bar:
        for ladder in sorted(ladders, key=lambda each: each.rule.name == "sobol"):
            others = model.finished  # In the end, the runs that came before Sobol's.
            if ladder.climb(model) and (misfit := _misfit(known, ladder.steps[0])):
                ladder.steps, ladder.failure = [], misfit
            bar.update(1)
    sobol = [each.designs[-1] for each in ladders if each.rule.name == "sobol" and each.designs and len(known) < 2]
    seeds = [nodes for design in sobol for nodes, _ in design.rules]
    if seeds:  # A failed run has ended that rule, but the reference can do without it.
        with suppress(RunFailed):
            model(np.hstack(seeds))
    pool = Pool(given, *model.runs(), runner.fields) if model.finished else None
    references = (pooled_references(pool, others, seeds) if pool and seeds else {}) | known
    size = sizes(*(references[each].value if each in references else np.zeros(1) for each in STATISTICS))
    doubt = {each: references[each].uncertainty / size[each] if each in references else 0.0 for each in STATISTICS}

    def scored(rule: str, step: Step) -> Row:
        found: dict[str, Any] = {name: runner.by_name(estimates[0]) for name, estimates in step.estimates.items()}
        for name, (value, *_) in references.items():
            error = norm(step.estimates[name] - value) / len(step.estimates[name]) ** 0.5 / size[name]
            found[f"{name}_error"] = max(error, _RESOLVED * doubt[name])
            found[f"{name}_range"] = max(error - doubt[name], 0.0), error + doubt[name]
        return step.row(rule, **found)

    comparison = Comparison(
        problem.name,
        ladders[0].terms.budget,
        _source(references),
        {statistic: _RESOLVED * doubt[statistic] for statistic in STATISTICS},
        model.evaluations,
        [
            row
            for each in ladders
            for row in (*(scored(each.rule.name, step) for step in each.steps), *each.failed_rows)
        ],
        notes=notes,
    )
    return keeping(pool.fitter() if pool else None, comparison)
