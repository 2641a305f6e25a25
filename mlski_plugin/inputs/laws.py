"""One input as plain data: a standard law, shifted and scaled.

Bases are built on the law alone. That is why shifting or scaling an input cannot change a weight,
and why inputs of one family share their set-up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlski_plugin.arrays import Array
from mlski_plugin.inputs.profile import Profile

MAX_ATOMS = 100_000


@dataclass(frozen=True)
class Uniform:
    """The uniform law on [0, 1]."""

    support: ClassVar[tuple[float, float]] = (0.0, 1.0)


@dataclass(frozen=True)
class Normal:
    """The standard normal law."""

    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Atoms:
    """A discrete law: increasing values and their positive probabilities."""

    values: Array
    probabilities: Array

    @classmethod
    def of(cls, values: Array, masses: Array) -> Atoms:
        keep = masses > 0
        if not keep.any() or not np.isfinite(masses).all():
            raise ValueError("it has no atom of positive probability; check its parameters")
        return cls(np.asarray(values, dtype=float)[keep], masses[keep] / masses[keep].sum())

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])


Law = Uniform | Normal | Atoms | Profile


@dataclass(frozen=True)
class Marginal:
    """The input ``shift + scale·law``, with scale > 0, which lies in [lower, upper]."""

    law: Law
    shift: float
    scale: float
    lower: float
    upper: float
    label: str

    @classmethod
    def uniform(cls, lower: float, upper: float, label: str) -> Marginal:
        require_bounds(lower, upper)
        return cls(Uniform(), lower, upper - lower, lower, upper, label)


def require_bounds(lower: float, upper: float) -> None:
    if not math.isfinite(upper - lower):
        raise ValueError("its bounds must be finite; for an unbounded input pass an unbounded distribution")
    if not lower < upper:
        raise ValueError(f"its lower bound {lower:g} is not below its upper bound {upper:g}; swap or widen them")


def require_few_atoms(count: float) -> None:
    if count > MAX_ATOMS:
        raise ValueError(
            f"more than {MAX_ATOMS:,} of its atoms matter; truncate it, or describe it by a continuous distribution"
        )
