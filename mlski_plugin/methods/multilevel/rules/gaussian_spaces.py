"""The spaces of the three built-in rules: equispaced Gaussians, with one shape for all inputs."""

from __future__ import annotations

import math
import operator
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TypeVar, cast

from mlski_plugin.inputs.joint import Inputs, blaming
from mlski_plugin.inputs.marginals import Atoms, Marginal, Normal, Uniform
from mlski_plugin.inputs.profile import Profile
from mlski_plugin.methods.multilevel.cardinals.atoms import AtomBasis
from mlski_plugin.methods.multilevel.cardinals.axes import AtomAxis, Axis, IntervalAxis, NormalAxis, ProfileAxis
from mlski_plugin.methods.multilevel.cardinals.interval import ClassicBasis, IntervalBasis
from mlski_plugin.methods.multilevel.cardinals.protocol import EngineBasis
from mlski_plugin.methods.multilevel.cardinals.scores import ScoreBasis
from mlski_plugin.methods.multilevel.rules.space import Space, Steps
from mlski_plugin.methods.options import RuleOptions

Kind = TypeVar("Kind", bound=EngineBasis)
_remembered = lru_cache(maxsize=512)(operator.call)


def _shared(kind: Callable[..., Kind], *arguments: Hashable) -> Kind:
    """Equal bases are one object, so that they share their tables."""
    return cast(Kind, _remembered(kind, *arguments))


@dataclass(frozen=True)
class _GaussianSpace(Space):
    options: RuleOptions

    @abstractmethod
    def _axis_for(self, marginal: Marginal, shape: float) -> Axis: ...

    @cached_property
    def _made(self) -> dict[int, Axis]:
        return {}

    def _axis(self, index: int) -> Axis:
        marginal, shape = self.inputs.marginals[index], self.options.shape
        if id(marginal) not in self._made:
            with blaming(self.inputs.called(index), marginal.label):
                self._made[id(marginal)] = self._axis_for(marginal, shape[0] if isinstance(shape, tuple) else shape)
        return self._made[id(marginal)]

    def saved(self) -> RuleOptions:
        return self.options


class DefaultSpace(_GaussianSpace):
    """``mlski``: Gaussians and a polynomial, on nodes that follow each input's distribution."""

    def _axis_for(self, marginal: Marginal, shape: float) -> Axis:
        degree, reach = self.options.degree, self.options.reach
        match marginal.distribution:
            case Uniform():
                return IntervalAxis(marginal, _shared(IntervalBasis, shape, 4 if degree is None else degree))
            case Normal():
                return NormalAxis(marginal, _shared(ScoreBasis, shape, degree, reach, None))
            case Atoms() as atoms:
                return AtomAxis(marginal, _shared(AtomBasis, atoms))
            case Profile() as profile:
                return ProfileAxis(marginal, _shared(ScoreBasis, shape, degree, reach, profile), profile)


class PaperSpace(_GaussianSpace):
    """``mlski_classic`` and ``ski``: plain Gaussians, on the dyadic points of each input's range."""

    def _axis_for(self, marginal: Marginal, shape: float) -> Axis:
        match marginal.distribution:
            case Uniform():
                return IntervalAxis(marginal, _shared(ClassicBasis, shape, None))
            case Profile() as profile if math.isfinite(marginal.upper - marginal.lower):
                return IntervalAxis(marginal, _shared(ClassicBasis, shape, profile))
            case Atoms() as atoms if marginal.lower == marginal.upper:
                return AtomAxis(marginal, _shared(AtomBasis, atoms))
        raise ValueError("the paper's rules need continuous, bounded and independent inputs; use rule='mlski'")

    @property
    def steps(self) -> Steps | None:
        options = self.options
        if self.rule == "ski" or options.start_level > 1 or isinstance(options.shape, tuple):
            return Steps(self.rule == "ski", options.start_level, options.shape, self._with_shape)
        return None

    def _with_shape(self, shape: float) -> Space:
        return replace(self, options=replace(self.options, shape=shape))


def gaussian_space(inputs: Inputs, options: RuleOptions) -> Space:
    return (DefaultSpace if options.rule == "mlski" else PaperSpace)(inputs, options.rule, options)
