"""All the inputs of a problem."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mlski_plugin.inputs import chaospy_internals as internals
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.from_scipy import describe, is_scipy, read_scipy
from mlski_plugin.inputs.marginals import Distribution, Marginal
from mlski_plugin.inputs.sources import Reader, quietly
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.limits import MAX_DIMENSION
from mlski_registry.distributions import is_pair

_KINDS = "a chaospy distribution, a list of scipy.stats distributions or (low, high) pairs, or a dimension"


@dataclass(frozen=True)
class Inputs:
    """The grid is built on independent ``marginals``; ``blocks`` map some of them to dependent inputs."""

    marginals: Sequence[Marginal]
    blocks: Sequence[Block] = ()

    def __len__(self) -> int:
        return len(self.marginals)

    @property
    def names(self) -> list[str]:
        return [f"x{axis}" for axis in range(len(self))]

    @property
    def groups(self) -> dict[str, list[int]]:
        """Named groups of inputs, by their positions."""
        return {}

    def as_data(self) -> Inputs:
        """Without the code that a file cannot hold."""
        return replace(self, blocks=[block.as_data() for block in self.blocks])

    @property
    def distributions(self) -> list[Distribution]:
        return [each.distribution for each in self.marginals]

    @cached_property
    def _placement(self) -> Array:
        return np.array([(each.shift, each.scale, each.lower, each.upper) for each in self.marginals]).T[..., None]

    @property
    def scales(self) -> Array:
        """``(d, 1)``"""
        return self._placement[1]

    def to_standard(self, points: Array) -> Array:
        """Independent variables, before their shifts and scales."""
        return (points - self._placement[0]) / self.scales

    def from_standard(self, x: Array) -> Array:
        shift, scale, lower, upper = self._placement
        return (shift + scale * x).clip(lower, upper)

    def to_independent(self, points: Array) -> Array:
        """The inverse of `to_physical`. It is not finite outside the support of dependent inputs."""
        points = points.copy() if self.blocks else points
        for block in self.blocks:
            points[block.axes] = block.to_scores(points[block.axes])
        return points

    def at_scores(self, z: Array) -> Array:
        """The independent variables at ``(d, N)`` normal scores. `to_physical` takes them on to the inputs."""
        return np.array([marginal.at_scores(row) for marginal, row in zip(self.marginals, z, strict=True)])

    def to_physical(self, points: Array) -> Array:
        """Map grid points in place."""
        for block in self.blocks:
            with blaming(block.axes.tolist(), self.marginals[block.axes[0]].label):
                points[block.axes] = block.to_physical(points[block.axes])
                if not np.isfinite(points[block.axes]).all():
                    raise ValueError(
                        "their map is not finite at some nodes; check that every parameter is valid there (a random "
                        "scale must stay positive, and random bounds in order), or lower reach"
                    )
        return points


@contextmanager
def blaming(which: int | list[int], label: str) -> Iterator[None]:
    """Name the input in any error, and turn chaospy's assertions into errors that callers expect."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        label = label if len(label) <= 120 else label[:119] + "…"
        kind = TypeError if isinstance(error, TypeError) else ValueError
        ours = isinstance(error, TypeError | ValueError)
        cause = str(error) if ours else f"its own methods fail with {type(error).__name__}: {error}"
        raise kind(f"input{'s' * isinstance(which, list)} {which}, {label}: {cause}") from (None if ours else error)


def _add_chaospy(dist: Any, marginals: list[Marginal], blocks: list[Block], reader: Reader) -> None:
    from mlski_plugin.inputs.chaospy_joint import components, groups, read_block, read_component

    start, found, read = len(marginals), {}, {}
    with blaming(list(range(start, start + len(dist))), type(dist).__name__):
        linked = groups(dist)
        parts = components(dist)
        distinct = components(dist, alike=False) if len(linked) < len(dist) else parts
    for group in linked:
        axes, first = [start + index for index in group], parts[group[0]]
        if len(group) == 1:
            if id(first) not in read:
                with blaming(axes[0], first.label):
                    read[id(first)] = read_component(first, reader)
            found[axes[0]] = read[id(first)]
            continue
        with blaming(axes, f"{first.dist}"):
            scores, block = read_block([distinct[index] for index in group], axes, reader)
        found.update(zip(axes, scores))
        blocks += [block] if block else []
    marginals += [found[axis] for axis in sorted(found)]


def _require_unrelated(items: Sequence[Any]) -> None:
    owners: dict[int, Any] = {}
    for item in filter(internals.is_distribution, items):
        if any(owners.setdefault(key, item) is not item for keys in internals.dependencies(item) for key in keys):
            raise ValueError(f"dist lists {item} beside an input that it depends on; join them with chaospy.J")


def read_inputs(dist: Any) -> Inputs:
    if isinstance(dist, Inputs):
        return dist
    if isinstance(dist, Integral) and not isinstance(dist, bool):
        if not 1 <= int(dist) <= MAX_DIMENSION:
            raise ValueError(f"dist={dist} is no dimension; pass an integer from 1 to {MAX_DIMENSION:,}")
        return Inputs([Marginal.uniform(0.0, 1.0, "(0, 1)")] * int(dist))
    if internals.is_distribution(dist) or is_scipy(dist) or is_pair(dist):
        dist = [dist]
    if not isinstance(dist, list | tuple | np.ndarray) or getattr(dist, "ndim", 1) == 0:
        raise TypeError(f"dist={dist!r} is not understood; pass {_KINDS}")
    if not len(dist):
        raise ValueError(f"dist is empty; pass {_KINDS}")
    _require_unrelated(list(dist))

    marginals: list[Marginal] = []
    blocks: list[Block] = []
    reader = Reader()
    with quietly():
        for item in dist:
            if internals.is_distribution(item):
                _add_chaospy(item, marginals, blocks, reader)
            elif is_pair(item):
                label = f"({item[0]}, {item[1]})"
                with blaming(len(marginals), label):
                    marginals.append(Marginal.uniform(float(item[0]), float(item[1]), label))
            elif is_scipy(item):
                with blaming(len(marginals), describe(item)):
                    marginal = reader.marginal(read_scipy(item), describe(item))
                    lower, upper = (float(end) for end in item.support())
                    marginals.append(
                        replace(marginal, lower=max(marginal.lower, lower), upper=min(marginal.upper, upper))
                    )
            else:
                raise TypeError(f"input {len(marginals)}, {item!r}, is not understood; pass {_KINDS}")
    return Inputs(marginals, blocks)
