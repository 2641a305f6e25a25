import warnings

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

COVARIANCE = np.array([[4, 1.9, 0.5], [1.9, 1, 0.2], [0.5, 0.2, 1]])
MEAN = np.array([1.0, 10, -2])


@pytest.mark.parametrize("kind", ["fixed", pytest.param("tuned", marks=pytest.mark.slow)])
def test_names_labels_and_series(kind, tmp_path):
    dist = {"load": (0, 2), "grade": ["soft", "hard"], "span": stats.norm(3, 0.1), "g": 9.0}

    def model(x):
        peak = x["load"] * x["span"] + (x["grade"] == "hard")
        return {"peak": peak, "curve": peak * np.arange(1, 4)}

    made = mlski.fit(model, 4, dist) if kind == "fixed" else mlski.adapt(model, dist, max_evaluations=32)
    made.save(tmp_path / "s.mlski")
    s = mlski.load(tmp_path / "s.mlski")
    at = np.array([[0, 0.5], [1, 2]])
    np.testing.assert_allclose(s.main_effect("load", at)["curve"], (3 * at + 0.5)[..., None] * [1, 2, 3], atol=0.02)
    np.testing.assert_allclose(s.main_effect("grade", ["hard", "soft"])["peak"], [4, 3], atol=0.01)
    assert s.main_effect(1, "hard")["peak"].shape == () and s.main_effect("load", [])["curve"].shape == (0, 3)
    assert s.main_effect("g", 9)["peak"] == pytest.approx(s.mean()["peak"])


@pytest.mark.parametrize("axis", range(3))
def test_correlated_inputs_follow_the_one_that_is_held(axis):
    s = mlski.fit(lambda x: x[0] * x[1] + 1j * x[2], 4, chaospy.MvNormal(MEAN, COVARIANCE), vectorized=True)
    at = MEAN[axis] + np.sqrt(COVARIANCE[axis, axis]) * np.array([-3.5, 0, 1])
    slopes = COVARIANCE[axis] / COVARIANCE[axis, axis]
    means, rest = MEAN[:, None] + np.outer(slopes, at - MEAN[axis]), COVARIANCE - np.outer(slopes, COVARIANCE[axis])
    expected = means[0] * means[1] + rest[0, 1] + 1j * means[2]
    np.testing.assert_allclose(s.main_effect(axis, at), expected, atol=1e-3 * s.std())


def test_the_value_is_the_inputs_own_and_not_its_score():
    dist = [chaospy.MvLogNormal([0, 0], [[1, 0.6], [0.6, 1]]), (0, 2)]
    s, at = mlski.fit(lambda x: np.log(x[0]) + x[2], 3, dist), np.array([0.1, 1, 20])
    np.testing.assert_allclose(s.main_effect(1, at), 0.6 * np.log(at) + 1, atol=2e-3)
    np.testing.assert_allclose(s.main_effect(2, [0.5]), [0.5], atol=1e-9)
    with pytest.raises(ValueError, match=r"at=-1\.0 is not within the support of input 1"):
        s.main_effect(1, [1, -1])


def test_a_hierarchy_is_conditioned_on_its_lower_layer_too():
    """With a ~ U(1, 2) and b ~ U(0, a), the density of a given b is proportional to 1/a above b."""
    top = chaospy.Uniform(1, 2)
    s = mlski.fit(lambda x: x[0] + x[1], 6, chaospy.J(top, chaospy.Uniform(0, top)), vectorized=True)
    at = np.array([0.3, 1.0, 1.5])
    lowest = np.maximum(at, 1)
    np.testing.assert_allclose(s.main_effect(1, at), at + (2 - lowest) / np.log(2 / lowest), atol=3e-3)
    np.testing.assert_allclose(s.main_effect(0, [1.2, 1.9]), [1.8, 2.85], atol=3e-3)
    with pytest.warns(UserWarning, match=r"at 1\.999 is rough") as caught:
        s.main_effect(1, 1.999)
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match=r"at=2\.5 is not within the support"):
        s.main_effect(1, 2.5)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("lod", 0.5), ValueError, "'lod' is no input.*load, grade, count"),
        (([0, 1], 0.5), ValueError, "is no input"),
        (("load", [0.5, 1.5]), ValueError, r"at=1\.5 is not within the support of input 'load'"),
        (("load", np.nan), ValueError, "at=nan is not within"),
        (("load", "high"), TypeError, "at must be real numbers"),
        (("load", 1j), TypeError, "at must be real numbers"),
        (("grade", "C"), ValueError, "none of its labels"),
        (("count", 1.5), ValueError, r"at=1\.5 is not within"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    s = mlski.fit(lambda x: x["load"], 1, {"load": (0, 1), "grade": ["A", "B"], "count": {1: 0.5, 2: 0.5}})
    with pytest.raises(error, match=message):
        s.main_effect(*arguments)


def test_a_value_that_an_input_often_has_stands_for_all_the_scores_below_it():
    wet, cold = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 4000).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dist = mlski.from_samples({"rain": wet.clip(min=0), "cold": cold})
    s = mlski.fit(lambda x: x["cold"], 4, dist)
    inputs = s._fit.inputs
    rain, cold = inputs.to_physical(inputs.at_scores(np.random.default_rng(1).standard_normal((2, 200_000))))
    expected = [cold[rain == 0].mean(), cold[np.abs(rain - 1) < 0.05].mean()]
    np.testing.assert_allclose(s.main_effect("rain", [0, 1]), expected, atol=0.025)
