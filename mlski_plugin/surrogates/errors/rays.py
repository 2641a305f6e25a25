"""Each tail of an input as a rule from the median outwards, whether the input is continuous or discrete."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.surrogates.errors.atom_tails import AtomTail, atom_tails
from mlski_plugin.surrogates.errors.tails import rule_beyond

#: The normal scores of a continuous input's ray. The rule that integrates a fit has panel edges at them.
_STEP = 0.25
_SCORES = np.arange(0, 10 + _STEP, _STEP)
_WEIGHTS = np.where(_SCORES > 0, _STEP, _STEP / 2) * np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Ray:
    #: −1 for the lower tail, and 1 for the upper.
    sign: int
    discrete: bool
    #: For each row: the standard value, its depth and its probability.
    points: Array
    depths: Array
    weights: Array
    #: The depths and log weights of a rule for all that lies beyond the last row.
    remainder: tuple[Array, Array]

    def row_at(self, depth: float) -> int:
        """The last row that is no deeper."""
        return int(np.searchsorted(self.depths, depth, side="right")) - 1

    def anchors(self, last: int) -> Index:
        """Three distinct rows that show the growth over the outer third of the way to this one."""
        wanted = self.depths[0] + np.array([4, 5, 6]) / 6 * (self.depths[last] - self.depths[0])
        return np.clip([self.row_at(each) for each in wanted[:2]] + [last], [1, 2, 3], [last - 2, last - 1, last])

    def beyond(self, depth: float) -> Array:
        """The weights of the rows beyond a depth. A row that is at it counts half."""
        return self.weights * ((self.depths - depth) / _STEP + 0.5).clip(0, 1)


def standard(marginal: Marginal, scores: Array) -> Array:
    return (marginal.at_scores(scores) - marginal.shift) / marginal.scale


def _of_atoms(law: Atoms, tail: AtomTail) -> Ray:
    median = int(np.searchsorted(np.cumsum(law.probabilities), 0.5))
    atoms, weights = tail.thinned(np.flatnonzero(tail.depths > tail.depths[median]))
    atoms, weights = np.append(median, atoms), np.append(0, weights)
    return Ray(1 if atoms[-1] > median else -1, True, law.values[atoms], tail.depths[atoms], weights, tail.remainder)


def rays(marginal: Marginal) -> list[Ray]:
    """There are none for a uniform input, or for a discrete one with few atoms."""
    if isinstance(law := marginal.distribution, Atoms):
        return [ray for tail in atom_tails(law) if len((ray := _of_atoms(law, tail)).points) > 3]
    remainder = rule_beyond(_SCORES[-1] + _STEP / 2)
    signs = (-1, 1) if law.has_tails else ()
    return [Ray(sign, False, standard(marginal, sign * _SCORES), _SCORES, _WEIGHTS, remainder) for sign in signs]
