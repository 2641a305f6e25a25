"""The rows of format version 2. These names and fields are the file's tables and columns."""

from __future__ import annotations

import io
import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.support.arrays import Values


class Meta(NamedTuple):
    """The last row of a key counts."""

    key: str
    #: JSON
    value: str


class Run(NamedTuple):
    run: int
    #: float64
    point: bytes
    #: Whether the user brought the run along, so that it does not count against the budget.
    added: int


class PlannedRound(NamedTuple):
    #: JSON. A study sees only the rounds that were planned with its own settings.
    settings: str
    number: int
    #: int64: the run at each of the round's points.
    runs: bytes
    #: A NumPy archive of what the planner wants to remember.
    notes: bytes


class Result(NamedTuple):
    run: int
    complex: int
    #: JSON
    shape: str
    #: float64 or complex128
    value: bytes

    @classmethod
    def of(cls, run: int, value: Values) -> Result:
        is_complex = value.dtype.kind == "c"
        data = value.astype("<c16" if is_complex else "<f8", copy=False).tobytes()
        return cls(run, int(is_complex), str(list(value.shape)), data)

    def array(self) -> Values:
        """Flat, and read-only."""
        return np.frombuffer(self.value, "<c16" if self.complex else "<f8")


class FailedRun(NamedTuple):
    """The last row of a run counts, until the run has a result."""

    run: int
    cause: str
    #: Whether the study goes on without the run.
    skipped: int


Row = Meta | Run | PlannedRound | Result | FailedRun
TABLES: dict[type, str] = {
    Meta: "meta",
    Run: "runs",
    PlannedRound: "rounds",
    Result: "results",
    FailedRun: "failures",
}
COLUMNS: dict[type, dict[str, type]] = {kind: get_type_hints(kind) for kind in TABLES}
#: A row's fields as SQLite returns them. Damage may have changed their types.
Stored = tuple[Any, ...]


def checksum(row: tuple[object, ...]) -> int:
    """CRC-32 of the fields, each followed by a zero byte. Integers count as their decimal digits."""
    total = 0
    for field in row:
        total = zlib.crc32(b"\0", zlib.crc32(field if isinstance(field, bytes) else str(field).encode(), total))
    return total


def is_intact(row: Row, stored: int) -> bool:
    """The checksum cannot tell text from its bytes, and one flipped bit turns the one into the other."""
    return checksum(row) == stored and all(map(isinstance, row, COLUMNS[type(row)].values()))


def as_json(value: object) -> str:
    """Equal values give equal text."""
    return json.dumps(value, sort_keys=True)


def pack(notes: Mapping[str, ArrayLike]) -> bytes:
    file = io.BytesIO()
    np.savez(file, **notes)  # type: ignore[arg-type]  # No note is called allow_pickle.
    return file.getvalue()


def unpack(data: bytes) -> dict[str, Values]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)
