"""Plan the rounds of a dimension-adaptive study.

The rule is greedy: refine the levels with the most gain per run. Greed alone is blind to a term
that vanishes on the levels so far, such as a product of centred inputs or a sine that is zero at
the first nodes. So a few runs *probe* the model at generic points. When the surrogate misses one
by far more than its own levels account for, one run per input finds which inputs the miss depends
on, and the levels of those inputs are explored, lowest first, whatever their gain.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from mlski_plugin.arrays import Array, Index, Levels, Mask, Values
from mlski_plugin.bases.protocol import first_new
from mlski_plugin.design import Design
from mlski_plugin.space import Space
from mlski_plugin.studies.assessment import Assessment
from mlski_plugin.studies.frontier import Frontier, raised
from mlski_plugin.studies.rounds import Round

_PROBES = 3
#: A round adds this share of the runs so far, which keeps the bookkeeping linear in their number.
_GROWTH = 0.1
#: A round is not padded with levels whose gain per run is this far below its best.
_WORTHWHILE = 1e-3


class _Selection:
    """The levels that one round retires and adds."""

    def __init__(self, planner: Planner, levels: Levels, retired: Index, room: float) -> None:
        self._planner, self._levels, self.room = planner, levels, room
        self._frontier = Frontier(row.tobytes() for row in levels[retired])
        self.retired: dict[int, None] = {}
        self.added: list[bytes] = []
        self.cost = 0
        self.short_of_room = False

    def take(self, index: int) -> bool:
        if index in self.retired:
            return False
        level = self._levels[index].tobytes()
        opened = [new for axis, new in self._frontier.opened_by(level) if self._planner.width(axis, new[axis])]
        cost = sum(map(self._planner.cost, opened))
        if self.cost + cost > self.room:
            self.short_of_room = True
            return False
        self._frontier.retire(level)
        self.retired[index] = None
        self.added += opened
        self.cost += cost
        return True

    def fill(self, indices: Iterable[int], target: float) -> None:
        for index in indices:
            if self.cost >= target:
                break
            self.take(index)

    def fill_greedily(self, merit: Array, target: float) -> None:
        floor = 0.0
        for index in np.argsort(-merit, kind="stable").tolist():
            if self.cost >= target or merit[index] <= floor:
                break
            before = self.cost
            if self.take(index) and self.cost > before:
                floor = floor or _WORTHWHILE * merit[index]


class Planner:
    def __init__(self, space: Space, rtol: float, batch: int) -> None:
        self.space, self.rtol, self.batch = space, rtol, batch
        self.width = cache(self._width)

    def _width(self, index: int, level: int) -> int | None:
        """How many nodes a level adds to an axis: 0 if its atoms are used up, None past its limits."""
        axis = self.space.axes[index]
        try:
            return len(axis.nodes(level)) - first_new(axis.basis, level)
        except ValueError:
            return None

    def cost(self, level: bytes) -> int:
        return math.prod(self.width(axis, level[axis]) or 0 for axis in raised(level))

    def _generic_points(self) -> Array:
        """Points of ordinary probability, away from the centre and from every lattice."""
        random = np.random.default_rng(1501_03296)
        rows = []
        for axis in self.space.axes:
            points, weights = axis.basis.measure(4)
            chance = 0.5 + random.uniform(0.12, 0.42, _PROBES) * random.permutation([-1, 1, random.choice([-1, 1])])
            rows.append(axis.physical(points[..., np.searchsorted(np.cumsum(weights), chance)]))
        return np.array(
            [row.clip(axis.marginal.lower, axis.marginal.upper) for row, axis in zip(rows, self.space.axes)]
        )

    def first(self, room: float) -> Round:
        """The centre, level 1 of every input, and the probes if there is room for them."""
        dimension = len(self.space)
        self.space.hierarchies([1] * dimension)
        sizes = np.array([len(nodes) - 1 for nodes in self.space.nodes([1] * dimension)])
        if room < 1 + sizes.sum():
            raise ValueError(
                f"max_evaluations={room} cannot cover the centre and first level of {dimension} inputs; "
                f"pass at least {1 + sizes.sum() + _PROBES}"
            )
        levels = np.eye(dimension + 1, dimension, -1, dtype=np.uint8)[np.append(True, sizes > 0)]
        probes = self._generic_points() if room >= 1 + sizes.sum() + _PROBES else np.empty((dimension, 0))
        return Round(levels, np.zeros(1, dtype=np.intp), probes)

    def assess(self, rounds: Sequence[Round], values: Values, probe_values: Values) -> tuple[Design, Assessment]:
        design = Design(self.space, np.vstack([each.levels for each in rounds]))
        levels = design.grid.levels
        open_levels = np.ones(len(levels), dtype=bool)
        open_levels[np.concatenate([each.retired for each in rounds])] = False
        for axis, top in enumerate(design.tops):
            if self.width(axis, top + 1) is None:
                open_levels |= levels[:, axis] == top
        return design, Assessment(design, rounds, values, probe_values, open_levels)

    def next(self, rounds: Sequence[Round], design: Design, state: Assessment, room: float) -> Round | str:
        """The next round, or the reason to stop."""
        if state.meets(self.rtol):
            return "rtol"
        levels, dimension = design.grid.levels, len(self.space)
        retired = np.concatenate([each.retired for each in rounds])
        active = np.ones(len(levels), dtype=bool)
        active[retired] = False

        probes, screens, suspects = np.empty((dimension, 0)), None, None
        if not len(state.tests):
            if room < _PROBES:
                return "max_evaluations"
            probes = self._generic_points()
        elif missed := state.unexplained():
            suspects = next((found for probe in missed if (found := state.suspects(probe)) is not None), None)
            if suspects is None and room >= 2 * dimension:
                screens = missed[0]
                centre = np.array([nodes[0] for nodes in design.nodes])
                point = np.hstack([each.probes for each in rounds])[:, [screens]]
                probes = np.where(np.eye(dimension, dtype=bool), centre[:, None], point)
            elif suspects is None:
                suspects = np.arange(dimension)

        selection = _Selection(self, levels, retired, room - probes.shape[1])
        target = max(self.batch, _GROWTH * design.size)
        unexplored = [] if suspects is None else _lowest_first(levels, active, suspects)
        selection.fill(unexplored, target / 2)
        selection.fill_greedily(active * state.gains / design.grid.sizes, target)
        selection.fill(unexplored, target)
        if not selection.retired and not probes.size:
            return "max_evaluations" if selection.short_of_room else "resolution"
        added = np.frombuffer(b"".join(selection.added), dtype=np.uint8).reshape(-1, dimension)
        return Round(added, np.array(list(selection.retired), dtype=np.intp), probes, screens)


def _lowest_first(levels: Levels, active: Mask, inputs: Index) -> list[int]:
    """The active levels that involve only these inputs, by Σ l², which puts products before deep levels."""
    within = np.flatnonzero(active & ~np.delete(levels, inputs, axis=1).any(axis=1))
    return within[np.argsort((levels[within].astype(int) ** 2).sum(axis=1), kind="stable")].tolist()
