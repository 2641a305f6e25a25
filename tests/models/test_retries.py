"""An executor that repeats failed tasks sees the model's exceptions."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import mlski_plugin as mlski
import models


class Retrying(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        def twice():
            try:
                return function(*arguments)
            except Exception:
                return function(*arguments)

        return super().submit(twice)


@pytest.fixture(params=["dask", "another"])
def executor(request, tmp_path):
    if request.param == "another":
        with Retrying(2) as pool:
            yield pool
        return
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options) as cluster, Client(cluster) as client:
        yield client.get_executor(retries=1)


def fails_at_first(folder, x):
    if not (marker := folder / x.tobytes().hex()).exists():
        marker.touch()
        raise models.SolverError(7, "no licence")
    return models.smooth(x)


def test_an_executor_s_retries_take_effect(executor, tmp_path):
    surrogate = mlski.fit(partial(fails_at_first, tmp_path), 1, 3, executor=executor)
    assert np.array_equal(surrogate.values, mlski.fit(models.smooth, 1, 3).values)
    with pytest.raises(mlski.ModelError) as caught:
        mlski.fit(partial(models.needs_licence, tmp_path / "licence"), 2, 3, executor=executor)
    assert [(each.cause, each.certain) for each in caught.value.failures] == [("SolverError: 7 no licence", True)]


def test_a_failure_that_the_executor_only_quotes_is_still_the_model_s(tmp_path):
    class Quoting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            def call():
                try:
                    return function(*arguments)
                except Exception as error:
                    raise RuntimeError(f"{type(error).__name__}({error})") from None

            return super().submit(call)

    with Quoting(1) as pool, pytest.raises(mlski.ModelError, match="no licence") as caught:
        mlski.fit(partial(models.needs_licence, tmp_path / "licence"), 2, 3, executor=pool)
    assert [each.certain for each in caught.value.failures] == [True]
