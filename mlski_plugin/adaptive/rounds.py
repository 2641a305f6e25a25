"""A study is a sequence of rounds. Stored, they are its whole state."""

from __future__ import annotations

from dataclasses import dataclass

from mlski_plugin.support.arrays import Array, Index, MultiIndices


@dataclass(frozen=True)
class Round:
    """One batch of runs: the nodes of ``indices``, then the ``probes``."""

    indices: MultiIndices
    #: The positions of the earlier multi-indices that move from the active set to the old set.
    old: Index
    #: Points off the grid, ``(d, P)``, in the grid's variables.
    probes: Array
    #: If not None, probe j is this earlier probe with input j moved to the centre.
    screens: int | None = None
