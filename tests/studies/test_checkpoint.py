"""No run is lost or altered unnoticed: threads, damage, and values that have to be retracted."""

import errno
import fcntl
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import chaospy as cp
import numpy as np
import pytest

import mlski_plugin as mlski
from models import smooth

FIXTURES = Path(__file__).parents[1] / "fixtures"
OPTIONS = {"rtol": 0, "max_evaluations": 150, "shape": 0.45}


def field(x):
    """Long enough that each value runs over several of SQLite's pages."""
    return smooth(x) * np.arange(1.0, 1500)


def recording(model, calls):
    return lambda x: calls.append(x) or model(x)


@pytest.mark.parametrize("durable", [False, True])
def test_threads_share_a_study(durable, tmp_path):
    study = mlski.Study(3, checkpoint=tmp_path / "runs" if durable else None, **OPTIONS)

    def tell(point):
        study.tell(point, smooth(point))
        return study.failures, repr(study), study.ask()

    with ThreadPoolExecutor(4) as pool:
        while (points := study.ask()).size:
            for point, (*_, waiting) in zip(points.T, pool.map(tell, points.T)):
                assert point.tolist() not in waiting.T.tolist()
    assert study.surrogate().mean() == mlski.adapt(smooth, 3, **OPTIONS).mean()


def test_any_cut_or_flipped_bit_is_refused_or_harmless(tmp_path):
    path = tmp_path / "runs"
    expected = mlski.Study(3, order=2, checkpoint=path).run(smooth).values
    data, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for length in (1, 99, 4096, len(data) - 4096, len(data) - 1):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"damaged.*salvage"):
            mlski.Study(3, order=2, checkpoint=path)
    for position in random.choice(np.flatnonzero(np.frombuffer(data, np.uint8)), 300):
        flipped = bytearray(data)
        flipped[position] ^= 1 << random.integers(8)
        path.write_bytes(flipped)
        try:
            assert np.array_equal(mlski.Study(3, order=2, checkpoint=path).surrogate().values, expected)
        except (OSError, ValueError) as error:
            assert str(path) in str(error)
            refused += 1
    assert refused > 200


def test_damage_to_the_definition_of_a_table_hides_no_row(tmp_path):
    path = tmp_path / "runs"
    expected = mlski.Study(3, order=2, checkpoint=path).run(smooth).values
    path.write_bytes(path.read_bytes().replace(b"PRIMARY", b"PRILARY"))
    assert np.array_equal(mlski.Study(3, order=2, checkpoint=path).surrogate().values, expected)


def alter_a_value(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE results SET value = zeroblob(length(value)) WHERE run = 3")


def turn_text_into_bytes(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE results SET shape = CAST(shape AS BLOB) WHERE run = 3")


def lose_a_round(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE rounds SET runs = x'00' WHERE number = 1")


def cut(count):
    return lambda path: path.write_bytes(path.read_bytes()[:-count])


@pytest.mark.parametrize(
    ("damage", "model", "most_lost"),
    [
        (alter_a_value, smooth, 1),
        (turn_text_into_bytes, smooth, 1),
        (lose_a_round, smooth, 0),
        (cut(1), field, 9),
        (cut(30_000), field, 9),
    ],
)
def test_intact_runs_are_salvaged(damage, model, most_lost, tmp_path):
    path, calls = tmp_path / "runs", []
    expected = mlski.adapt(model, 3, checkpoint=path, **OPTIONS)
    damage(path)
    damaged = path.read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        mlski.Study(3, checkpoint=path, **OPTIONS)
    assert path.read_bytes() == damaged
    with pytest.warns(UserWarning, match="finished runs were intact"):
        surrogate = mlski.adapt(recording(model, calls), 3, checkpoint=path, salvage=True, **OPTIONS)
    assert len(calls) <= most_lost and np.array_equal(surrogate.values, expected.values)
    assert (tmp_path / "runs.damaged").read_bytes() == damaged and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("missing", [1, 5000])
def test_a_cut_file_of_format_1_is_refused_and_salvaged(missing, tmp_path):
    path, calls = Path(shutil.copy(FIXTURES / "format1_field.sqlite", tmp_path)), []
    cut(missing)(path)
    with pytest.raises(ValueError, match="damaged"):
        mlski.Study(3, order=1, checkpoint=path)
    with pytest.warns(UserWarning, match="6 finished runs were intact"):
        surrogate = mlski.Study(3, order=1, checkpoint=path, salvage=True).run(recording(field, calls))
    assert len(calls) == 1 and np.array_equal(surrogate.values, mlski.fit(field, 1, 3).values)


def test_salvage_needs_no_optional_part_of_sqlite(tmp_path, monkeypatch):
    class Plain(sqlite3.Connection):
        deserialize = serialize = None

    monkeypatch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Plain))
    mlski.Study(3, order=1, checkpoint=(path := tmp_path / "runs")).run(smooth)
    alter_a_value(path)
    with pytest.warns(UserWarning, match="6 finished runs were intact"):
        mlski.Study(3, order=1, checkpoint=path, salvage=True)


def test_misplaced_nodes_of_format_1_are_planned_again(tmp_path):
    path = shutil.copy(FIXTURES / "format1_clipped.sqlite", tmp_path)
    sigma = cp.TruncNormal(0.01, 2, 0.5, 0.1)
    with pytest.warns(UserWarning, match="wrong place"):
        study = mlski.Study(cp.J(sigma, cp.Normal(5, sigma)), checkpoint=path)
    with closing(sqlite3.connect(path)) as database:
        stored = {point for (point,) in database.execute("SELECT point FROM runs JOIN results USING (run)")}
    calls = []
    surrogate = study.run(recording(lambda x: x[1], calls))
    assert (surrogate.mean(), surrogate.variance()) == pytest.approx((5, 0.26), rel=1e-4)
    assert stored and not stored & {point.tobytes() for point in calls}
    assert mlski.Study(cp.J(sigma, cp.Normal(5, sigma)), checkpoint=path).surrogate().mean() == surrogate.mean()


def test_a_fill_value_of_format_1_is_a_failure(tmp_path):
    path = shutil.copy(FIXTURES / "format1_field.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE results SET value = ? WHERE run = 2", (np.full(1499, 9.96921e36).tobytes(),))
    assert [each.index for each in mlski.Study(3, order=1, checkpoint=path).failures] == [2]


def test_salvage_leaves_sound_and_foreign_files_alone(tmp_path):
    mlski.Study(3, order=1, checkpoint=tmp_path / "runs").run(smooth)
    assert not mlski.Study(3, order=1, checkpoint=tmp_path / "runs", salvage=True).ask().size
    (tmp_path / "notes").write_text("my notes\n" * 99)
    with pytest.raises(ValueError, match="no finished run"):
        mlski.Study(3, checkpoint=tmp_path / "notes", salvage=True)
    assert len(list(tmp_path.iterdir())) == 2 and (tmp_path / "notes").read_text() == "my notes\n" * 99


def test_another_studys_file_of_format_1_is_not_upgraded(tmp_path):
    path = Path(shutil.copy(FIXTURES / "format1_field.sqlite", tmp_path))
    with pytest.raises(ValueError, match="another study"):
        mlski.Study(2, checkpoint=path)
    assert path.read_bytes() == (FIXTURES / "format1_field.sqlite").read_bytes()


@pytest.mark.parametrize("durable", [False, True])
def test_a_wrong_value_is_forgotten(durable, tmp_path):
    path, calls = tmp_path / "runs" if durable else None, []
    study = mlski.Study(3, checkpoint=path, **OPTIONS)
    point = study.ask()[:, 2]
    study.tell(point, 1.11105)
    wrong = study.run(smooth)
    with pytest.raises(ValueError, match=r"retract it with Study\.forget"):
        study.tell(point, smooth(point))
    (mlski.Study(3, checkpoint=path, **OPTIONS) if durable else study).forget(point)
    assert study.ask().T.tolist() == [point.tolist()]
    right = study.run(recording(smooth, calls))
    assert len(calls) == 1 and np.array_equal(right.values, smooth(right.nodes)) and right.error < wrong.error / 10


def test_a_first_result_of_the_wrong_shape_costs_only_its_own_run(tmp_path):
    calls = []

    def model(x):
        calls.append(x)
        return [0.0, 0.0] if len(calls) == 1 else smooth(x)

    with pytest.raises(mlski.ModelError, match="forget") as caught:
        mlski.Study(3, order=2, checkpoint=tmp_path / "runs").run(model)
    caught.value.study.forget(calls[0])
    surrogate = mlski.Study(3, order=2, checkpoint=tmp_path / "runs").run(model)
    assert len(calls) == 26 and np.array_equal(surrogate.values, mlski.fit(smooth, 2, 3).values)


def test_missing_locks_are_named(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.raises(OSError, match=r"cannot lock files.*network file system.*local disk"):
        mlski.Study(3, checkpoint=tmp_path / "runs")
    assert not list(tmp_path.iterdir())


def test_the_commands_forget_and_salvage(cli):
    Path("s.toml").write_text('order = 1\n[inputs.x]\ndistribution = "uniform"\nlower = 0\nupper = 1')
    Path("results.csv").write_text("id,value\n0,1\n1,2\n2,1.11105\n")
    cli("study", "init", "s.toml"), cli("study", "tell", "s.toml", "results.csv")
    assert "id 7 is unknown" in cli("study", "forget", "s.toml", 2, 7)[2]
    assert "Forgot 1 run: 2 runs finished, 1 pending" in cli("study", "forget", "s.toml", 2)[1]
    Path("results.csv").write_text("id,value\n2,1111.05\n")
    assert cli("study", "tell", "s.toml", "results.csv")[0] == 0
    with closing(sqlite3.connect("s.sqlite")) as database, database:
        database.execute("UPDATE results SET value = zeroblob(8) WHERE run = 1")
    assert "mlski study salvage" in cli("study", "report", "s.toml")[2]
    assert "2 runs finished, 1 pending" in cli("study", "salvage", "s.toml")[1]
