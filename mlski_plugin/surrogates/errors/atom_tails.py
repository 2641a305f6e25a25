"""The long tails of a discrete input: atoms too unlikely to be run, and those that were cut off.

Growth is continued as for a continuous input, but in an atom's *depth* u = √(−2·log P), where P is the probability of
that atom and all beyond it. Far out, that is close to the normal score. In a geometric tail u² is linear in the atom,
so that continuation is exact where a moment is on the verge of diverging.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mlski_plugin.inputs.marginals import Atoms
from mlski_plugin.inputs.profile import gauss_panels
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.errors.tails import PANELS, continued, outermost

#: A finite law has a long tail if its last atom is less likely than this, the probability beyond the default reach.
_REMOTE = 1e-9
#: Atoms within this of each other in depth count as one, so that 100,000 cost no more than a few hundred.
_CLOSE = 0.05
#: A cut-off tail is taken to decay at least by this factor from atom to atom. A slower one has too many to be read.
_SLOWEST = 1 - 1e-6


@dataclass(frozen=True)
class AtomTail:
    """One side of a law. Atoms go by their positions."""

    probabilities: Array
    depths: Array
    #: Atoms that are close, in this tail or the opposite one, share a number. The numbers increase outwards.
    groups: Array
    #: The depth of the first atom that was cut off, if any was.
    cut: float | None

    def anchors(self, atoms: Index) -> Index | None:
        """Where among these atoms the two or three are that show the growth, going outwards. None without two."""
        chosen = outermost(self.depths[atoms], 3)[::-1]
        chosen = chosen[self.depths[atoms[chosen]] ** 2 > 2 * np.log(2)]  # Beyond the median.
        return chosen if len(chosen) > 1 else None

    def _continued(self, anchors: Index, deviations: Values, u: Array, log_weights: Array) -> Array:
        depths, sizes = self.depths[anchors], np.abs(deviations)
        if len(anchors) == 2:  # Two show no curvature, so the growth is taken to be exponential in the depth.
            depths = np.linspace(depths[0], depths[1], 3)
            sizes = np.array([sizes[0], np.sqrt(sizes).prod(axis=0), sizes[1]])
        return np.array(continued(depths, sizes, u, log_weights))

    def thinned(self, atoms: Index) -> tuple[Index, Array]:
        """A few of these atoms that stand for all, each with the probability of its group."""
        atoms = atoms[np.argsort(self.groups[atoms], kind="stable")]
        _, first, count = np.unique(self.groups[atoms], return_index=True, return_counts=True)
        return atoms[first + count // 2], np.add.reduceat(self.probabilities[atoms], first)

    def over(self, anchors: Index, deviations: Values, atoms: Index, weights: Array) -> Array:
        """Σ weights·|g| and Σ weights·|g|² over these atoms, where g continues its ``deviations`` at the anchors."""
        return self._continued(anchors, deviations, self.depths[atoms], np.log(weights))

    @property
    def remainder(self) -> tuple[Array, Array]:
        """The depths and log weights of a rule for all that was cut off."""
        u, weights = np.empty((2, 0)) if self.cut is None else gauss_panels(self.cut + PANELS)
        return u, np.log(weights * u) - u * u / 2

    def past_cut(self, anchors: Index, deviations: Values) -> Array:
        """As `over`, for all that was cut off."""
        return self._continued(anchors, deviations, *self.remainder)


def _depth(probability: Array) -> Array:
    return np.sqrt(-2 * np.log(probability.clip(max=1)))


@lru_cache(maxsize=512)
def atom_tails(atoms: Atoms) -> list[AtomTail]:
    """The sides that are cut off, or as good as infinite. Atoms at uneven steps are a list, and form no tail."""
    if not atoms.ordered or len(atoms.values) < 4:
        return []
    steps, found = np.diff(atoms.values), []
    for inward, is_cut in zip((slice(None), slice(None, None, -1)), atoms.cut):
        chances = atoms.probabilities[inward]
        if is_cut or (chances[0] < _REMOTE and np.ptp(steps) <= 1e-9 * steps[0]):
            ratio = min(chances[0] / chances[1], _SLOWEST)
            omitted = is_cut * chances[0] * ratio / (1 - ratio)
            cut = float(_depth(omitted)) if omitted else None
            depths, opposite = _depth(omitted + np.cumsum(chances)), _depth(np.cumsum(chances[::-1]))[::-1]
            found.append(AtomTail(atoms.probabilities, depths[inward], (depths - opposite)[inward] // _CLOSE, cut))
    return found
