"""Look at a study without changing it, and without holding up whoever runs it."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mlski_plugin.studies.on_disk import FiledStudy


def _copy(original: Path, copy: Path) -> None:
    try:
        with closing(sqlite3.connect(original)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)  # Unlike a copy of the bytes, it waits for a transaction to end.
    except sqlite3.DatabaseError:  # Opening the copy then says what is wrong with the file.
        shutil.copyfile(original, copy)


@contextmanager
def read_only_copy(config: Path) -> Iterator[FiledStudy]:
    """The study on a copy of its checkpoint. Opening the original might upgrade it, or plan a round."""
    original = config.with_suffix(".sqlite")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder, original.name)
        if original.is_file():
            _copy(original, copy)
        try:
            yield FiledStudy(config, checkpoint=copy)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), str(original))) from None
