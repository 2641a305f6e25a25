"""Runs that were made before: by the user, or by the same study with other settings."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import named
from mlski_plugin.methods.tuned.fitting import groups as fitting
from mlski_plugin.methods.tuned.fitting import regression
from models import smooth
from scores import random_points, score

FIXTURES = Path(__file__).parents[1] / "fixtures"


def recording(model, calls):
    return lambda x: calls.append(x.tobytes()) or model(x)


def test_200_random_runs_of_borehole():
    problem = named("borehole")
    points = random_points(problem, 200, seed=0)
    points = points[:, np.argsort(points[0])]
    surrogate = mlski.fit_runs(points, problem.model(points), problem.dist)
    assert score(surrogate, problem) > 4 and (surrogate.evaluations, surrogate.stopped_by) == (200, None)
    assert abs(surrogate.mean() - problem.mean) < surrogate.error < 1e-5 * problem.mean


@pytest.mark.parametrize("later", [False, True])
def test_a_study_continues_from_earlier_runs(later, tmp_path):
    points, calls = np.random.default_rng(0).random((3, 60)), []
    options = {"rtol": 0, "max_evaluations": 40, "checkpoint": tmp_path / "runs"}
    study = mlski.Study(3, runs=None if later else (points, smooth(points)), **options)
    study.add(points, smooth(points))
    surrogate = study.run(recording(smooth, calls))
    assert len(calls) == surrogate.evaluations == 40 and len(surrogate.values) == 100
    assert surrogate.error < mlski.fit_runs(points, smooth(points), 3).error / 3
    assert mlski.Study(3, **options).surrogate().mean() == surrogate.mean()
    with pytest.raises(ValueError, match="already has"):
        study.add(points[:, 0], 7.0)


def test_repeated_points_measure_the_noise():
    random = np.random.default_rng(0)
    points = np.tile(random.random((3, 40)), 3)
    surrogate = mlski.fit_runs(points, smooth(points) + random.normal(0, 1e-3, 120), 3)
    assert surrogate.noise == pytest.approx(1e-3, rel=0.25)


def test_the_values_of_a_failed_fit_can_be_fitted_as_they_are():
    with pytest.raises(mlski.ModelError, match="fit_runs") as caught:
        mlski.fit(lambda x: np.nan if x.min() == 0 == x.sum() - 0.5 else smooth(x), 3, 3)
    with pytest.warns(UserWarning, match="no usable value at 3 runs|extrapolated"):
        surrogate = mlski.fit_runs(mlski.quadrature(3, 3)[0], caught.value.values, 3)
    assert surrogate.mean() == pytest.approx(0.551217, abs=1e-4) and surrogate.skipped.shape == (3, 3)


def test_past_the_limit_runs_are_fitted_by_least_squares(monkeypatch):
    for module, name, value in (
        (fitting, "PILOT_RUNS", 64),
        (fitting, "MOST_SCATTERED", 96),
        (regression, "REGRESSION_TERMS", 200),
    ):
        monkeypatch.setattr(module, name, value)
    points, x = np.split(np.random.default_rng(0).random((3, 4000)), 2, axis=1)
    surrogate = mlski.fit_runs(points, smooth(points), 3)
    misses = np.abs(surrogate(x) - smooth(x))
    assert misses.std() < 1e-6 and np.mean(misses < 2 * surrogate.uncertainty(x)) > 0.8


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        (np.ones((9, 2)), np.ones(9), "points has shape .* transpose it"),
        (np.ones((2, 9)), np.ones(8), "there are 9 points"),
        (np.full((2, 9), np.nan), np.ones(9), r"points\[0, 0\] = nan"),
        (np.eye(2, 3), np.ones(3), "3 runs with a value, and 2 inputs need 4"),
    ],
)
def test_bad_runs_are_named(points, values, message):
    with pytest.raises(ValueError, match=message):
        mlski.fit_runs(points, values, 2)


def test_only_the_tuned_method_adds_and_skips():
    study = mlski.Study(2, order=1)
    for call in (lambda: study.add([0.1, 0.2], 1.0), lambda: study.skip(study.ask())):
        with pytest.raises(ValueError, match="method='tuned'"):
            call()


def test_a_higher_order_runs_only_the_new_nodes(tmp_path):
    calls = []
    for order in (2, 4, 3):
        surrogate = mlski.Study(3, order=order, checkpoint=tmp_path / "runs").run(recording(smooth, calls))
        assert surrogate.mean() == mlski.fit(smooth, order, 3).mean()
    assert len(calls) == mlski.count_nodes(4, 3)
    assert len(mlski.adapt(smooth, 3, checkpoint=tmp_path / "runs").values) >= len(calls)


@pytest.mark.parametrize("method", ["tuned", "mlski"])
def test_a_lower_reach_keeps_the_runs_and_drops_those_that_failed(method, tmp_path):
    def model(x):
        return np.nan if x[0] < -3 else np.cos(x[0] / 2 + x[1])

    calls, options = [], {"method": method, "checkpoint": tmp_path / "runs", "max_evaluations": 200, "rtol": 1e-6}
    with pytest.raises(mlski.ModelError) as caught:
        mlski.adapt(recording(model, calls), [stats.norm(), (0, 1)], **options)
    finished = set(calls) - {each.point.tobytes() for each in caught.value.failures}
    surrogate = mlski.adapt(recording(model, calls), [stats.norm(), (0, 1)], reach=3, **options)
    assert (
        len(set(calls)) == len(calls) and len(finished & {x.tobytes() for x in surrogate.nodes.T}) > len(finished) / 2
    )
    assert surrogate.mean() == pytest.approx(np.exp(-1 / 8) * np.sin(1), abs=1e-4)


def test_a_checkpoint_of_format_1_goes_on_by_the_tuned_method_if_asked(tmp_path):
    path, calls = shutil.copy(FIXTURES / "format1_field.sqlite", tmp_path), []
    model = recording(lambda x: smooth(x) * np.arange(1.0, 1500), calls)
    surrogate = mlski.adapt(model, 3, checkpoint=path, max_evaluations=45)
    assert "tuned" in repr(surrogate) and len(calls) == 38 and len(surrogate.values) == 45


def test_a_checkpoint_of_format_2_resumes(tmp_path):
    def model(x):
        return np.exp(x[0] + np.sin(x[1])) * (1 + x[2]) ** 0.5 + x[0] / 10

    path, calls = shutil.copy(FIXTURES / "format2.sqlite", tmp_path), []
    study = mlski.Study([(0, 1), stats.norm(), stats.binom(3, 0.4)], checkpoint=path, rtol=0, max_evaluations=96)
    assert [each.cause for each in study.failures] == ["it was skipped"] and study.ask().shape == (3, 32)
    surrogate = study.run(recording(model, calls))
    assert len(calls) == 32 and len(surrogate.values) == 96 - 1 + 4
    np.testing.assert_allclose(surrogate.values, model(surrogate.nodes), rtol=1e-13)


SAMPLE, LINE = np.random.default_rng(0).random((3, 60)), np.linspace(0, 1, 15)
GAPS = {
    "held fixed": (SAMPLE * [[1], [0], [1]] + [[0], [0.5], [0]], "input 1:"),
    "a part of the range": (SAMPLE * [[1], [1], [0.25]], "input 2:"),
    "moved together": (SAMPLE[[0, 0, 2]], "inputs 0, 1:"),
    "one at a time": (0.5 + np.kron(np.eye(3), LINE - 0.5), "inputs 0, 1, 2:"),
}


def bowl(x):
    return x[0] + 2 * x[1] ** 2 + np.maximum(x[2] - 0.5, 0)


@pytest.mark.parametrize("gap", GAPS)
def test_runs_that_miss_part_of_the_distribution_are_not_trusted(gap):
    points, blamed = GAPS[gap]
    with pytest.warns(UserWarning, match=f"do not cover the distribution of {blamed}"):
        s = mlski.fit_runs(points, bowl(points), 3)
    assert abs(s.variance() - (1 / 12 + 16 / 45 + 5 / 192)) < s.variance_error
    more = mlski.adapt(bowl, 3, runs=(points, bowl(points)), max_evaluations=32, rtol=0.1)
    assert abs(more.mean() - 31 / 24) < more.error < 0.05


@pytest.mark.filterwarnings("error")
def test_a_study_checks_even_a_fair_sample_with_runs_of_its_own():
    mlski.fit_runs(SAMPLE, SAMPLE.sum(axis=0), 3)
    s = mlski.adapt(sum, 3, runs=(SAMPLE, SAMPLE.sum(axis=0)))
    assert (s.evaluations, s.stopped_by) == (32, "rtol")


def test_a_few_runs_that_disagree_at_one_point_show_their_noise():
    points = np.tile(SAMPLE[:2, :20], 2)
    s = mlski.fit_runs(points, points[0] + 2 * points[1] ** 2 + np.random.default_rng(0).normal(0, 0.02, 40), 2)
    assert abs(s.mean() - 7 / 6) < s.error < 0.1 and s.noise == pytest.approx(0.02, rel=0.5)


def test_failures_on_a_bound_stand_for_the_gap_beside_it():
    nodes = mlski.quadrature(2, 2)[0]
    with pytest.warns(UserWarning) as warned:
        s = mlski.fit_runs(nodes, np.where(nodes[0] > 0.9, np.nan, nodes.sum(axis=0)), 2)
    # The runs say only that failures begin between 0.75 and 1.
    assert 0.05 < s.skipped_probability < 0.25 and "extrapolated" in str(warned[-1].message)
