"""All the functions of one input as polynomials on short panels, which is how the compiled loop evaluates them.

Whatever the functions are, a point then costs one search and a few multiplications for each. Panels are halved
until a polynomial matches to rounding. Those that never do, as at a kink or a pole, are left to the functions
themselves, and so is everything beyond the outermost edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mlski_plugin.jit.codegen import GROUP, TERMS
from mlski_plugin.jit.program import aligned
from mlski_plugin.support.arrays import Array, Mask

#: Takes ``(M,)`` points, and returns ``(functions, M)`` values.
Functions = Callable[[Array], Array]

#: An input with tails gets panels between these normal scores.
SCORES = np.linspace(-6, 6, 25)
#: Where a panel is sampled: Chebyshev points with both ends, so that no jump can hide at an edge.
_SAMPLES = (1 - np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))) / 2
#: A panel is sound once its last two Chebyshev coefficients are this share of its values, which is about the rounding
#: of Gaussian cardinal functions. Its error is then well below that. Derivatives are rounded more.
_TOLERANCE, _OF_DERIVATIVES = 3e-12, 1e-10
_HALVINGS = 8
#: A larger table would be slower to read than its functions are to compute.
_MOST_BYTES = 10 * 2**20
#: An edge may be moved by this share of its panels' widths, which is what rounding does to an input far from zero.
_MOVABLE = 1e-6


@cache
def _conversions() -> tuple[Array, Array]:
    """From samples to Chebyshev coefficients, and from those to powers of the position in the panel."""
    from numpy.polynomial import Chebyshev, Polynomial, chebyshev

    powers = [Chebyshev.basis(n, [0, 1]).convert(kind=Polynomial).coef for n in range(TERMS)]
    to_powers = np.array([np.pad(each, (0, TERMS - len(each))) for each in powers])
    return np.linalg.inv(chebyshev.chebvander(2 * _SAMPLES - 1, TERMS - 1)).T, to_powers


def _fits(functions: int, panels: int) -> bool:
    return 8 * TERMS * GROUP * -(-functions // GROUP) * panels <= _MOST_BYTES


def _on_cache_lines(values: Array) -> Array:
    copy = aligned(values.size).reshape(values.shape)
    copy[:] = values
    return copy


def _packed(powers: Array) -> Array:
    """From ``(functions, panels, TERMS)`` to ``(panels, groups, TERMS, GROUP)``, highest power first."""
    padded = np.pad(powers[..., ::-1], ((0, -len(powers) % GROUP), (0, 0), (0, 0)))
    return _on_cache_lines(padded.reshape(-1, GROUP, *powers.shape[1:]).transpose(2, 0, 3, 1))


def _constants(values: Array) -> Array:
    return values[..., None] * np.eye(1, TERMS)[0]


@dataclass(frozen=True, eq=False)
class Panels:
    """Panel i covers edges[i] ≤ (x − shift)/scale < edges[i + 1], if it is ``sound``."""

    edges: Array
    sound: Mask
    coefficients: Array
    shift: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, functions: Functions, edges: Array, derivative: bool) -> Panels | None:
        """From these edges, halved as needed. At every edge the values are exact. None if it would be too large."""
        edges = np.unique(edges[np.isfinite(edges)])
        (to_chebyshev, to_powers), last = _conversions(), functions(edges[-1:])
        left, right = edges[:-1], edges[1:]
        done = [(edges[-1:], np.isfinite(last).all(axis=0), _constants(last))]
        if not _fits(len(last), len(edges)):
            return None
        for halvings in range(_HALVINGS + 1):
            x = left[:, None] + (right - left)[:, None] * _SAMPLES
            x[:, -1] = right
            with np.errstate(all="ignore"):
                samples = functions(x.ravel()).reshape(len(last), *x.shape)
                series = (samples - samples[..., :1]) @ to_chebyshev
                sizes = np.abs(series).max(axis=0) / np.abs(samples).max(axis=(0, 2)).clip(min=1e-300)[:, None]
                powers = series @ to_powers
            powers[..., 0] = samples[..., 0]
            sound = sizes[:, -2:].max(axis=1) <= (_OF_DERIVATIVES if derivative else _TOLERANCE)
            count = sum(len(each[0]) for each in done) + len(left) + (~sound).sum()
            final = sound | (halvings == _HALVINGS) | (not _fits(len(last), count))
            done.append((left[final], sound[final], powers[:, final]))
            middle = (left + right)[~final] / 2
            left, right = np.append(left[~final], middle), np.append(middle, right[~final])
            if final.all():
                break
        starts, sound, powers = (np.concatenate(each, axis=at) for each, at in zip(zip(*done), (0, 0, 1)))
        order = np.argsort(starts, kind="stable")
        return cls(np.append(starts[order], np.nextafter(edges[-1], np.inf)), sound[order], _packed(powers[:, order]))

    @classmethod
    def at_atoms(cls, functions: Functions, atoms: Array) -> Panels | None:
        """For a discrete input: a panel one float wide for each atom, and none between them."""
        if not _fits(len(functions(atoms[:1])), 2 * len(atoms)):
            return None
        edges = np.column_stack([atoms, np.nextafter(atoms, np.inf)]).ravel()
        powers = _constants(functions(atoms)).repeat(2, axis=1)[:, :-1]
        return cls(edges, np.arange(len(edges) - 1) % 2 == 0, _packed(powers))

    def first_groups(self, count: int) -> Array:
        """The coefficients of the first so many groups, side by side in memory."""
        if count == self.coefficients.shape[1]:
            return self.coefficients
        return _on_cache_lines(self.coefficients[:, :count])

    def sums(self, first: int, weights: Array) -> Array:
        """The coefficients of Σᵢ weights[i, q]·functions[first + i], ``(panels, Q, TERMS)``."""
        padded = np.zeros((GROUP * self.coefficients.shape[1], weights.shape[1]))
        padded[first : first + len(weights)] = weights
        start = first // GROUP
        by_group = padded.reshape(len(padded) // GROUP, GROUP, -1)[start:]
        return np.einsum("pgtf,gfq->pqt", self.coefficients[:, start:], by_group)

    def placed(self, shift: float, scale: float, ideal: Array, nodes: Array, support: tuple[float, float]) -> Panels:
        """For an input with this shift and scale. The edges at its ``ideal`` nodes move onto its rounded ``nodes``."""
        edges = self.edges.copy()
        edges[np.searchsorted(edges, ideal)] = (nodes - shift) / scale
        edges[-1] = np.nextafter(edges[-2], np.inf)
        edges = np.maximum.accumulate(edges)
        moved, widths = np.abs(edges - self.edges)[:-1], np.diff(self.edges)[:-1]
        steady = np.append(np.maximum(moved[:-1], moved[1:]) <= _MOVABLE * widths, True)
        lower, upper = (np.array(support) - shift) / scale
        within = (edges[:-1] >= lower) & (np.nextafter(edges[1:], -np.inf) <= upper)
        return replace(self, edges=edges, sound=self.sound & steady & within, shift=shift, scale=scale)
