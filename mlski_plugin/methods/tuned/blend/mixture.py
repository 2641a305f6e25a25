"""One output as a weighted mean of the tuned fit and kriging. The record is part of the file format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.tuned.bases.functions import Functions
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.blend import COMMON_ERROR_SHARE
from mlski_plugin.support.arrays import Array, Index


class Features:
    """What kriging sees of standard points: each input's smooth variable, or a contrast for each further label."""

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


class SecondFit(Protocol):
    """Functions of ``(M, features)`` points."""

    def values(self, u: Array) -> Array: ...

    def gradients(self, u: Array) -> Array: ...

    def draws(self, u: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Mixture:
    column: int
    #: Kriging, or nothing if the tuned fit only gets a floor.
    others: Sequence[SecondFit]
    #: The tuned fit's share and then the other's, and their estimated RMS errors.
    shares: Array
    errors: Array
    #: For an output that keeps its sign, its smallest run, or else 0. Between that and 0 the fit decays exponentially.
    floor: float = 0.0

    @property
    def rms_error(self) -> float:
        return float(self.shares @ self.errors)

    def _mean(self, tuned: Array, u: Array) -> Array:
        return self.shares @ [tuned, *(each.values(u) for each in self.others)]

    def _decay(self, mean: Array) -> Array:
        return np.exp((mean / self.floor - 1).clip(-700, 0)) if self.floor else np.ones(len(mean))

    def values(self, tuned: Array, u: Array) -> Array:
        decay = self._decay(mean := self._mean(tuned, u))
        return np.where(decay < 1, self.floor * decay, mean)

    def gradients(self, tuned: Array, slopes: Array, features: Features, x: Array) -> Array:
        """From the tuned fit's values and ``(d, M)`` gradients at standard points."""
        u = features(x)
        theirs = [features.chained(x, each.gradients(u)) for each in self.others]
        return np.tensordot(self.shares, [slopes, *theirs], 1) * self._decay(self._mean(tuned, u))

    def draws(self, tuned: Array, u: Array) -> Array:
        """Plausible errors, ``(M, DRAWS)``. Kriging's stand for the tuned fit too, if that is blended with it."""
        return self.others[0].draws(u) if self.others else tuned

    @property
    def unseen_variance(self) -> float:
        """What the draws leave out of the squared error at a point."""
        return COMMON_ERROR_SHARE * self.rms_error**2 * bool(self.others)
