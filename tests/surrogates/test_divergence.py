"""A study of an output without a variance stops, and says why."""

import numpy as np
import pytest
from scipy import integrate, stats

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FLOOD = {"Q": stats.uniform(500, 2500), "K": stats.truncnorm(-4, np.inf, 30, 7.5)}
WHY = "variance of output 'depth', and more runs cannot help.* lower end of input 'K'"


@pytest.mark.parametrize("method", ["tuned", pytest.param("mlski", marks=pytest.mark.slow)])
def test_it_stops_once_the_mean_is_known(method):
    with pytest.warns(UserWarning, match=WHY):
        s = mlski.adapt(lambda x: {"flow": x["Q"], "depth": (x["Q"] / x["K"]) ** 0.6}, FLOOD, method=method)
    of_k = integrate.quad(FLOOD["K"].pdf, 0, 120, weight="alg", wvar=(-0.6, 0))[0]
    mean = of_k * (3000**1.6 - 500**1.6) / 1.6 / 2500
    assert s.stopped_by == "tails" and s.evaluations < 1000
    assert abs(s.mean()["depth"] - mean) < s.error["depth"] < 1e-3 * mean
    assert s.variance_error["depth"] > s.variance()["depth"]


def test_growth_at_the_runs_shows_in_the_error_before_any_run_is_far_out():
    with pytest.warns(UserWarning, match="the tails dominate the variance"):
        s = mlski.adapt(lambda x: (x["Q"] / x["K"]) ** 0.6, FLOOD, max_evaluations=64)
    assert s.stopped_by != "rtol" and s.variance_error > s.variance()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", "mlski"])
def test_it_stops_if_there_is_no_mean_either(method):
    with pytest.warns(UserWarning, match=WHY):
        s = mlski.adapt(lambda x: {"depth": x["Q"] / x["K"] ** 1.5}, FLOOD, method=method, max_evaluations=300)
    assert s.stopped_by == "tails" and s.error["depth"] > s.mean()["depth"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", "mlski"])
def test_fast_growth_with_a_variance_is_no_reason_to_stop(method):
    s = mlski.adapt(lambda x: np.exp(2 * x[0]), stats.norm(), method=method)
    assert s.stopped_by == "rtol" and abs(s.variance() - (np.exp(8) - np.exp(4))) < s.variance_error
