"""The variables t(ξ) in which a model may be expanded, where ξ is an input before its shift and scale.

A good variable makes the model nearly a polynomial: 1/x is far from one in x, and close to one in log x.
None depends on the input's origin or unit. Files store their names, so a name keeps its meaning for good,
and the numbers below are part of the file format.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from mlski_plugin.grids.score_map import ScoreMap
from mlski_plugin.inputs.marginals import Atoms, Distribution, Normal, Uniform
from mlski_plugin.inputs.profile import Mixed, Profile, normal_panels
from mlski_plugin.support.arrays import Array

#: A map returns its values and its derivatives.
Map = Callable[[Array], tuple[Array, Array]]

#: Panels in the normal score, on which 20 Gauss points integrate products of two polynomials of degree 160.
_EDGES = np.concatenate([np.arange(-10, -4, 0.25), np.arange(-4, 4, 0.125), np.arange(4, 10.1, 0.25)])
#: A normal input is held at ±10, where exp(2z) has lost 1e-9 of its variance. Polynomials that are orthonormal on
#: a finite range resolve far more detail, degree for degree, than Hermite's.
_FARTHEST = 10.0
#: A bend of k steps is the logarithm of a range whose ends are in the ratio e^(0.6·k).
_BENDS, _BEND = (-5, -3, -2, -1, 1, 2, 3, 5), 0.3
#: A skew of k steps is a log-normal variable with σ = 0.07·k.
_SKEWS, _SKEW = (-3, -2, -1, 1, 2, 3), 0.07
#: A bounded input may be expanded in its cumulative probability if its quartile skewness is over this, as a log-uniform
#: one's is from two decades on. Polynomials in the input itself do not resolve the end where most of it lies.
_SKEWED = 0.5


@dataclass(frozen=True, eq=False)
class Variables:
    """A distribution's variables by name, and a fine rule for it."""

    maps: dict[str, Map]
    #: The variable to start from, and the one for a rough or bumpy model. That one spreads the
    #: polynomials' resolution evenly over the likely values, as a Gaussian kernel does.
    smooth: str
    rough: str
    #: The rule's points ξ in increasing order, their normal scores, and their weights.
    points: Array
    scores: Array
    weights: Array


def _affine(centre: float, radius: float, x: Array) -> tuple[Array, Array]:
    return (x - centre) / radius, np.full_like(x, 1 / radius)


def _held(x: Array) -> tuple[Array, Array]:
    return x.clip(-_FARTHEST, _FARTHEST), (np.abs(x) <= _FARTHEST).astype(float)


def _bent(steps: int, u: Array) -> tuple[Array, Array]:
    rate = math.tanh(_BEND * steps)
    return np.log1p(rate * u) / rate, 1 / (1 + rate * u)


def _sine(u: Array) -> tuple[Array, Array]:
    # Polynomials in this are close to cosines, but still converge geometrically at the ends
    # (Hale and Trefethen, doi:10.1137/07068607X).
    rate = 0.8 * np.pi / 2
    return np.sin(rate * u), rate * np.cos(rate * u)


def _skewed(steps: int, z: Array) -> tuple[Array, Array]:
    return np.expm1(_SKEW * steps * z) / (_SKEW * steps), np.exp(_SKEW * steps * z)


def _tanh(z: Array) -> tuple[Array, Array]:
    return np.tanh(z / 3), np.cosh(z / 3) ** -2 / 3


def _probability(z: Array) -> tuple[Array, Array]:
    from scipy.special import erf

    return erf(z / math.sqrt(2)), np.exp(-z * z / 2) * math.sqrt(2 / math.pi)


def _compose(outer: Map, inner: Map, x: Array) -> tuple[Array, Array]:
    middle, inner_rate = inner(x)
    t, outer_rate = outer(middle)
    return t, outer_rate * inner_rate


def _on_interval(lower: float, upper: float) -> dict[str, Map]:
    linear = partial(_affine, (lower + upper) / 2, (upper - lower) / 2)
    outer: dict[str, Map] = {"sine": _sine, **{f"bend{k:+}": partial(_bent, k) for k in _BENDS}}
    return {"linear": linear} | {name: partial(_compose, each, linear) for name, each in outer.items()}


def _on_scores(score: Map) -> dict[str, Map]:
    outer: dict[str, Map] = {"tanh": _tanh, **{f"skew{k:+}": partial(_skewed, k) for k in _SKEWS}}
    return {"score": score} | {name: partial(_compose, each, score) for name, each in outer.items()}


def _merged(law: Mixed, z: Array, x: Array, weights: Array) -> tuple[Array, Array, Array]:
    """A rule in which each atom is one point, at the mean of its scores."""
    z, x, weights, which = z.copy(), x.copy(), weights.copy(), law.atom_at(x)
    kept = which < 0
    for atom in np.unique(which[~kept]):
        first = (at := np.flatnonzero(which == atom))[0]
        z[first], weights[first] = np.average(z[at], weights=weights[at]), weights[at].sum()
        x[first], kept[first] = law.atoms[atom], True
    return z[kept], x[kept], weights[kept]


def _apart(law: Mixed, score: Map, scores: Array, x: Array) -> tuple[Array, Array]:
    """Each atom has one of these scores, away from those of the values beside it. A model may jump there."""
    (t, rate), which = score(x), law.atom_at(x)
    return np.where(which < 0, t, scores[which]), rate


@lru_cache(maxsize=512)
def variables(distribution: Distribution) -> Variables:
    from scipy.special import ndtr, ndtri

    match distribution:
        case Uniform():
            z, weights = normal_panels(_EDGES)
            inside = np.abs(z) < 8
            return Variables(_on_interval(0, 1), "linear", "sine", ndtr(z[inside]), z[inside], weights[inside])
        case Normal():
            z, weights = normal_panels(_EDGES)
            return Variables(_on_scores(_held), "score", "tanh", z, z, weights)
        case Atoms(values, chances):
            below, above = np.cumsum(chances) - chances / 2, np.cumsum(chances[::-1])[::-1] - chances / 2
            maps: dict[str, Map] = {
                "linear": partial(_affine, float(chances @ values), np.ptp(values) or 1.0),
                "rank": lambda x: (np.interp(x, values, below), np.zeros_like(x)),
            }
            z = np.where(below < above, ndtri(below.clip(max=1)), -ndtri(above.clip(max=1)))
            return Variables(maps, "linear", "rank", values, z, chances)
        case Profile() as profile:
            z, x, weights = profile.quantiles.rule(_EDGES)
            score: Map = ScoreMap(profile, profile.knots)
            (lower, upper), mixed = profile.support, isinstance(profile, Mixed)
            if isinstance(profile, Mixed):
                z, x, weights = _merged(profile, z, x, weights)
                score = partial(_apart, profile, score, z[np.abs(x - profile.atoms[:, None]).argmin(axis=1)])
            if math.isfinite(upper - lower):
                maps = _on_interval(lower, upper) | {"score": score}
                first, median, third = np.interp(ndtri([0.25, 0.5, 0.75]), z, x)
                if abs(first + third - 2 * median) <= _SKEWED * (third - first) and not mixed:
                    return Variables(maps, "linear", "sine", x, z, weights)
                maps["probability"] = partial(_compose, _probability, score)
                return Variables(maps, "linear", "probability", x, z, weights)
            maps = _on_scores(score)
            if profile.quantiles.moments >= 2:
                maps["linear"] = partial(_affine, profile.centre, profile.spread)
            smooth = "linear" if mixed and "linear" in maps else "score"
            return Variables(maps, smooth, "tanh", x, z, weights)
