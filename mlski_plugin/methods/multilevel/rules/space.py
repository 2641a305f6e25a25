"""Inputs together with a basis on each: everything about a rule but its index set."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

from mlski_plugin.inputs.joint import Inputs, blaming
from mlski_plugin.methods.multilevel.cardinals.axes import Axis
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy, hierarchy
from mlski_plugin.methods.options import RuleOptions
from mlski_plugin.support.arrays import Array

Made = TypeVar("Made")


@dataclass(frozen=True)
class Steps:
    """How one of the paper's variants departs from a tensor basis."""

    single_level: bool
    start_level: int
    #: One shape, or one for each multilevel step.
    shape: float | tuple[float, ...]
    #: The space in which a step of a given shape works.
    space: Callable[[float], Space]


@dataclass(frozen=True)
class Space(ABC):
    """A family of bases is a subclass. It makes each input's axis, with whatever parameters that input has."""

    inputs: Inputs
    #: The name under which the family is registered.
    rule: str

    @abstractmethod
    def _axis(self, index: int) -> Axis:
        """Inputs that get one and the same axis share their set-up."""

    @property
    def steps(self) -> Steps | None:
        """None if the interpolant is one sum of tensor products."""
        return None

    def saved(self) -> RuleOptions:
        """What a file needs, beside the inputs, to make this space again."""
        raise TypeError(
            f"the bases of rule {self.rule!r} are code, which a file cannot hold; keep .values and fit again"
        )

    def __reduce__(self) -> tuple[type[Space], tuple[object, ...]]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __len__(self) -> int:
        return len(self.inputs)

    @cached_property
    def axes(self) -> list[Axis]:
        return [self._axis(index) for index in range(len(self))]

    def _for_each_axis(self, make: Callable[[Axis, int], Made], tops: Sequence[int]) -> list[Made]:
        made: dict[tuple[Axis, int], Made] = {}
        for index, key in enumerate(zip(self.axes, tops)):
            if key not in made:
                with blaming(self.inputs.called(index), self.inputs.marginals[index].label):
                    made[key] = make(*key)
        return [made[key] for key in zip(self.axes, tops)]

    def nodes(self, tops: Sequence[int]) -> list[Array]:
        """The 1-D nodes of each axis up to its top level."""
        return self._for_each_axis(lambda axis, top: axis.nodes(top), tops)

    def hierarchies(self, tops: Sequence[int]) -> list[Hierarchy]:
        def make(axis: Axis, top: int) -> Hierarchy:
            found = hierarchy(axis.basis, top)
            found.to_surpluses, found.means  # noqa: B018  (whatever can fail does so here, before runs are spent)
            return found

        return self._for_each_axis(make, tops)
