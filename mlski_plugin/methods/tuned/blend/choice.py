"""From the contests to a blended fit, with its moments and their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlski_plugin.methods.tuned.blend.contest import Contest
from mlski_plugin.methods.tuned.blend.fit import BlendedFit, BlendedParts
from mlski_plugin.methods.tuned.blend.mixture import Mixture
from mlski_plugin.methods.tuned.constants.blend import UNSEEN_CROSSINGS
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.diagnostics import watched
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.sampled_moments import sampled_spread
from mlski_plugin.surrogates.sampling.scores import sobol_scores


def _keeps_sign(values: Array) -> bool:
    return bool((values > 0).all() or (values < 0).all())


def _with_floor(contest: Contest, fit: TunedFit) -> Mixture:
    mixture, features, values = contest.mixture, contest.features, contest.evidence.values
    if not _keeps_sign(values):
        return mixture
    x = fit.inputs.at_scores(sobol_scores(len(fit.inputs), 2**12, np.random.default_rng(0)))
    tuned = fit.some_columns(np.array([mixture.column])).values(x)[:, 0]
    crosses = np.mean(mixture.values(tuned, features(fit.inputs.to_standard(x))) * np.sign(values[0]) < 0)
    return (
        replace(mixture, floor=float(values[np.abs(values).argmin()]))
        if crosses * len(values) > UNSEEN_CROSSINGS
        else mixture
    )


def _concluded(tuned: TunedFit, contests: Sequence[Contest], mixtures: Sequence[Mixture], rows: Index) -> BlendedFit:
    """With the moments and the errors of the mixtures in place of the tuned fit's."""
    parts: BlendedParts = {**tuned.stored, "mixtures": mixtures, "moments": np.full((2, len(mixtures)), np.nan)}
    draft = BlendedFit(tuned.inputs, parts)
    columns = draft.blended
    spread = sampled_spread(draft.inputs, draft.some_columns(columns), draft.independent_nodes())
    found = (
        MARGIN * spread.mean_shift + spread.mean_sampling + spread.mean_beyond,
        MARGIN * spread.variance_shift + spread.rms_error**2 + spread.variance_sampling + spread.variance_beyond,
    )
    conclusion, own, errors = parts["conclusion"], np.array([each.shares[0] for each in mixtures]), []
    for theirs, ours in zip((conclusion.error, conclusion.variance_error), found):
        errors.append(theirs.copy())
        # The tuned fit's error also covers the tails beyond the runs.
        errors[-1].flat[columns] = np.maximum(ours, own * theirs.flat[columns])
    progress, (checked, predicted) = parts["progress"].copy(), parts["cross_validation"]
    predicted, followed = predicted.copy(), watched(tuned.values)[1]
    for index, (column, contest) in enumerate(zip(columns, contests)):
        at = followed == column
        progress[-1, 1:, at] = spread.mean[index], np.sqrt(spread.variance[index]), errors[0].flat[column]
        predicted[:, at] = (contest.shares @ contest.predictions)[np.searchsorted(rows, checked), None]
    # Leave-one-out errors may flatter, and then the draws say how large the error is.
    parts["mixtures"] = [
        replace(each, errors=each.errors * max(rms / each.rms_error, 1)) if each.others else each
        for each, rms in zip(mixtures, spread.rms_error)
    ]
    parts |= {"moments": np.array([spread.mean, spread.variance]), "progress": progress}
    parts["cross_validation"] = checked, predicted
    parts["conclusion"] = replace(conclusion, error=errors[0], variance_error=errors[1])
    return BlendedFit(tuned.inputs, parts)


def blended(tuned: TunedFit, contests: Sequence[Contest], rows: Index, logarithm: bool) -> TunedFit:
    """``contests`` are in the order of their columns, and all on the runs in these increasing ``rows``."""
    if not contests:
        return tuned
    noise = tuned.stored["noise"].copy()
    noise.flat[[each.evidence.column for each in contests]] = [each.noise for each in contests]
    tuned = TunedFit(tuned.inputs, {**tuned.stored, "noise": noise})
    floored = logarithm and tuned.threshold is None
    mixtures = {each: _with_floor(each, tuned) if floored else each.mixture for each in contests}
    changed = {contest: each for contest, each in mixtures.items() if each.others or each.floor}
    return _concluded(tuned, list(changed), list(changed.values()), rows) if changed else tuned
