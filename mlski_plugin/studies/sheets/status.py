"""A sheet's optional ``status`` column, which can say that a run failed although it has numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

from mlski_plugin.studies.sheets.numbers import marks_failure
from mlski_plugin.studies.sheets.table import Table
from mlski_plugin.studies.sheets.text import unused_name

_SOUND = re.compile(
    r"|ok|done|finished|pending|completed?|converged|succe(ss|ssful|eded)|pass(ed)?|good", re.IGNORECASE
)


class Status:
    """``taken`` are the study's own columns, which may include one of this name."""

    def __init__(self, table: Table, taken: Sequence[str]) -> None:
        self._table, self._status, self._cause = table, unused_name("status", taken), unused_name("cause", taken)
        self._overruled: list[int] = []
        self._unknown: dict[str, int] = {}

    def _cell(self, cells: Sequence[str], column: str) -> str:
        return next((cell for name, cell in zip(self._table.header, cells) if name == column), "")

    def cause(self, cells: Sequence[str]) -> str:
        return self._cell(cells, self._cause)

    def failure(self, number: int, cells: Sequence[str], results: Sequence[str]) -> str | None:
        """The row's status, if it says that the run failed or was skipped."""
        status, has_values = self._cell(cells, self._status), any(results) and not any(map(marks_failure, results))
        self._table.require_calculated(number, self._status, status)
        first = re.split("[^a-z]", status.lower())[0]  # As in FAILED_MESH.
        if marks_failure(status) or marks_failure(first) or first == "skipped":
            self._overruled += [number] * has_values
            return status
        if has_values and not _SOUND.fullmatch(status):
            self._unknown.setdefault(status, number)
        return None

    def doubts(self) -> list[str]:
        name, doubts = self._table.name, []
        if self._overruled:
            lines = f"line{'s' * (len(self._overruled) > 1)} {', '.join(map(str, self._overruled)):.200}"
            doubts.append(f"{name}: by their status, the results on {lines} are failures; to store them, clear it")
        if self._unknown:
            words = ", ".join(f"{status!r} (line {number})" for status, number in self._unknown.items())
            doubts.append(f"{name}: took the status {words:.200} for a success; for a failure, write 'failed'")
        return doubts
