"""The Rosenblatt maps that call a chaospy distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.dependence import Block, CodedMap, keep_apart
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.inputs.sources import quietly
from mlski_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ChaospyMap(CodedMap):
    """x = shift + scale·dist.inv(Φ(z)), for copulas and whatever else chaospy can invert."""

    #: False where chaospy's inverse is a randomised search, which bisection then replaces.
    closed_form: bool

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        factor = internals.nataf_factor(self.dist)
        return None if factor is None else np.sign(self.scale)[:, None] * factor

    @property
    def affordable_points(self) -> int:
        return super().affordable_points if self.closed_form else 2**13

    def _search(self, q: Array) -> Array:
        lower, upper = (np.repeat(end[:, None], q.shape[1], axis=1) for end in (self.dist.lower, self.dist.upper))
        x = (lower + upper) / 2
        for axis in internals.rotation(self.dist):

            def conditional(trial: Array, axis: int = axis) -> Array:
                x[axis] = trial
                return self.dist.fwd(x)[axis]

            x[axis] = bisect(conditional, q[axis], lower[axis], upper[axis])
        return x

    def to_physical(self, z: Array) -> Array:
        from scipy.special import ndtr

        x = self._in_batches(lambda q: self.dist.inv(q) if self.closed_form else self._search(q), ndtr(z))
        with quietly():
            # chaospy clips the far tails, which would merge nodes.
            x = keep_apart(x, z, self.dist.lower[:, None], self.dist.upper[:, None])
        return self._placed(x)

    def to_scores(self, x: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(self._in_batches(lambda y: self.dist.fwd(y), self._standard(x)))


@dataclass(frozen=True, eq=False)
class HierarchyMap(CodedMap):
    """For inputs whose parameters are other inputs. ``dist`` is a `Hierarchy`."""

    replaces_clipped: ClassVar[bool] = True

    def to_physical(self, z: Array) -> Array:
        return self._placed(self._in_batches(lambda scores: self.dist.at_scores(scores), z))

    def to_scores(self, x: Array) -> Array:
        return self._in_batches(lambda y: self.dist.scores(y), self._standard(x))

    def clipped(self) -> Block:
        with quietly():
            return ChaospyMap(self.axes, self.shift, self.scale, *self.dist.by_chaospy())
