"""What every standard distribution can tell. An input is one of them, shifted and scaled."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from mlski_plugin.support.arrays import Array, Mask


class Placement(Protocol):
    """The input is ``shift + scale·distribution``, and lies in [lower, upper]."""

    @property
    def shift(self) -> float: ...

    @property
    def scale(self) -> float: ...

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...


class Standard(ABC):
    discrete: ClassVar[bool] = False
    #: Whether it has values too unlikely to be run, at which a model may still be very large.
    has_tails: ClassVar[bool] = True

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def landmarks(self) -> Array:
        """A few values that pin the distribution down. Checkpoints store them, so they must not change."""

    @abstractmethod
    def at_scores(self, z: Array, placed: Placement) -> Array:
        """The quantiles of the placed distribution at the probabilities Φ(z), for a vector z."""

    def require_polynomials(self, degree: int) -> None:  # noqa: B027  (most have them all)
        """Raise `ValueError` unless there are orthonormal polynomials up to this degree."""

    def contains(self, x: Array, placed: Placement) -> Mask:
        slack = 1e-15 * max((abs(end) for end in (placed.lower, placed.upper) if abs(end) < np.inf), default=0.0)
        return np.isfinite(x) & (x >= placed.lower - slack) & (x <= placed.upper + slack)
