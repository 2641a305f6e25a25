"""The total-degree index set that an ``order`` stands for: its size, its cost and its depth.

With one order for all inputs it is {l : |l| ≤ order}. Levels count from 0, so on the paper's nodes this is the sparse
grid of its equation (1), with n = order + 1.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import accumulate

from mlski_plugin.methods.multilevel.cardinals.protocol import Basis, widths
from mlski_plugin.methods.multilevel.rules import counting
from mlski_plugin.methods.multilevel.rules.space import Space

#: A level is stored in one byte.
_DEEPEST = 250


class TotalDegreeSet:
    """{l : Σⱼ max(lⱼ − aⱼ, 0) ≤ order}, with the *anisotropy* aⱼ = orders[j] − order.

    As in chaospy, the lowest order is the grid's, and each input gets its excess over that for free.

    With ``order=0`` this is the tensor grid.
    """

    def __init__(self, space: Space, orders: Sequence[int], order: int | None = None) -> None:
        self.space = space
        self.orders = list(orders)
        self.order = min(orders) if order is None else order
        self.anisotropy = [each - self.order for each in orders]
        self._widths = cache(widths)

    def lowered(self, steps: int) -> TotalDegreeSet:
        return TotalDegreeSet(self.space, [each - steps for each in self.orders])

    def box(self) -> TotalDegreeSet:
        """The tensor grid of the same orders."""
        return TotalDegreeSet(self.space, self.orders, order=0)

    def count(self, axes: slice = slice(None), repeated: bool = False) -> int:
        """The number of nodes; with ``repeated``, counting each again on every later level."""
        series: Counter[tuple[int, ...]] = Counter()
        bases = (axis.basis for axis in self.space.axes[axes])
        for (basis, free), copies in Counter(zip(bases, self.anisotropy[axes])).items():
            added = self._widths(basis, self.order + free)
            added = list(accumulate(added)) if repeated else added
            series[(sum(added[: free + 1]), *added[free + 1 :])] += copies
        return counting.count_nodes(series) if series else 1

    def overhead(self, nodes: int) -> int:
        """Roughly the bytes that the multi-indices and the two half grids take."""
        dimension = len(self.orders)
        # By the lemma with one slack variable, which turns "at most the order" into "exactly".
        indices = counting.count_indices(self.order, [0] * (dimension + 1))
        indices = min(nodes, indices * math.prod((free + 1) ** n for free, n in Counter(self.anisotropy).items()))
        half = self.count(slice(dimension // 2, None))
        return indices * (4 * dimension + 100) + half * 8 * (2 * dimension + 4 * self.order)

    def depths(self) -> list[int]:
        """The last level of each axis that adds a node."""
        depths: dict[tuple[Basis, int], int] = {}
        wanted = [(axis.basis, order) for axis, order in zip(self.space.axes, self.orders)]
        for basis, order in set(wanted):
            added = self._widths(basis, order)
            depths[basis, order] = depth = sum(map(bool, added)) - 1
            if not 0 <= depth <= _DEEPEST or min(added[: depth + 1]) < 1:
                raise ValueError(
                    f"{basis} adds {added} nodes by level; a basis must add some at "
                    f"every level until it stops for good, and can have {_DEEPEST} levels"
                )
        return [depths[each] for each in wanted]
