"""From a study's state to the fit that the user gets, and what the user should be told about it."""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.methods.tuned.blend.choice import blended
from mlski_plugin.methods.tuned.constants.failures import LIKELY_FAILURE
from mlski_plugin.methods.tuned.constants.noise import ERRATIC_SHARE, FEWEST_ERRATIC_RUNS
from mlski_plugin.methods.tuned.fit import TunedFit, TunedParts
from mlski_plugin.methods.tuned.fitting.cross_validation import cross_validate
from mlski_plugin.methods.tuned.planning.evidence import contests
from mlski_plugin.methods.tuned.planning.state import State
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.diagnostics import watched
from mlski_plugin.surrogates.divergence import warn_of_divergence
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.errors.flatness import is_exhausted
from mlski_plugin.surrogates.errors.tails import warn_if_dominant
from mlski_plugin.surrogates.outputs import output_label
from mlski_plugin.surrogates.stopping import Conclusion, StopReason

_ROUNDED = "Have the solver print more digits or converge further, or raise rtol"
_GARBLED = (
    "check that the solver reads each input whole: a number that is wider than its field in the solver's input is cut "
    "short, often without an error. Then check that the solver converges, and that it prints enough digits"
)


def _errors(state: State) -> Array:
    """Of the mean and the variance of each flat output."""
    inputs, runs, errors = state.settings.inputs, len(state.values), np.array(state.assessment.errors())
    # Too few for a linear fit and one run to check it.
    too_few = runs < inputs.varying + 2 and not is_exhausted(inputs, runs, lambda: state.scores)
    return np.full_like(errors, np.inf) if too_few else errors


def _progress(state: State, error: Array) -> Array:
    now = state.assessment.progress.copy()
    now[3] = error[watched(state.values)[0]]
    earlier = [each.notes["progress"] for each in state.history.rounds if "progress" in each.notes]
    return np.array([*(each for each in earlier if each.shape == now.shape and each[0, 0] < now[0, 0]), now])


def _tuned(state: State, stopped_by: StopReason | None, given: bool) -> TunedFit:
    inputs, shape, errors = state.settings.inputs, state.values.shape[1:], _errors(state)
    evaluations = len(state.values) + state.skipped.shape[1] - state.history.brought
    parts: TunedParts = {
        "values": state.values,
        "nodes": state.nodes,
        "scores": state.scores if inputs.blocks else None,
        "series": [each.series for each in state.parts],
        "conclusion": Conclusion(errors[0].reshape(shape), errors[1].reshape(shape), evaluations, stopped_by),
        "noise": state.assessment.noise.reshape(shape),
        "skipped": state.skipped,
        "skipped_probability": state.region.probability() if state.region else 0.0,
        "given": given,
        "progress": _progress(state, errors[0]),
        "cross_validation": cross_validate(state.groups, watched(state.values)[1]),
        "threshold": state.threshold,
        "left_out": 0.0,
        "runs_left_out": np.empty(0, dtype=np.intp),
    }
    return TunedFit(inputs, parts)


def best_fit(state: State, stopped_by: StopReason | None = None, given: bool = False) -> TunedFit:
    """The tuned fit, with kriging where that helps. ``given`` says that the runs are the user's own."""
    held = list(contests(state).values())
    fit = blended(_tuned(state, stopped_by, given), held, state.fitted.rows, state.settings.logarithm)
    if not state.cliff:
        return fit
    left_out = MARGIN * state.cliff.probability
    jumps = np.abs(state.values[state.cliff.beyond] - fit.outputs.values(fit.mean()))
    error, variance_error = (left_out * (jumps**power).mean(axis=0) for power in (1, 2))
    conclusion = Conclusion(
        np.asarray(fit.error + error), np.asarray(fit.variance_error + variance_error), fit.evaluations, stopped_by
    )
    beyond = np.flatnonzero(state.cliff.beyond)
    return type(fit)(
        fit.inputs, {**fit.stored, "conclusion": conclusion, "left_out": left_out, "runs_left_out": beyond}
    )


def _label(state: State, output: int) -> str:
    return output_label(output, state.values.shape[1:], state.history.fields)


def _of_noise(state: State, fit: TunedFit, rtol: float) -> str | None:
    found, noise, std = state.assessment, np.ravel(fit.noise), np.sqrt(np.ravel(fit.variance()))
    scatter = np.sqrt(np.ravel(fit.outputs.squares(fit.missed_variance())))
    erratic = state.targets & ~found.exact & (scatter > ERRATIC_SHARE * std)
    if fit.stopped_by == StopReason.NOISE:
        limited = np.flatnonzero(state.targets & ~found.meets(rtol))
        worst = int(limited[np.argmax(noise[limited] / std[limited].clip(min=1e-150))])
        others = f", and so do {len(limited) - 1:,} more" if len(limited) > 1 else ""
        return (
            f"the study stopped short of rtol={rtol:g}, because {_label(state, worst)} has noise{others}. "
            f"Its noise is {noise[worst]:.2g}, and its standard deviation {std[worst]:.2g}. "
        ) + (f"Unless the model is random, {_GARBLED}" if erratic[worst] else _ROUNDED)
    if (
        not erratic.any()
        or len(state.values) < FEWEST_ERRATIC_RUNS
        or state.unexplored.size
        or state.threshold is not None
    ):
        return None
    worst = int(erratic.argmax())
    return (
        f"the inputs explain little of {_label(state, worst)}: the surrogate may be off by {scatter[worst]:.2g}, and "
        f"its standard deviation is {std[worst]:.2g}. Unless the model is random, or too rough for "
        f"{len(state.values):,} runs, {_GARBLED}"
    )


def _of_gaps(state: State) -> str | None:
    if not (inputs := state.settings.inputs.called(state.unexplored.tolist())):
        return None
    return (
        f"the runs do not cover the distribution of {'input' if len(inputs) == 1 else 'inputs'} "
        f"{', '.join(map(repr, inputs))}: they keep to few values, to a part of the range, or to lines. The "
        "statistics are extrapolated, and may be off by more than their errors; add runs with adapt(runs=...)"
    )


def _of_failures(fit: TunedFit) -> str | None:
    if fit.skipped_probability <= LIKELY_FAILURE:
        return None
    return (
        f"{counted(fit.skipped.shape[1], 'run')} failed, and the model seems to fail with a probability of about "
        f"{fit.skipped_probability:.2g}. The statistics are extrapolated: they include the surrogate's guess there"
    )


def _of_cliff(state: State) -> str | None:
    if not (cliff := state.cliff):
        return None
    values, first = state.data.table[:, cliff.column], int(cliff.beyond.argmax())
    bulk, output = values[~cliff.beyond], cliff.column * len(state.targets) // state.data.table.shape[1]
    return (
        f"{_label(state, output)} has a cliff: {cliff.beyond.sum():,} runs jump to about "
        f"{np.median(values[cliff.beyond]):.3g}, while the others lie between {bulk.min():.3g} and {bulk.max():.3g}. "
        f"One is at {state.settings.inputs.spell(state.nodes[:, first]) or state.nodes[:, first].round(4)}. The "
        f"surrogate and its statistics leave out that region, whose probability is roughly {cliff.probability:.1g}, "
        "and their errors include it. To measure that probability, pass a threshold between the two levels"
    )


def final_fit(state: State, stopped_by: StopReason | None, rtol: float = 0.0, given: bool = False) -> TunedFit:
    """`best_fit`, with its warnings unless more runs are to come."""
    fit, found = best_fit(state, stopped_by, given), state.assessment
    if stopped_by or given:
        for doubt in filter(None, (_of_noise(state, fit, rtol), _of_gaps(state), _of_failures(fit), _of_cliff(state))):
            warnings.warn(doubt, stacklevel=2)
        diverging = state.diverging(rtol)
        warn_of_divergence(diverging, fit.inputs, state.scores, state.values, state.history.fields)
        warn_if_dominant("variance", 3 * found.tails.beyond_reach * ~(found.constant | diverging), found.variance)
    return fit
