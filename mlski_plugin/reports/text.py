"""Plain-text tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any


def table(rows: Iterable[Sequence[Any]], headers: Sequence[str], numeric_from: int | None = None) -> str:
    from tabulate import tabulate

    left = len(headers) if numeric_from is None else numeric_from
    return tabulate(rows, headers, disable_numparse=True, colalign=["left"] * left + ["right"] * (len(headers) - left))
