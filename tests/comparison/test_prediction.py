"""Errors that are predicted from few runs, against those measured on the model."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import chaospy
import numpy as np
import pytest

import mlski_plugin as mlski

RULES = ["mlski", "gaussian", "sobol"]


def peak(x):
    return 1 / (1 + x.sum(axis=0)) ** 3


PEAK = mlski.Problem(peak, 2, mean=1 / 6, variance=(1 - 2 / 16 + 1 / 81) / 20 - 1 / 36, vectorized=True)


def in_range(predicted, measured):
    """For each error, whether it lies in its range, give or take a hundredth."""
    return [
        0.99 * getattr(guess, f"{name}_range")[0] - 1e-14
        <= getattr(row, f"{name}_error")
        <= 1.01 * getattr(guess, f"{name}_range")[1] + 1e-14
        for guess, row in zip(predicted.rows, measured.rows, strict=True)
        for name in ("mean", "variance")
    ]


def test_predictions_match_measurements():
    predicted, measured = (mlski.compare(PEAK, rules=RULES, budget=70, max_evaluations=runs) for runs in (40, None))
    assert np.mean(in_range(predicted, measured)) > 0.85
    ratios = [guess.variance_error / row.variance_error for guess, row in zip(predicted.rows, measured.rows)]
    assert np.median(np.abs(np.log10(ratios))) < 0.05
    assert "These are predictions" in str(predicted) and predicted.evaluations == len(predicted.surrogate.values) == 40


def test_the_runs_are_a_study_that_resumes(tmp_path):
    points = []
    compare = partial(mlski.compare, lambda x: points.append(x) or peak(x), 2, rules="mlski", budget=20)
    with ThreadPoolExecutor(2) as pool:
        for runs in (10, 10, 14):
            result = compare(max_evaluations=runs, checkpoint=tmp_path / "runs.sqlite", executor=pool)
            assert len(points) == result.evaluations == runs
    again = mlski.compare(result.surrogate, rules="mlski", budget=20)
    assert len(points) == 14 and again.surrogate is result.surrogate
    assert [row.mean_error for row in again.rows] == [row.mean_error for row in result.rows]


def test_a_grid_is_not_flattered_by_its_own_interpolant():
    predicted = mlski.compare(mlski.fit(peak, 3, 2), rules="mlski", budget=30)
    assert all(in_range(predicted, mlski.compare(PEAK, rules="mlski", budget=30)))


def test_the_tuned_method_goes_on_from_its_own_error():
    result = mlski.compare(PEAK, rules="mlski_tuned", budget=80, max_evaluations=20)
    assert [row.runs for row in result.rows] == [20, 40, 80]
    own, _, most = result.rows
    assert own.mean_range[0] < result.surrogate.error / PEAK.mean and own.mean_range[1] > own.mean_error
    assert abs(result.surrogate.mean() / PEAK.mean - 1) < own.mean_range[1]
    # Its range allows that more runs help no faster than they do in sampling.
    assert most.mean_error < own.mean_error / 4 and own.mean_range[1] / 4 < most.mean_range[1] <= own.mean_range[1] / 2
    assert (
        "from the surrogate's 20 runs" in mlski.compare(result.surrogate, rules="mlski_tuned", budget=9).rows[0].failure
    )


def test_another_adaptive_rule_is_run_on_the_surrogate():
    predicted, measured = (
        mlski.compare(PEAK, rules="mlski_adaptive", budget=15, max_evaluations=runs).rows[-1] for runs in (40, None)
    )
    assert predicted.variance_error == pytest.approx(measured.variance_error, rel=0.2)


def test_noise_limits_every_rule():
    random = np.random.default_rng(0)
    points = random.random((1, 60))
    surrogate = mlski.fit_runs(points, 1 + points[0] + 1e-3 * random.standard_normal(60), 1)
    row = mlski.compare(surrogate, rules="gaussian", budget=4).rows[-1]
    weights = np.polynomial.legendre.leggauss(4)[1] / 2
    assert row.mean_error == pytest.approx(0.674 * 1e-3 * np.linalg.norm(weights) / 1.5, rel=0.4)


@pytest.mark.filterwarnings("ignore")
def test_a_poor_surrogate_says_so():
    result = mlski.compare(lambda x: np.sin(300 * x.sum()), 4, rules=RULES, budget=64, max_evaluations=30)
    assert "too poor to choose" in result.advice


def test_a_model_that_never_varied_predicts_nothing_but_keeps_its_runs():
    with pytest.warns(UserWarning, match="same value"):
        result = mlski.compare(lambda x: 3.0, 2, rules=RULES, budget=9, max_evaluations=9)
    assert not result.rows and "too poor" in result.advice and "saw the model vary" in str(result)
    assert len(result.surrogate.values) == 9


def test_a_sample_of_a_field_stands_for_all_of_it():
    rates = np.linspace(0.01, 3, 300)
    mean, square = ((np.exp(k * rates) - 1) / (k * rates) for k in (1, 2))
    problem = mlski.Problem(lambda x: np.exp(rates * x[0]), 1, mean=mean, variance=square - mean**2)
    predicted, measured = (mlski.compare(problem, rules="gaussian", budget=3, max_evaluations=n) for n in (16, None))
    assert predicted.rows[-1].mean_error == pytest.approx(measured.rows[-1].mean_error, rel=0.15)
    assert predicted.rows[-1].variance_error == pytest.approx(measured.rows[-1].variance_error, rel=0.15)


@pytest.mark.filterwarnings("ignore")
def test_failed_runs_are_skipped_and_named():
    def model(x):
        return np.nan if x[0] > 0.8 else peak(x)

    result = mlski.compare(model, 2, rules="mlski", budget=20, max_evaluations=20)
    assert "failed. A rule with weights cannot do without" in str(result) and result.evaluations == 20


@pytest.mark.parametrize("from_surrogate", [False, True])
def test_dependent_inputs_and_complex_outputs(from_surrogate):
    dist, options = chaospy.MvNormal([1, 0], [[1, 0.5], [0.5, 1]]), {"rules": "gauss_hermite_odd", "budget": 20}
    problem = mlski.Problem(lambda x: [x[0] * x[1], 1j * x[0]], dist, mean=[0.5, 1j], variance=[2.25, 1])
    predicted = mlski.compare(problem, max_evaluations=20, **options)
    predicted = mlski.compare(predicted.surrogate, **options) if from_surrogate else predicted
    for guess, row in zip(predicted.rows, mlski.compare(problem, **options).rows, strict=True):
        assert guess.mean_error == pytest.approx(row.mean_error, abs=1e-6)
        assert guess.variance_error == pytest.approx(row.variance_error, abs=1e-6)


def test_mistakes_are_refused_before_any_run():
    with pytest.raises(ValueError, match="5 inputs need 7"):
        mlski.compare(lambda x: 1 / 0, 5, max_evaluations=6)
    with pytest.raises(ValueError, match="predicted for up to 200 inputs"):
        mlski.compare(lambda x: 1 / 0, 201, max_evaluations=300)
    with pytest.raises(ValueError, match="max_evaluations=0"):
        mlski.compare(lambda x: 1 / 0, 5, max_evaluations=0)
    with pytest.raises(TypeError, match="a surrogate has made its runs"):
        mlski.compare(mlski.fit(peak, 1, 2), max_evaluations=60)
