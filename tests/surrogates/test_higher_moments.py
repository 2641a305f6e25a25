import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.surrogates.fit import Fit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = np.random.default_rng(0).random((2, 24))


def several(x):
    return np.array([np.exp(3 * x[0] + x[1]), np.sin(5 * x[0]) - x[1], x[1] ** 2, 1e6 + x[0] * x[1]]).T


def by_quadrature(s):
    points, weights = np.polynomial.legendre.leggauss(60)
    x = np.reshape(np.meshgrid((points + 1) / 2, (points + 1) / 2), (2, -1))
    return np.cov(s(x).T, aweights=np.outer(weights, weights).ravel(), bias=True)


def field(x):
    return np.exp(np.outer(x[0], np.linspace(1, 2, 50))) + np.outer(x[1], np.linspace(-1, 1, 50))


MAKERS = {
    "fixed": lambda: mlski.fit(several, 4, 2, vectorized=True),
    "classic": lambda: mlski.fit(lambda x: several(x)[:, :3], 4, 2, vectorized=True, rule="mlski_classic"),
    "tuned": lambda: mlski.fit_runs(POINTS, several(POINTS), 2),
    "field": lambda: mlski.fit_runs(POINTS, field(POINTS), 2),
    "complex": lambda: mlski.fit(lambda x: several(x)[:, :2] + 1j * several(x)[:, 1:3], 4, 2, vectorized=True),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_the_covariance_is_an_exact_integral_of_the_surrogate(kind):
    s = MAKERS[kind]()
    scale = np.outer(s.std(), s.std())
    np.testing.assert_allclose(s.covariance() / scale, by_quadrature(s) / scale, atol=1e-5)
    np.testing.assert_array_equal(s.covariance().diagonal(), s.variance())


def test_a_fit_without_a_formula_for_the_covariance_is_sampled(monkeypatch):
    s = MAKERS["fixed"]()
    exact, scale = s.covariance(), np.outer(s.std(), s.std())
    monkeypatch.setattr(type(s._fit), "covariances", Fit.covariances)
    assert 0 < np.abs((s.covariance() - exact) / scale).max() < 1e-3


def test_named_outputs_of_dependent_inputs_from_a_file(tmp_path):
    def model(x):
        return {"a": x[0], "b": x[1] * np.arange(1, 7).reshape(2, 3)}

    mlski.fit(model, 2, chaospy.MvNormal([0, 0], [[1, 0.5], [0.5, 2]])).save(tmp_path / "s.mlski")
    s, factors = mlski.load(tmp_path / "s.mlski"), np.arange(1, 7).reshape(2, 3)
    found = s.covariance()
    assert found["a"]["a"] == pytest.approx(1)
    np.testing.assert_allclose([found["a"]["b"], found["b"]["a"]], [factors / 2] * 2)
    np.testing.assert_allclose(found["b"]["b"], 2 * np.multiply.outer(factors, factors))
    np.testing.assert_allclose([s.skewness()["b"], s.kurtosis()["b"]], np.zeros((2, 2, 3)), atol=0.01)


def test_one_output_has_its_variance_and_too_many_are_refused(monkeypatch):
    assert mlski.fit(lambda x: x[0], 2, [(0, 6)]).covariance() == pytest.approx(3)
    s = mlski.fit(lambda x: x[0] * np.arange(1, 2001), 2, 1)
    monkeypatch.setenv("MLSKI_MAX_BYTES", "1e7")
    with pytest.raises(ValueError, match="the covariance of 2,000 outputs needs"):
        s.covariance()


@pytest.mark.parametrize("law", [stats.norm(1e6, 1), stats.beta(2, 5), stats.lognorm(0.5), stats.bernoulli(0.01)])
def test_skewness_and_kurtosis_are_scipys(law):
    s = mlski.fit(lambda x: -x[0], 6, [law])
    skewness, kurtosis = law.stats("sk")
    np.testing.assert_allclose([s.skewness(), s.kurtosis()], [-skewness, kurtosis], rtol=0.01, atol=0.003)


@pytest.mark.slow
def test_a_sum_of_squared_normals_is_chi_squared():
    points = np.random.default_rng(0).standard_normal((4, 60))
    s = mlski.fit_runs(points, (points**2).sum(axis=0), [stats.norm()] * 4)
    np.testing.assert_allclose([s.skewness(), s.kurtosis()], stats.chi2(4).stats("sk"), rtol=0.03)


@pytest.mark.parametrize("law", [stats.lognorm(1.2), stats.t(3), {0: 1 - 1e-7, 1: 1e-7}])
@pytest.mark.parametrize("what", ["skewness", "kurtosis"])
@pytest.mark.filterwarnings("ignore:the tails dominate")
def test_a_warning_says_when_the_tails_rule(law, what):
    s = mlski.fit(lambda x: x[0] + 1e-3 * x[1], 4, [law, (0, 1)])
    with pytest.warns(UserWarning, match=f"the tails rule the {what} of the output") as caught:
        getattr(s, what)()
    assert caught[0].filename == __file__


def test_a_warning_says_when_the_runs_are_too_few():
    with pytest.warns(UserWarning, match="the skewness of the output is uncertain"):
        mlski.fit(lambda x: np.abs(x[0] - x[1]), 2, 2).skewness()


def test_a_constant_entry_has_none_and_complex_outputs_are_refused():
    found = mlski.fit(lambda x: 0.1 + x[0] * np.arange(8), 3, 1).kurtosis()
    np.testing.assert_allclose(found, [np.nan] + [-1.2] * 7, atol=1e-3)
    with pytest.raises(TypeError, match="complex outputs"):
        MAKERS["complex"]().skewness()
