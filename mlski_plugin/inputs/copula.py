"""Any continuous inputs, joined by a normal copula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw, redraw_normal, with_atoms
from mlski_plugin.inputs.dependence import Block, LinearMap, times
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.arrays import Array

#: A smaller eigenvalue is that of a singular matrix of correlations, but for rounding.
SINGULAR = 1e-10


@dataclass(frozen=True, eq=False)
class NormalCopulaMap(Block):
    """xᵢ = Fᵢ⁻¹(Φ(yᵢ)), where y = factor·z are the inputs' own normal scores."""

    marginals: Sequence[Marginal]
    factor: Array

    def to_physical(self, z: Array) -> Array:
        return np.array([each.at_scores(row) for each, row in zip(self.marginals, times(self.factor, z))])

    def _own_scores(self, x: Array) -> Array:
        return np.array([marginal.to_scores(row) for marginal, row in zip(self.marginals, x)])

    def to_scores(self, x: Array) -> Array:
        return np.linalg.inv(self.factor) @ self._own_scores(x)

    def jacobian(self, x: Array) -> Array:
        # The step balances the error of a central difference, step², against the rounding of Φ in the tails.
        step, pairs = 1e-4, zip(self.marginals, self._own_scores(x))
        slopes = np.array([each.at_scores(y + step) - each.at_scores(y - step) for each, y in pairs]) / (2 * step)
        return np.linalg.inv(self.factor)[:, :, None] / slopes

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        return self.factor

    def conditioning(self, variables: Sequence[Marginal]) -> Redraw:
        return with_atoms(partial(redraw_normal, self.factor, np.ones(len(variables))), self.marginals, self.factor)


def join_by_normal_copula(
    independent: Sequence[Marginal], axes: Sequence[int], correlations: Array
) -> tuple[list[Marginal], list[Block]]:
    """The variables and maps with which the normal scores of the inputs at ``axes`` have these correlations."""
    from scipy.sparse.csgraph import connected_components

    blocks: list[Block] = []
    marginals, score = list(independent), Reader().marginal(Source(Normal()), "")
    count, group = connected_components(correlations != 0, directed=False)
    for members in (np.flatnonzero(group == each) for each in range(count)):
        if len(members) == 1:
            continue
        members = members[np.argsort(np.take(axes, members))]
        own, factor = np.take(axes, members), np.linalg.cholesky(correlations[np.ix_(members, members)]).astype(float)
        parts, zeros = [marginals[axis] for axis in own], np.zeros(len(own))
        if all(isinstance(part.distribution, Normal) and np.isinf([part.lower, part.upper]).all() for part in parts):
            shift, scale = np.array([(part.shift, part.scale) for part in parts]).T
            blocks.append(LinearMap(own, shift, scale, zeros, factor, False))
        else:
            blocks.append(NormalCopulaMap(own, zeros, zeros + 1, parts, factor))
        for axis, part in zip(own, parts):
            marginals[axis] = replace(score, label=f"dependent {part.label}")
    return marginals, blocks
