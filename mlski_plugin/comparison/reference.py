"""What a comparison measures its errors against."""

from __future__ import annotations

from itertools import product

import numpy as np

from mlski_plugin.comparison.ladder import STATISTICS, Step, distance, norm
from mlski_plugin.comparison.problems import Problem
from mlski_plugin.support.arrays import Values


def _settled(steps: list[Step], statistic: str) -> tuple[float, Values, Step] | None:
    """A ladder's own uncertainty, its value and its last step, if it has shown enough to be judged."""
    good = [step for step in steps if step.samples]
    # A rule whose nodes all give one value has not converged. It may just have missed the response.
    if len(good) < 3 or not norm(good[-1].samples["variance"]) ** 0.5 > 1e-14 * norm(good[-1].samples["mean"]):
        return None
    samples = good[-1].samples[statistic]
    value = samples.mean(axis=0)
    if len(samples) > 1:
        return 2 * distance(samples, value) / (len(samples) - 1) ** 0.5, value, good[-1]
    # One small change can be an accident, so the one before it counts a little too.
    last, before = (distance(step.samples[statistic], value) for step in (good[-2], good[-3]))
    return max(last, before / 100), value, good[-1]


def _contradicted(steps: list[Step], ladders: dict[str, list[Step]]) -> bool:
    """Whether a rule, however still it stands, lies far outside the spread of a randomised and so unbiased one."""
    for statistic, other in product(STATISTICS, ladders.values()):
        own, theirs = _settled(steps, statistic), _settled(other, statistic)
        if (
            own
            and theirs
            and len(theirs[2].samples[statistic]) > 1
            and norm(own[1] - theirs[1]) > 3 * (own[0] + theirs[0])
        ):
            return True
    return False


def find_references(problem: Problem, baselines: dict[str, list[Step]]) -> dict[str, tuple[Values | None, float, str]]:
    """For each statistic: the value to measure against or None, its uncertainty, and where it is from."""
    references: dict[str, tuple[Values | None, float, str]] = {}
    credible = [steps for steps in baselines.values() if not _contradicted(steps, baselines)]
    for statistic in STATISTICS:
        if (known := getattr(problem, statistic)) is not None:
            references[statistic] = (np.asarray(known), 0.0, "the known value")
        elif settled := [found for steps in credible if (found := _settled(steps, statistic))]:
            uncertainty, value, step = min(settled, key=lambda each: each[0])
            row = step.row
            references[statistic] = (
                value,
                uncertainty,
                f"{row.rule} at {row.runs:,} runs, the baseline that had settled best",
            )
        else:
            references[statistic] = (None, 0.0, "nothing, since no baseline made three steps and saw the model vary")
    return references
