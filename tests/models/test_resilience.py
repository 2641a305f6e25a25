"""Real processes, real kills, a real cluster."""

import multiprocessing
import os
import pty
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import numpy as np
import pytest

import mlski_plugin as mlski
import models

POINT_BYTES = 24


@pytest.fixture(scope="module")
def expected():
    return mlski.adapt(models.smooth, 3, rtol=0, max_evaluations=models.BUDGET)


def start(folder, workers=0):
    command = [sys.executable, models.__file__, folder / "runs.sqlite", folder / "log", str(workers)]
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # Background jobs inherit it as ignored.
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=restore)


def calls(folder):
    return (folder / "log").stat().st_size // POINT_BYTES if (folder / "log").exists() else 0


def assert_finishes(process, expected):
    output, errors = process.communicate(timeout=120)
    assert output.split() == [expected.mean().hex(), str(expected.evaluations)], errors


@pytest.mark.parametrize(
    ("kind", "workers"),
    [
        pytest.param(signal.SIGKILL, 0, marks=pytest.mark.slow),
        pytest.param(signal.SIGINT, 0, marks=pytest.mark.slow),
        (signal.SIGKILL, 3),
    ],
)
def test_a_killed_study_resumes(kind, workers, tmp_path, expected):
    thresholds = (1, 40, 70, 100)
    for threshold in thresholds:
        process = start(tmp_path, workers)
        while calls(tmp_path) < threshold and process.poll() is None:
            time.sleep(0.001)
        process.send_signal(kind)
        process.communicate(timeout=60)
        assert process.returncode != 0
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        (stored,) = database.execute("SELECT count(*) FROM results").fetchone()
    before = calls(tmp_path)
    assert_finishes(start(tmp_path, workers), expected)
    assert stored > 0 and calls(tmp_path) - before == expected.evaluations - stored
    if not workers:
        assert calls(tmp_path) <= expected.evaluations + len(thresholds)


def test_two_processes_share_a_checkpoint(tmp_path, expected):
    for process in [start(tmp_path), start(tmp_path, 2)]:
        assert_finishes(process, expected)
    with closing(sqlite3.connect(tmp_path / "runs.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)


def test_a_larger_budget_continues_a_finished_study(tmp_path):
    model = partial(models.logged, tmp_path / "log")
    runs = [
        mlski.adapt(model, 3, rtol=0, max_evaluations=n, checkpoint=tmp_path / "runs").evaluations for n in (50, 50, 90)
    ]
    assert runs[0] == runs[1] < runs[2] == calls(tmp_path)


@pytest.mark.parametrize("vectorized", [False, True])
def test_results_do_not_depend_on_which_run_ends_first(vectorized, expected):
    def jittery(x):
        time.sleep(hash(x.tobytes()) % 5 / 2000)
        return models.smooth(x)

    with ThreadPoolExecutor(8) as pool:
        options = {"executor": pool, "vectorized": vectorized}
        assert mlski.adapt(jittery, 3, rtol=0, max_evaluations=models.BUDGET, **options).mean() == expected.mean()
        assert mlski.integrate(jittery, 4, 3, **options) == mlski.integrate(models.smooth, 4, 3)


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(tmp_path, expected):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    )
    with cluster, Client(cluster) as client:
        model, executor = partial(models.kills_its_worker, tmp_path / "killed"), client.get_executor()
        surrogate = mlski.adapt(
            model, 3, rtol=0, max_evaluations=models.BUDGET, executor=executor, checkpoint=tmp_path / "runs"
        )
        assert (tmp_path / "killed").exists() and surrogate.mean() == expected.mean()
        assert np.array_equal(mlski.fit(model, 2, 3, executor=executor).values, mlski.fit(models.smooth, 2, 3).values)
        study, licensed = mlski.Study(3, order=2), partial(models.needs_licence, tmp_path / "licence")
        with pytest.raises(mlski.ModelError, match="no licence"):
            study.run(licensed, executor=executor)
        (tmp_path / "licence").touch()
        assert study.run(licensed, executor=executor).evaluations == 25
        with pytest.raises(TypeError, match="get_executor"):
            mlski.fit(model, 2, 3, executor=client)


def test_long_work_shows_a_bar_only_on_a_terminal():
    import termios

    command = [sys.executable, "-c", "import time, mlski_plugin as m; m.fit(lambda x: time.sleep(0.1) or x[0], 2, 2)"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(command, stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(reader, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    assert b"/13" in shown


def test_an_exception_that_cannot_travel_fails_only_its_own_run():
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(mlski.ModelError) as caught,
    ):
        mlski.fit(partial(models.needs_licence, "absent"), 2, 3, executor=pool)
    assert [each.cause for each in caught.value.failures] == ["SolverError: 7 no licence"]
