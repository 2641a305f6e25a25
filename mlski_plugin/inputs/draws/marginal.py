"""The marginal of a continuous column: its atoms with their frequencies, and a smooth curve for the other draws."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.draws.curves import Curve, fit_curve
from mlski_plugin.inputs.draws.links import IDENTITY, links_of
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.inputs.sources import Continuous, Reader, Source
from mlski_plugin.support.arrays import Array

#: Rounding, and the rejections of a Markov chain, repeat many values alike. An atom is this many times as common.
_COMMONER = 5
#: There are at most so many atoms, and they leave a curve at least so many values.
_MOST_ATOMS, _FEWEST_OTHERS = 8, 4


def atoms_of(x: Array) -> Array:
    """The values that are far commoner than the rest, and any draws on the bounds of positive numbers or shares."""
    values, counts = np.unique(x + 0.0, return_counts=True)
    ranked = np.append(np.sort(counts)[::-1][: _MOST_ATOMS + 1], len(x))
    common = counts >= ranked[:-1][ranked[:-1] >= _COMMONER * ranked[1:]].min(initial=len(x))
    on_bound = (values == 0) & (values[0] * values[-1] == 0) | (values == 1) & (values[0] >= 0) & (values[-1] == 1)
    found = np.flatnonzero(common | on_bound)
    return np.sort(values[found[np.argsort(-counts[found])][: max(len(values) - _FEWEST_OTHERS, 0)]])


@dataclass(frozen=True)
class _Mixture:
    """Increasing atoms, and the curve of what is left. ``places`` are their scores on the curve."""

    atoms: Array
    chances: Array
    places: Array
    curve: Curve
    #: The other draws are ``shift + width·curve``.
    shift: float
    width: float

    def _starts(self, side: int) -> Array:
        """The probability that lies before each atom, seen from the lower end (1) or the upper (−1)."""
        from scipy.special import ndtr

        earlier = np.cumsum(self.chances[::side])[::side] - self.chances
        return earlier + (1 - self.chances.sum()) * ndtr(side * self.places)

    def quantile(self, z: Array) -> Array:
        """Each tail is summed from its own end, so that it is not lost beside 1."""
        from scipy.special import ndtr, ndtri

        side, tail = np.where(z <= 0, 1, -1), ndtr(-np.abs(z))
        into = tail[:, None] - np.where(side[:, None] > 0, self._starts(1), self._starts(-1))
        share = (tail - into.clip(0, self.chances).sum(axis=1)) / (1 - self.chances.sum())
        x = self.curve.link.from_line(self.curve.line(side * ndtri(share.clip(1e-300, 1 - 1e-16))))
        inside = (into >= 0) & (into <= self.chances)
        return np.where(inside.any(axis=1), self.atoms[inside.argmax(axis=1)], self.shift + self.width * x)

    def scores(self, x: Array) -> Array:
        """The lowest and the highest normal score that give each value."""
        from scipy.special import ndtr, ndtri

        at = np.searchsorted(self.atoms, x).clip(max=len(self.atoms) - 1)
        with np.errstate(all="ignore"):
            smooth = (1 - self.chances.sum()) * ndtr(self.curve.scores((x - self.shift) / self.width)) + (
                self.atoms < x[:, None]
            ) @ self.chances
        ends = np.where(self.atoms[at] == x, self._starts(1)[at] + [[0], [1]] * self.chances[at], smooth)
        return ndtri(ends.clip(1e-16, 1 - 1e-16))


class Fitted(NamedTuple):
    marginal: Marginal
    #: The lowest and the highest normal score of each draw, ``(2, N)``. They differ at an atom.
    scores: Array
    #: The largest difference between the probabilities of the marginal and of the draws.
    distance: float


def _fit_smooth(x: Array, label: str, bounded: bool) -> Fitted:
    links = links_of(x) if bounded else [IDENTITY]
    curve, distance = fit_curve(x, links)
    # The ends of the table lie strictly within the range, which the far corners of a copula might leave.
    ends = curve.link.from_line(curve.table[[0, -1]])
    lower, upper = np.where(np.isfinite([links[-1].lower, links[-1].upper]), ends, [-np.inf, np.inf]).tolist()
    marginal = replace(Reader().marginal(curve.source(), label), lower=lower, upper=upper)
    return Fitted(marginal, np.tile(curve.scores(x), (2, 1)), distance)


def fit_marginal(x: Array, atoms: Array, label: str, bounded: bool = True) -> Fitted:
    """If ``bounded``, it keeps to the narrowest range of a link that holds the draws. It never passes an outer atom."""
    if not len(atoms):
        return _fit_smooth(x, label, bounded)
    others = x[~np.isin(x, atoms)]
    below, above, narrowest = atoms < others.min(), atoms > others.max(), links_of(others)[-1]
    limits = np.array([atoms[below].max(initial=narrowest.lower), atoms[above].min(initial=narrowest.upper)])
    # The curve is fitted where those limits are the bounds of a link.
    finite = limits[np.isfinite(limits)]
    shift, width = float(finite[0]) if len(finite) else 0.0, float(np.ptp(finite)) if len(finite) > 1 else 1.0
    (low, high), moved = (limits - shift) / width, (others - shift) / width
    curve, distance = fit_curve(moved, [each for each in links_of(moved) if each.lower <= low and high <= each.upper])

    places = curve.scores((atoms.clip(others.min(), others.max()) - shift) / width)
    places[below], places[above] = -np.inf, np.inf
    mixture = _Mixture(atoms, (x == atoms[:, None]).mean(axis=1), places, curve, shift, width)
    ends = np.where(np.isfinite(limits), shift + width * curve.link.from_line(curve.table[[0, -1]]), limits)
    # Without a shift, and with a power of two for a scale, an atom keeps every bit.
    scale = 2.0 ** math.frexp(x.std())[1]
    lower, upper = atoms.min(initial=ends[0]) / scale, atoms.max(initial=ends[1]) / scale
    source = Source(Continuous(object(), lambda z: mixture.quantile(z) / scale, lower, upper), 0.0, scale)
    return Fitted(Reader().marginal(source, label), mixture.scores(x), distance * len(others) / len(x))
