"""How a study ended."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from mlski_plugin.support.arrays import Array


class StopReason(StrEnum):
    """Each member equals, and prints as, its string."""

    RTOL = "rtol"
    MAX_EVALUATIONS = "max_evaluations"
    NOISE = "noise"
    RESOLUTION = "resolution"
    CONSTANT = "constant"
    TAILS = "tails"
    CLIFF = "cliff"
    ORDER = "order"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Conclusion:
    """What an adaptive study found out about its surrogate."""

    error: Array
    variance_error: Array
    evaluations: int
    #: None while the study goes on.
    stopped_by: str | None
