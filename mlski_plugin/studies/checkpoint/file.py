"""The checkpoint file. SQLite's transactions make a kill harmless, and a checksum on each row shows any damage."""

from __future__ import annotations

import errno
import os
import sqlite3
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mlski_plugin.studies.checkpoint import format1
from mlski_plugin.studies.checkpoint.rows import COLUMNS, TABLES, Row, as_json, checksum, is_intact
from mlski_plugin.studies.checkpoint.store import Kind, Store
from mlski_plugin.support.version import __version__

VERSION = 2
APPLICATION = int.from_bytes(b"MLSK")
_TYPES: dict[type, str] = {int: "INTEGER", str: "TEXT", bytes: "BLOB"}
#: How many seconds to wait for another process's transaction.
_PATIENCE = 120
#: SQLite's errors that are the file system's fault, and not the file's.
_UNAVAILABLE = ("BUSY", "CANTOPEN", "FULL", "IOERR", "LOCKED", "NOLFS", "PERM", "PROTOCOL", "READONLY")
_NEEDS_LOCKS = (
    "SQLite needs POSIX file locks, which a network file system may lack; "
    "put the checkpoint on a local disk, or have locking turned on for this mount"
)


class Damaged(ValueError):
    pass


def _require_locks(path: Path) -> None:
    """Where locks are missing SQLite waits, and then blames another process. So they are tried first."""
    try:
        import fcntl

        with tempfile.TemporaryFile(dir=path.parent) as trial:
            fcntl.lockf(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:  # Windows
        pass
    except OSError as error:  # SQLite reports any other fault itself.
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise OSError(f"cannot lock files in {path.parent} ({error.strerror}). {_NEEDS_LOCKS}") from None


class Checkpoint(Store):
    """Opens or creates the file. Call `prepare` in the first transaction."""

    durable = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._location = path, Path(path).absolute()
        _require_locks(self._location)
        with self._explaining():
            # SQLite's default journal, unlike WAL, leaves one file and works on network file systems.
            self._db = sqlite3.connect(self._location, timeout=_PATIENCE, isolation_level=None, check_same_thread=False)
        self.close = weakref.finalize(self, self._db.close)

    def _pragma(self, name: str) -> int:
        return self._db.execute(f"PRAGMA {name}").fetchone()[0]

    def _damaged(self, how: object) -> Damaged:
        return Damaged(
            f"{self._path} is not a checkpoint, or is damaged ({how}); restore it from a copy, or keep its intact "
            "runs with Study(..., salvage=True) or 'mlski study salvage'"
        )

    def prepare(self) -> None:
        """Make the tables of a new file, or check an old one and bring it to this version."""
        size = self._location.stat().st_size
        # SQLite reads what is missing from the last page as zeros, without complaint.
        if 0 < size < (whole := self._pragma("page_size") * self._pragma("page_count")):
            raise self._damaged(f"it has {size:,} of {whole:,} bytes")
        if self._pragma("application_id") != APPLICATION:
            if self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise ValueError(f"{self._path} is another program's database, not a checkpoint; choose another path")
            self.create([])
        elif (version := self._pragma("user_version")) > VERSION:
            raise ValueError(f"{self._path} has format version {version}, newer than {VERSION}; upgrade mlski-plugin")
        elif (verdict := self._db.execute("PRAGMA integrity_check").fetchone()[0]) != "ok":
            raise self._damaged(" ".join(verdict.split())[:100])
        elif version < VERSION:
            self._upgrade()

    def _upgrade(self) -> None:
        tables = {name: self._db.execute(f"SELECT * FROM {name} ORDER BY rowid").fetchall() for name in format1.TABLES}
        try:
            rows = format1.upgrade(tables)
        except (LookupError, TypeError, ValueError) as error:
            raise self._damaged(repr(error)) from None
        for name in tables:
            self._db.execute(f"DROP TABLE {name}")
        self.create(rows)

    def create(self, rows: list[Row]) -> None:
        for kind, name in TABLES.items():
            columns = ", ".join(f"{field} {_TYPES[hint]}" for field, hint in COLUMNS[kind].items())
            self._db.execute(f"CREATE TABLE {name} (arrival INTEGER PRIMARY KEY, {columns}, checksum INTEGER)")
            self.add(kind, (row for row in rows if type(row) is kind))
        self._db.execute(f"PRAGMA application_id = {APPLICATION}")
        self._db.execute(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_")
            if not name.startswith(_UNAVAILABLE):
                raise self._damaged(error) from None
            hint = f". Either another process holds it, or: {_NEEDS_LOCKS}" if "LOCK" in name or name == "BUSY" else ""
            raise OSError(f"cannot use the checkpoint {self._path}: {error}{hint}") from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explaining():
            try:
                self._db.execute("BEGIN IMMEDIATE")
                before = self._db.total_changes
                yield
                if self._db.total_changes > before:
                    self._sign()
                self._db.commit()
            finally:
                self._db.rollback()

    def _sign(self) -> None:
        """Record the release that is changing the file. Earlier ones keep their rows, and reading leaves no mark."""
        last = self._db.execute("SELECT value FROM meta WHERE key = 'written_by' ORDER BY rowid DESC").fetchone()
        if last != (as_json(__version__),):
            self.set("written_by", __version__)

    def add(self, kind: type[Kind], rows: Iterable[Kind]) -> None:
        marks = "?, " * len(kind._fields)
        sealed = ((*row, checksum(row)) for row in rows)
        self._db.executemany(f"INSERT INTO {TABLES[kind]} VALUES (NULL, {marks}?)", sealed)

    def read(self, kind: type[Kind], after: int = 0) -> Iterator[tuple[int, Kind]]:
        make: Callable[..., Kind] = kind
        # `arrival` is another name for `rowid`, but damage to a table's definition can turn it into NULL.
        query = f"SELECT rowid, {', '.join(kind._fields)}, checksum FROM {TABLES[kind]} WHERE rowid > ? ORDER BY 1"
        for arrival, *fields, stored in self._db.execute(query, (after,)):
            if not is_intact(row := make(*fields), stored):
                raise self._damaged(f"row {arrival} of its {TABLES[kind]} fails its checksum")
            yield arrival, row

    def remove(self, kind: type[Kind], runs: Iterable[int]) -> None:
        self._db.execute(f"DELETE FROM {TABLES[kind]} WHERE run IN ({', '.join(map(str, map(int, runs)))})")
