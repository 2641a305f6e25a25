"""The rules that this process has handed out, so that ``chaospy.fit_quadrature`` can ask one for its exact projection.

That is given nodes and weights, but not the order or the inputs. Those are kept here with a few of the rule's numbers,
which find it again from any copy of the arrays without keeping them alive. A rule that is not found loses some
accuracy, and no more: see `spectral`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from numpoly import ndpoly

Array = NDArray[np.float64]
#: Model outputs, real or complex.
Values = NDArray[Any]


@dataclass(frozen=True)
class Origin:
    """How to make a rule again, and how to project values at its nodes onto an expansion."""

    build: Callable[[], tuple[Array, Array]]
    #: None for a mix of rules, which has no interpolant.
    project: Callable[[ndpoly, Values], Values] | None
    #: Whether the projection is linear in the values, so that their mean can be kept out of it.
    linear: bool = True


class Match(NamedTuple):
    origin: Origin
    weights: Array
    #: For each of the origin's nodes and weights, its position among the nodes that were given.
    positions: NDArray[np.intp]


_known: deque[tuple[tuple[int, ...], Array, Origin]] = deque(maxlen=1024)
_issued: WeakValueDictionary[int, Array] = WeakValueDictionary()


def _digest(rows: list[Array]) -> Array:
    """Eight quantiles of each row, which do not depend on the order of the nodes."""
    return np.array([np.sort(row)[np.linspace(0, len(row) - 1, 8).astype(np.intp)] for row in rows])


def _agree(own: Array, given: Array) -> bool:
    """Whether they are equal to about twelve digits, in those rows that are given."""
    slack = 1e-9 * np.ptp(given, axis=1) + 1e-14 * np.abs(given).max(axis=1)
    return bool((np.abs(given - own[: len(given)]) <= slack[:, None]).all())


def remember(nodes: Array, weights: Array, origin: Origin | None) -> None:
    _issued[id(weights)] = weights
    if origin:
        _known.appendleft((nodes.shape, _digest([*nodes[:32], weights]), origin))


def was_issued(weights: Array) -> bool:
    """Whether this is the very array that a registered rule returned."""
    return _issued.get(id(weights)) is weights


def recall(nodes: Array, weights: Array | None = None) -> Match | None:
    """The latest rule that has these nodes, in any order, and these weights if they are given."""
    last = [] if weights is None else [weights]
    digest = _digest([*nodes[:32], *last])
    for shape, sample, origin in list(_known):
        if shape == nodes.shape and _agree(sample, digest) and (own := np.vstack(origin.build()))[:-1].shape == shape:
            positions = np.empty(shape[1], dtype=np.intp)
            positions[np.lexsort(own[-2::-1])] = np.lexsort(nodes[::-1])
            if _agree(own, np.vstack([nodes, *last])[:, positions]):
                return Match(origin, own[-1], positions)
    return None
