"""The established rules, on chaospy's and SciPy's own code, each with its best settings."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from mlski_registry.backends import Quadrature, Rule
from mlski_registry.distributions import parts_of
from mlski_registry.hookspecs import hookimpl


def _check_order(order: Any) -> None:
    if not all(isinstance(each, Integral) and int(each) >= 0 for each in np.ravel(order)):
        raise ValueError(f"order={order!r} must be an integer, 0 or more")


def _merge(nodes: Any, weights: Any) -> Rule:
    """Join nodes that differ only by rounding. chaospy keeps them apart, which would cost it runs."""
    labels = np.empty(nodes.shape, dtype=np.intp)
    for row, label in zip(nodes, labels):
        values, inverse = np.unique(row, return_inverse=True)
        close = np.diff(values) <= 1e-13 * np.maximum(np.abs(values[1:]), np.median(np.abs(values)))
        label[:] = np.append(0, np.cumsum(~close))[inverse]
    _, first, inverse = np.unique(labels, axis=1, return_index=True, return_inverse=True)
    return nodes[:, first], np.bincount(inverse.ravel(), weights).astype(float)


def _sparse(order: Any, dist: Any, rules: list[str]) -> Rule:
    import chaospy

    _check_order(order)
    rules = [
        # chaospy's rule for discrete inputs has equal weights, so it serves only uniform ones.
        ("discrete" if isinstance(part, chaospy.DiscreteUniform) else "gaussian") if part.interpret_as_integer else rule
        for rule, part in zip(rules, parts_of(dist))
    ]
    order = order if np.ndim(order) == 0 else np.asarray(order)
    nodes, weights = chaospy.generate_quadrature(order, dist, rule=rules, sparse=True, growth=True)
    return _merge(np.asarray(nodes, dtype=float), weights)


def _native(rule: str, order: Any, dist: Any) -> Rule:
    if dist.stochastic_dependent:
        raise ValueError("chaospy's sparse grids need independent inputs; use a rule on normal scores")
    return _sparse(order, dist, [rule] * len(dist))


def _through_scores(normal_rule: str, uniform_rule: str, order: Any, dist: Any, reach: float = np.inf) -> Rule:
    """A normal rule, mapped to each input by its quantiles. Uniform inputs keep a rule of their own.

    Scores beyond ``reach`` are pulled in to it, for models that fail in the far tails.
    """
    import chaospy
    from scipy.special import ndtr

    uniform = np.array([isinstance(part, chaospy.Uniform) and not dist.stochastic_dependent for part in parts_of(dist)])
    standard = chaospy.J(*(chaospy.Uniform(0, 1) if flat else chaospy.Normal(0, 1) for flat in uniform))
    nodes, weights = _sparse(order, standard, [uniform_rule if flat else normal_rule for flat in uniform])
    nodes = np.where(uniform[:, None], nodes, nodes.clip(-reach, reach))
    points = _inverse(dist, np.where(uniform[:, None], nodes, ndtr(nodes).clip(2.0**-53, 1 - 2.0**-53)))
    for index, part in enumerate([] if dist.stochastic_dependent else parts_of(dist)):
        if isinstance(part, chaospy.Normal):
            # Directly, because Φ loses the far nodes to rounding.
            median, above = part.inv([0.5, ndtr(1.0)])
            points[index] = median + (above - median) * nodes[index]
    return points, weights


def _inverse(dist: Any, probabilities: Any) -> Any:
    points = dist.inv(probabilities)
    whole = [part.interpret_as_integer for part in parts_of(dist)]
    points[whole] = points[whole].round()
    return points


def _count_sobol(order: int, dist: Any, seed: int = 0) -> int:
    _check_order(order)
    return 2 ** int(order)


def _sobol(order: int, dist: Any, seed: int = 0) -> Rule:
    from scipy.stats import qmc

    count = _count_sobol(order, dist)
    if count * len(dist) > 2**28:
        raise ValueError(f"order={order} means {count:,} Sobol' points, over the limit of 2 GiB; lower the order")
    points = qmc.Sobol(len(dist), bits=52, seed=np.random.default_rng(seed)).random_base2(int(order))
    return _inverse(dist, points.T), np.full(count, 1 / count)


def _baseline(name: str, build: Callable[..., Rule], summary: str, **declared: Any) -> Quadrature:
    return Quadrature(name, build, summary, baseline=True, **{"inputs": "continuous", **declared})


@hookimpl
def mlski_quadratures() -> list[Quadrature]:
    # Gauss and Leja declare no exactness: on some laws, such as the triangle, chaospy misses it.
    return [
        _baseline(
            "clenshaw_curtis",
            partial(_native, "clenshaw_curtis"),
            "chaospy's sparse Clenshaw–Curtis, nested growth",
            inputs="uniform",
            nested=True,
            exactness=lambda order: 2 * order + 1,
        ),
        _baseline("gaussian", partial(_native, "gaussian"), "chaospy's sparse Gauss"),
        _baseline(
            "patterson",
            partial(_native, "patterson"),
            "chaospy's sparse Gauss–Patterson",
            inputs="uniform",
            nested=True,
            exactness=lambda order: 2 * order + 1,
        ),
        _baseline("leja", partial(_native, "leja"), "chaospy's sparse Leja", nested=True),
        _baseline(
            "gauss_hermite_scores",
            partial(_through_scores, "gaussian", "gaussian"),
            "Gauss–Hermite on normal scores, Gauss–Legendre on uniform inputs",
            fallback={"reach": 6},
        ),
        _baseline(
            "genz_keister_scores",
            partial(_through_scores, "genz_keister_16", "patterson"),
            "Genz–Keister on normal scores, Gauss–Patterson on uniform inputs",
            fallback={"reach": 6},
            nested=True,
        ),
        _baseline(
            "sobol",
            _sobol,
            "SciPy's scrambled Sobol' points, 2^order of them",
            inputs="any",
            nested=True,
            randomized=True,
            count=_count_sobol,
        ),
    ]
