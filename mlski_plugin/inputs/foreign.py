"""Inputs for a rule that knows nothing of names or fixed values, such as one of chaospy's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.inputs.adapters.from_openturns import is_openturns
from mlski_plugin.inputs.categories import is_constant, is_listed
from mlski_plugin.inputs.entries import read_entries, width
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.marginals import Marginal, Normal, Uniform
from mlski_plugin.inputs.samples import check_not_a_sample
from mlski_plugin.support.arrays import Array
from mlski_registry.distributions import is_pair


@dataclass(frozen=True)
class Foreign:
    """``dist`` is what the rule gets: a list of the inputs that vary, which are the ``rows`` of ``inputs``."""

    dist: Any
    #: None if the rule gets the user's own ``dist``. That is never read, as the rule may serve more than we do.
    inputs: Inputs | None = None
    rows: tuple[int, ...] = ()

    @property
    def output_names(self) -> Sequence[str]:
        return () if self.inputs is None else self.inputs.output_names

    def order(self, order: Any) -> Any:
        each_its_own = self.inputs is not None and np.shape(order) == (len(self.inputs),)
        return [order[row] for row in self.rows] if each_its_own else order

    def complete(self, points: Array) -> Array:
        """The rule's points, with the rows of the fixed inputs put in."""
        if self.inputs is None:
            return points
        given = self.inputs.fixed | dict(zip(self.rows, points))
        return np.array(np.broadcast_arrays(*(given[axis] for axis in range(len(self.inputs)))))

    def argument(self, points: Array) -> object:
        return points if self.inputs is None else self.inputs.argument(self.complete(points))

    def spell(self, point: Array) -> str | None:
        return None if self.inputs is None else self.inputs.spell(self.complete(point))


def _is_respelled(item: object) -> bool:
    return is_openturns(item) or isinstance(item, Marginal)


def _familiar(item: Any, inputs: Inputs, axes: range) -> Iterator[object]:
    """Uniform and normal inputs of OpenTURNS, or of a study file, are respelled in a form that chaospy can take."""
    from scipy import stats

    if not _is_respelled(item) or any(block.axes[0] in axes for block in inputs.blocks):
        yield item
        return
    for index, marginal in enumerate(inputs.marginals[axis] for axis in axes):
        match marginal.distribution:
            case Uniform():
                yield marginal.lower, marginal.upper
            case Normal():
                yield stats.norm(marginal.shift, marginal.scale)
            case _:
                yield item.getMarginal(index)


def for_foreign_rule(dist: object) -> Foreign:
    given = dist if isinstance(dist, list | tuple | np.ndarray) and np.iterable(dist) and not is_pair(dist) else ()
    ours = any(is_constant(item) or is_listed(item) or _is_respelled(item) for item in given)
    if not (ours or isinstance(dist, Mapping) or is_openturns(dist)):
        check_not_a_sample(dist)
        return Foreign(dist)
    inputs, start = read_inputs(dist), 0
    items: list[object] = []
    rows: list[int] = []
    for item in read_entries(dist).items:
        axes = range(start, start := start + width(item))
        if not all(axis in inputs.fixed for axis in axes):
            items += _familiar(item, inputs, axes)
            rows += axes
    return Foreign(items, inputs, tuple(rows))
