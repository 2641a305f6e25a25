"""Several networks for one output. Their mean is the fit, and their spread shows where it is in doubt.

Each is trained without one fold of the runs, predicts that fold, and then goes on with all runs. So one training gives
both an honest error and a fit that wastes no run.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.methods.network.layers import Pass
from mlski_plugin.methods.network.training import Network, train
from mlski_plugin.support.arrays import Array, Index

MEMBERS = 5
#: Rounds of training without a fold, and then with it.
_HELD_OUT_ROUNDS, _FINAL_ROUNDS = 20, 5
#: A logarithm is kept within this of its mean, so that the fourth power of the output is a float.
_LARGEST_LOG = 80.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A member's value is centre + scale·f(u) or, with ``logarithm``, centre·exp(scale·f(u))."""

    #: ``(members, weights)``
    weights: Array
    centre: float
    scale: float
    logarithm: bool

    def _restored(self, f: Array) -> Array:
        if self.logarithm:
            return self.centre * np.exp((self.scale * f).clip(-_LARGEST_LOG, _LARGEST_LOG))
        return self.centre + self.scale * f

    def _outputs(self, u: Array) -> Array:
        return np.array([Pass(each, u).values for each in self.weights])

    def values(self, u: Array) -> Array:
        return self._restored(self._outputs(u).mean(axis=0))

    def deviations(self, u: Array) -> Array:
        """Of each member from `values`, ``(members, M)``."""
        outputs = self._outputs(u)
        return self._restored(outputs) - self._restored(outputs.mean(axis=0))

    def gradients(self, u: Array) -> Array:
        slopes = self.scale * np.mean([Pass(each, u).gradient() for each in self.weights], axis=0)
        return slopes * self.values(u) if self.logarithm else slopes

    @classmethod
    def trained(cls, u: Array, owners: Index, values: Array, logarithm: bool) -> tuple[Ensemble, Array]:
        """Also each value's prediction by the member that had not seen it. A logarithm needs values of one sign."""
        y = np.log(np.abs(values)) if logarithm else values
        centre, scale = float(np.sign(values[0]) * np.exp(y.mean()) if logarithm else y.mean()), float(y.std())
        y, members, unseen = (y - y.mean()) / scale, [], np.empty(len(y))
        # Folds take turns in the order of the values, so that each has its share of the extremes.
        folds = np.argsort(np.argsort(y, kind="stable")) % MEMBERS
        for member in range(MEMBERS):
            held = folds == member
            network = train(Network.random(owners, member), u[~held], y[~held], _HELD_OUT_ROUNDS)
            unseen[held] = Pass(network.weights, u[held]).values
            members.append(train(network, u, y, _FINAL_ROUNDS).weights)
        ensemble = cls(np.array(members), centre, scale, logarithm)
        return ensemble, ensemble._restored(unseen)
