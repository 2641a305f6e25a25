"""The outputs as a report names them: with their units, and a series' entries by their places on its axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mlski_plugin.reports.text import printable
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.captions import Caption


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _written(number: float, digits: int) -> str:
    """To so many digits, and without an exponent below ten million."""
    return f"{float(f'{number:.{digits}g}'):z.{max(digits, 7)}g}"


@dataclass(frozen=True, eq=False)
class Axis:
    positions: Array
    name: str = ""
    unit: str = ""

    @cached_property
    def _digits(self) -> int:
        """Enough to tell the positions apart."""
        distinct = np.unique(self.positions).tolist()
        enough = (n for n in range(4, 17) if len({_written(each, n) for each in distinct}) == len(distinct))
        return next(enough, 17)

    def number(self, at: int) -> str:
        return _written(self.positions[at], self._digits)

    def place(self, at: int) -> str:
        """Such as "1259 Hz", or without a unit "frequency 1259"."""
        return f"{self.number(at)} {self.unit}" if self.unit else f"{self.name} {self.number(at)}".strip()

    @property
    def label(self) -> str:
        return with_unit(self.name or "position", self.unit)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the positions span a factor of five, and their logarithms are more evenly spaced than they are."""
        x = self.positions
        if len(x) < 3 or x.dtype.kind not in "iuf" or not 0 < 5 * x.min() <= x.max():
            return False
        linear, logarithmic = (np.abs(np.diff(each)) for each in (x, np.log(x)))
        return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


@dataclass(frozen=True)
class Output:
    """A number, or an array that is shown as a series, and its place in the flat row."""

    name: str
    shape: tuple[int, ...]
    start: int
    unit: str = ""
    axis: Axis | None = None
    #: Why this entry stands for its series, such as "peak".
    role: str = field(default="", compare=False)

    @classmethod
    def of(cls, caption: Caption, shape: tuple[int, ...], start: int) -> Output:
        name, unit, *texts = map(printable, (caption.output, caption.unit, caption.axis_name, caption.axis_unit))
        return cls(name, shape, start, unit, None if caption.axis is None else Axis(caption.axis, *texts))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def label(self) -> str:
        return with_unit(self.name, self.unit) + f", {self.role}" * bool(self.role)

    def entry(self, at: int, role: str = "") -> Output:
        if not self.shape:
            return self
        index = ", ".join(map(str, np.unravel_index(at, self.shape)))
        name = f"{self.name} at {self.axis.place(at)}" if self.axis else f"{self.name}[{index}]"
        return replace(self, name=name, shape=(), start=self.start + at, axis=None, role=role)

    def amount(self, value: float) -> str:
        return f"{value:.10g} {self.unit}".strip()
