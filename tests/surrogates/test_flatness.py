"""Equal values are no evidence of convergence."""

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SAME = "has the same value at all"
POINTS = np.random.default_rng(0).random((6, 30))


def rare(x):
    return np.maximum(x.sum(axis=0) - 5.9, 0)


@pytest.mark.parametrize("make", [mlski.integrate, mlski.fit])
@pytest.mark.parametrize(
    ("model", "dist", "missed"),
    [(lambda x: np.cos(4 * x[0]), [(0, 2 * np.pi)], "0.45"), (lambda x: max(x.sum() - 4.4, 0), 6, "0.035")],
)
def test_a_grid_that_sees_one_value_has_no_error_estimate(make, model, dist, missed):
    with pytest.warns(UserWarning, match=f"the output {SAME}.*a probability of {missed},"):
        assert make(model, 2, dist).error == np.inf


@pytest.mark.parametrize(
    ("make", "stopped_by"),
    [
        (lambda: mlski.adapt(rare, 6), "constant"),
        (lambda: mlski.adapt(lambda x: 0.0, 2, method="mlski"), "constant"),
        (lambda: mlski.adapt(rare, 6, max_evaluations=40), "max_evaluations"),
        (lambda: mlski.fit_runs(POINTS, rare(POINTS), 6), None),
        (lambda: mlski.Study(6, order=2).run(rare), None),
    ],
)
def test_no_way_to_a_surrogate_takes_it_for_convergence(make, stopped_by):
    with pytest.warns(UserWarning, match=SAME):
        s = make()
    assert s.stopped_by == stopped_by
    assert np.isinf([s.error, s.variance_error, s.uncertainty(s.nodes[:, 0] / 2), s.quantile_error(0.9)]).all()
    with pytest.warns(UserWarning, match="no run supports"):
        assert (1 - s.probability(above=0.01).error) ** len(s.values) == pytest.approx(0.05)


@pytest.mark.parametrize("make", [mlski.integrate, mlski.fit])
def test_only_the_flat_output_is_in_doubt_and_not_the_fixed_end_of_a_series(make):
    with pytest.warns(UserWarning, match=f"^output 'excess' {SAME}"):
        error = make(lambda x: {"shape": x[0] * np.arange(10), "excess": rare(x)}, 2, 6).error
    assert error["excess"] == np.inf and error["shape"].max() < 1e-12


def test_a_flat_output_leaves_the_others_their_errors():
    with pytest.warns(UserWarning, match=rf"output \[1\] {SAME}"):
        s = mlski.fit(lambda x: [x[0], 3], 3, 2)
    for errors in (s.uncertainty([0.3, 0.4]), s.quantile_error(0.5), s.sobol_error()[0]):
        assert errors[0] < 0.01 and errors[1] == np.inf


@pytest.mark.parametrize("rule", ["mlski", "kernel"])
def test_order_0_has_no_error_estimate(rule):
    s = mlski.fit(lambda x: np.exp(x.sum()), 0, 2, rule=rule)
    assert s.error == s.variance_error == np.inf


@pytest.mark.parametrize("make", [mlski.integrate, mlski.fit])
def test_a_model_is_constant_once_every_combination_has_been_run(make):
    assert make(lambda x: 7.0, 4, [stats.bernoulli(0.3), 2.5, stats.binom(2, 0.5)]).error < 1e-13


def test_a_wave_that_differs_only_late_in_the_stream_is_not_flat():
    assert mlski.integrate(lambda x: np.cos(4 * x[0]), 5, [(0, 2 * np.pi)]).error < np.inf
