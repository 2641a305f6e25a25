"""All the inputs of a problem."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, overload

import numpy as np

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters import from_openturns
from mlski_plugin.inputs.adapters.from_scipy import describe, is_scipy, read_scipy
from mlski_plugin.inputs.adapters.scipy_joints import joint_family
from mlski_plugin.inputs.categories import (
    Categorical,
    is_constant,
    is_integer_valued,
    is_listed,
    is_whole,
    read_constant,
    read_listed,
)
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.entries import Entries, read_entries
from mlski_plugin.inputs.joined import Joined
from mlski_plugin.inputs.marginals import Distribution, Marginal
from mlski_plugin.inputs.profile import Mixed
from mlski_plugin.inputs.samples import advice
from mlski_plugin.inputs.sources import Reader, quietly
from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.limits import MAX_DIMENSION
from mlski_registry.distributions import is_pair


def _called(names: Sequence[str], axes: int | list[int]) -> int | str | list[int] | list[str]:
    if not names:
        return axes
    return [names[axis] for axis in axes] if isinstance(axes, list) else names[axes]


@dataclass(frozen=True)
class Inputs:
    """The grid is built on independent ``marginals``; ``blocks`` map some of them to dependent inputs."""

    marginals: Sequence[Marginal]
    blocks: Sequence[Block] = ()
    #: Each input's name and group, if the user gave them.
    given_names: Sequence[str] = ()
    given_groups: Sequence[str] = ()
    #: The inputs whose values were written as integers, or whose law has only those. The model gets them as such.
    whole: Sequence[int] = ()
    #: What the model takes. An array holds the codes of labels; a list or a mapping holds the labels.
    form: Literal["array", "list", "mapping"] = "array"
    #: A SALib problem's names for the entries of the model's result, which stays an array.
    output_names: Sequence[str] = ()
    #: The warnings that were given when inputs were fitted to draws. Reports repeat them.
    doubts: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.marginals)

    @property
    def names(self) -> list[str]:
        return list(self.given_names) or [f"x{axis}" for axis in range(len(self))]

    @property
    def groups(self) -> dict[str, list[int]]:
        """Named groups of inputs, by their positions."""
        groups: dict[str, list[int]] = {}
        for axis, group in enumerate(self.given_groups):
            groups.setdefault(group, []).append(axis)
        return groups

    def named_entries(self, shape: tuple[int, ...]) -> Fields | None:
        """The ``output_names``, if a result of this shape has an entry for each."""
        names = tuple(self.output_names)
        return Fields(names, ((),) * len(names)) if math.prod(shape) == len(names) else None

    @cached_property
    def categories(self) -> dict[int, tuple[str | bool, ...]]:
        """The labels of each categorical input. In points, a label is its position among them."""
        return {axis: each.labels for axis, each in enumerate(self.distributions) if isinstance(each, Categorical)}

    @cached_property
    def fixed(self) -> dict[int, float]:
        """The value of each input that has only one. For a lone label it is the code, 0."""
        return {axis: float(each.lower) for axis, each in enumerate(self.marginals) if each.lower == each.upper}

    @cached_property
    def ranks(self) -> Index:
        """Each input's place in an order that goes by its law and its name. Random draws that go by it are the same
        however the user lists the inputs."""
        keys = [
            (*(float(f"{x:.9g}") for x in each.at_scores([-1.0, 1.0])), name)
            for each, name in zip(self.marginals, self.given_names or [""] * len(self))
        ]
        return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))

    @property
    def all_marginals(self) -> list[Marginal]:
        """Those of the independent variables, and those that copulas join."""
        return [*self.marginals, *(each for block in self.blocks for each in block.own_marginals)]

    @cached_property
    def are_mixed(self) -> bool:
        """Whether any input has atoms beside a density."""
        return any(isinstance(each.distribution, Mixed) for each in self.all_marginals)

    @property
    def varying(self) -> int:
        """How many inputs are not fixed."""
        return len(self) - len(self.fixed)

    @overload
    def called(self, axes: int) -> int | str: ...

    @overload
    def called(self, axes: list[int]) -> list[int] | list[str]: ...

    def called(self, axes: int | list[int]) -> int | str | list[int] | list[str]:
        """What messages call one input or several: their names if they were given any, else their positions."""
        return _called(self.given_names, axes)

    def by_name(self, points: Array) -> dict[str, Any]:
        """``(d, N)`` points as an array for each input, or one ``(d,)`` point as a value for each, with labels."""
        rows: list[Any] = list(points)
        for axis in self.whole:
            rows[axis] = np.rint(rows[axis]).astype(np.int64)
        for axis, labels in self.categories.items():
            alike = len(set(map(type, labels))) == 1
            rows[axis] = np.array(labels, dtype=None if alike else object)[np.rint(rows[axis]).astype(np.intp)]
        for axis in [*self.whole, *self.categories] if points.ndim == 1 else ():
            rows[axis] = np.asarray(rows[axis]).item()
        return dict(zip(self.names, rows))

    def unseen(self, points: Array) -> str | None:
        """The first label that none of the ``(d, N)`` points has, in words."""
        for axis, labels in self.categories.items():
            if len(missing := np.setdiff1d(np.arange(len(labels)), np.rint(points[axis]))):
                return f"the label {labels[missing[0]]!r} of input {self.called(axis)!r}"
        return None

    def argument(self, points: Array) -> object:
        """Points in the form that the model takes."""
        if self.form == "array":
            return points
        named = self.by_name(points)
        for axis in self.whole if points.ndim > 1 else ():  # Arrays of integers would overflow without a warning.
            named[self.names[axis]] = named[self.names[axis]].astype(float)
        return named if self.form == "mapping" else list(named.values())

    def spell(self, point: Array) -> str | None:
        """One point for a message, if names or labels make it clearer than its numbers."""
        if not self.given_names and not self.categories:
            return None
        named = list(self.by_name(point).items())
        parts = [f"{name}={value:.8g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in named]
        return ", ".join(parts[:12] + ["…"] * (len(parts) > 12))

    def as_data(self) -> Inputs:
        """Without the code that a file cannot hold."""
        return replace(self, blocks=[block.as_data(self.variables_of(block)) for block in self.blocks])

    def variables_of(self, block: Block) -> list[Marginal]:
        """The independent variables that a block maps."""
        return [self.marginals[axis] for axis in block.axes]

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

    def to_independent(self, points: Array, spread: bool = False) -> Array:
        """The inverse of `to_physical`, not finite outside the support of dependent inputs. See `spread_scores`."""
        points = points.copy() if self.blocks else points
        for block in self.blocks:
            points[block.axes] = (block.spread_scores if spread else block.to_scores)(points[block.axes])
        return points

    def at_scores(self, z: Array) -> Array:
        """The independent variables at ``(d, N)`` normal scores. `to_physical` takes them on to the inputs."""
        return np.array([marginal.at_scores(row) for marginal, row in zip(self.marginals, z, strict=True)])

    def within(self, x: Array, reach: float) -> Mask:
        """Which of the ``(d, N)`` independent variables are in the support, and no further out in a tail than that."""
        found = np.ones(x.shape[1], dtype=bool)
        for marginal, row in zip(self.marginals, x):
            low, high = marginal.at_scores([-1.001 * reach, 1.001 * reach])
            found &= marginal.contains(row) & ((low <= row) & (row <= high) | (not marginal.distribution.has_tails))
        return found

    def to_physical(self, points: Array) -> Array:
        """Map grid points in place."""
        for block in self.blocks:
            with blaming(self.called(block.axes.tolist()), self.marginals[block.axes[0]].label):
                points[block.axes] = block.to_physical(points[block.axes])
                if not np.isfinite(points[block.axes]).all():
                    raise ValueError(
                        "their map is not finite at some nodes; check that every parameter is valid there (a random "
                        "scale must stay positive, and random bounds in order), or lower reach"
                    )
        return points


@contextmanager
def blaming(which: int | str | list[int] | list[str], label: str) -> Iterator[None]:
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
        raise kind(f"input{'s' * isinstance(which, list)} {which!r}, {label}: {cause}") from (None if ours else error)


class _Collected:
    """The inputs that have been read so far."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._reader = names, Reader()
        self.marginals: list[Marginal] = []
        self.blocks: list[Block] = []
        self.whole: list[int] = []

    def _blaming(self, axes: int | list[int], label: str) -> AbstractContextManager[None]:
        return blaming(_called(self._names, axes), label)

    def _add_chaospy(self, dist: internals.Chaospy) -> None:
        from mlski_plugin.inputs.adapters.chaospy_joint import components, groups, read_block, read_component

        start, found, read = len(self.marginals), {}, {}
        with self._blaming(list(range(start, start + len(dist))), type(dist).__name__):
            linked = groups(dist)
            parts = components(dist)
            distinct = components(dist, alike=False) if len(linked) < len(dist) else parts
        for group in linked:
            axes, first = [start + index for index in group], parts[group[0]]
            if len(group) == 1:
                if id(first) not in read:
                    with self._blaming(axes[0], first.label):
                        read[id(first)] = read_component(first, self._reader)
                found[axes[0]] = read[id(first)]
                continue
            with self._blaming(axes, f"{first.dist}"):
                scores, block = read_block([distinct[index] for index in group], axes, self._reader)
            found.update(zip(axes, scores))
            self.blocks += [block] if block else []
        self.marginals += [found[axis] for axis in sorted(found)]

    def _add_openturns(self, dist: Any) -> None:
        start, found = len(self.marginals), {}
        for group in from_openturns.linked(dist):
            axes = [start + index for index in group]
            part = dist if len(group) == dist.getDimension() else dist.getMarginal(group)
            if len(group) == 1:
                with self._blaming(axes[0], from_openturns.describe(part)):
                    found[axes[0]] = from_openturns.read_marginal(part, self._reader)
                continue
            with self._blaming(axes, from_openturns.describe(part)):
                scores, block = from_openturns.read_block(part, axes, self._reader)
            found.update(zip(axes, scores))
            self.blocks.append(block)
        self.marginals += [found[axis] for axis in sorted(found)]

    def _read_single(self, item: Any) -> Marginal:
        if isinstance(item, Marginal):  # A study file's normal input.
            return item
        axis = len(self.marginals)
        if is_listed(item) or is_constant(item):
            self.whole += [axis] * is_whole(item)
            with self._blaming(axis, repr(item)):
                return read_listed(item) if is_listed(item) else read_constant(item)
        if is_pair(item):
            with self._blaming(axis, label := f"({item[0]}, {item[1]})"):
                return Marginal.uniform(float(item[0]), float(item[1]), label)
        if is_scipy(item):
            with self._blaming(axis, describe(item)):
                marginal = self._reader.marginal(read_scipy(item), describe(item))
                lower, upper = (float(end) for end in item.support())
                return replace(marginal, lower=max(marginal.lower, lower), upper=min(marginal.upper, upper))
        raise TypeError(
            f"input {_called(self._names, axis)!r}, {item!r:.80}, is not understood; pass a distribution, "
            "a (low, high) pair, a number, a list of labels, or a mapping of labels or numbers to probabilities"
            + advice(item)
        )

    def add(self, item: object) -> None:
        start = len(self.marginals)
        if family := joint_family(item):
            with self._blaming(list(range(start, start + family.width(item))), family.name):
                item = Joined(*family.read(item, self._reader), family.name)
        if isinstance(item, Joined):
            self.marginals += item.marginals
            self.blocks += item.blocks_from(start)
            self.whole += [start + axis for axis in item.whole]
            return
        if internals.is_distribution(item):
            self._add_chaospy(item)
        elif from_openturns.is_openturns(item):
            self._add_openturns(item)
        else:
            self.marginals.append(self._read_single(item))
        if not (is_listed(item) or is_constant(item)):
            self.whole += [
                axis for axis in range(start, len(self.marginals)) if is_integer_valued(self.marginals[axis])
            ]


def _require_unrelated(entries: Entries) -> None:
    owners: dict[int, object] = {}
    for item in filter(internals.is_distribution, entries.items):
        if any(owners.setdefault(key, item) is not item for keys in internals.dependencies(item) for key in keys):
            how = ", as in {('a', 'b'): chaospy.J(a, b)}" * entries.by_name
            raise ValueError(f"dist lists {item} beside an input that it depends on; join them with chaospy.J{how}")


def read_inputs(dist: object) -> Inputs:
    if isinstance(dist, Inputs):
        return dist
    if isinstance(dist, Integral) and not isinstance(dist, bool):
        if not 1 <= int(dist) <= MAX_DIMENSION:
            raise ValueError(f"dist={dist} is no dimension; pass an integer from 1 to {MAX_DIMENSION:,}")
        return Inputs([Marginal.uniform(0.0, 1.0, "(0, 1)")] * int(dist))
    entries = read_entries(dist)
    _require_unrelated(entries)
    read = _Collected(entries.names)
    with quietly():
        for item in entries.items:
            read.add(item)
    inputs = Inputs(
        read.marginals, read.blocks, entries.names, entries.groups, read.whole, output_names=entries.outputs
    )
    doubts = [doubt for item in entries.items if isinstance(item, Joined) for doubt in item.doubts]
    return replace(
        inputs, doubts=doubts, form="mapping" if entries.by_name else "list" if inputs.categories else "array"
    )
