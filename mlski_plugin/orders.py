"""The total-degree grid that an ``order`` stands for: its size, its cost and its depth."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import accumulate

from mlski_plugin.bases.protocol import Basis, widths
from mlski_plugin.grids import counting
from mlski_plugin.space import Space

_DEEPEST = 250


class Orders:
    """As in chaospy: the lowest order is the grid's, and each input gets its excess over that for free.

    With ``order=0`` all levels are free, which gives the tensor grid.
    """

    def __init__(self, space: Space, orders: Sequence[int], order: int | None = None) -> None:
        self.space = space
        self.orders = list(orders)
        self.order = min(orders) if order is None else order
        self.skew = [each - self.order for each in orders]
        self._widths = cache(widths)

    def lowered(self, steps: int) -> Orders:
        return Orders(self.space, [each - steps for each in self.orders])

    def count(self, axes: slice = slice(None), repeated: bool = False) -> int:
        """The number of nodes; with ``repeated``, counting each again on every later level."""
        series: Counter[tuple[int, ...]] = Counter()
        bases = (axis.basis for axis in self.space.axes[axes])
        for (basis, free), copies in Counter(zip(bases, self.skew[axes])).items():
            added = self._widths(basis, self.order + free)
            added = list(accumulate(added)) if repeated else added
            series[(sum(added[: free + 1]), *added[free + 1 :])] += copies
        return counting.count_nodes(series) if series else 1

    def overhead(self, nodes: int) -> int:
        """Roughly the bytes that the levels and the two half grids take."""
        dimension = len(self.orders)
        # By the lemma with one slack variable, which turns "at most the order" into "exactly".
        levels = counting.count_levels(self.order, [0] * (dimension + 1))
        levels = min(nodes, levels * math.prod((free + 1) ** n for free, n in Counter(self.skew).items()))
        half = self.count(slice(dimension // 2, None))
        return levels * (4 * dimension + 100) + half * 8 * (2 * dimension + 4 * self.order)

    def depths(self) -> list[int]:
        """The last level of each axis that adds a node."""
        depths: dict[tuple[Basis, int], int] = {}
        wanted = [(axis.basis, order) for axis, order in zip(self.space.axes, self.orders)]
        for basis, order in set(wanted):
            added = self._widths(basis, order)
            depths[basis, order] = depth = sum(map(bool, added)) - 1
            if not 0 <= depth <= _DEEPEST or min(added[: depth + 1]) < 1:
                raise ValueError(
                    f"{type(basis).__name__} adds {added} nodes by level; a basis must add some at "
                    f"every level until it stops for good, and can have {_DEEPEST} levels"
                )
        return [depths[each] for each in wanted]
