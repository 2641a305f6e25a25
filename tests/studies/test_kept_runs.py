"""Whatever ends `adapt`, its exception carries the finished runs."""

import copyreg
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski


@pytest.mark.parametrize("method", ["tuned", "mlski"])
def test_ctrl_c_carries_a_study_that_goes_on(method, monkeypatch):
    # Importing Dask makes tblib pickle every exception in its own way.
    monkeypatch.delitem(copyreg.dispatch_table, KeyboardInterrupt, raising=False)
    calls = []

    def model(x):
        calls.append(tuple(x))
        if len(calls) == 10:
            raise KeyboardInterrupt
        return x[0] + x[1]

    with pytest.raises(KeyboardInterrupt) as caught:
        mlski.adapt(model, 2, max_evaluations=20, method=method)
    assert caught.value.study.run(model).mean() == pytest.approx(1)
    assert len(calls) == len(set(calls)) + 1
    assert not hasattr(pickle.loads(pickle.dumps(caught.value)), "study")


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_exception_after_the_last_run_carries_the_study():
    with pytest.raises(UserWarning, match="tails dominate") as caught:
        mlski.adapt(lambda x: np.exp(4 * x[0]), stats.norm(), method="mlski", max_evaluations=70)
    assert not caught.value.study.ask().size


@pytest.mark.parametrize("workers", [0, 3])
@pytest.mark.parametrize(("targets", "message"), [(["Y"], "no output 'Y'"), ([1], "out of range")])
def test_wrong_targets_are_noticed_at_once_and_cost_no_run(targets, message, workers):
    calls = []

    def model(x):
        calls.append(tuple(x))
        return {"y": x[0]}

    with ThreadPoolExecutor(3) as pool, pytest.raises(ValueError, match=message) as caught:
        mlski.adapt(model, 2, targets=targets, max_evaluations=20, executor=pool if workers else None)
    assert len(calls) <= 1 + workers
    assert caught.value.study.run(model).mean()["y"] == pytest.approx(0.5)
    assert len(calls) == len(set(calls))
