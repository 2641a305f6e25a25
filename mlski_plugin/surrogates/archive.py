"""The surrogate file: a NumPy archive of arrays, with a JSON header that says what they are."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from mlski_plugin.support.arrays import Values
from mlski_plugin.support.atomic import replacing
from mlski_plugin.support.version import __version__
from mlski_plugin.surrogates.records import Decoder, Encoder

FORMAT = "mlski surrogate"
VERSION = 5


def write(path: str | os.PathLike[str], parts: Mapping[str, object], kinds: Mapping[str, type]) -> None:
    encode = Encoder(kinds)
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    content = {name: encode(part) for name, part in parts.items()}
    text = json.dumps({**header, **content, "records": encode.records})
    with replacing(path) as file:
        np.savez(file, *encode.arrays, header=np.frombuffer(text.encode(), dtype=np.uint8))


def _read(file: BinaryIO, path: str | os.PathLike[str]) -> tuple[dict[str, Any], list[Values]]:
    start = file.read(15)
    if start == b"SQLite format 3":
        raise ValueError(
            f"{path} is a database, not a saved surrogate; open a checkpoint with Study(dist, checkpoint=path)"
        )
    foreign = ValueError(f"{path} is not a surrogate file; load reads what Surrogate.save wrote")
    if not b"PK\x03\x04".startswith(start[:4]):
        raise foreign
    file.seek(0)
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            text = np.asarray(archive["header"]).tobytes() if "header" in archive.files else b""
            header = json.loads(text) if text.startswith(b'{"format": "mlski surrogate"') else None
            known = header is not None and header["version"] <= VERSION
            arrays = [archive[f"arr_{index}"] for index in range(len(archive.files) - 1 if known else 0)]
    except Exception as error:  # zipfile, zlib and NumPy each have their own errors for a damaged archive.
        raise ValueError(f"{path} is truncated or damaged ({error}); restore it from a copy") from None
    if header is None:
        raise foreign
    if not known:
        raise ValueError(f"{path} has format version {header['version']}, newer than {VERSION}; upgrade mlski-plugin")
    return header, arrays


@contextmanager
def blaming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); restore it from a copy") from None


def read(path: str | os.PathLike[str], kinds: Mapping[str, type]) -> dict[str, Any]:
    """The parts that `write` was given."""
    with open(path, "rb") as file:
        header, arrays = _read(file, path)
    with blaming_damage(path):
        decode = Decoder(header.pop("records"), arrays, kinds)
        return {name: decode(part) for name, part in header.items()}
