"""The runs that a tuned surrogate is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mlski_plugin.support.arrays import Array, Index


@dataclass(frozen=True, eq=False)
class Data:
    """Some rows of a table of values. The table is never copied whole, since it may be a large field."""

    #: The standard points of the chosen rows, ``(d, N)``.
    x: Array
    table: Array
    rows: Index
    #: Pairs of positions among the chosen rows, ``(2, pairs)``, whose points are close together.
    twins: Index = field(default_factory=lambda: np.empty((2, 0), dtype=np.intp))
    #: The noise that each column seemed to have before the twins were run.
    suspected: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, columns: Index) -> Array:
        return self.table[np.ix_(self.rows, columns)]

    def at(self, positions: Index) -> Data:
        place = np.full(len(self), -1)
        place[positions] = np.arange(len(positions))
        twins = place[self.twins]
        return Data(
            self.x[:, positions], self.table, self.rows[positions], twins[:, (twins >= 0).all(axis=0)], self.suspected
        )
