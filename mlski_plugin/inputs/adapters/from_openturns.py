"""Read OpenTURNS distributions, through their public methods and without importing the package."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mlski_plugin.inputs.dependence import Block, CodedMap, LinearMap, keep_apart, times
from mlski_plugin.inputs.floats import bisect
from mlski_plugin.inputs.marginals import Atoms, Marginal, Normal, Uniform, require_few_atoms
from mlski_plugin.inputs.sources import Continuous, Reader, Source, from_cdf, from_ppf
from mlski_plugin.support.arrays import Array

#: OpenTURNS takes a probability closer than this to 0 or 1 as the end of its numerical range.
_EDGE = 1e-14


def is_openturns(dist: object) -> bool:
    ours = any(kind.__module__.startswith("openturns") for kind in type(dist).__mro__)
    return ours and hasattr(dist, "computeCDF")


def as_distribution(dist: Any) -> Any:
    """A `PythonDistribution` has only the methods that its author wrote, until it is wrapped."""
    if hasattr(dist, "getClassName"):
        return dist
    import openturns  # The user's object has imported it already.

    return openturns.Distribution(dist)


def _family(dist: Any) -> str:
    inner = dist.getImplementation() if dist.getClassName() == "Distribution" else dist
    return inner.getClassName() if hasattr(inner, "getClassName") else "PythonDistribution"


def describe(dist: Any) -> str:
    return " ".join(str(dist).split())


def descriptions(dist: Any) -> list[str]:
    return list(dist.getDescription())


def is_numbered(name: str) -> bool:
    return name[:1] == "X" and name[1:].isdigit()


def given_names(described: Sequence[Sequence[str]]) -> list[str]:
    """The names that the user gave, from the descriptions of each distribution in a list. The others are empty.

    OpenTURNS's own are X0, X1, … in that order. Any other numbering, such as one from X1, is the user's.
    """
    names = [name for each in described for name in each]
    own = [
        all(name == f"X{at}" for at, name in enumerate(each) if is_numbered(name)) for each in described for _ in each
    ]
    if all(ours or name == f"X{axis}" for axis, (name, ours) in enumerate(zip(names, own)) if is_numbered(name)):
        own = [True] * len(names)
    return ["" if ours and is_numbered(name) else name for name, ours in zip(names, own)]


def _support(dist: Any) -> tuple[float, float]:
    box = dist.getRange()
    return (
        box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -math.inf,
        box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else math.inf,
    )


def _at(method: Any, x: Array) -> Array:
    return np.array(method(np.reshape(x, (-1, 1)))).reshape(np.shape(x))


def _quantiles(dist: Any, tail: bool, chances: Array) -> Array:
    return np.array([dist.computeScalarQuantile(chance, tail) for chance in chances.tolist()])


def _inverts(dist: Any) -> bool:
    """Whether its quantiles hold in the tails. Many come from a search with an absolute tolerance."""
    chances = np.array([_EDGE, 1e-10, 1e-5, 0.3])
    lower, upper = _support(dist)
    for tail, mass in ((False, dist.computeCDF), (True, dist.computeComplementaryCDF)):
        x = _quantiles(dist, tail, chances)
        near = [_at(mass, (x + step * np.abs(x)).clip(lower, upper)) for step in (-1e-13, 1e-13)]
        if ((chances < np.minimum(*near) * (1 - 1e-9)) | (chances > np.maximum(*near) * (1 + 1e-9))).any():
            return False
    return True


def _first_reaching(dist: Any, lower: float, upper: float, z: Array) -> Array:
    """The quantiles at normal scores. Each tail is summed from its own end, so that it is not lost beside 1."""
    from scipy.special import ndtr

    def reached(x: Array) -> Array:
        return np.where(z <= 0, _at(dist.computeCDF, x), -_at(dist.computeComplementaryCDF, x))

    ends = (np.full_like(z, end).clip(-1e150, 1e150) for end in (np.nextafter(lower, -np.inf), upper))
    return bisect(reached, np.where(z <= 0, 1, -1) * ndtr(-np.abs(z)), *ends)


def _read_one(dist: Any) -> Source:
    lower, upper = _support(dist)
    if dist.isDiscrete():
        values = np.ravel(dist.getSupport())
        require_few_atoms(len(values))
        values = np.unique(values)
        # A Poisson's range is called infinite even below 0, so the probability of the next integer has to confirm it.
        below, above = np.isinf([lower, upper]) & (_at(dist.computePDF, values[[0, -1]] + [-1, 1]) > 0)
        return Source(Atoms.of(values, _at(dist.computePDF, values), (below, above)))
    if not dist.isContinuous():  # Only bisection down to single floats lands on its atoms.
        return Source(Continuous(object(), partial(_first_reaching, dist, lower, upper), lower, upper))
    if _family(dist) == "Normal":
        return Source(Normal(), dist.getMean()[0], dist.getStandardDeviation()[0])
    if _family(dist) == "Uniform":
        return Source(Uniform(), lower, upper - lower)
    if _inverts(dist):
        quantile = from_ppf(partial(_quantiles, dist, False), partial(_quantiles, dist, True))
    else:
        below = from_cdf(partial(_at, dist.computeCDF), lower, upper)
        above = from_cdf(lambda x: _at(dist.computeComplementaryCDF, -x), -upper, -lower)

        def quantile(z: Array) -> Array:
            return np.where(z <= 0, below(-np.abs(z)), -above(-np.abs(z)))

    return Source(Continuous(object(), quantile, lower, upper))


def read_marginal(dist: Any, reader: Reader) -> Marginal:
    return reader.marginal(_read_one(dist), describe(dist))


def _conditional_quantiles(copula: Any, q: Array) -> Array:
    """The inverse Rosenblatt map of one point. Where a formula fails, as Plackett's does near 1/2, the CDF serves."""
    from scipy.optimize import brentq

    def excess(trial: float, axis: int) -> float:
        return (trial if trial in (0, 1) else copula.computeConditionalCDF(trial, u[:axis])) - q[axis]

    u = np.array(copula.computeSequentialConditionalQuantile(q))
    for axis in np.flatnonzero(np.logical_or.accumulate(np.isnan(u))).tolist():
        u[axis] = brentq(excess, 0, 1, (axis,), xtol=_EDGE / 100)
    return u


@dataclass(frozen=True, eq=False)
class OpenTurnsMap(CodedMap):
    """``dist`` is a joint distribution. Its copula gives each input's normal score, and ``marginals`` its value."""

    marginals: Sequence[Marginal]
    #: The Cholesky factor of a normal copula's correlations, or None for any other copula.
    factor: Array | None

    def _own_scores(self, z: Array) -> Array:
        from scipy.special import ndtr, ndtri

        if self.factor is not None:
            return times(self.factor, z)
        copula = self.dist.getCopula()
        distinct, inverse = np.unique(ndtr(z).T.clip(_EDGE, 1 - _EDGE), axis=0, return_inverse=True)
        u = np.array([_conditional_quantiles(copula, q) for q in distinct])
        return ndtri(u.clip(_EDGE, 1 - _EDGE))[inverse.ravel()].T

    def _forward(self, z: Array) -> Array:
        x = np.array([each.at_scores(row) for each, row in zip(self.marginals, self._own_scores(z))])
        lower, upper = np.array([(each.lower, each.upper) for each in self.marginals]).T.clip(-1e300, 1e300)[..., None]
        return keep_apart(x, z, lower, upper)

    def _backward(self, x: Array) -> Array:
        from scipy.special import ndtri

        finite = np.isfinite(x).all(axis=0)
        x, parts = np.where(finite, x, 0), [self.dist.getMarginal(axis) for axis in range(len(x))]
        below = np.array([_at(part.computeCDF, row) for part, row in zip(parts, x)])
        if self.factor is not None:
            above = np.array([_at(part.computeComplementaryCDF, row) for part, row in zip(parts, x)])
            z = np.linalg.inv(self.factor) @ np.where(below < above, ndtri(below), -ndtri(above))
        else:
            copula = self.dist.getCopula()
            distinct, inverse = np.unique(below.T, axis=0, return_inverse=True)
            z = ndtri(np.array([copula.computeSequentialConditionalCDF(u) for u in distinct]))[inverse.ravel()].T
        return np.where(finite & ((below > 0) & (below <= 1)).all(axis=0), z, np.nan)

    def to_physical(self, z: Array) -> Array:
        return self._in_batches(self._forward, z)

    def to_scores(self, x: Array) -> Array:
        return self._in_batches(self._backward, x)

    def score_factor(self, variables: Sequence[Marginal]) -> Array | None:
        return self.factor


def linked(dist: Any) -> list[list[int]]:
    """The inputs, in sets that are independent of each other."""
    from scipy.sparse.csgraph import connected_components

    size = dist.getDimension()
    if size == 1 or dist.hasIndependentCopula():
        return [[axis] for axis in range(size)]
    copula = dist.getCopula()
    if _family(copula) == "NormalCopula":
        links = np.array(copula.getShapeMatrix()) != 0
    elif _family(copula) == "BlockIndependentCopula":
        # Its parts are runs of neighbours, and only there is the CDF a product.
        u = 0.5 + 0.2 * np.sin(np.arange(1.0, size + 1))
        heads = [np.arange(size) <= axis for axis in range(size - 1)]
        products = [copula.computeCDF(np.where(h, u, 1)) * copula.computeCDF(np.where(h, 1, u)) for h in heads]
        links = np.diag(~np.isclose(products, copula.computeCDF(u), rtol=1e-12, atol=0), 1)
    else:
        return [list(range(size))]
    count, group = connected_components(links, directed=False)
    return [np.flatnonzero(group == each).tolist() for each in range(count)]


def read_block(dist: Any, axes: list[int], reader: Reader) -> tuple[list[Marginal], Block]:
    """The scores of dependent inputs, and their map."""
    if not all(dist.getMarginal(axis).isContinuous() for axis in range(len(axes))):
        raise ValueError("a discrete input cannot depend on others; make it independent")
    if not dist.isContinuous():
        raise ValueError("their copula has no density; choose one that has")
    parts = [read_marginal(dist.getMarginal(axis), reader) for axis in range(len(axes))]
    score = reader.marginal(Source(Normal()), "")
    scores = [replace(score, label=f"dependent {part.label}") for part in parts]
    copula = dist.getCopula()
    factor = np.linalg.cholesky(np.array(copula.getShapeMatrix())) if _family(copula) == "NormalCopula" else None
    zeros, ones = np.zeros(len(axes)), np.ones(len(axes))
    if factor is not None and all(isinstance(part.distribution, Normal) for part in parts):
        shift, scale = np.array([(part.shift, part.scale) for part in parts]).T
        return scores, LinearMap(np.array(axes), shift, scale, zeros, factor, False)
    return scores, OpenTurnsMap(np.array(axes), zeros, ones, dist, parts, factor)
