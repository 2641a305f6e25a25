"""Which outputs get networks, how much each fit counts, and the errors of the result.

A fit with the estimated RMS error e gets a share in proportion to e⁻³. Independent errors would call for e⁻², and a
choice of the best for e^−∞; fits to the same runs lie between.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.network.ensemble import Ensemble
from mlski_plugin.methods.tuned.blend.fit import BlendedFit, BlendedParts
from mlski_plugin.methods.tuned.blend.mixture import Features, Mixture
from mlski_plugin.methods.tuned.constants.blend import (
    FEWEST_NETWORK_RUNS,
    LOGARITHM_SPAN,
    MINOR_NOISE,
    MOST_NETWORK_FEATURES,
    MOST_NETWORK_RUNS,
    NEGLIGIBLE_SHARE,
    NETWORKS_AHEAD,
    POOLED_ERROR,
    REFUTED_NOISE,
    UNSEEN_CROSSINGS,
)
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.diagnostics import evenly, watched
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.sampled_moments import sampled_spread
from mlski_plugin.surrogates.sampling.scores import sobol_scores


class Evidence(NamedTuple):
    """What the runs say of one output's tuned fit."""

    column: int
    #: The standard points and the values of the runs, and how much each counts in an error.
    x: Array
    values: Array
    weights: Array
    #: The fit's predictions of those runs from the others, its RMS error, and what it takes for noise.
    predicted: Array
    error: float
    noise: float
    #: The mean over the inputs of a function with these values at the runs.
    integral: Callable[[Array], float]

    def error_of(self, predicted: Array) -> float:
        return float(np.sqrt(self.weights @ (predicted - self.values) ** 2 / self.weights.sum()))


def _keeps_sign(values: Array) -> bool:
    return bool((values > 0).all() or (values < 0).all())


def _mixture(evidence: Evidence, features: Features, logarithm: bool) -> tuple[Mixture, Array]:
    """Also its prediction of each run from the others."""
    values, some = evidence.values, evenly(len(evidence.values), MOST_NETWORK_RUNS)
    u, owners = features(evidence.x), features.owners
    wide = _keeps_sign(values) and np.abs(values).max() > LOGARITHM_SPAN * np.abs(values).min()
    ensembles, predictions = [], [evidence.predicted]
    for kind in (False, True) if logarithm and wide else (False,):
        ensemble, unseen = Ensemble.trained(u[some], owners, values[some], kind)
        ensembles.append(ensemble)
        predictions.append(ensemble.values(u))
        predictions[-1][some] = unseen
    held_out = np.array(list(map(evidence.error_of, predictions[1:])))
    errors = np.append(np.hypot(evidence.error, evidence.noise), POOLED_ERROR * held_out)
    shares = (errors.min() / errors) ** 3
    kept = np.append(True, shares[1:] > NEGLIGIBLE_SHARE * shares.sum())
    typical = np.median(np.abs(predictions[1:] - values), axis=1).min()
    ahead = held_out.min() < NETWORKS_AHEAD * evidence.error_of(evidence.predicted)
    refuted = ahead or typical < REFUTED_NOISE * evidence.noise
    noisy = evidence.noise > MINOR_NOISE * evidence.error and not refuted
    if noisy or shares[1:].sum() < 2 * NEGLIGIBLE_SHARE * shares.sum():
        return Mixture(evidence.column, (), np.ones(1), np.array([evidence.error])), evidence.predicted
    # A plateau stays exactly flat only without the polynomials' ripples, and without a shift.
    flat = bool(np.isfinite(ensembles[0].limits).any() and shares.argmax())
    shares[0] *= not flat
    shares, ensembles = shares[kept] / shares[kept].sum(), list(compress(ensembles, kept[1:]))
    # Networks serve all runs alike, wherever those crowd. That leaves a bias where the probability is.
    misses = (share * (each.values(u) - values) for share, each in zip(shares[1:], ensembles))
    bias = evidence.integral(sum(misses, np.zeros(len(values))))
    mixture = Mixture(evidence.column, ensembles, shares, errors[kept], 0.0 if flat else -bias)
    return mixture, shares @ np.array(predictions)[kept]


def _with_floor(mixture: Mixture, fit: TunedFit, features: Features, values: Array) -> Mixture:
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


def _concluded(tuned: TunedFit, mixtures: Sequence[Mixture], predictions: Sequence[Array], rows: Index) -> BlendedFit:
    """With the moments and the errors of the mixtures in place of the tuned fit's."""
    parts: BlendedParts = {**tuned.stored, "mixtures": mixtures, "moments": np.full((2, len(mixtures)), np.nan)}
    draft, runs = BlendedFit(tuned.inputs, parts), len(tuned.values)
    columns, spread = (
        draft.blended,
        sampled_spread(draft.inputs, draft.some_columns(draft.blended), draft.independent_nodes()),
    )
    own = np.array([each.shares[0] for each in mixtures])
    # Errors that the networks share average out over the runs, at best.
    shared = np.sqrt([each.unseen_variance / runs for each in mixtures])
    std, rms = np.sqrt(spread.variance), np.array([each.rms_error for each in mixtures])
    found = (
        MARGIN * np.hypot(spread.mean_shift, shared) + spread.mean_sampling + spread.mean_beyond,
        MARGIN * np.hypot(spread.variance_shift, 2 * std * shared)
        + rms**2
        + spread.variance_sampling
        + spread.variance_beyond,
    )
    conclusion, errors = parts["conclusion"], []
    for theirs, ours in zip((conclusion.error, conclusion.variance_error), found):
        errors.append(theirs.copy())
        # The tuned fit's error also covers the tails beyond the runs.
        errors[-1].flat[columns] = np.maximum(ours, own**0.5 * theirs.flat[columns])
    progress, (checked, predicted) = parts["progress"].copy(), parts["cross_validation"]
    predicted, noise = predicted.copy(), parts["noise"].copy()
    # What networks can predict was no noise.
    noise.flat[columns] *= (own == 1) | (noise.flat[columns] < MINOR_NOISE * rms)
    followed = watched(tuned.values)[1]
    for index, column in enumerate(columns):
        at = followed == column
        progress[-1, 1:, at] = spread.mean[index], std[index], errors[0].flat[column]
        predicted[:, at] = predictions[index][np.searchsorted(rows, checked), None]
    parts |= {"moments": np.array([spread.mean, spread.variance]), "progress": progress, "noise": noise}
    parts["cross_validation"] = checked, predicted
    parts["conclusion"] = replace(conclusion, error=errors[0], variance_error=errors[1])
    return BlendedFit(tuned.inputs, parts)


def blended(tuned: TunedFit, outputs: Sequence[Evidence], rows: Index, logarithm: bool) -> TunedFit:
    """``outputs`` are in the order of their columns, and all from the runs in these increasing ``rows``."""
    if (
        not outputs
        or len(rows) < FEWEST_NETWORK_RUNS
        or len((features := Features(tuned.inputs)).axes) > MOST_NETWORK_FEATURES
    ):
        return tuned
    mixtures, predictions = [], []
    for evidence in outputs:
        mixture, predicted = _mixture(evidence, features, logarithm)
        if logarithm and tuned.threshold is None:
            mixture = _with_floor(mixture, tuned, features, evidence.values)
        if mixture.ensembles or mixture.floor:
            mixtures.append(mixture)
            predictions.append(predicted)
    return _concluded(tuned, mixtures, predictions, rows) if mixtures else tuned
