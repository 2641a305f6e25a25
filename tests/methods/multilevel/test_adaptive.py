"""The multilevel method, and what all studies share."""

import json
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from interpolation import assert_interpolates
from mlski_plugin.comparison.catalogue import named
from mlski_registry.testing import cases
from models import smooth

adapt = partial(mlski.adapt, method="mlski")


def counted(model, points):
    return lambda x: points.append(x.copy()) or model(x)


@pytest.mark.parametrize("name", ["borehole", "otl"])
def test_accuracy_with_1500_runs(name):
    problem = named(name)
    surrogate = adapt(problem.model, problem.dist, rtol=0, max_evaluations=1500, vectorized=True)
    assert surrogate.stopped_by == "max_evaluations" and surrogate.evaluations <= 1500
    assert abs(surrogate.mean() - problem.mean) < min(1e-7 * problem.mean, surrogate.error)
    assert abs(surrogate.variance() - problem.variance) < min(1e-5 * problem.variance, surrogate.variance_error)


@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_ishigami_is_not_fooled(rtol):
    problem = named("ishigami")
    surrogate = adapt(problem.model, problem.dist, rtol=rtol, max_evaluations=3000, vectorized=True)
    assert surrogate.variance() == pytest.approx(13.844587940719254, rel=1e-3)
    np.testing.assert_allclose(surrogate.sobol_total(), [0.5575888552, 0.4424111448, 0.2436836641], atol=1e-3)


@pytest.mark.parametrize(
    ("model", "dist", "variance"),
    [
        (lambda x: x.prod(axis=0), [(-1, 1)] * 5, 3**-5),
        (lambda x: x[0] * x[1] * x[2] + x[3], [stats.norm()] * 4, 2),
        (lambda x: np.sin(16 * np.pi * x[0]), 2, 1 / 2),
        (lambda x: np.sin(4 * np.pi * x[0]) * np.sin(2 * np.pi * x[1]) + x[2], 3, 1 / 4 + 1 / 12),
        (lambda x: np.cos(8 * np.pi * x[1]) + 5, 3, 1 / 2),
        (lambda x: x[3] * x[50] * x[70] + x[5], [(-1, 1)] * 100, 1 / 27 + 1 / 3),
        (lambda x: x[0] * np.sinh(x[1]) + 100 * x[2], [(-1, 1)] * 3, (np.sinh(2) / 4 - 0.5) / 3 + 1e4 / 3),
    ],
)
def test_terms_that_vanish_at_the_first_nodes_are_found(model, dist, variance):
    surrogate = adapt(model, dist, rtol=1e-6, max_evaluations=4000, vectorized=True)
    assert surrogate.variance() == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "dist", "variance"),
    [
        (lambda x: x[0] + 5 * x[1] * x[2], [stats.norm(), stats.bernoulli(0.05), stats.norm()], 2.25),
        (lambda x: x[0] + 10 * (x[1] == 2), [stats.norm(), stats.randint(1, 7)], 1 + 500 / 36),
        (lambda x: x[0] + 10 * np.maximum(x[1] - 2, 0), [stats.norm()] * 2, 1.56966),
    ],
)
def test_an_input_that_is_quiet_at_first_is_probed_further(model, dist, variance):
    assert adapt(model, dist, max_evaluations=600, vectorized=True).variance() == pytest.approx(variance, rel=1e-3)


def test_a_response_confined_to_a_corner_is_found():
    def model(x):
        return np.maximum(0.2 - x, 0).prod(axis=0) ** 2

    assert adapt(model, 2, max_evaluations=3000, vectorized=True).mean() == pytest.approx((0.2**3 / 3) ** 2, rel=1e-2)


def test_runs_go_to_the_inputs_that_matter():
    def model(x):
        return np.exp(x[::20].sum(axis=0) / 2) + 1e-9 * x.sum(axis=0)

    batches = []
    surrogate = adapt(counted(model, batches), 100, rtol=0, max_evaluations=3000, vectorized=True)
    elsewhere = (np.delete(np.hstack(batches[1:]), slice(None, None, 20), axis=0) != 0.5).any(axis=0)
    assert elsewhere.size > 2500 and elsewhere.mean() < 0.02
    assert surrogate.sobol_total()[::20].min() > 0.19
    assert np.median([batch.shape[1] for batch in batches]) >= 32


def test_each_output_is_refined_on_its_own_scale():
    with pytest.warns(UserWarning, match="has the same value at all"):
        surrogate = adapt(lambda x: [1e6 * np.exp(x[0]), 1e-3j * np.cos(3 * x[1]), 0], 2, rtol=1e-7)
    assert surrogate.stopped_by == "rtol"
    np.testing.assert_allclose(surrogate.mean(), [1e6 * (np.e - 1), 1e-3j * np.sin(3) / 3, 0], rtol=1e-6)


@given(cases(max_dimension=4), st.integers(9, 150))
def test_the_budget_holds_and_no_point_is_run_twice(case, budget):
    points, centres = [], np.array([[each.shift, each.scale] for each in case.inputs]).T

    def model(x):
        return np.cos(((x - centres[0]) / centres[1]).sum() / 3)

    surrogate = adapt(counted(model, points), case.dist, rtol=1e-9, max_evaluations=budget)
    assert len({point.tobytes() for point in points}) == len(points) == surrogate.evaluations <= budget
    assert_interpolates(surrogate, [model(x) for x in surrogate.nodes.T], rtol=1e-7, atol=1e-9)


def test_discrete_inputs_are_used_up_and_the_result_is_exact():
    dist = [stats.randint(0, 4), stats.binom(2, 0.3), stats.randint(7, 8)]
    surrogate = adapt(lambda x: np.exp(x[0] * x[1]), dist, rtol=0)
    assert (surrogate.stopped_by, surrogate.evaluations) == ("rtol", 12)
    assert surrogate.mean() == pytest.approx(
        sum(np.exp(a * b) * dist[1].pmf(b) / 4 for a in range(4) for b in range(3))
    )


def test_the_reason_to_stop_is_still_its_string():
    reason = adapt(sum, 1).stopped_by
    assert (reason, str(reason), repr(reason), json.dumps(reason)) == ("rtol", "rtol", "'rtol'", '"rtol"')
    assert reason.name == "RTOL"


def test_dependent_inputs():
    import chaospy

    dist = chaospy.MvNormal([0, 0], [[0.2, 0.1], [0.1, 0.2]])
    assert adapt(lambda x: np.exp(x.sum()), dist, rtol=1e-6).mean() == pytest.approx(np.exp(0.3), rel=1e-6)


def test_a_grid_at_its_limit_says_so():
    surrogate = adapt(lambda x: np.sin(x[0] - 1e15), [(1e15, 1e15 + 1)], rtol=1e-12)
    assert surrogate.stopped_by == "resolution" and surrogate.error > 1e-12


def test_telling_in_any_order_and_in_parts_gives_the_same_result():
    study, random = mlski.Study(3, method="mlski", rtol=1e-5), np.random.default_rng(0)
    while (points := study.ask()).size:
        some = points[:, random.permutation(points.shape[1])[:7]]
        study.tell(some, smooth(some))
        study.tell(some[:, 0], smooth(some[:, 0]))
    expected = adapt(smooth, 3, rtol=1e-5)
    assert np.array_equal(study.surrogate().nodes, expected.nodes) and study.surrogate().mean() == expected.mean()
    assert "0 pending" in repr(study)


def test_a_fixed_order_equals_fit():
    surrogate, expected = mlski.Study(3, order=[3, 2, 2]).run(smooth), mlski.fit(smooth, [3, 2, 2], 3)
    assert np.array_equal(surrogate.nodes, expected.nodes)
    assert (surrogate.mean(), surrogate.error) == (expected.mean(), expected.error)


def test_a_model_that_exits_or_overflows_has_failed():
    with pytest.raises(mlski.ModelError) as caught:
        adapt(lambda x: sys.exit(0) if x[0] == 0 else 1e200 if x[0] == 1 else 1, 1)
    assert [each.cause for each in caught.value.failures] == ["SystemExit: 0", "the value is infinite or over 1e150"]


def test_a_bad_tell_stores_nothing():
    study = mlski.Study(2, order=1)
    points = study.ask()
    study.tell(points[:, :1], [1.0])
    for given_points, values, message in (
        (points, [2, 1, 1, 1, 1], r"points\[:, 0\] gives the value 2.0 for a run that already has 1.0"),
        (points[:, [1, 1]], [1, 2], "already has"),
        (points + np.eye(2, 5, 3) * 1e-9, np.ones(5), r"points\[:, 3\].*never asked for"),
        (points, np.ones(4), "5 points"),
        (points[:, 1:], np.ones((4, 2)), "shape"),
        (points.T, np.ones(5), "as ask returns them"),
    ):
        with pytest.raises(ValueError, match=message):
            study.tell(given_points, values)
    assert np.array_equal(study.ask(), points[:, 1:])
    with pytest.raises(ValueError, match="4 of the first round's 5 runs"):
        study.surrogate()


def test_failed_runs_are_recorded_and_can_be_retried_or_told():
    def flaky(x):
        if x[0] == 0.25 and x[1] == x[2] == 0.5:
            raise OSError("licence server down")
        return np.nan if x[0] == 0.75 and x[1] == x[2] == 0.5 else smooth(x)

    with pytest.raises(mlski.ModelError, match="licence server down") as caught:
        adapt(flaky, 3)
    study, retried = caught.value.study, []
    assert [each.cause for each in study.failures] == ["OSError: licence server down", "the value is NaN"]
    assert study.ask().T.tolist() == [[0.25, 0.5, 0.5], [0.75, 0.5, 0.5]]
    assert study.surrogate().stopped_by is None and np.isfinite(study.surrogate().mean())
    study.tell(study.failures[0].point, smooth(study.failures[0].point))
    assert study.run(counted(smooth, retried)).mean() == adapt(smooth, 3).mean()
    assert retried[0].tolist() == [0.75, 0.5, 0.5] and not study.failures


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol=-1"),
        ({"max_evaluations": 1.5}, "integer"),
        ({"max_evaluations": 4}, "at least 10"),
        ({"order": 3, "max_evaluations": 9}, "69 runs"),
    ],
)
def test_bad_arguments_leave_no_file(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        adapt(smooth, 3, checkpoint=tmp_path / "runs", **options)
    assert not list(tmp_path.iterdir())
