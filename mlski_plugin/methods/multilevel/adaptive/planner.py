"""Plan the rounds of a dimension-adaptive study.

The rule is greedy: refine the multi-indices with the most gain per run. Greed alone is blind to a term
that vanishes on the index set so far, such as a product of centred inputs or a sine that is zero at
the first nodes. Four things guard against that.

- A few runs *probe* the model at generic points. When the surrogate misses one by far more than
  its own estimate allows, one run per input finds which inputs the miss depends on. The multi-indices
  of those inputs are then explored, lowest first, whatever their gain.
- Inputs that are quiet in the first round get further probes, which reach into their tails and atoms.
- A multi-index that gains far more than one of its parents shows that small gains around it prove
  nothing. It lends its gain to those that stand between it and its successors.
- A model that looks constant is explored for a while before that is believed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mlski_plugin.grids.index_sets import RowFinder, moved
from mlski_plugin.methods.multilevel.adaptive.assessment import Assessment, Contributions
from mlski_plugin.methods.multilevel.adaptive.probes import GENERIC, WIDE, generic_points, wide_points
from mlski_plugin.methods.multilevel.adaptive.refinements import Refinement, nodes_and_probes
from mlski_plugin.methods.multilevel.adaptive.selection import Selection
from mlski_plugin.methods.multilevel.cardinals.protocol import first_new
from mlski_plugin.methods.multilevel.interpolant.fits import AdaptiveInterpolant
from mlski_plugin.methods.multilevel.rules.design import AdaptiveDesign, Design
from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.methods.planner import Decision, History, Plan, Planner
from mlski_plugin.support.arrays import Array, Index, Mask, MultiIndices, Values
from mlski_plugin.surrogates.divergence import warn_of_divergence
from mlski_plugin.surrogates.errors.tails import warn_if_dominant
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import Conclusion, StopReason

#: An input is quiet if its first level gains less than this.
_QUIET = 1e-3
#: A round adds this share of the runs so far, which keeps the bookkeeping linear in their number.
#: Small studies take shorter steps, because each of their runs is the more precious.
_GROWTH, _SMALL = 0.2, 5000
#: A gain this many times a parent's is a jump, and this many of the largest jumps lend theirs in a round.
_JUMP, _MOST_LENDERS = 10, 32
#: How many runs beyond the first round a constant model gets to show otherwise.
_DOUBT = 200


@dataclass(frozen=True)
class State:
    design: Design
    #: Which multi-indices are in the active set, and their gain per run.
    active: Mask
    merit: Array
    assessment: Assessment

    @property
    def looks_constant(self) -> bool:
        """Whether no output has varied so far, and it is too early to believe that."""
        return not self.assessment.contributions.gains.any() and self.design.size < 2 * len(self.design.space) + _DOUBT


class MultilevelPlanner(Planner):
    def __init__(self, space: Space, rtol: float, batch: int, seed: int) -> None:
        self.space, self.rtol, self.batch, self.seed = space, rtol, batch, seed
        self._assessed: tuple[tuple[int, int], State] | None = None
        self.width = cache(self._width)

    def _width(self, index: int, level: int) -> int | None:
        """How many nodes a level adds to an axis: 0 if its atoms are used up, None past its limits."""
        axis = self.space.axes[index]
        try:
            return len(axis.nodes(level)) - first_new(axis.basis, level)
        except ValueError:
            return None

    def first(self, budget: float) -> Plan:
        """The centre, level 1 of every input, and the probes if there is room for them."""
        dimension = len(self.space)
        self.space.hierarchies([1] * dimension)
        sizes = np.array([len(nodes) - 1 for nodes in self.space.nodes([1] * dimension)])
        if budget < 1 + sizes.sum():
            raise ValueError(
                f"max_evaluations={budget} cannot cover the centre and first level of {dimension} inputs; "
                f"pass at least {1 + sizes.sum() + GENERIC}"
            )
        indices = np.eye(dimension + 1, dimension, -1, dtype=np.uint8)[np.append(True, sizes > 0)]
        has_room = budget >= 1 + sizes.sum() + GENERIC
        probes = generic_points(self.space, self.seed) if has_room else np.empty((dimension, 0))
        return Refinement(indices, np.zeros(1, dtype=np.intp), probes).plan(self.space)

    def _blocked(self, indices: MultiIndices, gains: Array) -> tuple[Index, MultiIndices]:
        """The missing successors of multi-indices that gain far more than a parent, with their rows, best first."""
        find, (rows, axes) = RowFinder(indices), np.nonzero(indices)
        parents = find(moved(indices[rows], axes, -1))
        wanted = np.isin(rows, rows[(parents > 0) & (gains[rows] > _JUMP * gains[parents])])
        rows, axes = rows[wanted], axes[wanted]
        successors = moved(indices[rows], axes, 1)
        exists = [bool(self.width(axis, int(level[axis]))) for axis, level in zip(axes.tolist(), successors)]
        missing = np.flatnonzero((find(successors) < 0) & np.array(exists, dtype=bool))
        missing = missing[np.argsort(-gains[rows[missing]], kind="stable")]
        return rows[missing], successors[missing]

    def _state(self, history: History, count: int) -> State:
        """What the first ``count`` rounds say."""
        if self._assessed is None or self._assessed[0] != (count, history.revision):
            nodes, probes = nodes_and_probes(history.rounds[:count])
            values, probe_values = np.split(history.values(np.append(nodes, probes)), [len(nodes)])
            rounds = list(map(Refinement.of, history.rounds[:count]))
            self._assessed = (count, history.revision), self._assess(rounds, values, probe_values)
        return self._assessed[1]

    def fit(self, history: History, budget: float, stopped_by: StopReason | None) -> Fit | None:
        if not (count := history.complete_rounds()):
            return None
        (nodes, probes), state = nodes_and_probes(history.rounds[:count]), self._state(history, count)
        values = history.values(nodes)
        error, variance_error = (each.reshape(values.shape[1:]) for each in state.assessment.errors())
        diverging, contributions = state.assessment.diverging(self.rtol), state.assessment.contributions
        warn_if_dominant("variance", contributions.growth_errors[1] * ~diverging, contributions.scale**2)
        conclusion = Conclusion(error, variance_error, len(np.union1d(nodes, probes)), stopped_by)
        found = AdaptiveInterpolant(state.design, values, conclusion, history.points(nodes))
        if diverging.any():
            warn_of_divergence(diverging, self.space.inputs, found.independent_nodes(), values, history.fields)
        return found

    def _assess(self, rounds: Sequence[Refinement], values: Values, probe_values: Values) -> State:
        design = AdaptiveDesign(self.space, np.vstack([each.indices for each in rounds]))
        indices, contributions = design.grid.indices, Contributions(design, values, probe_values)
        active = np.ones(len(indices), dtype=bool)
        active[np.concatenate([each.old for each in rounds])] = False
        unrefined, gains = active.copy(), contributions.gains.copy()
        for axis, top in enumerate(design.tops):
            if self.width(axis, top + 1) is None:
                unrefined |= indices[:, axis] == top
        lenders, successors = self._blocked(indices, contributions.gains)
        unrefined[lenders] = True
        for lender, successor in zip(lenders[:_MOST_LENDERS], successors):
            below = (indices <= successor).all(axis=1)
            gains[below] = np.maximum(gains[below], contributions.gains[lender])
        merit = active * gains / design.grid.sizes
        return State(design, active, merit, Assessment(contributions, unrefined, rounds, probe_values))

    def _investigate(
        self, rounds: Sequence[Refinement], state: State, room: float
    ) -> tuple[Array, int | None, Index | None]:
        """New probes, the probe that they screen, and the inputs to explore."""
        dimension, found = len(self.space), state.assessment
        none = np.empty((dimension, 0))
        if not len(found.tests):
            return generic_points(self.space, self.seed), None, None
        if not (missed := found.unexplained()):
            return none, None, np.arange(dimension) if state.looks_constant else None
        for probe in missed:
            if (suspects := found.suspects(probe)) is not None:
                return none, None, suspects
        if room < 2 * dimension:
            return none, None, np.arange(dimension)
        centre = np.array([nodes[:1] for nodes in state.design.nodes])
        point = np.hstack([each.probes for each in rounds])[:, missed[:1]]
        return np.where(np.eye(dimension, dtype=bool), centre, point), missed[0], None

    def next(self, history: History, budget: float) -> Decision:
        rounds, state = list(map(Refinement.of, history.rounds)), self._state(history, len(history.rounds))
        # Runs from outside these rounds are not counted, since the rounds to come may well consist of them.
        room = budget - len(np.unique(np.concatenate([each.runs for each in history.rounds])))
        indices, gains = state.design.indices, state.assessment.contributions.gains
        quiet = (
            (gains[1:] @ indices[1:] < _QUIET) & indices.any(axis=0) if len(rounds) == 1 else np.zeros(1, dtype=bool)
        )
        widen = quiet.any() and room >= WIDE
        converged = state.assessment.meets(self.rtol)
        met = StopReason.TAILS if state.assessment.diverging(self.rtol).any() else StopReason.RTOL
        met = met if gains.any() or state.design.is_exhaustive else StopReason.CONSTANT
        if converged and not (widen or state.looks_constant):
            return Decision(stopped_by=met)
        probes, screens, suspects = (
            (wide_points(self.space, quiet, self.seed), None, None) if widen else self._investigate(rounds, state, room)
        )
        if probes.shape[1] > room:
            return Decision(stopped_by=StopReason.MAX_EVALUATIONS)
        selection = Selection(self.width, state.design.grid, np.flatnonzero(~state.active), room - probes.shape[1])
        target = max(self.batch, _GROWTH * (state.design.size - min(state.design.size, _SMALL) / 2))
        unexplored = [] if suspects is None else _lowest_first(indices, state.active, suspects)
        selection.fill(unexplored, target / 2)
        selection.fill_greedily(state.merit, target)
        selection.fill(unexplored, target)
        if not selection.old and not probes.size:
            exhausted = met if converged else StopReason.RESOLUTION
            return Decision(stopped_by=StopReason.MAX_EVALUATIONS if selection.short_of_room else exhausted)
        added = np.frombuffer(b"".join(selection.added), dtype=np.uint8).reshape(-1, len(self.space))
        return Decision(
            Refinement(added, np.array(list(selection.old), dtype=np.intp), probes, screens).plan(self.space)
        )


def _lowest_first(indices: MultiIndices, active: Mask, inputs: Index) -> list[int]:
    """The active multi-indices of these inputs alone, by Σ lⱼ², which puts products before deep levels."""
    within = np.flatnonzero(active & ~np.delete(indices, inputs, axis=1).any(axis=1))
    return within[np.argsort((indices[within].astype(int) ** 2).sum(axis=1), kind="stable")].tolist()
