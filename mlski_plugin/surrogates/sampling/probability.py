"""The probability that an output lies above or below a threshold."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.errors.flatness import missed
from mlski_plugin.surrogates.outputs import Answer
from mlski_plugin.surrogates.sampling import noise, plateau
from mlski_plugin.surrogates.sampling.event import Event, Probe
from mlski_plugin.surrogates.sampling.importance import Widened
from mlski_plugin.surrogates.sampling.response import (
    MOST_SEARCHED,
    REPEATS,
    Response,
    sampling_error,
    surrogate_error,
)
from mlski_plugin.surrogates.sampling.subset import DEEPEST, Weighted, stage_size, upper_tail

#: Below this, subset simulation takes over from plain sampling.
_RARE = 0.003
#: The surrogate's error is looked at on a repeat's points, or on this many.
_PERTURBED = 2**13
#: A plateau with less than this share of the probability, as from a solver's last digit, only widens the error.
_SLIGHT = 0.01
#: What may be wrong with an answer. Each takes the outputs' names.
_UNSUPPORTED = (
    "no run supports this probability for {}: the event lies beyond the values or the inputs that the runs reached, "
    "so the surrogate extrapolates. Add runs there"
)
_MISSED = (
    "a run of {} lies in the event, but the search found next to no probability there: the event is either rarer "
    f"than {DEEPEST:g} or too narrow to find. Narrow the inputs to the region of that run, and ask again"
)
_UNSEARCHED = (
    "a run of {} lies in the event, but no sampled point does, and a rare event is searched for in at most "
    f"{MOST_SEARCHED} outputs at a time. Ask for fewer, with NaN as the others' threshold"
)
_BARELY = (
    "nearly all runs of {} have one value, and the others are too few to show the model's shape, so the error is "
    "widened. Add runs near those, or have the model return its margin before clipping"
)
_NOISY = noise.WARNING.format("this probability for {}")


@dataclass(frozen=True)
class Probability:
    """What `Surrogate.probability` returns. Both have the shape of one model output."""

    value: Answer
    #: Half the width of an approximate 95% interval, for the sampling and the surrogate's own error together.
    error: Answer


class _Answer(NamedTuple):
    value: float
    error: float
    doubts: tuple[str, ...] = ()


def _reviewed(answer: _Answer, event: Event, probe: Probe) -> _Answer:
    """With what the runs' own values say of it."""
    value, error, doubts = answer
    flat, most = plateau.share(event, probe, error)
    shift = noise.probability_doubt(event, probe, value)
    if most > _SLIGHT * min(value, 1 - value):
        doubts += (plateau.WARNING,)
    elif shift:
        doubts += (_NOISY,)
    error += max(most, shift)
    if flat and (vouched := plateau.vouched_error(event, probe)) is not None:
        error = min(error, vouched)
    if plateau.is_barely_left(event, probe):
        error, doubts = error + missed(len(event.runs)), (*doubts, _BARELY)
    return _Answer(min(max(value - flat, 0), 1), error, doubts)


def _plain(response: Response, chosen: Index, events: Event) -> list[_Answer]:
    """The answer for each chosen column."""
    z = response.scores(len(chosen))
    x, answers = response.inputs.at_scores(z.reshape(len(z), -1)), []
    few = min(z.shape[2], _PERTURBED)
    weights = np.full(few, 1 / few)
    for part, columns in response.in_blocks(chosen, x.shape[1]):
        values, block = columns.values(x), events.of(part)
        inside = block.margin(values) > 0
        repeats = inside.reshape(REPEATS, -1, inside.shape[1]).mean(axis=1)
        # An event that no point meets may still have a probability of three over their number.
        means, errors = repeats.mean(axis=0), np.maximum(sampling_error(repeats), 3 / len(values))
        if columns.errors is None:
            answers += [_Answer(mean, np.inf) for mean in means]
            continue
        draws = columns.errors(x[:, :few])
        moved = block.margin(values[:few] + draws.transpose(2, 0, 1)) > 0
        errors += surrogate_error((moved.mean(axis=1) - inside[:few].mean(axis=0)).T)
        found = list(map(_Answer, means, errors))
        for at in np.flatnonzero(plateau.suspected(block) | noise.is_smoothed(block.runs, block.fitted)):
            sample = Weighted(values[:few, at], weights)
            probe = Probe(response, chosen[part][at], x[:, :few], sample, draws[:, at])
            found[at] = _reviewed(found[at], block.of(at), probe)
        answers += found
    return answers


def _rare(response: Response, column: int, event: Event, size: int) -> _Answer:
    inputs, columns, widened = response.inputs, response.columns(np.array([column])), Widened(response.inputs)

    def margin(z: Array) -> Array:
        return event.margin(columns.values(inputs.at_scores(z))[:, 0])

    tails = [upper_tail(margin, widened, size, seed, level=0) for seed in range(REPEATS)]
    repeats = np.array([each.sample.weights @ (each.sample.values > 0) for each in tails])
    value = repeats.mean()
    unseen = max(3 * min(each.resolution for each in tails), DEEPEST * (repeats.min() < DEEPEST))
    x = inputs.at_scores(np.hstack([each.points for each in tails]))
    weights = np.concatenate([each.thinned.weights for each in tails]) / REPEATS
    inside = weights * (np.concatenate([each.thinned.values for each in tails]) > 0)
    tailed = [each.has_tails for each in inputs.distributions]
    beyond = ((x < response.nodes.min(axis=1)[:, None]) | (x > response.nodes.max(axis=1)[:, None]))[tailed].any(axis=0)
    doubts = (_UNSUPPORTED,) * bool(inside @ beyond > inside.sum() / 2)
    if columns.errors is None:
        return _Answer(value, np.inf, doubts)
    values, draws = columns.values(x), columns.errors(x)[:, 0]
    own = float(surrogate_error(weights @ (event.margin(values + draws) > 0) - inside.sum()))
    answer = _Answer(value, max(float(sampling_error(repeats)), unseen) + own, doubts)
    return _reviewed(answer, event, Probe(response, column, x, Weighted(values[:, 0], weights), draws))


def _answers(response: Response, chosen: Index, events: Event) -> list[_Answer]:
    answers = _plain(response, chosen, events)
    rare = [at for at, each in enumerate(answers) if each.value < _RARE and plateau.WARNING not in each.doubts]
    searched = len(rare) <= MOST_SEARCHED
    for at in rare:
        event, plain, size = events.of(at), answers[at], stage_size(len(response.inputs), len(rare))
        answers[at] = found = _rare(response, chosen[at], event, size) if searched else plain
        if found.value < DEEPEST and (event.margin(event.runs) > 0).any():
            # All that is sure is what the plain sample saw.
            explained = {_NOISY, plateau.WARNING} & {*found.doubts}
            doubts = found.doubts if explained else (*found.doubts, _MISSED if searched else _UNSEARCHED)
            answers[at] = _Answer(found.value, max(found.error, plain.error), doubts)
    return answers


def probabilities(response: Response, above: Array, below: Array) -> Array:
    """Values and errors, ``(2, Q)``, of above < output < below. They are NaN where a threshold is."""
    result = np.full((2, response.runs.shape[1]), np.nan)
    chosen = np.flatnonzero(~np.isnan(above) & ~np.isnan(below))
    if len(empty := chosen[above[chosen] >= below[chosen]]):
        raise ValueError(
            f"for {response.some(empty)}, no value is both above and below those thresholds; "
            "for a value outside a range, add the two probabilities"
        )
    if not len(chosen):
        return result
    events = Event.between(above[chosen], below[chosen], response.runs[:, chosen], response.fitted(chosen))
    values, errors, doubts = zip(*_answers(response, chosen, events))
    for doubt in (_UNSUPPORTED, plateau.WARNING, _BARELY, _NOISY, _MISSED, _UNSEARCHED):
        affected = np.array([doubt in each for each in doubts])
        if doubt == _UNSUPPORTED:
            affected |= events.beyond_runs()
        if affected.any():
            warnings.warn(doubt.format(response.some(chosen[affected])), stacklevel=3)
    result[:, chosen] = values, np.where(np.isinf(errors), np.inf, np.minimum(errors, 1))
    return result
