"""The tuned fit of one output against kriging: which predicts each run better from the others.

A fit with the RMS error e gets a share in proportion to e⁻³. Independent errors would call for e⁻², and a choice of the
best for e^−∞; fits to the same runs lie between.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.kriging.jackknife import Candidate
from mlski_plugin.methods.tuned.bases.series import DRAWS
from mlski_plugin.methods.tuned.blend.mixture import Features, Mixture
from mlski_plugin.methods.tuned.constants.blend import CLEAR_LEAD, LEAST_SHARE, MOST_KRIGING_RUNS, NOISE_DOMINATES
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.diagnostics import evenly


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
    #: Whether twin runs or the printed digits have shown that noise.
    proven: bool
    #: How many times larger its misses would be at runs that it had not seen at all.
    flattery: float

    def rms(self, at_runs: Array) -> float:
        return float(np.sqrt(self.weights @ at_runs**2 / self.weights.sum()))


class Contest:
    """Arrays have the tuned fit first. Kriging's share is 0 if it does not earn its place."""

    def __init__(self, evidence: Evidence, features: Features) -> None:
        u, values, some = features(evidence.x), evidence.values, evenly(len(evidence.values), MOST_KRIGING_RUNS)
        self.evidence, self.features = evidence, features
        self.candidate = Candidate(u[some], features.owners, values[some])
        self.predictions = np.array([evidence.predicted, self.candidate.fit.values(u)])
        self.predictions[1, some] = self.candidate.predicted
        misses = np.array([evidence.rms(each - values) for each in self.predictions])
        self.errors = errors = (misses * [evidence.flattery, 1]).clip(min=1e-300)

        # What the tuned fit takes for noise is detail, unless kriging finds it too, or does no better with much of it.
        nugget = evidence._replace(weights=evidence.weights[some]).rms(self.candidate.noise)
        ahead, agrees = errors[1] < CLEAR_LEAD * errors[0], nugget > NOISE_DOMINATES * errors[1]
        noisy = evidence.noise > 0 and (agrees or (evidence.noise > CLEAR_LEAD * evidence.error and not ahead))

        shares = (errors.min() / errors) ** 3
        shares[1] *= shares[1] >= LEAST_SHARE * shares.sum() and (ahead or not noisy)
        # A plateau stays exactly flat only without the polynomials' ripples.
        shares[0] *= not (np.isfinite(self.candidate.fit.limits).any() and shares.argmax())
        self.shares: Array = shares / shares.sum()
        self.noise = evidence.noise if evidence.proven else noisy * (nugget if shares[1] else evidence.noise)

    @cached_property
    def mixture(self) -> Mixture:
        if not self.shares[1]:
            return Mixture(self.evidence.column, (), np.ones(1), np.array([self.evidence.error]))
        return Mixture(self.evidence.column, [self.candidate.with_errors(DRAWS)], self.shares, self.errors)
