"""chaospy's established rules, on its own code, each with its best settings."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement, product
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_registry.backends import Order, Quadrature, Rule
from mlski_registry.distributions import parts_of
from mlski_registry.hookspecs import hookimpl
from mlski_registry.known_rules import Array

if TYPE_CHECKING:
    from chaospy import Distribution


def check_order(order: Order) -> None:
    if not all(isinstance(each, Integral) and int(each) >= 0 for each in np.ravel(order)):
        raise ValueError(f"order={order!r} must be an integer, 0 or more")


def _merge(nodes: Array, weights: ArrayLike) -> Rule:
    """Join nodes that differ only by rounding. chaospy keeps them apart, which would cost it runs."""
    labels = np.empty(nodes.shape, dtype=np.intp)
    for row, label in zip(nodes, labels):
        values, inverse = np.unique(row, return_inverse=True)
        close = np.diff(values) <= 1e-13 * np.maximum(np.abs(values[1:]), np.median(np.abs(values)))
        label[:] = np.append(0, np.cumsum(~close))[inverse]
    _, first, inverse = np.unique(labels, axis=1, return_index=True, return_inverse=True)
    return nodes[:, first], np.bincount(inverse.ravel(), weights).astype(float)


def sparse_rule(order: Order, dist: Distribution, rules: list[str]) -> Rule:
    """chaospy's sparse grid, with one of its rules for each input."""
    import chaospy

    check_order(order)
    rules = [
        # chaospy's rule for discrete inputs has equal weights, so it serves only uniform ones.
        ("discrete" if isinstance(part, chaospy.DiscreteUniform) else "gaussian") if part.interpret_as_integer else rule
        for rule, part in zip(rules, parts_of(dist))
    ]
    order = order if np.ndim(order) == 0 else np.asarray(order)
    nodes, weights = chaospy.generate_quadrature(order, dist, rule=rules, sparse=True, growth=True)
    nodes = np.asarray(nodes, dtype=float)
    for row, rule, part in zip(nodes, rules, parts_of(dist)):
        if rule == "gaussian":
            # Without a formula for a law's recurrence, chaospy takes the middle of its bounds for the mean.
            ((lone,), _), ((pair,), masses) = (chaospy.generate_quadrature(n, part, rule=rule) for n in (0, 1))
            if abs(lone[0] - masses @ pair) > 1e-9 * np.ptp(pair):
                row[row == lone[0]] = masses @ pair
    return _merge(nodes, weights)


def odd_sparse_rule(order: Order, dist: Distribution, rules: list[str]) -> Rule:
    """Like `sparse_rule`, with 2l + 1 nodes at level l. chaospy's Gauss and Leja rules take l + 1, whatever ``growth``.

    Odd rules of a symmetric input share their centre, which saves many nodes. For order n and d inputs, this is
    Smolyak's sum of (−1)^(n − |l|)·C(d − 1, n − |l|) times the tensor rule of levels l, over n − d < |l| ≤ n.
    """
    import chaospy

    check_order(order)
    dimension = len(dist)
    orders = np.broadcast_to(order, dimension).tolist()
    least = min(orders)
    # As in chaospy, an input of a higher order than the least starts at a higher level.
    ladders = [
        [chaospy.generate_quadrature(2 * level, part, rule=rule) for level in range(top - least, top + 1)]
        for top, part, rule in zip(orders, parts_of(dist), rules)
    ]
    nodes: list[tuple[float, ...]] = []
    weights: list[float] = []
    for total in range(max(least - dimension + 1, 0), least + 1):
        factor = (-1.0) ** (least - total) * math.comb(dimension - 1, least - total)
        for raised in combinations_with_replacement(range(dimension), total):
            factors = [ladder[raised.count(axis)] for axis, ladder in enumerate(ladders)]
            nodes += product(*(x[0] for x, _ in factors))
            weights += [factor * math.prod(each) for each in product(*(w for _, w in factors))]
    return _merge(np.array(nodes, dtype=float).T, weights)


def _native(rule: str, order: Order, dist: Distribution) -> Rule:
    if dist.stochastic_dependent:
        raise ValueError("chaospy's sparse grids need independent inputs; use a rule on normal scores")
    return sparse_rule(order, dist, [rule] * len(dist))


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
    ]
