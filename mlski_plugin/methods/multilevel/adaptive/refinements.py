"""What the multilevel planner remembers of a round."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.methods.planner import Plan, Round
from mlski_plugin.support.arrays import Array, Index, MultiIndices


@dataclass(frozen=True)
class Refinement:
    """One batch of runs: the nodes of ``indices``, then the ``probes``."""

    indices: MultiIndices
    #: The positions of the earlier multi-indices that move from the active set to the old set.
    old: Index
    #: Points off the grid, ``(d, P)``, in the grid's variables.
    probes: Array
    #: If not None, probe j is this earlier probe with input j moved to the centre.
    screens: int | None = None

    @classmethod
    def of(cls, planned: Round) -> Refinement:
        notes = planned.notes
        return cls(
            notes["indices"], notes["old"], notes["probes"], None if notes["screens"] < 0 else int(notes["screens"])
        )

    def plan(self, space: Space) -> Plan:
        tops = self.indices.max(axis=0, initial=0).tolist()
        grid = Grid(self.indices, [each.widths for each in space.hierarchies(tops)])
        points = space.inputs.to_physical(np.hstack([grid.coordinates(space.nodes(tops)), self.probes]))
        return Plan(points, {**vars(self), "screens": -1 if self.screens is None else self.screens})


def nodes_and_probes(rounds: list[Round]) -> tuple[Index, Index]:
    """The runs at each."""
    nodes, probes = zip(*(np.split(each.runs, [len(each.runs) - each.notes["probes"].shape[1]]) for each in rounds))
    return np.concatenate(nodes), np.concatenate(probes)
