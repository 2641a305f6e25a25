"""The rules that this process has handed out, so that one can be recognised from its two arrays alone.

``chaospy.fit_quadrature`` is given nodes and weights, but not the order or the inputs. Those are kept here with a few
of the nodes, which finds the rule again from any copy of the arrays without keeping them alive.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from numpoly import ndpoly

Array = NDArray[np.float64]
#: Model outputs, real or complex.
Values = NDArray[Any]

#: How many rules are remembered, and how many nodes and inputs of each.
_MOST_RULES, _SAMPLED_NODES, _SAMPLED_INPUTS = 1024, 8, 32
#: Coordinates and weights count as equal within this share of their range, which forgives a trip through text.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Origin:
    """How to make a rule again, and how to project values at its nodes onto an expansion."""

    build: Callable[[], tuple[Array, Array]]
    project: Callable[[ndpoly, Values], Values]
    #: Whether the projection is linear in the values, so that their mean can be kept out of it.
    linear: bool = True


def _slack(rows: Array) -> Array:
    return _TOLERANCE * np.ptp(rows, axis=1) + 1e-14 * np.abs(rows).max(axis=1)


def _table(nodes: Array, weights: Array, columns: NDArray[np.intp] | slice) -> Array:
    return np.vstack([nodes[:_SAMPLED_INPUTS, columns], weights[columns]])


@dataclass(frozen=True)
class KnownRule:
    #: None for a mix of rules, which has no interpolant.
    origin: Origin | None
    shape: tuple[int, ...]
    columns: NDArray[np.intp]
    sample: Array
    #: The very array that was handed out, as long as the caller keeps it.
    weights: weakref.ref[Array]

    def is_at(self, table: Array, slack: Array) -> bool:
        """Like `is_among`, it takes a table with or without its last row, the weights."""
        return bool((np.abs(table[:, self.columns] - self.sample[: len(table)]) <= slack[:, None]).all())

    def is_among(self, table: Array, slack: Array) -> bool:
        return all((np.abs(table.T - column) <= slack).all(axis=1).any() for column in self.sample[: len(table)].T)


_known: deque[KnownRule] = deque(maxlen=_MOST_RULES)
_disowned: weakref.WeakValueDictionary[int, Array] = weakref.WeakValueDictionary()


def remember(nodes: Array, weights: Array, origin: Origin | None) -> None:
    columns = np.linspace(0, len(weights) - 1, _SAMPLED_NODES).astype(np.intp)
    _known.appendleft(KnownRule(origin, nodes.shape, columns, _table(nodes, weights, columns), weakref.ref(weights)))


def disown(weights: Array) -> None:
    """Note the weights of one of chaospy's own rules, if their numbers could not tell it from a known one."""
    if np.size(weights) == 1:
        _disowned[id(weights)] = weights


def may_be_known(nodes: Array, weights: Array) -> bool:
    """Whether this is a single node that equals a known rule, and is not known to come from chaospy."""
    if len(weights) != 1 or _disowned.get(id(weights)) is weights:
        return False
    table = _table(nodes, weights, slice(None))
    return any(
        each.shape == nodes.shape and each.is_at(table, _TOLERANCE * np.abs(table[:, 0])) for each in list(_known)
    )


def _is_sorted(nodes: Array) -> bool:
    return np.array_equal(np.lexsort(nodes[::-1]), np.arange(nodes.shape[1]))


def _may_be_chaospys(nodes: Array) -> bool:
    """Up to five nodes an input, Gauss–Hermite and Newton–Cotes can equal a known rule, but chaospy sorts them."""
    return _is_sorted(nodes) and all(len(np.unique(row)) <= 5 for row in nodes)


def recall(nodes: Array, weights: Array | None) -> KnownRule | None:
    """The latest rule with these nodes and, if they are given, weights: in this order, or else in any."""
    candidates = [each for each in list(_known) if each.shape == nodes.shape]
    if nodes.shape[1] == 1:  # A single node is the same in every rule, so only the array itself can tell.
        return next((each for each in candidates if weights is not None and each.weights() is weights), None)
    if not candidates:
        return None
    table = nodes[:_SAMPLED_INPUTS] if weights is None else _table(nodes, weights, slice(None))
    slack = _slack(table)
    found = next((each for each in candidates if each.is_at(table, slack)), None)
    if found or _may_be_chaospys(nodes):
        return found
    return next((each for each in candidates if each.is_among(table, slack)), None)


def _positions(own: Array, nodes: Array) -> NDArray[np.intp]:
    positions = np.empty(nodes.shape[1], dtype=np.intp)
    positions[np.lexsort(own[::-1])] = np.lexsort(nodes[::-1])
    return positions


def weights_of(nodes: Array) -> Array | None:
    """The weights of the known rule that has these nodes, in their order."""
    if (rule := recall(nodes, None)) is None or rule.origin is None:
        return None
    own, weights = rule.origin.build()
    return weights[np.argsort(_positions(own, nodes))] if own.shape == nodes.shape else None


def arrangement(origin: Origin, nodes: Array, weights: Array) -> NDArray[np.intp]:
    """For each of the origin's nodes, its position in ``nodes``. Raises `ValueError` if the two rules differ."""
    own, given = np.vstack(origin.build()), np.vstack([nodes, weights])
    if own.shape == given.shape:
        positions = _positions(own[:-1], nodes)
        if (np.abs(given[:, positions] - own) <= _slack(own)[:, None]).all():
            return positions
    raise ValueError("some nodes or weights differ from the rule's")


def looks_nested(nodes: Array, weights: Array) -> bool:
    return steps_outward(nodes) and bool(np.ptp(weights))


def steps_outward(nodes: Array) -> bool:
    """Whether the nodes start at a centre and step to either side of it along an axis, as none of chaospy's do."""
    if nodes.shape[1] < 3 or np.count_nonzero(nodes[:, 0] != nodes[:, 1]) != 1 or _is_sorted(nodes):
        return False
    firsts = (row[np.sort(np.unique(row, return_index=True)[1])[:3]] for row in nodes)
    return any(len(first) == 3 and first[1:].min() < first[0] < first[1:].max() for first in firsts)
