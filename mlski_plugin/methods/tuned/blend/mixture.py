"""One output as a weighted mean of the tuned fit and some networks. These records are part of the file format.

s(x) = shift + Σᵢ shareᵢ·sᵢ(x)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.network.ensemble import Ensemble
from mlski_plugin.methods.tuned.bases.functions import Functions
from mlski_plugin.methods.tuned.bases.series import DRAWS
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.blend import COMMON_ERROR_SHARE
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.errors.calibration import OVERCONFIDENCE


class Features:
    """What the networks see of standard points: each input's smooth variable, or a contrast for each further label."""

    def __init__(self, inputs: Inputs) -> None:
        counts = [len(inputs.categories.get(axis, "..")) for axis in range(len(inputs))]
        self._functions = {
            axis: Functions(law, variables(law).smooth, count)
            for axis, (law, count) in enumerate(zip(inputs.distributions, counts))
            if axis not in inputs.fixed
        }
        #: The input of each feature.
        self.axes: Index = np.repeat(list(self._functions), [each.count - 1 for each in self._functions.values()])
        #: The same, numbered without gaps in the order of their ranks.
        self.owners: Index = np.unique(inputs.ranks[self.axes], return_inverse=True)[1]

    def __call__(self, x: Array) -> Array:
        return np.vstack([each.values(x[axis])[1:] for axis, each in self._functions.items()]).T

    def chained(self, x: Array, gradients: Array) -> Array:
        """From derivatives by the features to those by the inputs."""
        rates = np.vstack([each.derivatives(x[axis])[1:] for axis, each in self._functions.items()])
        result = np.zeros(x.shape)
        np.add.at(result, self.axes, rates * gradients)
        return result


@dataclass(frozen=True, eq=False)
class Mixture:
    column: int
    ensembles: Sequence[Ensemble]
    #: The tuned fit's share and then each ensemble's, and their estimated RMS errors.
    shares: Array
    errors: Array
    shift: float = 0.0
    #: For an output that keeps its sign, its smallest run, or else 0. Between that and 0 the fit decays exponentially.
    floor: float = 0.0

    @property
    def rms_error(self) -> float:
        return float(self.shares @ self.errors)

    def _mean(self, tuned: Array, u: Array) -> Array:
        return self.shares @ [tuned, *(each.values(u) for each in self.ensembles)] + self.shift

    def _decay(self, mean: Array) -> Array:
        return np.exp((mean / self.floor - 1).clip(-700, 0)) if self.floor else np.ones(len(mean))

    def values(self, tuned: Array, u: Array) -> Array:
        decay = self._decay(mean := self._mean(tuned, u))
        return np.where(decay < 1, self.floor * decay, mean)

    def gradients(self, tuned: Array, slopes: Array, features: Features, x: Array) -> Array:
        """From the tuned fit's values and ``(d, M)`` gradients at standard points."""
        u = features(x)
        theirs = [features.chained(x, each.gradients(u)) for each in self.ensembles]
        return np.tensordot(self.shares, [slopes, *theirs], 1) * self._decay(self._mean(tuned, u))

    def draws(self, tuned: Array, u: Array) -> Array:
        """Plausible errors, ``(M, DRAWS)``, from the tuned fit's. Each fit's mean square counts by its share."""
        random, result = np.random.default_rng(0), self.shares[0] ** 0.5 * tuned
        for share, ensemble in zip(self.shares[1:], self.ensembles):
            count = len(ensemble.weights)
            mixing = np.linalg.qr(random.standard_normal((DRAWS, count)))[0].T * (share * DRAWS / count) ** 0.5
            result = result + OVERCONFIDENCE * ensemble.deviations(u).T @ mixing
        return result

    @property
    def unseen_variance(self) -> float:
        """What the draws leave out of the squared error at a point."""
        return COMMON_ERROR_SHARE * float(self.shares[1:] @ self.errors[1:] ** 2)
