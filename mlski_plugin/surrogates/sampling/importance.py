"""Importance sampling that makes each input's rare values common: its unlikely atoms, or its far tails."""

from __future__ import annotations

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Atoms
from mlski_plugin.support.arrays import Array

#: A widened continuous input has a score that is uniform up to this size. Beyond it lies a probability of 3e-14.
_REACH = 7.5


class _Cells:
    """The scores of a discrete input, cut into one interval for each atom."""

    def __init__(self, probabilities: Array) -> None:
        from scipy.special import ndtri

        self.probabilities = probabilities
        # Each tail is summed from its own end, so that a rare atom is not lost beside 1.
        self._before = np.append(0, np.cumsum(probabilities[:-1]))
        self._after = np.append(np.cumsum(probabilities[:0:-1])[::-1], 0)
        low = self._before[1:] < 0.5
        self._edges = np.where(low, 1, -1) * ndtri(np.where(low, self._before[1:], self._after[:-1]))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Scores at which all atoms are equally likely."""
        from scipy.special import ndtri

        atom = random.integers(len(self.probabilities), size=count)
        before, after = self._before[atom], self._after[atom]
        tail = np.minimum(before, after) + self.probabilities[atom] * random.random(count)
        return np.where(before < after, 1, -1) * ndtri(tail.clip(1e-300, 1 - 1e-16))

    def log_ratio(self, z: Array) -> Array:
        return -np.log(len(self.probabilities) * self.probabilities[np.searchsorted(self._edges, z)])


class Widened:
    """A distribution of scores in which about one continuous and one discrete input of each point are widened."""

    def __init__(self, inputs: Inputs) -> None:
        #: Which inputs are discrete, and which are continuous. A fixed one is neither.
        self.discrete, self.continuous = np.zeros((2, len(inputs)), dtype=bool)
        self._cells: dict[int, _Cells] = {}
        for axis, each in enumerate(inputs.distributions):
            if axis in inputs.fixed:
                continue
            (self.discrete if isinstance(each, Atoms) else self.continuous)[axis] = True
            if isinstance(each, Atoms):
                self._cells[axis] = _Cells(each.probabilities)
        self._atoms_share, self._tails_share = (1 / max(kind.sum(), 2) for kind in (self.discrete, self.continuous))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """``(d, count)``"""
        z = random.standard_normal((len(self.discrete), count))
        wide = self.continuous[:, None] & (random.random(z.shape) < self._tails_share)
        z[wide] = random.uniform(-_REACH, _REACH, wide.sum())
        for axis, cells in self._cells.items():
            wide = random.random(count) < self._atoms_share
            z[axis, wide] = cells.draw(int(wide.sum()), random)
        return z

    def log_ratio(self, z: Array) -> Array:
        """Of its density to the standard normal one, at ``(d, M)`` scores."""
        squares, share = z[self.continuous] ** 2, self._tails_share
        wide = np.exp(squares.clip(max=_REACH**2) / 2) * (squares <= _REACH**2)
        result = np.log(1 - share + share * np.sqrt(np.pi / 2) / _REACH * wide).sum(axis=0)
        for axis, cells in self._cells.items():
            result += np.logaddexp(np.log1p(-self._atoms_share), np.log(self._atoms_share) + cells.log_ratio(z[axis]))
        return result
