"""Several networks for one output. Their mean is the fit, and their spread shows where it is in doubt.

Each is trained without one fold of the runs, predicts that fold, and then goes on with all runs. So one training gives
both an honest error and a fit that wastes no run.

A run on a plateau says only that the unclipped model lies beyond that level. So the networks learn the smooth function
underneath, and are clipped as the model is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.methods.network.layers import Pass
from mlski_plugin.methods.network.training import Network, Targets, train
from mlski_plugin.support.arrays import Array, Index

MEMBERS = 5
#: Rounds of training without a fold, and then with it.
_HELD_OUT_ROUNDS, _FINAL_ROUNDS = 20, 5
#: A logarithm is kept within this of its mean, so that the fourth power of the output is a float.
_LARGEST_LOG = 80.0
#: This many equal runs at the end of the range are a plateau. Beside it, the second number must differ from each other.
_PLATEAU, _SLOPE = 4, 8


def plateaus(values: Array) -> Array:
    """The lower and the upper level at which the model seems to be clipped, or infinity. A staircase has none."""
    levels, counts = np.unique(values, return_counts=True)
    clipped = (counts[[0, -1]] >= _PLATEAU) & (len(levels) >= max(_SLOPE, counts[1:-1].sum() / 2))
    return np.where(clipped, levels[[0, -1]], [-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A member's value is centre + scale·f(u) or, with ``logarithm``, centre·exp(scale·f(u))."""

    #: ``(members, weights)``
    weights: Array
    centre: float
    scale: float
    logarithm: bool
    #: The levels of the model's plateaus, or infinite. Values are clipped to them.
    limits: Array

    def _restored(self, f: Array) -> Array:
        if self.logarithm:
            return (self.centre * np.exp((self.scale * f).clip(-_LARGEST_LOG, _LARGEST_LOG))).clip(*self.limits)
        return (self.centre + self.scale * f).clip(*self.limits)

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
        values = self.values(u)
        return slopes * (values if self.logarithm else 1) * ~np.isin(values, self.limits)

    @classmethod
    def trained(cls, u: Array, owners: Index, values: Array, logarithm: bool) -> tuple[Ensemble, Array]:
        """Also each value's prediction by the member that had not seen it. A logarithm needs values of one sign."""
        y = np.log(np.abs(values)) if logarithm else values
        centre, scale = float(np.sign(values[0]) * np.exp(y.mean()) if logarithm else y.mean()), float(y.std())
        y, members, unseen = (y - y.mean()) / scale, [], np.empty(len(y))
        limits = plateaus(values)
        clipped = np.isin(values, limits)
        bounds = np.where(clipped & [y == y.min(), y == y.max()], [[-np.inf], [np.inf]], y)
        # Folds take turns in the order of the values, so that each has its share of the extremes.
        folds = np.argsort(np.argsort(y, kind="stable")) % MEMBERS
        for member in range(MEMBERS):
            held = folds == member
            network = train(Network.random(owners, member), u[~held], Targets(*bounds[:, ~held]), _HELD_OUT_ROUNDS)
            unseen[held] = Pass(network.weights, u[held]).values
            members.append(train(network, u, Targets(*bounds), _FINAL_ROUNDS).weights)
        ensemble = cls(np.array(members), centre, scale, logarithm, limits)
        return ensemble, ensemble._restored(unseen)
