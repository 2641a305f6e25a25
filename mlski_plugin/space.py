"""Inputs together with a basis on each: everything about a rule but its set of levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

from mlski_plugin.arrays import Array
from mlski_plugin.bases.atoms import AtomBasis
from mlski_plugin.bases.axis import AtomAxis, Axis, IntervalAxis, NormalAxis, PlainAxis, ProfileAxis
from mlski_plugin.bases.hierarchy import Hierarchy, hierarchy
from mlski_plugin.bases.interval import ClassicBasis, IntervalBasis
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.bases.scores import ScoreBasis
from mlski_plugin.inputs.joint import Inputs, blaming
from mlski_plugin.inputs.laws import Atoms, Marginal, Normal, Uniform
from mlski_plugin.inputs.profile import Profile
from mlski_plugin.options import Options

Made = TypeVar("Made")


@lru_cache(maxsize=512)
def _shared(kind: type[Basis], *arguments: Any) -> Any:
    return kind(*arguments)


def _default_axis(marginal: Marginal, shape: float, degree: int | None, reach: float) -> Axis:
    law = marginal.law
    if isinstance(law, Uniform):
        return IntervalAxis(marginal, _shared(IntervalBasis, shape, 4 if degree is None else degree))
    if isinstance(law, Normal):
        return NormalAxis(marginal, _shared(ScoreBasis, shape, degree, reach, None))
    if isinstance(law, Atoms):
        return AtomAxis(marginal, _shared(AtomBasis, law))
    return ProfileAxis(marginal, _shared(ScoreBasis, shape, degree, reach, law), law)


def _classic_axis(marginal: Marginal, shape: float) -> Axis:
    law = marginal.law
    if isinstance(law, Atoms) or not math.isfinite(marginal.upper - marginal.lower):
        raise ValueError("the paper's rules need continuous, bounded and independent inputs; use rule='mlski'")
    return IntervalAxis(marginal, _shared(ClassicBasis, shape, law if isinstance(law, Profile) else None))


@dataclass(frozen=True)
class Space:
    inputs: Inputs
    options: Options
    #: A third party's bases, in the physical variables. They replace the built-in ones.
    bases: Sequence[Basis] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self.inputs, self.options, self.bases)

    def __len__(self) -> int:
        return len(self.inputs)

    def blaming(self, index: int) -> Any:
        return blaming(index, self.inputs.marginals[index].label)

    @cached_property
    def axes(self) -> list[Axis]:
        if self.bases:
            return [PlainAxis(*pair) for pair in zip(self.inputs.marginals, self.bases)]
        options, made = self.options, {}
        shape = options.shape[0] if isinstance(options.shape, tuple) else options.shape
        for index, marginal in enumerate(self.inputs.marginals):
            if id(marginal) not in made:
                with self.blaming(index):
                    made[id(marginal)] = (
                        _default_axis(marginal, shape, options.degree, options.reach)
                        if options.rule == "mlski"
                        else _classic_axis(marginal, shape)
                    )
        return [made[id(marginal)] for marginal in self.inputs.marginals]

    def with_shape(self, shape: float) -> Space:
        return replace(self, options=replace(self.options, shape=shape))

    def _for_each_axis(self, make: Callable[[Axis, int], Made], tops: Sequence[int]) -> list[Made]:
        made: dict[tuple[Axis, int], Made] = {}
        for index, key in enumerate(zip(self.axes, tops)):
            if key not in made:
                with self.blaming(index):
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
