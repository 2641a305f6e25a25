import numpy as np
import pytest

import mlski_plugin as mlski

POINTS = np.random.default_rng(0).random((3, 70))
#: The model is Π(1 + cⱼ·uⱼ), with uⱼ of mean 0 and variance 1. So a set of inputs holds the variance Π cⱼ².
SLOPES = np.array([0.5, 0.3, 0.2])
VARIANCE = np.prod(1 + SLOPES**2) - 1


def product(x):
    return np.prod(1 + SLOPES[:, None] * 12**0.5 * (x - 0.5), axis=0)


MAKERS = {
    "fixed": lambda model: mlski.fit(model, 4, 3, vectorized=True),
    "classic": lambda model: mlski.fit(model, 6, 3, vectorized=True, rule="mlski_classic"),
    "adaptive": lambda model: mlski.adapt(model, 3, vectorized=True, method="mlski", max_evaluations=200),
    "tuned": lambda model: mlski.fit_runs(POINTS, model(POINTS), 3),
}


@pytest.fixture(scope="module", params=MAKERS)
def s(request):
    return MAKERS[request.param](product)


def test_a_group_holds_its_inputs_and_their_interactions(s):
    closed = (1.25 * 1.04 - 1) / VARIANCE
    assert abs(s.sobol_group([0, "x2"]) - closed) <= s.sobol_error([0, 2]) + 1e-12 < 0.05
    assert s.sobol_group([0, -1], total=True) == pytest.approx(1 - s.sobol_first()[1])
    assert s.sobol_group(1, total=True) == pytest.approx(s.sobol_total()[1])
    assert s.sobol_group(range(3), total=True) == pytest.approx(1)


def test_a_main_effect_is_the_mean_over_the_other_inputs(s):
    x = np.array([0.2, 0.5, 0.9])
    np.testing.assert_allclose(s.main_effect(1, x), 1 + 0.3 * 12**0.5 * (x - 0.5), atol=5e-3)


def test_the_convergence_ends_at_the_surrogates_statistics(s):
    found = s._fit.convergence()
    assert (np.diff(found.runs) > 0).all()
    assert found.runs[-1] == len(s.values)
    np.testing.assert_allclose([found.mean[-1, 0], found.std[-1, 0], found.error[-1, 0]], [s.mean(), s.std(), s.error])


def test_a_study_remembers_each_round_in_its_file(tmp_path):
    s = mlski.adapt(lambda x: np.abs(x[0] - x[1]), 2, max_evaluations=64)
    s.save(tmp_path / "s.mlski")
    assert mlski.load(tmp_path / "s.mlski")._fit.convergence().runs.tolist() == [32, 64]


@pytest.mark.parametrize("kind", ["fixed", "tuned"])
def test_cross_validation_misses_where_the_surrogate_itself_does_not(kind, without_kriging):
    found = MAKERS[kind](lambda x: np.abs(x[0] - x[1]) + x[2])._fit.cross_validation()
    assert 0.01 < np.std(found.predicted - found.observed) / np.std(found.observed) < 0.5


@pytest.mark.parametrize("kind", ["fixed", "tuned"])
def test_the_errors_cover_the_indices_of_a_model_with_kinks(kind):
    a = np.array([0, 1, 9])
    s = MAKERS[kind](lambda x: np.prod((np.abs(4 * x - 2) + a[:, None]) / (1 + a[:, None]), axis=0))
    parts = 1 / 3 / (1 + a) ** 2
    variance = np.prod(1 + parts) - 1
    assert (np.abs(s.sobol_first() - parts / variance) < s.sobol_error("first")).all()
    assert (np.abs(s.sobol_total() - parts / (1 + parts) * (1 + 1 / variance)) < s.sobol_error("total")).all()
    assert s.sobol_error("first").max() < 0.5


def test_overall_indices_weigh_each_output_by_its_variance():
    with pytest.warns(UserWarning, match="has the same value at all"):
        s = mlski.fit(lambda x: [x[0], 2 * x[1], 7], 3, 2)
    np.testing.assert_allclose(s.sobol_overall(), [0.2, 0.8])


def test_an_unknown_input_is_named():
    with pytest.raises(ValueError, match=r"'load' is no input; pass positions from 0 to 1, or names: x0, x1"):
        mlski.fit(sum, 2, 2).sobol_group([0, "load"])


def test_second_order_indices_that_would_not_fit_are_refused():
    s = mlski.fit(np.ones((1, 100_000)), 0, 100)
    with pytest.raises(ValueError, match=r"100 inputs and 100,000 outputs needs 8,000,000,000 bytes.*sobol_group"):
        s.sobol_second()
