"""Ctrl-C, crashes and closed executors lose no finished run, and blame no run that never started."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial

import numpy as np
import pytest

import interrupted
import mlski_plugin as mlski
import models
from mlski_plugin.models.memo import Memo, RunFailed
from mlski_plugin.models.runner import Runner

NODES = mlski.quadrature(2, 3)[0]


@pytest.fixture(autouse=True)
def default_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs inherit it as ignored.
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def started(folder):
    return (folder / "started").stat().st_size if (folder / "started").exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextmanager
def after_ctrl_c(kind, folder, workers, order, free, runs):
    """A program that got a terminal's Ctrl-C once that many runs had started."""
    command = [sys.executable, interrupted.__file__, kind, folder, *map(str, (workers, order, free))]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True, start_new_session=True) as process:
        try:
            wait_until(lambda: started(folder) == runs)
            os.killpg(process.pid, signal.SIGINT)
            assert any("Ctrl-C again" in line for line in process.stderr)
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    ("kind", "workers", "order", "free", "runs"),
    [
        ("threads", 2, 2, 3, 5),
        ("spawn", 2, 2, 3, 5),
        ("fork", 9, 1, 3, 7),
        pytest.param("dask", 2, 8, 3, 5, marks=pytest.mark.slow),
    ],
    ids=["threads", "processes", "idle processes", "dask"],
)
def test_ctrl_c_keeps_the_runs_in_flight_and_starts_none(kind, workers, order, free, runs, tmp_path):
    with after_ctrl_c(kind, tmp_path, workers, order, free, runs) as process:
        (tmp_path / "open").touch()
        assert int(process.stdout.readline()) == runs == started(tmp_path)


@pytest.mark.parametrize("kind", ["threads", "fork"])
def test_a_second_ctrl_c_does_not_wait(kind, tmp_path):
    with after_ctrl_c(kind, tmp_path, 2, 2, 3, 5) as process:
        os.killpg(process.pid, signal.SIGINT)
        assert int(process.stdout.readline()) == 3
        assert kind == "threads" or process.wait(30) == 0  # Nothing can end a thread.


@pytest.mark.parametrize("workers", [0, 3])
def test_ctrl_c_while_storing_waits_for_the_store(workers):
    calls, stored = [], []
    with ThreadPoolExecutor(3) as pool, pytest.raises(KeyboardInterrupt):
        runner = Runner(lambda x: calls.append(x) or 1, False, pool if workers else None)
        with closing(runner.outcomes(NODES)) as outcomes:
            for outcome in outcomes:
                if not stored:
                    signal.raise_signal(signal.SIGINT)
                stored.append(outcome)
    assert 1 <= len(stored) == len(calls) <= 1 + workers


def test_a_run_that_fails_after_ctrl_c_may_be_innocent():
    def killed_solver(x):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.05)
        raise RuntimeError("the solver died")

    failures = []
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        for _, _, failed in Runner(killed_solver, False, pool).outcomes(NODES):
            failures += failed
    assert [each.certain for each in failures] == [False]


@pytest.mark.parametrize("function", [mlski.fit, mlski.integrate])
def test_ctrl_c_in_the_model_leaves_at_once_with_the_values(function):
    calls = []

    def model(x):
        if len(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        calls.append(x)
        return models.smooth(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        function(model, 2, 3)
    values = caught.value.values
    assert len(calls) == 20 and np.array_equal(values[:20], models.smooth(NODES)[:20]) and np.isnan(values[20:]).all()


def test_a_segfault_fails_only_the_runs_in_flight():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(mlski.ModelError, match="not made, because the executor") as caught:
            mlski.fit(models.crashes, 2, 3, executor=pool)
        with pytest.raises(RunFailed, match="takes no more runs"):
            Memo(Runner(models.smooth, False, pool))(NODES)
    failures = caught.value.failures
    assert 1 <= len(failures) <= 2 and any(each.point[0] == 0 for each in failures)
    assert not any(each.certain for each in failures)


@pytest.mark.parametrize("function", [mlski.fit, mlski.integrate])
def test_a_pool_that_is_shut_down_fails_no_run(function):
    with ThreadPoolExecutor(1) as pool, pytest.raises(mlski.ModelError, match="not made") as caught:
        function(lambda x: pool.shutdown(wait=False, cancel_futures=True) or 7, 2, 3, executor=pool)
    assert not caught.value.failures and caught.value.values[0] == 7 and np.isnan(caught.value.values[1:]).all()


def test_dask_gets_the_model_once_and_a_closed_client_loses_no_run(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster
    from distributed.comm.tcp import TCP

    sent, write = [], TCP.write

    async def counted(*arguments, **options):
        sent.append(await write(*arguments, **options))
        return sent[-1]

    monkeypatch.setattr(TCP, "write", counted)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **options)
    with cluster, Client(cluster) as client:
        # The quick method, because Dask drops a worker's spare copy after some idle seconds, and sends it again.
        options = {"method": "mlski", "rtol": 0, "max_evaluations": 100}
        surrogate = mlski.adapt(models.Heavy(), 3, executor=client.get_executor(), **options)
        # To the scheduler, on to one worker, and from there to the other.
        assert surrogate.evaluations > 50 and 2**20 < sum(sent) < 4 * 2**20

        seen = threading.Semaphore(0)

        def close():
            for _ in range(5):
                seen.acquire(timeout=60)
            client.close()
            (tmp_path / "open").touch()

        judge = Runner._judge
        monkeypatch.setattr(Runner, "_judge", lambda *arguments: seen.release() or judge(*arguments))
        (closer := threading.Thread(target=close)).start()
        with pytest.raises(mlski.ModelError, match="not made") as caught:
            mlski.fit(partial(models.gated, tmp_path, 5), 2, 3, executor=client.get_executor())
        closer.join()
    made = ~np.isnan(caught.value.values)
    assert made.sum() == 5 and np.array_equal(caught.value.values[made], models.smooth(NODES)[made])
    assert not caught.value.failures
