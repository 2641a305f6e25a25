"""A study is a sequence of rounds. Stored, they are its whole state."""

from __future__ import annotations

from dataclasses import dataclass

from mlski_plugin.arrays import Array, Index, Levels


@dataclass(frozen=True)
class Round:
    """One batch of runs: the nodes of ``levels``, then the ``probes``."""

    levels: Levels
    #: The positions of earlier levels that count as refined from now on.
    retired: Index
    #: Points off the grid, ``(d, P)``, in the grid's variables.
    probes: Array
    #: If not None, probe j is this earlier probe with input j moved to the centre.
    screens: int | None = None
