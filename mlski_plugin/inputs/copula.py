"""Any continuous inputs, joined by a normal copula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlski_plugin.inputs.dependence import Block, LinearMap
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.arrays import Array

#: Beyond this score a probability no longer shows beside 1.
_FAR = 8.0


@dataclass(frozen=True, eq=False)
class NormalCopulaMap(Block):
    """xᵢ = Fᵢ⁻¹(Φ(yᵢ)), where y = factor·z are the inputs' own normal scores."""

    marginals: Sequence[Marginal]
    factor: Array

    def to_physical(self, z: Array) -> Array:
        # Term by term, because the rounding of a matrix product depends on how many points there are.
        own = sum((column[:, None] * row for column, row in zip(self.factor.T, z)), np.zeros((len(z), 1)))
        return np.array([each.at_scores(row) for each, row in zip(self.marginals, own)])

    def _own_scores(self, x: Array) -> Array:
        far, rows = np.full(x.shape[1], _FAR), []
        for marginal, row in zip(self.marginals, x):
            low, high = marginal.at_scores([-_FAR, _FAR])
            inside = (low < row) & (row < high)
            rows.append(np.where(inside, bisect(marginal.at_scores, row, -far, far), np.nan))
        return np.array(rows)

    def to_scores(self, x: Array) -> Array:
        return np.linalg.inv(self.factor) @ self._own_scores(x)

    def jacobian(self, x: Array) -> Array:
        # The step balances the error of a central difference, step², against the rounding of Φ in the tails.
        step, pairs = 1e-4, zip(self.marginals, self._own_scores(x))
        slopes = np.array([each.at_scores(y + step) - each.at_scores(y - step) for each, y in pairs]) / (2 * step)
        return np.linalg.inv(self.factor)[:, :, None] / slopes

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        return self.factor


def with_normal_copula(inputs: Inputs, axes: Sequence[int], correlations: Array) -> Inputs:
    """Independent inputs, changed so that the normal scores of those at ``axes`` have these correlations."""
    from scipy.sparse.csgraph import connected_components

    marginals, blocks, score = list(inputs.marginals), list(inputs.blocks), Reader().marginal(Source(Normal()), "")
    count, group = connected_components(correlations != 0, directed=False)
    for members in (np.flatnonzero(group == each) for each in range(count)):
        if len(members) == 1:
            continue
        members = members[np.argsort(np.take(axes, members))]
        own, factor = np.take(axes, members), np.linalg.cholesky(correlations[np.ix_(members, members)]).astype(float)
        parts, zeros = [marginals[axis] for axis in own], np.zeros(len(own))
        if all(isinstance(part.distribution, Normal) for part in parts):
            shift, scale = np.array([(part.shift, part.scale) for part in parts]).T
            blocks.append(LinearMap(own, shift, scale, zeros, factor, False))
        else:
            blocks.append(NormalCopulaMap(own, zeros, zeros + 1, parts, factor))
        for axis, part in zip(own, parts):
            marginals[axis] = replace(score, label=f"dependent {part.label}")
    return replace(inputs, marginals=marginals, blocks=blocks)
