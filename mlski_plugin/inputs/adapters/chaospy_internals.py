"""All that is read from chaospy's private attributes, as they are in versions 4.3.2 to 4.3.21.

Importing this does not import chaospy.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array

#: Parts of the names of attributes that differ between equal distributions.
_BOOKKEEPING = ("cache", "dependencies", "exclusion", "indices", "owners", "repr_args", "zloc", "kernel")


#: chaospy has no annotations.
Chaospy = Any


def is_distribution(value: object) -> bool:
    return "chaospy" in sys.modules and isinstance(value, sys.modules["chaospy"].Distribution)


def parameters(dist: Chaospy) -> dict[str, Any]:
    """By name. Each is an array, or a distribution."""
    return dist._parameters


def wrapped(dist: Chaospy) -> Chaospy:
    """The distribution that this one shifts, scales, correlates or truncates, or None."""
    return getattr(dist, "_dist", None)


def dependencies(dist: Chaospy) -> list[set[int]]:
    """For each component, the numbers of the independent variables that it is a function of."""
    return dist._dependencies


def rotation(dist: Chaospy) -> list[int]:
    """The order of the components in the Rosenblatt map: each is conditioned on those before it."""
    return list(dist._rotation)


def nataf_factor(dist: object) -> Array | None:
    """For a ``Nataf`` copula, the matrix that takes independent normal scores to the inputs' own."""
    if not is_distribution(dist) or type(dist) is not sys.modules["chaospy"].Nataf:
        return None
    copula = parameters(dist)["trans"]
    return copula._inv_transform @ copula._permute


class Formulas(NamedTuple):
    """Those of a ``SimpleDistribution``, without the clipping that its public methods add."""

    cdf: Callable[[Array], Array]
    #: Raises ``chaospy.UnsupportedFeature`` if there is none.
    ppf: Callable[[Array], Array]
    lower: Callable[[], Array]
    upper: Callable[[], Array]


def formulas(dist: Chaospy, values: dict[str, Any]) -> Formulas:
    """With these values for its parameters."""
    return Formulas(*(partial(method, **values) for method in (dist._cdf, dist._ppf, dist._lower, dist._upper)))


def walk(dist: Chaospy) -> Iterator[Chaospy]:
    """The distribution and all that it is made of."""
    yield dist
    owned = [part for _, part in getattr(dist, "_owners", {}).values()]
    for part in owned or [*parameters(dist).values(), wrapped(dist)]:
        if is_distribution(part):
            yield from walk(part)


def state_key(value: Any) -> Any:
    """A fingerprint that equal distributions share, also the copies in an ``Iid``."""
    if is_distribution(value):
        state = {name: item for name, item in vars(value).items() if not any(w in name for w in _BOOKKEEPING)}
        return type(value), state_key(state)
    if isinstance(value, dict):
        return tuple((name, state_key(item)) for name, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(state_key, value))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, value.dtype.str, value.tobytes()
    return value if isinstance(value, Hashable) else id(value)


def joint_parts(joint: Chaospy) -> list[tuple[Chaospy, int]]:
    """For each component of a ``J``, the distribution that it comes from and its index there."""
    if len(joint._owners) == len(joint) and all(len(part) == 1 for _, part in joint._owners.values()):
        return [(joint._owners[index][1], 0) for index in range(len(joint))]
    # chaospy's own table is garbled by a multivariate argument that is not the last.
    parts = [*joint._parameters.values(), *(part for _, part in joint._owners.values())]
    owner = {
        frozenset(dependencies): (part, index)
        for part in filter(is_distribution, parts)
        for index, dependencies in enumerate(part._dependencies)
    }
    return [owner[frozenset(dependencies)] for dependencies in joint._dependencies]


def truncated_sides(trunc: Chaospy) -> tuple[bool, bool]:
    """Whether a ``Trunc`` was given a lower and an upper bound. It fills in a missing one with a cut-off."""
    given = [text.partition("=") for text in trunc._repr_args[1:]]
    named = {side for side, _, value in given if value != "None"}
    return "lower" in named, "upper" in named


class Rosenblatt:
    """chaospy's own conditional distributions, given the components that have been observed."""

    def __init__(self) -> None:
        self._cache: dict[Any, Any] = {}

    def cdf(self, dist: Chaospy, index: int, x: Array) -> Array:
        return dist._get_fwd(x, index, self._cache.copy())

    def ppf(self, dist: Chaospy, index: int, q: Array) -> Array:
        return dist._get_inv(np.nan_to_num(q), index, self._cache.copy()) + 0 * q

    def observe(self, dist: Chaospy, index: int, x: Array) -> None:
        dist._get_fwd(x, index, self._cache)
