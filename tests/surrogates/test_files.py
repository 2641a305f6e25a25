"""Surrogate files and checkpoints. These also run on chaospy 4.3.2 and NumPy 1.26."""

import json
import pickle
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

FIXTURES = Path(__file__).parents[1] / "fixtures"


def every_kind():
    dependent = cp.MvLogNormal([0, 0], [[0.1, 0.05], [0.05, 0.1]])
    return [
        (0, 2),
        stats.norm(1, 0.5),
        stats.gamma(3),
        stats.binom(4, 0.3),
        dependent,
        cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0),
    ]


def model(x):
    return np.array([np.cos(x.sum() / 5), 1j * x[0] * x[1]])


def assert_identical(first, second, x):
    for name in ("nodes", "values", "error", "evaluations", "stopped_by"):
        assert np.array_equal(getattr(first, name), getattr(second, name))
    assert np.array_equal(first(x), second(x)) and np.array_equal(first.gradient(x), second.gradient(x), equal_nan=True)
    assert np.array_equal(first.mean(), second.mean()) and repr(first) == repr(second)


@pytest.fixture
def saved(tmp_path):
    mlski.fit(sum, 2, 2).save(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.mark.parametrize(
    "make",
    [
        lambda: mlski.fit(model, 2, every_kind()[:5], shape=0.6, reach=5),
        lambda: mlski.fit(model, [3, 1], [cp.GaussianKDE([0.0, 1, 5]), cp.StudentT(3)]),
        lambda: mlski.fit(model, 2, [stats.beta(2, 3), (0, 1)], rule="mlski_classic", shape=[0.5, 0.6], start_level=2),
        lambda: mlski.fit(model, 2, 2, rule="ski"),
        lambda: mlski.adapt(model, every_kind()[:3], max_evaluations=90, method="mlski"),
        lambda: mlski.adapt(model, every_kind()[:5], max_evaluations=40),
        lambda: mlski.adapt(lambda x: np.exp(x[0] * np.arange(99) / 50 + x[1]), every_kind()[:2], max_evaluations=40),
    ],
)
def test_a_round_trip_is_bit_identical(make, tmp_path):
    surrogate = make()
    surrogate.save(tmp_path / "s.mlski")
    x = surrogate.nodes[:, :7].copy()
    x[:2] = 0.7 * x[:2] + 0.3 * x[:2, ::-1]
    assert_identical(surrogate, mlski.load(tmp_path / "s.mlski"), x)
    assert_identical(surrogate, pickle.loads(pickle.dumps(surrogate)), x)
    assert [path.name for path in tmp_path.iterdir()] == ["s.mlski"]


def test_a_copula_loads_its_statistics_and_asks_for_its_code(tmp_path):
    surrogate, path = mlski.fit(model, 2, cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0)), tmp_path / "s"
    surrogate.save(path)
    bare = mlski.load(path)
    assert np.array_equal(bare.variance(), surrogate.variance()) and np.array_equal(bare.nodes, surrogate.nodes)
    with pytest.raises(ValueError, match="dist=dist"):
        bare([0.3, 0.4])
    bare.save(path)
    assert_identical(surrogate, mlski.load(path, dist=cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0)), [0.3, 0.4])
    with pytest.raises(ValueError, match="its input 1 is"):
        mlski.load(path, dist=cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.1))


def test_every_truncation_is_reported(saved):
    data = saved.read_bytes()
    for length in range(0, len(data), 37):
        saved.write_bytes(data[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            mlski.load(saved)


def test_a_flipped_bit_is_reported(saved):
    data = bytearray(saved.read_bytes())
    data[data.index(mlski.load(saved).values.tobytes()) + 9] ^= 1
    saved.write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        mlski.load(saved)


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes()) | changes.pop("header", {})
    with path.open("wb") as file:
        np.savez(file, **arrays | changes | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 99}}, "format version 99.*upgrade"),
        ({"header": {"records": [{"kind": "os.system", "fields": {}}]}}, "damaged"),
        ({"arr_1": np.array([print], dtype=object)}, "allow_pickle=False"),
        ({"arr_1": np.ones(12)}, "12 values for 13 nodes"),
    ],
)
def test_an_altered_file_is_refused(saved, changes, message):
    rewrite(saved, **changes)
    with pytest.raises(ValueError, match=message):
        mlski.load(saved)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    (tmp_path / "pickle").write_bytes(pickle.dumps([1]))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("header", "hello")
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a surrogate file"):
            mlski.load(path)


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def full_disk(file, *_, **__):
        file.write(b"PK")
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        mlski.fit(sum, 3, 2).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dist": [(0, 1), (0, 3)]}, r"its input 1 is norm\(\), not \(0, 3\)"),
        ({"dist": [(0, 1), stats.norm(0, 1.0001)]}, "its input 1"),
        ({"dist": 3}, "has 2 inputs, not 3"),
        ({"max_evaluations": 6}, "already holds 32 runs"),
    ],
)
def test_a_checkpoint_of_another_study_is_refused_with_the_difference(tmp_path, changes, message):
    arguments = {"dist": [(0, 1), stats.norm()], "checkpoint": tmp_path / "runs"}
    mlski.Study(**arguments)
    mlski.Study(cp.J(cp.Uniform(), cp.Normal()), checkpoint=tmp_path / "runs", rtol=0.1)
    with pytest.raises(ValueError, match=message):
        mlski.Study(**arguments | changes)


def test_foreign_and_newer_checkpoints_are_left_alone(tmp_path, saved):
    mlski.Study(2, checkpoint=tmp_path / "newer")
    for name, statement in (("newer", "PRAGMA user_version = 99"), ("other", "CREATE TABLE t (x)")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(statement)
    for name, message in (
        ("newer", "format version 99"),
        ("other", "another program's"),
        ("saved", "not a checkpoint"),
    ):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match=message):
            mlski.Study(2, checkpoint=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(ValueError, match="open a checkpoint with Study"):
        mlski.load(tmp_path / "newer")


@pytest.mark.parametrize("name", ["fixed", "adaptive"])
def test_surrogates_of_format_1_still_open(name):
    expected = json.loads((FIXTURES / "format1.json").read_text())[name]
    surrogate = mlski.load(FIXTURES / f"format1_{name}.mlski", dist=every_kind())
    found = [*surrogate(expected["x"]), *surrogate.mean(), *surrogate.variance()]
    np.testing.assert_allclose(np.array(found).view(float), expected["results"], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(surrogate.values, [model(x) for x in surrogate.nodes.T], rtol=1e-13)


def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    path, calls = shutil.copy(FIXTURES / "format1.sqlite", tmp_path), []
    study = mlski.Study(every_kind(), checkpoint=path, max_evaluations=120)
    assert [(each.index, each.cause) for each in study.failures] == [(60, "the value is NaN")]
    surrogate = study.run(lambda x: calls.append(x) or model(x))
    assert len(calls) == surrogate.evaluations - 60
    expected = json.loads((FIXTURES / "format1.json").read_text())["adaptive"]["results"]
    np.testing.assert_allclose(surrogate.mean().view(float), expected[4:8], rtol=1e-3, atol=1e-12)
