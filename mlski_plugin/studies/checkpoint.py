"""A study's record in SQLite. Everything is appended, in transactions, so a kill loses nothing."""

from __future__ import annotations

import json
import os
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.adaptive.rounds import Round
from mlski_plugin.inputs.fingerprint import differences
from mlski_plugin.support.arrays import Array, Values

VERSION = 1
_APPLICATION = int.from_bytes(b"MLSK")
_SCHEMA = (
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE rounds (number INTEGER PRIMARY KEY, levels BLOB, retired BLOB, probes BLOB,"
    " screens INTEGER, points BLOB)",
    "CREATE TABLE results (arrival INTEGER PRIMARY KEY, run INTEGER UNIQUE, complex INTEGER, value BLOB)",
    "CREATE TABLE failures (run INTEGER PRIMARY KEY, cause TEXT)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {VERSION}",
)


class Checkpoint:
    """Opens or creates the record of a study with these inputs and options. With no path it is in memory."""

    def __init__(self, path: str | os.PathLike[str] | None, inputs: list[Any], options: dict[str, Any]) -> None:
        self._path = path
        self.durable = path is not None
        self._dimension = len(inputs)
        location = ":memory:" if path is None else Path(path).absolute()
        with self._explaining():
            # SQLite's default journal, unlike WAL, leaves one file and works on network file systems.
            self._db = sqlite3.connect(location, timeout=120, isolation_level=None, check_same_thread=False)
        weakref.finalize(self, self._db.close)
        with self.transaction():
            if not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _SCHEMA:
                    self._db.execute(statement)
                self.set("inputs", inputs)
                self.set("options", options)
            self._check(inputs, json.loads(json.dumps(options)))

    def _check(self, inputs: list[Any], options: dict[str, Any]) -> None:
        application, version = (
            self._db.execute(f"PRAGMA {key}").fetchone()[0] for key in ("application_id", "user_version")
        )
        if application != _APPLICATION:
            raise ValueError(f"{self._path} is another program's database, not a checkpoint; choose another path")
        if version > VERSION:
            raise ValueError(f"{self._path} has format version {version}, newer than {VERSION}; upgrade mlski-plugin")
        stored = self.get("options")
        found = differences(self.get("inputs"), inputs)
        found += [
            f"its {key} is {stored.get(key)}, not {value}" for key, value in options.items() if stored.get(key) != value
        ]
        if found:
            raise ValueError(
                f"{self._path} belongs to another study: {'; '.join(found)}. Restore those, or use a new file"
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use the checkpoint {self._path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{self._path} is not a checkpoint, or is damaged ({error}); choose another path or a copy"
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and no other process writes meanwhile."""
        with self._explaining():
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                self._db.commit()
            finally:
                self._db.rollback()

    def get(self, key: str) -> Any:
        row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return row and json.loads(row[0])

    def set(self, key: str, value: Any) -> None:
        self._db.execute("INSERT INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def add_round(self, number: int, plan: Round, points: Array) -> None:
        blobs = [
            array.astype(kind).tobytes()
            for array, kind in ((plan.indices, "u1"), (plan.old, "<i8"), (plan.probes.T, "<f8"))
        ]
        row = (number, *blobs, plan.screens, points.T.astype("<f8").tobytes())
        self._db.execute("INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?)", row)

    def rounds(self, start: int) -> Iterator[tuple[Round, Array]]:
        def rows(blob: bytes, kind: str) -> Any:
            return np.frombuffer(blob, kind).reshape(-1, self._dimension)

        found = self._db.execute("SELECT * FROM rounds WHERE number >= ? ORDER BY number", (start,)).fetchall()
        for _, indices, old, probes, screens, points in found:
            plan = Round(rows(indices, "u1"), np.frombuffer(old, "<i8"), rows(probes, "<f8").T, screens)
            yield plan, rows(points, "<f8").T

    def add_results(self, results: Iterable[tuple[int, Values]]) -> None:
        """A run keeps the first value that it was given."""
        rows = ((run, v.dtype.kind == "c", v.astype(v.dtype.newbyteorder("<")).tobytes()) for run, v in results)
        self._db.executemany("INSERT OR IGNORE INTO results (run, complex, value) VALUES (?, ?, ?)", rows)

    def results(self, after: int) -> Iterator[tuple[int, int, Values]]:
        """The arrival number, the run and the flat value of each result that came after a given one."""
        found = self._db.execute("SELECT * FROM results WHERE arrival > ? ORDER BY arrival", (after,)).fetchall()
        for arrival, run, is_complex, value in found:
            yield arrival, run, np.frombuffer(value, "<c16" if is_complex else "<f8")

    def add_failures(self, failures: Iterable[tuple[int, str]]) -> None:
        rows = ((run, cause.encode(errors="backslashreplace").decode()) for run, cause in failures)
        self._db.executemany("INSERT OR REPLACE INTO failures VALUES (?, ?)", rows)

    def failures(self) -> list[tuple[int, str]]:
        """The runs that failed and still have no value."""
        return self._db.execute(
            "SELECT * FROM failures WHERE run NOT IN (SELECT run FROM results) ORDER BY run"
        ).fetchall()
