"""Saved files say which release wrote them."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
from mlski_plugin.studies.checkpoint import file

ROOT = Path(__file__).parent.parent


def writers(path):
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT value FROM meta WHERE key = 'written_by' ORDER BY arrival")
        return [json.loads(value) for (value,) in rows]


def test_the_citation_is_of_this_release():
    assert f"\nversion: {mlski.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_surrogate_file(tmp_path):
    mlski.fit(sum, 1, 2).save(path := tmp_path / "sum.mlski")
    with np.load(path) as archive:
        assert json.loads(archive["header"].tobytes())["written_by"] == mlski.__version__


def test_a_checkpoint_lists_the_releases_that_changed_it(tmp_path, monkeypatch):
    study = mlski.Study(1, order=1, checkpoint=(path := tmp_path / "runs.sqlite"))
    study.tell([0.0], 1.0)
    assert writers(path) == [mlski.__version__]
    monkeypatch.setattr(file, "__version__", "9.0")
    before, study = path.read_bytes(), mlski.Study(1, order=1, checkpoint=path)
    assert study.ask().size == 2 and path.read_bytes() == before
    study.tell([1.0], 2.0)
    assert writers(path) == [mlski.__version__, "9.0"]


def test_a_checkpoint_that_names_no_release_goes_on(tmp_path):
    for suffix in ("toml", "sqlite"):
        shutil.copy(ROOT / f"tests/fixtures/format2_named.{suffix}", tmp_path / f"old.{suffix}")
    assert writers(path := tmp_path / "old.sqlite") == []
    study = mlski.Study.from_file(tmp_path / "old.toml")
    point = study.surrogate().nodes[:, 0]
    study.forget(point)
    assert writers(path) == [mlski.__version__] and (point == study.ask().T).all(axis=1).any()
