"""The surrogate file: a NumPy archive of arrays, with a JSON header that says what they are."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from mlski_plugin.arrays import Array, Levels, Values
from mlski_plugin.grids.levels import is_downward_closed
from mlski_plugin.inputs.dependence import ChaospyMap, signature
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.space import Space
from mlski_plugin.storage.atomic import replacing
from mlski_plugin.storage.fingerprint import differences, fingerprint
from mlski_plugin.storage.records import Decoder, Encoder
from mlski_plugin.surrogate import Surrogate, Verdict, restore

FORMAT = "mlski surrogate"
VERSION = 1


def save(
    path: str | os.PathLike[str],
    space: Space,
    levels: Levels,
    values: Values,
    origin: list[int] | Verdict,
    nodes: Array | None,
) -> None:
    if space.bases:
        raise TypeError(
            f"the bases of rule {space.options.rule!r} are code, which a file cannot hold; keep .values and fit again"
        )
    blocks = [
        replace(block, dist=None, sample=signature(block)) if isinstance(block, ChaospyMap) else block
        for block in space.inputs.blocks
    ]
    inputs, encode = Inputs(space.inputs.marginals, blocks), Encoder()
    parts = {
        "inputs": inputs,
        "options": space.options,
        "levels": levels,
        "values": values,
        "origin": origin,
        "nodes": nodes,
    }
    header = {"format": FORMAT, "version": VERSION, **{name: encode(part) for name, part in parts.items()}}
    text = json.dumps({**header, "records": encode.records})
    with replacing(path) as file:
        np.savez(file, *encode.arrays, header=np.frombuffer(text.encode(), dtype=np.uint8))


def _read(file: BinaryIO, path: Any) -> tuple[dict[str, Any], list[Any]]:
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


def load(path: str | os.PathLike[str], *, dist: Any = None) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote.

    Parameters
    ----------
    dist
        Needed only to evaluate a surrogate of a copula or another dependent distribution that is
        defined by code. Its statistics, nodes and values load without. It must match the saved one.
    """
    with open(path, "rb") as file:
        header, arrays = _read(file, path)
    try:
        decode = Decoder(header["records"], arrays)
        inputs, options, levels, values, origin, nodes = (
            decode(header[name]) for name in ("inputs", "options", "levels", "values", "origin", "nodes")
        )
        if levels.shape[1] != len(inputs) or not is_downward_closed(levels) or not np.isfinite(values).all():
            raise ValueError("its levels or values are inconsistent")
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); restore it from a copy") from None
    if dist is not None:
        given = read_inputs(dist)
        if found := differences(fingerprint(inputs), fingerprint(given)):
            raise ValueError(f"dist is not the distribution that {path} was made for: {'; '.join(found)}")
        inputs = Inputs(inputs.marginals, given.blocks)
    return restore(Space(inputs, options), levels, values, origin, nodes)
