"""Hold a fit constant along an input, from where it runs away.

Polynomials that follow a bounded model closely among its runs may be huge in a tail that has none, and that tail then
rules every moment. A model may truly grow there, though. So a fit *runs away* only where both of these are so:

- It moves further from its centre than the runs account for. Their growth is continued from as far out as they
  establish the fit, which for x² or exp(x) of any input is all the way.
- That excess is larger than its error in the bulk of the distribution.

Holding acts on one input's functions alone. So the fit stays a sum of products, and all its statistics stay exact
integrals of one function. What the model may do beyond the hold is added to their errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part
from mlski_plugin.methods.tuned.fitting.sides import SCORES, WEIGHTS, Side, has_tails, sides, standard
from mlski_plugin.support.arrays import Array, Index, Mask, blocks

#: A fit may move this many times as far as the growth among the runs accounts for.
_LEEWAY = 1.5
#: A fit says nothing where its error is over this share of that growth.
_LOST = 0.1
#: An excess below this share of the variance is rounding.
_NEGLIGIBLE = 1e-14
#: The row of `SCORES` that stands for no hold.
_NEVER = len(SCORES)


def _holds(both: Sequence[Side]) -> Index:
    """For each side and column, the last row before the fit runs away."""
    bulk = sum(WEIGHTS[: s.end] @ (s.error**2 + _NEGLIGIBLE * s.change**2)[: s.end] for s in both)
    rows = []
    for side in both:
        excess = (side.change - _LEEWAY * side.envelope).clip(min=0)
        # Other inputs' tails magnify what is left, so the hold begins as soon as the fit says nothing of the model.
        lost = (excess > 0) | (side.error + side.doubt > _LOST * side.envelope)
        rows.append(np.where(WEIGHTS @ excess**2 > bulk, (lost.argmax(axis=0) - 1).clip(min=0), _NEVER))
    return np.array(rows)


def _unseen(side: Side, hold: int) -> Array:
    """What the posterior leaves out of the errors of the mean and the variance, ``(2, columns)``."""
    doubt = np.minimum(side.doubt, side.envelope)
    squares = doubt * (doubt + 2 * np.minimum(side.change, side.envelope))
    doubt[hold:], squares[hold:] = side.envelope[hold:], side.envelope[hold:] ** 2
    return WEIGHTS @ np.array([doubt, squares])


def _examine(part: Part, marginals: Sequence[Marginal], data: Data, holds: Index) -> tuple[Index, Mask, Array]:
    """The ``(d, 2)`` rows at which the first column runs away, which columns do, and `_unseen` with these ``holds``."""
    count = len(part.series.columns)
    first, away, unseen = np.full((len(marginals), 2), _NEVER), np.zeros(count, dtype=bool), np.zeros((2, count))
    for some in blocks(count, 16 * len(SCORES) + len(data)):
        for axis, both in sides(part.restricted(np.arange(count)[some]), marginals, data):
            rows = _holds(both)
            first[axis] = np.minimum(first[axis], rows.min(axis=1))
            away[some] |= rows.min(axis=0) < _NEVER
            unseen[:, some] += sum(map(_unseen, both, holds[axis]))
    return first, away, unseen


def with_holds(part: Part, marginals: Sequence[Marginal], data: Data) -> list[Part]:
    """The columns that are sound, and those that run away, held where the first of them does."""
    if not any(map(has_tails, marginals)):
        return [part]
    holds, away, unseen = _examine(part, marginals, data, np.full((len(marginals), 2), _NEVER))
    parts = []
    if len(sound := np.flatnonzero(~away)):
        parts.append(replace(part.restricted(sound), unseen=unseen[:, sound]))
    if away.any():
        part = part.restricted(np.flatnonzero(away))
        functions, signs = list(part.series.functions), np.array([-1, 1])
        for axis in np.flatnonzero(holds.min(axis=1) < _NEVER).tolist():
            at = standard(marginals[axis], signs * SCORES.take(holds[axis], mode="clip"))
            functions[axis] = replace(functions[axis], hold=np.where(holds[axis] < _NEVER, at, signs * np.inf))
        *_, unseen = _examine(part, marginals, data, holds)
        parts.append(replace(part, series=part.series.with_functions(functions), unseen=unseen))
    return parts
