"""Read SciPy's ``multivariate_normal``, ``dirichlet`` and ``gaussian_kde``, through their public attributes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.inputs.adapters.from_scipy import is_scipy, read_scipy
from mlski_plugin.inputs.categories import read_constant
from mlski_plugin.inputs.copula import SINGULAR, join_by_normal_copula
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.mixture import MixtureMap, mixture_quantile
from mlski_plugin.inputs.simplex import SimplexMap
from mlski_plugin.inputs.sources import Continuous, Reader, Source
from mlski_plugin.support.arrays import Array

#: The independent variables, and their maps.
_Read = tuple[list[Marginal], list[Block]]


def _deviations_and_correlations(covariance: Array) -> tuple[Array, Array]:
    std = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(std, std)
    if not (std > 0).all() or np.linalg.eigvalsh(correlations)[0] < SINGULAR:
        raise ValueError(
            "the covariance matrix is singular, so an input is constant or follows from the others; "
            "leave that one out, and compute it in the model"
        )
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-10):
        raise ValueError("the covariance matrix is not symmetric; check its entries")
    return std, correlations


def _normal(dist: Any, reader: Reader) -> _Read:
    std, correlations = _deviations_and_correlations(np.asarray(dist.cov, dtype=float))
    pairs = zip(dist.mean.tolist(), std.tolist())
    marginals = [reader.marginal(Source(Normal(), *pair), f"norm{pair}") for pair in pairs]
    return join_by_normal_copula(marginals, range(len(std)), correlations)


def _dirichlet(dist: Any, reader: Reader) -> _Read:
    from scipy import stats

    alpha = np.asarray(dist.alpha, dtype=float)
    if len(alpha) < 2:
        raise ValueError("a single share is always 1; give alpha two entries or more")
    labels = [f"a Dirichlet share (alpha {each:g} of {alpha.sum():g})" for each in alpha]
    breaks = [read_scipy(stats.beta(each, alpha[at + 1 :].sum())) for at, each in enumerate(alpha[:-1])]
    variables = [*map(reader.marginal, breaks, labels), replace(read_constant(0.0), label=labels[-1])]
    return variables, [SimplexMap(np.arange(len(alpha)), np.zeros(len(alpha)), np.ones(len(alpha)), alpha)]


def _kde(dist: Any, reader: Reader) -> _Read:
    std, correlations = _deviations_and_correlations(np.asarray(dist.covariance, dtype=float))
    label, factor = f"a kernel density estimate from {dist.n:,} draws", np.linalg.cholesky(correlations).astype(float)
    draws, weights = np.asarray(dist.dataset, dtype=float)[:, dist.weights > 0], dist.weights[dist.weights > 0]
    middle = np.median(draws, axis=1)
    centres = np.linalg.solve(factor, (draws - middle[:, None]) / std[:, None])
    if dist.d == 1:
        standard = Continuous(object(), mixture_quantile(centres[0], weights), -math.inf, math.inf)
        return [reader.marginal(Source(standard, middle[0], std[0]), label)], []
    scores = [reader.marginal(Source(Normal()), label)] * dist.d
    return scores, [MixtureMap(np.arange(dist.d), middle, std, centres, weights, factor)]


class Family(NamedTuple):
    name: str
    width: Callable[[Any], int]
    read: Callable[[Any, Reader], _Read]


#: By the names of their classes, which SciPy does not export.
_FAMILIES = {
    "multivariate_normal_frozen": Family("multivariate_normal", lambda dist: int(dist.dim), _normal),
    "dirichlet_frozen": Family("dirichlet", lambda dist: len(dist.alpha), _dirichlet),
    "gaussian_kde": Family("gaussian_kde", lambda dist: int(dist.d), _kde),
}


def joint_family(dist: object) -> Family | None:
    """None for anything but one of SciPy's joint distributions that can be read."""
    kinds = type(dist).__mro__ if is_scipy(dist) else ()
    return next((_FAMILIES[kind.__name__] for kind in kinds if kind.__name__ in _FAMILIES), None)
