"""What a study asks of a planner."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlski_plugin.adaptive.rounds import Round
from mlski_plugin.designs.space import Space
from mlski_plugin.grids.grid import Grid
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate


class Runs(Protocol):
    """The rounds of a study, and the runs behind their points."""

    @property
    def rounds(self) -> Sequence[Round]: ...

    def runs(self, rounds: int) -> tuple[Index, Index]:
        """The runs at the nodes, and those at the probes, of the first rounds."""

    def points(self, runs: Index) -> Array: ...

    def values(self, runs: Index) -> Values: ...


@dataclass(frozen=True)
class Decision:
    """To go on with a round, or to stop for a reason."""

    round: Round | None = None
    stopped_by: StopReason | None = None


class Planner(ABC):
    """Its answers depend on the stored runs alone, so resuming a study is no special case."""

    def __init__(self, space: Space) -> None:
        self.space = space

    @abstractmethod
    def first(self, room: float) -> Round:
        """``room`` is the number of runs that the budget has left."""

    @abstractmethod
    def next(self, runs: Runs, room: float) -> Decision:
        """What to do once every run has its value."""

    @abstractmethod
    def surrogate(self, runs: Runs, rounds: int, stopped_by: StopReason | None) -> Surrogate:
        """The surrogate of the first ``rounds`` rounds, which are complete."""

    def points(self, new: Round) -> Array:
        """The physical points of a round."""
        space, tops = self.space, new.indices.max(axis=0, initial=0).tolist()
        grid = Grid(new.indices, [each.widths for each in space.hierarchies(tops)])
        return space.inputs.to_physical(np.hstack([grid.coordinates(space.nodes(tops)), new.probes]))
