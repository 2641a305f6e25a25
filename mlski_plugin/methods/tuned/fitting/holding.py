"""Hold a fit constant along an input, from where it runs away.

Polynomials that follow a bounded model closely among its runs may be huge in a tail that has none, and that tail then
rules every moment. A model may truly grow there, though. So a fit *runs away* only where both of these are so:

- It moves further from its centre than the runs account for. Their growth is continued from as far out as they
  establish the fit, which for x² or exp(x) of any input is all the way.
- That excess is larger than its error in the bulk of the distribution, and than the growth that a hold would cut off.

Holding acts on one input's functions alone. So the fit stays a sum of products, and all its statistics stay exact
integrals of one function. What the model may do beyond the hold, or the reach, is added to their errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.methods.tuned.constants.tails import GROWTH_LEEWAY, LOST_ERROR, MOST_LINE_SCALING, NEGLIGIBLE_EXCESS
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part, Tails
from mlski_plugin.methods.tuned.fitting.sides import Side, sides
from mlski_plugin.support.arrays import Array, Index, blocks
from mlski_plugin.surrogates.errors.rays import rays

#: The row that stands for no hold.
_NEVER = 2**30


def _runaways(both: Sequence[Side]) -> tuple[Index, Array]:
    """For each side and column: the last row before the fit runs away, and its mean square excess if it does."""
    bulk = sum(s.ray.weights[: s.end] @ (s.error**2 + NEGLIGIBLE_EXCESS * s.change**2)[: s.end] for s in both)
    rows, sizes = [], []
    for side in both:
        excess = (side.change - GROWTH_LEEWAY * side.envelope).clip(min=0)
        # Other inputs' tails magnify what is left, so the hold begins as soon as the fit says nothing of the model.
        lost = (excess > 0) | (side.error + side.doubt > LOST_ERROR * side.envelope)
        size = side.ray.weights @ excess**2
        rows.append(np.where(size > bulk, (lost.argmax(axis=0) - 1).clip(min=0), _NEVER))
        sizes.append(size * (size > bulk))
    return np.array(rows), np.array(sizes)


@dataclass(frozen=True)
class _Survey:
    """All sides of a fit, as if it had some holds. The last axis of an array is the columns."""

    #: ``(d, 2)``: the rows at which the first column runs away.
    runaways: Index
    #: The mean square change that runs away, and that which the holds cut off although it is established.
    excess: Array
    cut_off: Array
    #: `Side.unseen`, summed.
    unseen: Array
    #: For each input: the mean square change on its lines, and the four `Tails` beyond the reach on them.
    on_lines: Array
    beyond: Array

    @classmethod
    def of(cls, part: Part, marginals: Sequence[Marginal], data: Data, holds: Index, reaches: Array) -> _Survey:
        count, dimension = len(part.series.columns), len(marginals)
        runaways, (excess, cut_off), unseen = np.full_like(holds, _NEVER), np.zeros((2, count)), np.zeros((2, count))
        on_lines, beyond = np.zeros((dimension, count)), np.zeros((4, dimension, count))
        for some in blocks(count, 1000 + len(data)):
            for axis, both in sides(part.restricted(np.arange(count)[some]), marginals, data):
                for at, (side, hold, rows, size) in enumerate(zip(both, holds[axis], *_runaways(both))):
                    (usual, _), (outside, gaps) = (side.beyond(reach, hold) for reach in reaches)
                    runaways[axis, at] = min(runaways[axis, at], rows.min())
                    excess[some] += size
                    cut_off[some] += side.cut_off(hold)
                    unseen[:, some] += side.unseen(hold)
                    on_lines[axis, some] += side.ray.weights @ side.held(hold) ** 2
                    beyond[:, axis, some] += [*gaps, usual, outside]
        return cls(runaways, excess, cut_off, unseen, on_lines, beyond)

    def with_tails(self, part: Part, columns: Index) -> Part:
        """Each input's lines stand for the whole space, in the ratio of its total variance to theirs."""
        totals = part.moments.total()
        ratio = (totals / np.maximum(self.on_lines[:, columns], totals / MOST_LINE_SCALING + 1e-300)).clip(min=1)
        mean, variance, *outside = (np.array([ratio**0.5, ratio, ratio, ratio]) * self.beyond[..., columns]).sum(axis=1)
        return replace(part, tails=Tails(mean + self.unseen[0, columns], variance + self.unseen[1, columns], *outside))


def _held(part: Part, marginals: Sequence[Marginal], holds: Index) -> Part:
    functions = list(part.series.functions)
    for axis in np.flatnonzero(holds.min(axis=1) < _NEVER).tolist():
        at = {ray.sign: ray.points[row] for ray, row in zip(rays(marginals[axis]), holds[axis]) if row < _NEVER}
        functions[axis] = replace(functions[axis], hold=np.array([at.get(-1, -np.inf), at.get(1, np.inf)]))
    return replace(part, series=part.series.with_functions(functions))


def with_holds(part: Part, marginals: Sequence[Marginal], data: Data, reaches: Array) -> list[Part]:
    """The columns that are sound, and those that run away, held where the first of them does. Both have `Tails`.

    ``reaches`` are the usual one of the runs, and the furthest.
    """
    if not any(map(rays, marginals)):
        return [part]
    free = held = _Survey.of(part, marginals, data, np.full((len(marginals), 2), _NEVER), reaches)
    if free.excess.any():
        held = _Survey.of(part, marginals, data, free.runaways, reaches)
    parts, away = [], free.excess > held.cut_off
    if len(columns := np.flatnonzero(~away)):
        parts.append(free.with_tails(part.restricted(columns), columns))
    if len(columns := np.flatnonzero(away)):
        parts.append(held.with_tails(_held(part.restricted(columns), marginals, free.runaways), columns))
    return parts
