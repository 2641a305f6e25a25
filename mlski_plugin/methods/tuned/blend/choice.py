"""Which outputs get networks, how much each fit counts, and the errors of the result.

A fit with the estimated RMS error e gets a share in proportion to e⁻³. Independent errors would call for e⁻², and a
choice of the best for e^−∞; fits to the same runs lie between.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.methods.network.ensemble import Ensemble
from mlski_plugin.methods.tuned.blend.fit import BlendedFit
from mlski_plugin.methods.tuned.blend.mixture import Features, Mixture
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.diagnostics import evenly, watched
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.sampled_moments import sampled_spread
from mlski_plugin.surrogates.sampling.scores import sobol_scores

#: Networks get no closer than about this share of the spread, so they are not fitted where the tuned fit is.
WITHIN_REACH = 2e-3
#: They take up to this many outputs, features and runs, which bounds the time, and need the last number of runs.
MOST_OUTPUTS, _MOST_FEATURES, _MOST_RUNS, _FEWEST_RUNS = 6, 40, 2000, 25
#: The mean of the networks, on all runs, has about this share of the error that one has on its held-out fold.
_POOLED = 0.8
#: A logarithm is tried if the values span at least this factor.
_SPAN = 2.0
#: An ensemble with less than this share is dropped, and so is a blend in which all have less than twice as much.
_NEGLIGIBLE = 0.05
#: What the tuned fit takes for noise is that, unless the networks' median held-out error is below this share of it.
#: Noise below the second share of the fit's own error hinders neither.
_REFUTED, _MINOR = 0.3, 0.3
#: An output keeps its sign if the fit would have it change in this many of the runs, and it does in none.
_UNSEEN = 2.0


class Evidence(NamedTuple):
    """What the runs say of one output's tuned fit."""

    column: int
    #: The standard points and the values of the runs, and how much each counts in an error. Those sum to 1.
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


def _mixture(evidence: Evidence, features: Features, logarithm: bool) -> tuple[Mixture, Array]:
    """Also its prediction of each run from the others."""
    values, some = evidence.values, evenly(len(evidence.values), _MOST_RUNS)
    u, owners = features(evidence.x), features.owners
    wide = abs(np.sign(values).sum()) == len(values) and np.abs(values).max() > _SPAN * np.abs(values).min()
    ensembles, predictions = [], [evidence.predicted]
    for kind in (False, True) if logarithm and wide else (False,):
        ensemble, unseen = Ensemble.trained(u[some], owners, values[some], kind)
        ensembles.append(ensemble)
        predictions.append(ensemble.values(u))
        predictions[-1][some] = unseen
    held_out = np.array(list(map(evidence.error_of, predictions[1:])))
    errors = np.append(np.hypot(evidence.error, evidence.noise), _POOLED * held_out)
    shares = (errors.min() / errors) ** 3
    kept = np.append(True, shares[1:] > _NEGLIGIBLE * shares.sum())
    typical = np.median(np.abs(predictions[1:] - values), axis=1).min()
    noisy = evidence.noise > _MINOR * evidence.error and typical > _REFUTED * evidence.noise
    if noisy or shares[1:].sum() < 2 * _NEGLIGIBLE * shares.sum():
        return Mixture(evidence.column, (), np.ones(1), np.array([evidence.error])), evidence.predicted
    # A plateau stays exactly flat only without the polynomials' ripples, and without a shift.
    flat = bool(np.isfinite(ensembles[0].limits).any() and shares.argmax())
    shares[0] *= not flat
    shares, ensembles = shares[kept] / shares[kept].sum(), list(compress(ensembles, kept[1:]))
    # Networks serve all runs alike, wherever those crowd. That leaves a bias where the probability is.
    bias = evidence.integral(sum(share * (each.values(u) - values) for share, each in zip(shares[1:], ensembles)))
    mixture = Mixture(evidence.column, ensembles, shares, errors[kept], 0.0 if flat else -bias)
    return mixture, shares @ np.array(predictions)[kept]


def _with_floor(mixture: Mixture, fit: TunedFit, features: Features, values: Array) -> Mixture:
    if abs(np.sign(values).sum()) < len(values):
        return mixture
    x = fit.inputs.at_scores(sobol_scores(len(fit.inputs), 2**12, np.random.default_rng(0)))
    tuned = fit.some_columns(np.array([mixture.column])).values(x)[:, 0]
    crosses = np.mean(mixture.values(tuned, features(fit.inputs.to_standard(x))) * np.sign(values[0]) < 0)
    return (
        replace(mixture, floor=float(values[np.abs(values).argmin()])) if crosses * len(values) > _UNSEEN else mixture
    )


def _concluded(tuned: TunedFit, mixtures: Sequence[Mixture], predictions: Sequence[Array], rows: Index) -> BlendedFit:
    """With the moments and the errors of the mixtures in place of the tuned fit's."""
    parts: dict[str, Any] = {**tuned.parts(), "mixtures": mixtures, "moments": None}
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
    noise.flat[columns] *= (own == 1) | (noise.flat[columns] < _MINOR * rms)  # What networks can predict was no noise.
    for index, column in enumerate(columns):
        at = watched(tuned.values)[1] == column
        progress[-1, 1:, at] = spread.mean[index], std[index], errors[0].flat[column]
        predicted[:, at] = predictions[index][np.searchsorted(rows, checked), None]
    parts |= {"moments": np.array([spread.mean, spread.variance]), "progress": progress, "noise": noise}
    parts["cross_validation"] = checked, predicted
    parts["conclusion"] = replace(conclusion, error=errors[0], variance_error=errors[1])
    return BlendedFit(tuned.inputs, parts)


def blended(tuned: TunedFit, outputs: Sequence[Evidence], rows: Index, logarithm: bool) -> TunedFit:
    """``outputs`` are in the order of their columns, and all from the runs in these increasing ``rows``."""
    if not outputs or len(rows) < _FEWEST_RUNS or len((features := Features(tuned.inputs)).axes) > _MOST_FEATURES:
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
