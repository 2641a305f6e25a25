"""What a comparison has found, as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    """One rule at one size. The errors are relative, and None where the rule failed."""

    rule: str
    #: None for an adaptive rule.
    order: int | None
    #: Distinct model runs; for a randomised rule, of one seed.
    runs: int | None = None
    mean: Any = None
    variance: Any = None
    mean_error: float | None = None
    variance_error: float | None = None
    #: The time spent outside the model.
    build_seconds: float | None = None
    #: Options that the rule fell back on, because the model failed without them.
    settings: str = ""
    failure: str | None = None
    #: Where each error lies, from low to high.
    mean_range: tuple[float, float] | None = None
    variance_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Findings:
    """`Comparison` describes these."""

    problem: str
    budget: int
    reference: str
    resolution: dict[str, float]
    evaluations: int
    rows: list[Row]
    surrogate_error: float | None = None
    notes: Sequence[str] = ()
