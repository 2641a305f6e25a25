"""What a study asks of a planner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate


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


class History(Protocol):
    """The rounds of a study, and its runs."""

    @property
    def rounds(self) -> list[Round]: ...

    @property
    def revision(self) -> int:
        """It changes whenever a value is retracted."""

    def complete_rounds(self) -> int: ...

    def points(self, runs: Index) -> Array: ...

    def values(self, runs: Index) -> Values: ...


@dataclass(frozen=True)
class Decision:
    """To go on with a plan, or to stop for a reason."""

    plan: Plan | None = None
    stopped_by: StopReason | None = None


class Planner(ABC):
    """Its answers depend on the history alone, so resuming a study is no special case."""

    @abstractmethod
    def first(self, budget: float) -> Plan:
        """``budget`` is the most runs that the whole study may take."""

    @abstractmethod
    def next(self, history: History, budget: float) -> Decision:
        """What to do once no run is pending."""

    @abstractmethod
    def surrogate(self, history: History, stopped_by: StopReason | None) -> Surrogate | None:
        """None if too few runs have finished."""
