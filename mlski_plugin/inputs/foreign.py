"""Inputs for a rule that knows nothing of names or fixed values, such as one of chaospy's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.inputs.adapters.from_openturns import is_openturns
from mlski_plugin.inputs.adapters.scipy_joints import joint_family
from mlski_plugin.inputs.categories import Categorical, is_constant, is_listed
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.entries import read_entries, width
from mlski_plugin.inputs.joined import Joined
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.marginals import Atoms, Marginal, Normal, Uniform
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
    #: The maps of those dependent inputs for which the rule gets independent variables.
    blocks: Sequence[Block] = ()

    @property
    def output_names(self) -> Sequence[str]:
        return () if self.inputs is None else self.inputs.output_names

    def order(self, order: Any) -> Any:
        each_its_own = self.inputs is not None and np.shape(order) == (len(self.inputs),)
        return [order[row] for row in self.rows] if each_its_own else order

    def complete(self, points: Array) -> Array:
        """The rule's points, with the rows of the fixed inputs put in, and those of dependent ones mapped."""
        if self.inputs is None:
            return points
        given = self.inputs.fixed | dict(zip(self.rows, points))
        found = np.array(np.broadcast_arrays(*(given[axis] for axis in range(len(self.inputs)))))
        for block in self.blocks:
            found[block.axes] = block.to_physical(found[block.axes].reshape(len(block.axes), -1)).reshape(
                -1, *found.shape[1:]
            )
        return found

    def argument(self, points: Array) -> object:
        return points if self.inputs is None else self.inputs.argument(self.complete(points))

    def spell(self, point: Array) -> str | None:
        return None if self.inputs is None else self.inputs.spell(self.complete(point))


def _tabulated(marginal: Marginal) -> object:
    """A continuous input as a SciPy distribution."""
    from scipy import stats

    def score(x: Array) -> Array:
        z = marginal.to_scores(np.ravel(x)).reshape(np.shape(x))
        return np.where(np.isnan(z), 8 * np.sign(x - marginal.at_scores(0)), z)

    class Tabulated(stats.rv_continuous):  # type: ignore[misc]
        def _ppf(self, q: Array) -> Array:
            return marginal.at_scores(stats.norm.ppf(q))

        def _isf(self, q: Array) -> Array:
            return marginal.at_scores(stats.norm.isf(q))

        def _cdf(self, x: Array) -> Array:
            return stats.norm.cdf(score(x))

        def _pdf(self, x: Array) -> Array:
            z, step = score(x), 1e-4
            rise = marginal.at_scores(z + step) - marginal.at_scores(z - step)
            return np.divide(2 * step * stats.norm.pdf(z), rise, out=np.zeros_like(z), where=rise > 0)

    return Tabulated(a=marginal.lower, b=marginal.upper, name="tabulated")()


def _respelled(marginal: Marginal) -> object:
    """An independent variable as an entry of ``dist``, in a form that chaospy can take if there is one."""
    from scipy import stats

    match marginal.distribution:
        case Uniform():
            return marginal.lower, marginal.upper
        case Normal():
            return stats.norm(marginal.shift, marginal.scale)
        case Categorical(_, chances, labels):
            return dict(zip(labels, chances.tolist()))
        case Atoms(values, chances):
            return dict(zip((marginal.shift + marginal.scale * values).tolist(), chances.tolist()))
        case _:
            return _tabulated(marginal)


def _familiar(item: Any, inputs: Inputs, axes: range) -> Iterator[object]:
    """Uniform and normal inputs of OpenTURNS are respelled."""
    if not is_openturns(item) or any(block.axes[0] in axes for block in inputs.blocks):
        yield item
        return
    for index, marginal in enumerate(inputs.marginals[axis] for axis in axes):
        yield _respelled(marginal) if isinstance(marginal.distribution, Uniform | Normal) else item.getMarginal(index)


def _has_no_other_form(item: object) -> bool:
    return isinstance(item, Marginal | Joined | Inputs) or joint_family(item) is not None


def for_foreign_rule(dist: object) -> Foreign:
    given = dist if isinstance(dist, list | tuple | np.ndarray) and np.iterable(dist) and not is_pair(dist) else ()
    ours = any(is_constant(item) or is_listed(item) or is_openturns(item) or _has_no_other_form(item) for item in given)
    if not (ours or isinstance(dist, Mapping) or is_openturns(dist) or _has_no_other_form(dist)):
        check_not_a_sample(dist)
        return Foreign(dist)
    inputs, start = read_inputs(dist), 0
    items: list[object] = []
    rows: list[int] = []
    blocks: list[Block] = []
    for item in [inputs] if inputs is dist else read_entries(dist).items:
        axes = range(start, start := start + (len(inputs) if item is inputs else width(item)))
        varying = [axis for axis in axes if axis not in inputs.fixed]
        if _has_no_other_form(item):
            items += [_respelled(inputs.marginals[axis]) for axis in varying]
            rows += varying
            blocks += [block for block in inputs.blocks if block.axes[0] in axes]
        elif varying:
            items += _familiar(item, inputs, axes)
            rows += axes
    return Foreign(items, inputs, tuple(rows), blocks)
