"""The probabilities that a report gives: of the study's own thresholds, and of those that the reader asks about."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlski_plugin.reports.digits import with_error
from mlski_plugin.reports.outputs import Output
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.surrogate import Surrogate, inside

SIGNS = {"above": ">", "below": "<", "at_most": "≤"}


class Threshold(NamedTuple):
    """A question: how likely each of these outputs is to lie on this side of the value."""

    side: str
    value: float
    outputs: Sequence[str]


@dataclass(frozen=True, eq=False)
class Event:
    """The arrays have a number for each of the output's entries, and NaN for one without a threshold."""

    output: Output
    side: str
    threshold: Array
    value: Array
    error: Array

    @property
    def likeliest(self) -> int:
        return int(np.nanargmax(self.value))

    def spelled(self, at: int) -> tuple[str, str]:
        """The event at one entry, and its probability."""
        name, threshold = self.output.entry(at).name, self.output.amount(self.threshold[at])
        return f"P({name} {SIGNS[self.side]} {threshold})", with_error(float(self.value[at]), float(self.error[at]))

    @property
    def remark(self) -> str:
        count = np.isfinite(self.threshold).sum()
        return f"This is the likeliest of the {count:,} entries of {self.output.name}, each taken alone." * int(
            count > 1
        )


def _probabilities(surrogate: Surrogate, side: str, thresholds: Array) -> Array:
    """Flat values and errors, ``(2, Q)``."""
    shaped = thresholds.reshape(inside(surrogate).fit.outputs.shape)
    found = surrogate.probability(above=shaped) if side == "above" else surrogate.probability(below=shaped)
    return np.reshape([found.value, found.error], (2, -1))


def asked_events(surrogate: Surrogate, fields: Sequence[Output], question: Threshold) -> list[Event]:
    """``surrogate`` answers with arrays."""
    thresholds = np.concatenate(
        [np.full(each.size, question.value if each.name in question.outputs else np.nan) for each in fields]
    )
    found = _probabilities(surrogate, question.side, thresholds)
    asked = [each for each in fields if each.name in question.outputs]
    return [Event(each, question.side, thresholds[each.place], *found[:, each.place]) for each in asked]


def both_sides(surrogate: Surrogate, outputs: Sequence[Output], thresholds: Array) -> list[tuple[Event, Event]]:
    """For each output that has a threshold: being above it and not being so, the rarer first."""
    above, error = _probabilities(surrogate, "above", thresholds)
    at_most = 1 - above
    if (usual := above > 0.5).any():
        # Only the rarer side is searched far into its tail. It will not do if the output may equal the threshold.
        below, below_error = _probabilities(surrogate, "below", np.where(usual, thresholds, np.nan))
        sharper = at_most - below <= error + below_error
        at_most[sharper], above[sharper], error[sharper] = below[sharper], 1 - below[sharper], below_error[sharper]
    pairs = []
    for output in outputs:
        if np.isfinite(own := thresholds[output.place]).any():
            over, under = (
                Event(output, side, own, value[output.place], error[output.place])
                for side, value in (("above", above), ("at_most", at_most))
            )
            pairs.append((over, under) if np.nanmean(over.value) <= 0.5 else (under, over))
    return pairs
