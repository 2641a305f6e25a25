"""The text of a study's status, kept in its checkpoint under a digest of all that it was made from.

Reading it takes neither SciPy nor a fit. A change to the study file, the runs or the release leaves it unused, and so
does damage to any row.
"""

from __future__ import annotations

import hashlib
import json
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from mlski_plugin.studies.checkpoint.rows import TABLES, Meta, is_intact
from mlski_plugin.studies.checkpoint.store import Store
from mlski_plugin.support.version import __version__

_KEY = "status"


def _read(config: Path) -> tuple[bytes, str | None]:
    """A digest of the study, and the last status that was kept."""
    digest, kept = hashlib.sha256(__version__.encode() + config.read_bytes()), None
    address = f"{config.with_suffix('.sqlite').absolute().as_uri()}?mode=ro"
    with closing(sqlite3.connect(address, uri=True, isolation_level=None)) as database:
        database.execute("BEGIN")
        for pragma in ("application_id", "user_version", "integrity_check"):
            digest.update(repr(database.execute(f"PRAGMA {pragma}").fetchall()).encode())
        for kind, table in TABLES.items():
            for _, *row in database.execute(f"SELECT * FROM {table} ORDER BY rowid"):
                # These are the rows that keeping a status may add.
                if kind is Meta and row[0] in (_KEY, "written_by") and is_intact(Meta(*row[:2]), row[2]):
                    kept = row[1] if row[0] == _KEY else kept
                else:
                    digest.update(repr(row).encode())
    return digest.digest(), kept


def _seal(digest: bytes, text: str) -> str:
    return hashlib.sha256(digest + ascii(text).encode()).hexdigest()


def _current(digest: bytes, kept: str | None) -> str | None:
    with suppress(TypeError, ValueError):
        seal, text = json.loads(kept or "null")
        if seal == _seal(digest, text):
            return str(text)
    return None


def recall_status(config: Path) -> str | None:
    """None unless it is current. Opening the study then says what, if anything, is wrong with its files."""
    with suppress(OSError, sqlite3.Error, LookupError, TypeError, ValueError):
        return _current(*_read(config))
    return None


def keep_status(config: Path, store: Store, make: Callable[[], str | None]) -> None:
    """``make`` gives the text, or None if it should not be kept. Another process may change the study meanwhile."""
    before, kept = _read(config)
    if _current(before, kept) is None and (text := make()) and _read(config)[0] == before:
        with store.transaction():
            store.set(_KEY, [_seal(before, text), text])
