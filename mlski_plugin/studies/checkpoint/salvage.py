"""Rebuild a damaged checkpoint from the rows that are provably intact."""

from __future__ import annotations

import itertools
import os
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from mlski_plugin.studies.checkpoint import format1
from mlski_plugin.studies.checkpoint.file import APPLICATION, Checkpoint
from mlski_plugin.studies.checkpoint.rows import (
    TABLES,
    FailedRun,
    Meta,
    PlannedRound,
    Result,
    Row,
    Run,
    Stored,
    is_intact,
)

#: No row is shorter, so a file's length bounds their number.
_SHORTEST_ROW = 12


@contextmanager
def _opened(data: bytes) -> Iterator[sqlite3.Connection]:
    """By way of a file, since some builds of Python lack `Connection.deserialize`."""
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "copy").absolute()).write_bytes(data)
        with closing(sqlite3.connect(f"{copy.as_uri()}?immutable=1", uri=True)) as database:
            yield database


def _readable(data: bytes, table: str) -> Iterator[Stored]:
    """Row by row, so that one bad page does not hide those after it."""
    with _opened(data) as database:
        for position in range(len(data) // _SHORTEST_ROW):
            with suppress(sqlite3.DatabaseError, UnicodeDecodeError):
                found = database.execute(
                    f"SELECT rowid, * FROM {table} WHERE rowid >= ? LIMIT 1", (position,)
                ).fetchone()
                if found is None:
                    return
                if found[0] == position:
                    yield found[1:]


def _whole(data: bytes, table: str) -> list[Stored]:
    """A row that reaches past the end of a cut-off file reads differently when other bytes are filled in."""
    length = int.from_bytes(data[16:18]) * int.from_bytes(data[28:32])  # The header's page size and count.
    if not len(data) < length < 2**31:
        return list(_readable(data, table))
    zeros, ones = (list(_readable(data.ljust(length, filler), table)) for filler in (b"\0", b"\xff"))
    agreed = set(ones)
    return [row for row in zeros if row in agreed]


def _intact(data: bytes) -> list[Row]:
    if int.from_bytes(data[60:64]) == 1:  # The header's user_version.
        with suppress(LookupError, TypeError, ValueError):
            return format1.upgrade({name: _whole(data, name) for name in format1.TABLES})
    return [
        row
        for kind, name in TABLES.items()
        for _, *fields, stored in _whole(data, name)
        if is_intact(row := kind(*fields), stored)
    ]


def _consistent(rows: list[Row]) -> Iterator[Row]:
    """Without whatever refers to a lost run, or follows a lost round."""
    runs = {row.run for row in rows if isinstance(row, Run)}
    rounds: Counter[str] = Counter()
    for row in rows:
        match row:
            case Meta() | Run():
                yield row
            case Result() | FailedRun() if row.run in runs:
                yield row
            case PlannedRound() if row.number == rounds[row.settings] and runs >= set(np.frombuffer(row.runs, "<i8")):
                rounds[row.settings] += 1
                yield row


def salvage(path: str | os.PathLike[str]) -> tuple[int, Path]:
    """Returns the number of finished runs that were kept, and where the damaged file has gone."""
    file = Path(path).resolve()
    data = file.read_bytes()
    rows = list(_consistent(_intact(data))) if int.from_bytes(data[68:72]) == APPLICATION else []
    if not (finished := len({row.run for row in rows if isinstance(row, Result)})):
        raise ValueError(f"{path} holds no finished run that can be read; restore it from a copy, or use a new file")
    names = (file.with_name(f"{file.name}.damaged{number or ''}") for number in itertools.count())
    aside = next(name for name in names if not name.exists())
    draft = file.with_name(f".{file.name[:100]}.{os.urandom(6).hex()}.tmp")
    try:
        rebuilt = Checkpoint(draft)
        with rebuilt.transaction():
            rebuilt.create(rows)
        rebuilt.close()
        shutil.copy2(file, aside)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
    return finished, aside
