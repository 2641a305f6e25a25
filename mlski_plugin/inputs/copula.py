"""Any continuous inputs, joined by a normal copula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw, redraw_normal, truncated_normal, with_atoms
from mlski_plugin.inputs.dependence import Block, LinearMap, times
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.profile import Mixed
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.arrays import Array

#: A smaller eigenvalue is that of a singular matrix of correlations, but for rounding.
SINGULAR = 1e-10
#: The runs on an atom cost nothing to move, so they are spread this much wider than its scores. Multiples of the
#: golden ratio keep them even, however many there are.
_WIDER, _GOLDEN = 2.0, (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class NormalCopulaMap(Block):
    """xᵢ = Fᵢ⁻¹(Φ(yᵢ)), where y = factor·z are the inputs' own normal scores."""

    marginals: Sequence[Marginal]
    factor: Array

    def to_physical(self, z: Array) -> Array:
        return np.array([each.at_scores(row) for each, row in zip(self.marginals, times(self.factor, z))])

    @property
    def own_marginals(self) -> Sequence[Marginal]:
        return self.marginals

    @cached_property
    def _atoms(self) -> list[tuple[int, Array, Array, Array]]:
        """For each: its input, its value, the span of its scores, and the input's row of the precision matrix."""
        mixed = [(at, each) for at, each in enumerate(self.marginals) if isinstance(each.distribution, Mixed)]
        precision = np.linalg.inv(self.factor @ self.factor.T) if mixed else np.empty(0)
        return [
            (at, each.at_scores(span.mean()), span, precision[at]) for at, each in mixed for span in each.atom_spans()
        ]

    def _own_scores(self, x: Array, spread: bool = False) -> Array:
        """An atom gets the median of its scores, given the other inputs, or else a wide choice of them."""
        y = np.array([marginal.to_scores(row) for marginal, row in zip(self.marginals, x)])
        for turn, (at, value, span, precision) in enumerate(self._atoms):
            on = np.flatnonzero(x[at] == value)
            mean = -np.delete(precision, at) @ np.delete(y[:, on], at, axis=0) / precision[at]
            std = precision[at] ** -0.5 * (_WIDER if spread else 1)
            shares = (0.5 + spread * np.arange(len(on)) * (turn + 1) * _GOLDEN) % 1
            y[at, on] = mean + std * truncated_normal((span[:, None] - mean) / std, shares)
        return y

    def to_scores(self, x: Array) -> Array:
        return np.linalg.inv(self.factor) @ self._own_scores(x)

    def spread_scores(self, x: Array) -> Array:
        return np.linalg.inv(self.factor) @ self._own_scores(x, spread=True)

    def jacobian(self, x: Array) -> Array:
        # The step balances the error of a central difference, step², against the rounding of Φ in the tails.
        step, pairs = 1e-4, zip(self.marginals, self._own_scores(x))
        slopes = np.array([each.at_scores(y + step) - each.at_scores(y - step) for each, y in pairs]) / (2 * step)
        return np.linalg.inv(self.factor)[:, :, None] / np.where(slopes == 0, np.inf, slopes)  # An atom cannot move.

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
