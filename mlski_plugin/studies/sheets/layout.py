"""What people and solvers put around a table's numbers: units, rules and totals."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mlski_plugin.studies.sheets.numbers import marks_failure
from mlski_plugin.studies.sheets.workbook import UNCALCULATED

_RULE = re.compile(r"[-=_~+:|\s\u2013\u2014\u2500-\u257f]*")
_SUM = re.compile(r"(grand |sub-? ?)?(totals?|sums?|summe|gesamt|σ)\b", re.IGNORECASE)
_STATISTIC = re.compile(r"(mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|count)\b", re.IGNORECASE)
#: It starts as a number does. "1/s" is a unit.
_NUMERIC = re.compile(r"'?[+\-−]?[.,]?\d(?!/)")


def names_totals(cell: str) -> bool:
    return bool(_SUM.fullmatch(cell.rstrip(":")) or _STATISTIC.fullmatch(cell.rstrip(":")))


def is_rule(text: str) -> bool:
    return bool(_RULE.fullmatch(text))


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.match(cell)) or cell == UNCALCULATED


def decoration(cells: Sequence[str], id_column: int, ids: Sequence[int]) -> str | None:
    """What the row is, if it is no run's. ``ids`` are those of the rows above.

    A row with numbers but with neither an id nor a label is no decoration: it may be a result that lost its id.
    """
    run, filled = cells[id_column] if id_column < len(cells) else "", [cell for cell in cells if cell]
    label = " ".join(filled[:2])
    if _NUMERIC.match(run):
        # A spreadsheet's totals row sums the ids too.
        return "totals" if _SUM.match(label) and len(ids) > 1 and run == str(sum(ids)) else None
    if all(map(is_rule, filled)):
        return "a rule"
    if _SUM.match(label) or (_STATISTIC.match(label) and any(map(is_numeric, filled))):
        return "totals"
    # Above the first run, a 1 among words is the unit of a pure number.
    numbers = [cell for cell in filled if is_numeric(cell) and (ids or cell != "1")]
    if numbers or all(cell == "1" or marks_failure(cell) for cell in filled):
        return None
    return "text" if ids else "units"
