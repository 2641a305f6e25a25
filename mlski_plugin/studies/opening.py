"""Open a study's record, and make sure that it belongs to this study."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlski_plugin.inputs.fingerprint import differences, fingerprint, was_misread, were_read_otherwise
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.studies.checkpoint.file import Checkpoint, Damaged
from mlski_plugin.studies.checkpoint.rows import TABLES, Run
from mlski_plugin.studies.checkpoint.salvage import salvage
from mlski_plugin.studies.checkpoint.store import MemoryStore, Store
from mlski_plugin.studies.config import StudyFile
from mlski_plugin.studies.ledger import Ledger

#: No study plans a run beyond this normal score.
_FARTHEST = 7.5


def _earlier_fault(meta: Mapping[str, Any], inputs: Inputs) -> str | None:
    """What an earlier release has made of these very inputs, if that is something else."""
    if was_misread(meta["inputs"], inputs):
        return "some nodes of these dependent inputs in the wrong place"
    if "atoms" not in meta and were_read_otherwise(meta["inputs"], inputs):
        return "another distribution for these draws or atoms"
    return None


def _outside(store: Store, inputs: Inputs) -> list[int]:
    """The runs that lie where these inputs never go. They stay in the record, but would mislead a fit."""
    if not (runs := [row for _, row in store.read(Run)]):
        return []
    points = np.frombuffer(b"".join(row.point for row in runs)).reshape(-1, len(inputs)).T.copy()
    within = inputs.within(inputs.to_independent(points), _FARTHEST)
    return [row.run for row, kept in zip(runs, within) if not kept]


def _open(path: str | os.PathLike[str], inputs: Inputs, verify: bool) -> Store:
    store = Checkpoint(path)
    # One transaction, so that a file of another study is not even upgraded.
    with store.transaction():
        store.prepare()
        for kind in TABLES if verify else ():
            sum(1 for _ in store.read(kind))
        meta, given = store.meta(), fingerprint(inputs)
        if "inputs" not in meta:
            store.set("inputs", given)
        elif fault := _earlier_fault(meta, inputs):
            warnings.warn(
                f"{path} was planned with {fault}, so its results may have been wrong. Its runs are kept, and the "
                "study is planned again",
                stacklevel=4,
            )
            store.set("inputs", given)
            store.set("replanned", meta.get("replanned", 0) + 1)
            store.set("outside", _outside(store, inputs))
        elif found := differences(meta["inputs"], given):
            raise ValueError(f"{path} belongs to another study: {'; '.join(found)}. Restore those, or use a new file")
        elif inputs.given_names and "name" not in meta["inputs"][0]:
            store.set("inputs", [old | {"name": name} for old, name in zip(meta["inputs"], inputs.given_names)])
        if "atoms" not in meta:  # From here on, other draws are another study.
            store.set("atoms", True)
    return store


def open_store(path: str | os.PathLike[str] | None, inputs: Inputs, may_salvage: bool) -> Store:
    if path is None:
        return MemoryStore()
    try:
        return _open(path, inputs, verify=may_salvage)
    except Damaged:
        if not may_salvage:
            raise
    finished, aside = salvage(path)
    warnings.warn(
        f"{path} was damaged. {finished:,} finished runs were intact and are kept; any others will be asked for again. "
        f"The damaged file is {aside}",
        stacklevel=3,
    )
    return _open(path, inputs, verify=False)


def stored_options(store: Store) -> dict[str, object]:
    """Those with which the study was last opened."""
    with store.transaction():
        return store.meta().get("options", {})


def require_columns(ledger: Ledger, config: StudyFile, path: str | os.PathLike[str] | None) -> None:
    """Refuse a record with other columns than the study file's. One that has none yet, and fits, gets them."""
    names = {"inputs": config.inputs, "outputs": config.columns}
    with ledger.current():
        stored = ledger.meta.get("names")
        fits = ledger.shape in (None, (config.fields.size,)) and ledger.fields in (None, config.fields)
        if stored is None and fits:
            ledger.store.set("names", stored := names)
    if stored != names:
        theirs = "it was made from Python" if stored is None else f"its columns are {stored}, not {names}"
        raise ValueError(f"{path} belongs to another study: {theirs}. Restore those, or use a new file")
