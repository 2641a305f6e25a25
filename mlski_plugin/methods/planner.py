"""What a study asks of a planner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason


@dataclass(frozen=True)
class Plan:
    """A batch of physical points to run, ``(d, n)``, and the arrays that the planner wants to remember."""

    points: Array
    notes: Mapping[str, Any]


@dataclass(frozen=True)
class Round:
    """A stored `Plan`, with the number of the run at each point."""

    runs: Index
    notes: Mapping[str, Any]


class Runs(Protocol):
    """Runs go by their numbers."""

    @property
    def rounds(self) -> list[Round]: ...

    @property
    def brought(self) -> int:
        """How many of the finished and skipped runs the user brought along."""

    @property
    def fields(self) -> Fields | None:
        """The outputs' names, if they have any."""

    def finished(self) -> Index:
        """The runs that have a value, in increasing order."""

    def skipped(self) -> Index: ...

    def points(self, runs: Index) -> Array: ...

    def values(self, runs: Index) -> Values: ...


class History(Runs, Protocol):
    """The runs of a study that is under way."""

    @property
    def revision(self) -> int:
        """It changes whenever a value is retracted."""

    @property
    def spent(self) -> int:
        """How many runs count against the budget."""

    def pending(self) -> list[int]: ...

    def complete_rounds(self) -> int: ...

    def has_settled(self, points: Array) -> Mask:
        """Whether each point has a value or is skipped."""


def random_stream(seed: int, *purpose: int) -> np.random.Generator:
    """A study's draws for one purpose. Seed 0 gives ``default_rng(purpose)``, and any other a child of that."""
    return np.random.default_rng(np.random.SeedSequence(purpose, spawn_key=[seed] if seed else []))


class OverMemory(ValueError):
    """A further round would not fit in memory."""


@dataclass(frozen=True)
class Decision:
    """To go on with a plan, or to stop for a reason."""

    plan: Plan | None = None
    stopped_by: StopReason | None = None


class Planner(ABC):
    """Its answers depend on the history alone, so resuming a study is no special case."""

    #: Whether it can use runs at any points, and do without those that fail.
    takes_any_runs = False

    def needs_first(self, finished: int) -> bool:
        """Whether a study with this many runs, and no round, has to start with `first`."""
        return True

    @abstractmethod
    def first(self, budget: float) -> Plan:
        """``budget`` is the most runs that the whole study may take."""

    @abstractmethod
    def next(self, history: History, budget: float) -> Decision:
        """What to do once no run is pending."""

    @abstractmethod
    def fit(self, history: History, budget: float, stopped_by: StopReason | None) -> Fit | None:
        """None if too few runs have finished."""
