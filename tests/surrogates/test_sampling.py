import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

NORMALS = [stats.norm()] * 3


def summed(x):
    return x.sum(axis=0) / np.sqrt(len(x))


def tuned(model, dist, count):
    points = np.array([each.rvs(count, random_state=seed) for seed, each in enumerate(dist)])
    return mlski.fit_runs(points, model(points), dist)


@pytest.fixture(scope="module", params=["mlski", "tuned"])
def pair(request):
    """Two outputs: a standard normal and a log-normal one."""

    def model(x):
        return np.array([summed(x), np.exp(summed(x) / 4)]).T

    return tuned(model, NORMALS, 60) if request.param == "tuned" else mlski.fit(model, 6, NORMALS, vectorized=True)


def test_a_sample_follows_the_models_distribution_and_its_seed(pair):
    sample = pair.sample(5000, seed=1)
    assert stats.kstest(sample[:, 1], stats.lognorm(0.25).cdf).pvalue > 0.01
    np.testing.assert_array_equal(sample[:10], pair.sample(10, seed=1))
    assert not np.array_equal(pair.sample(3), pair.sample(3))


def test_quantiles_are_within_their_small_errors(pair):
    levels = np.array([[0.01, 0.3], [0.5, 0.95]])
    truth = np.stack([stats.norm.ppf(levels), stats.lognorm(0.25).ppf(levels)], axis=-1)
    assert (np.abs(pair.quantile(levels) - truth) <= 1.5 * pair.quantile_error(levels)).all()
    assert (pair.quantile_error(levels) < 0.02).all()


def test_far_quantiles_are_not_the_extremes_of_a_sample():
    s, levels = mlski.fit(summed, 4, NORMALS), [1e-7, 1 - 1e-6]
    with pytest.warns(UserWarning, match="no run supports the quantile"):
        np.testing.assert_allclose(s.quantile(levels), stats.norm.ppf(levels), atol=0.03)
    with pytest.warns(UserWarning, match="no run supports the quantile"):
        assert (s.quantile_error(levels) < 0.05).all()


def test_each_output_has_its_own_threshold_or_none(pair):
    found = pair.probability(above=[-1, np.nan], below=0.5)
    assert abs(found.value[0] - (stats.norm.cdf(0.5) - stats.norm.cdf(-1))) < 1.5 * found.error[0] < 2e-3
    assert np.isnan(found.value[1])


@pytest.mark.parametrize(("event", "sides"), [({"above": 4.7534}, 1), ({"above": 4.8916**2}, 2)])
def test_one_in_a_million_is_found_to_ten_percent(event, sides):
    s = mlski.fit(lambda x: summed(x) ** sides, 4, NORMALS)
    with pytest.warns(UserWarning, match="no run supports"):
        found = s.probability(**event)
    assert found.value == pytest.approx(1e-6, rel=0.1, abs=0)
    assert abs(found.value - 1e-6) < 1.5 * found.error < 2e-7


def test_the_clutch():
    dist = [stats.norm(55.29, 0.0793), stats.norm(101.6, 0.0793), *[stats.norm(22.86, 0.0043)] * 2]

    def angle(x):
        r = (x[2] + x[3]) / 2
        ratio = (x[0] + r) / (x[1] - r)
        return np.degrees(np.arccos(ratio)) if ratio < 1 else np.nan

    s = mlski.adapt(angle, dist, max_evaluations=100, on_failure="skip")
    found = s.probability(below=6)
    assert abs(found.value - 0.078365) < found.error < 2e-3


def test_the_error_of_a_probability_includes_the_surrogates():
    def bumpy(x):
        return x[0] + 0.3 * np.abs(np.sin(9 * x[1] + 5 * x[0]))

    truth = np.mean(bumpy(np.random.default_rng(0).random((2, 10**6))) > 1.1)
    for s in (mlski.fit(bumpy, 3, 2), tuned(bumpy, [stats.uniform()] * 2, 25)):
        found = s.probability(above=1.1)
        assert 2e-3 < abs(found.value - truth) < found.error
    assert mlski.fit(bumpy, 1, 2).probability(above=0.5).error == np.inf


def test_an_impossible_event_has_probability_zero_and_a_warning():
    with pytest.warns(UserWarning, match="no run supports this probability for the output"):
        found = mlski.fit(lambda x: x[0], 2, 1).probability(above=1.5)
    assert found.value == 0 < found.error < 1e-11


def test_a_discrete_output_is_not_above_its_own_value():
    dice = mlski.fit(lambda x: (x[0] + x[1]) / 10, 6, [stats.randint(1, 7)] * 2)
    assert dice.probability(above=0.7).value == pytest.approx(15 / 36, abs=1e-3)
    assert dice.probability(below=0.7).value == pytest.approx(15 / 36, abs=1e-3)
    np.testing.assert_allclose(dice.quantile([0.1, 0.5]), [0.4, 0.7])


def test_dependent_inputs_keep_their_correlation():
    s = mlski.fit(lambda x: x[0] + x[1], 2, cp.MvNormal([0, 0], [[1, 0.8], [0.8, 1]]))
    assert s.quantile(0.9) == pytest.approx(stats.norm.ppf(0.9) * 3.6**0.5, abs=3e-3)


def test_a_field_of_many_outputs_gets_each_ones_quantile():
    scales = np.linspace(1, 2, 300)
    s = tuned(lambda x: np.outer(x[0] + x[1], scales), [stats.uniform()] * 2, 20)
    np.testing.assert_allclose(s.quantile(0.125), scales / 2, rtol=3e-3)
    with pytest.warns(UserWarning, match="too few for the quantile 1e-06"):
        assert np.isinf(s.quantile_error(1e-6)).all()


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda s: s.quantile(95), ValueError, "q=95 is no probability"),
        (lambda s: s.quantile(np.nan), ValueError, "no probability"),
        (lambda s: s.probability(), TypeError, "needs a threshold"),
        (lambda s: s.probability(above=np.nan), ValueError, "above is NaN"),
        (lambda s: s.probability(above=2, below=1), ValueError, "both above and below"),
        (lambda s: s.probability(below=[1, 2]), ValueError, r"below has shape \(2,\)"),
        (lambda s: s.sample(1.5), ValueError, "whole number"),
        (lambda s: s.sample(10**12), ValueError, "draw it in parts"),
        (lambda s: mlski.fit(s.values + 1j, 2, 2).quantile(0.5), TypeError, "complex outputs have no order"),
        (lambda s: cp.E(s, cp.Iid(cp.Uniform(), 2)), TypeError, r"mean\(\)"),
        (lambda s: cp.Std(s, cp.Iid(cp.Uniform(), 2)), TypeError, r"std\(\)"),
        (lambda s: cp.Perc(s, 5, cp.Iid(cp.Uniform(), 2)), TypeError, r"quantile\(q\)"),
        (lambda s: cp.Sens_m(s, cp.Iid(cp.Uniform(), 2)), TypeError, r"sobol_first\(\)"),
    ],
)
def test_a_bad_question_gets_a_clear_error(ask, error, message):
    with pytest.raises(error, match=message):
        ask(mlski.fit(summed, 2, 2))
