"""Every form of ``dist``, as a chaospy distribution."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from chaospy import Distribution


def is_pair(item: Any) -> bool:
    """Whether this is a ``(low, high)`` pair."""
    sized = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim == 1)
    return sized and len(item) == 2 and all(isinstance(bound, Real) for bound in item)


def _one(index: int, item: Any) -> Distribution:
    import chaospy

    if isinstance(item, chaospy.Distribution):
        return item
    if is_pair(item):
        if not -math.inf < item[0] < item[1] < math.inf:
            raise ValueError(f"input {index}, ({item[0]}, {item[1]}): its bounds must be finite and increasing")
        return chaospy.Uniform(float(item[0]), float(item[1]))
    if hasattr(item, "kwds") and hasattr(item, "pdf"):
        # chaospy's own classes know their recurrences, which its Gauss rules need to do their best.
        if item.dist.name == "norm":
            return chaospy.Normal(item.mean(), item.std())
        if item.dist.name == "uniform":
            return chaospy.Uniform(*item.support())
        return chaospy.ScipyStatsDist(item)
    if hasattr(item, "kwds") and item.dist.name in ("randint", "binom", "bernoulli"):
        first, last = map(int, item.support())
        if item.dist.name == "randint":
            return chaospy.DiscreteUniform(first, last)
        if first == 0:
            return chaospy.Binomial(last, item.mean() / last)
    if hasattr(item, "icdf") and not any("Discrete" in kind.__name__ for kind in type(item).__mro__):
        lower, upper = float(item.icdf(1e-15)), float(item.iccdf(1e-15))
        return chaospy.UserDistribution(
            lambda x: item.cdf(x), lambda x: item.pdf(x), lambda: lower, lambda: upper, lambda q: item.icdf(q)
        )
    raise TypeError(
        f"input {index}, {item!r}, has no chaospy form; pass a chaospy distribution, "
        "a continuous, uniform or binomial scipy.stats distribution, or a (low, high) pair"
    )


def as_chaospy(dist: object) -> Distribution:
    """Inputs as one chaospy distribution.

    Parameters
    ----------
    dist
        A chaospy distribution, a list of scipy.stats distributions or ``(low, high)`` pairs, or an integer d for
        the unit cube.

    Returns
    -------
    chaospy.Distribution
        ``dist`` itself if it is one, and otherwise the joint distribution of independent inputs.

    Examples
    --------
    >>> from mlski_registry import as_chaospy
    >>> as_chaospy([(0, 1), (2, 5)]).upper
    array([1., 5.])
    """
    import chaospy

    if isinstance(dist, chaospy.Distribution):
        return dist
    if isinstance(dist, Integral) and not isinstance(dist, bool):
        dist = [(0, 1)] * int(dist)
    items = list(dist) if isinstance(dist, list | tuple | np.ndarray) and not is_pair(dist) else [dist]
    if not items:
        raise ValueError("dist has no inputs; pass at least one")
    parts = [_one(index, item) for index, item in enumerate(items)]
    # chaospy takes one object listed twice for a single variable; Iid makes independent copies.
    return chaospy.J(*(chaospy.Iid(p, 1)[0] if any(p is q for q in parts[:k]) else p for k, p in enumerate(parts)))


def parts_of(dist: Distribution) -> list[Distribution]:
    """Each input of a chaospy distribution, as a distribution of its own."""
    return [dist] if len(dist) == 1 else [dist[index] for index in range(len(dist))]


def is_integer(dist: object) -> bool:
    """Whether every input is a chaospy or scipy.stats distribution on the integers."""
    items = dist if isinstance(dist, list | tuple) else [dist]
    return all(
        getattr(item, "interpret_as_integer", False) or hasattr(getattr(item, "dist", 0), "pmf") for item in items
    )
