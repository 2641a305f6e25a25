import math
import warnings
from itertools import combinations

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.dependence import LinearMap
from mlski_plugin.surrogates.fit import Fit


def by_definition(explained, dimension):
    """Shapley's formula over all subsets, for the variance that each subset explains."""
    effects = np.zeros(dimension)
    for axis in range(dimension):
        for size in range(dimension):
            for known in combinations(set(range(dimension)) - {axis}, size):
                gain = explained([*known, axis]) - (explained(list(known)) if known else 0)
                effects[axis] += gain / (dimension * math.comb(dimension - 1, size))
    return effects / effects.sum()


def of_linear_model(slopes, covariance):
    """Owen and Prieur, arXiv:1610.02080: E[βᵀx | x_u] is linear in x_u."""
    moved = covariance @ slopes
    return by_definition(lambda u: moved[u] @ np.linalg.solve(covariance[np.ix_(u, u)], moved[u]), len(slopes))


def linear(slopes, covariance):
    dist = chaospy.MvNormal(np.arange(len(slopes)), covariance)
    return mlski.fit(lambda x: slopes @ x, 3, dist, vectorized=True)


def random_problem(dimension):
    random = np.random.default_rng(dimension)
    root = random.standard_normal((dimension, dimension + 1))
    return random.standard_normal(dimension), root @ root.T


def assert_close(s, expected, at_most):
    found, error = s.shapley(), s.shapley_error()
    assert found.sum() == pytest.approx(1, abs=1e-12) and (found >= 0).all()
    # The errors are 95% intervals, and there are dozens of them here.
    assert (np.abs(found - expected) <= 2 * error).all() and error.max() < at_most


def product(x):
    return np.exp(x[0] + 2 * x[1] * x[2] + x[3] / 2)


POINTS = np.random.default_rng(0).random((4, 60))
MAKERS = {
    "fixed": lambda: mlski.fit(product, 4, 4, vectorized=True),
    "classic": lambda: mlski.fit(product, 3, 4, vectorized=True, rule="mlski_classic"),
    "tuned": lambda: mlski.fit_runs(POINTS, product(POINTS), 4, logarithm=False),
    "trend": lambda: mlski.fit_runs(POINTS, product(POINTS), 4, logarithm=True),
}


@pytest.mark.filterwarnings("ignore:these .* are unreliable")
@pytest.mark.parametrize("kind", MAKERS)
def test_for_independent_inputs_they_follow_from_the_sobol_terms(kind, without_kriging):
    s = MAKERS[kind]()
    np.testing.assert_allclose(s.shapley(), by_definition(s.sobol_group, 4), atol=1e-10)


def test_a_fit_without_a_formula_is_sampled(monkeypatch):
    exact, s = MAKERS["fixed"]().shapley(), MAKERS["fixed"]()
    monkeypatch.setattr(type(s._fit), "shapley_variances", Fit.shapley_variances)
    assert 0 < np.abs(s.shapley() - exact).max() < 0.005
    assert_close(s, exact, 0.03)


def test_two_correlated_normals_have_owen_and_prieurs_effects():
    rho, first, second = -0.7, 2.0, 1.0
    variance = first**2 + 2 * rho * first * second + second**2
    effect = (first**2 * (1 - rho**2 / 2) + rho * first * second + second**2 * rho**2 / 2) / variance
    assert_close(linear(np.array([first, second]), np.array([[1, rho], [rho, 1]])), [effect, 1 - effect], 0.003)


def test_an_interaction_beside_a_correlation_has_iooss_and_prieurs_effects():
    """x₁ + x₂·x₃ with x₁ and x₃ correlated, arXiv:1707.01334."""
    rho = 0.8
    dist = chaospy.MvNormal([0, 0, 0], [[1, 0, rho], [0, 1, 0], [rho, 0, 1]])
    expected = np.array([1 - rho**2 / 2 + rho**2 / 6, (3 + rho**2) / 6, rho**2 / 2 + (3 - 2 * rho**2) / 6]) / 2
    assert_close(mlski.fit(lambda x: x[0] + x[1] * x[2], 4, dist, vectorized=True), expected, 0.01)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 0, 2]])
def test_they_do_not_depend_on_the_order_of_the_inputs(order):
    slopes, covariance = random_problem(4)
    s = linear(slopes[order], covariance[np.ix_(order, order)])
    assert_close(s, of_linear_model(slopes, covariance)[order], 0.005)


@pytest.mark.slow
def test_ten_correlated_inputs():
    assert_close(linear(*random_problem(10)), of_linear_model(*random_problem(10)), 0.005)


def test_a_normal_copula_gives_the_effects_of_its_scores_whatever_the_marginals():
    correlations = np.array([[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]])
    marginals = chaospy.J(chaospy.LogNormal(), chaospy.Uniform(), chaospy.Normal(), rotation=[2, 0, 1])
    s = mlski.fit(
        lambda x: np.log(x[0]) + 2 * stats.norm.ppf(x[1]) - x[2],
        3,
        chaospy.Nataf(marginals, correlations),
        vectorized=True,
    )
    assert_close(s, of_linear_model(np.array([1, 2, -1]), correlations), 0.005)


@pytest.mark.slow
def test_a_clayton_copula_agrees_with_quadrature_of_its_density():
    theta, (points, weights) = 2.0, np.polynomial.legendre.leggauss(400)
    u, v = np.meshgrid((points + 1) / 2, (points + 1) / 2, indexing="ij")
    mass = (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta) * np.outer(weights, weights)
    mass /= mass.sum()
    centred = u * u - v / 2 - (mass * (u * u - v / 2)).sum()

    def explained(known):
        others = tuple({0, 1} - set(known))
        return ((mass * centred).sum(axis=others) ** 2 / mass.sum(axis=others)).sum()

    s = mlski.fit(lambda x: x[0] ** 2 - x[1] / 2, 6, chaospy.Clayton(chaospy.Iid(chaospy.Uniform(), 2), theta))
    assert_close(s, by_definition(explained, 2), 0.02)


@pytest.mark.parametrize("dimension", [3, pytest.param(6, marks=pytest.mark.slow)])
def test_the_error_covers_the_bias_of_nearest_neighbours(dimension, monkeypatch):
    monkeypatch.setattr(LinearMap, "score_factor", lambda *_: None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "sampling leaves")
        assert_close(linear(*random_problem(dimension)), of_linear_model(*random_problem(dimension)), 0.1)


def test_a_large_block_without_conditional_distributions_is_refused():
    s = mlski.fit(sum, 1, chaospy.MvStudentT(9, np.zeros(7), np.eye(7) + 1))
    with pytest.raises(ValueError, match=r"cannot be had for inputs \[0, 1, 2, 3, 4, 5, 6\].*normal copula"):
        s.shapley()


def test_names_series_complex_values_and_files(tmp_path):
    covariance = np.array([[1, 0.5], [0.5, 1]])
    dist = {("a", "b"): chaospy.MvNormal([0, 0], covariance), "idle": (0, 1), "fixed": 2.0, "c": stats.norm()}

    def model(x):
        return {"wave": x["a"] + 1j * x["c"], "series": np.arange(8) * x["b"] + 1}

    s = mlski.fit(model, 3, dist)
    found, error = s.shapley(), s.shapley_error()
    np.testing.assert_allclose(found["wave"], [7 / 16, 1 / 16, 0, 0, 1 / 2], atol=0.005)
    np.testing.assert_allclose(found["series"].T, [[0] * 5] + [[1 / 8, 7 / 8, 0, 0, 0]] * 7, atol=0.005)
    assert found["wave"][3] == 0 and error["series"].shape == (5, 8) and error["wave"].max() < 0.01
    s.save(tmp_path / "s.mlski")
    found["wave"][:] = 0
    np.testing.assert_allclose(mlski.load(tmp_path / "s.mlski").shapley()["wave"], s.shapley()["wave"], atol=1e-12)


def test_a_map_that_the_file_lacks_is_asked_for(tmp_path):
    mlski.fit(sum, 2, chaospy.Clayton(chaospy.Iid(chaospy.Uniform(), 2), 2.0)).save(tmp_path / "s.mlski")
    s = mlski.load(tmp_path / "s.mlski")
    for call in (s.shapley, s.shapley_error, lambda: s.main_effect(1, 0.5)):
        with pytest.raises(ValueError, match="pass the distribution again"):
            call()


def test_variance_that_the_sample_misses_counts_as_error():
    dist = [chaospy.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]), {0: 1 - 1e-8, 1: 1e-8}]
    s = mlski.fit(lambda x: x[0] + 1e4 * x[2], 3, dist)
    with pytest.warns(UserWarning, match="sampling leaves the Shapley effects of the output in doubt by 0.5"):
        assert abs(s.shapley()[2] - 0.5) < 1.01 * s.shapley_error()[2]


def test_sobol_indices_of_dependent_inputs_point_to_shapley():
    with pytest.warns(UserWarning, match=r"shapley\(\) gives shares"):
        linear(*random_problem(2)).sobol_first()


def test_too_few_runs_give_a_warning_and_infinite_errors():
    s = mlski.fit(lambda x: x[0] + x[1] ** 2, 1, 2)
    with pytest.warns(UserWarning, match="these Shapley effects are unreliable") as caught:
        s.shapley()
    assert caught[0].filename == __file__ and np.isinf(s.shapley_error()).all()


@pytest.mark.slow
def test_shares_that_sum_to_one():
    """Given some shares, the mean of each other one is its part of what is left."""
    alpha, slopes = np.array([1.0, 2, 3, 2]), np.array([3.0, 0, 1, -1])
    covariance = stats.dirichlet(alpha).cov()

    def explained(known):
        free = np.setdiff1d(range(4), known)
        moved = slopes[known] - (slopes[free] @ alpha[free] / alpha[free].sum() if len(free) else 0)
        return moved @ covariance[np.ix_(known, known)] @ moved

    s = mlski.fit(lambda x: slopes @ x, 5, stats.dirichlet(alpha), vectorized=True)
    assert_close(s, by_definition(explained, 4), 0.02)
    np.testing.assert_allclose(s.main_effect(3, [0.1, 0.7]), 1 - 2 * np.array([0.1, 0.7]), atol=5e-3)


def test_draws_with_a_label_that_moves_a_measurement():
    """If the output is the measurement, the label gets half of what it explains of that."""
    random = np.random.default_rng(0)
    hard = random.random(4000) < 0.3
    table = {"grade": np.where(hard, "hard", "soft"), "strength": 3 * hard + random.standard_normal(4000)}
    s = mlski.fit(lambda x: [x["strength"], x["grade"] == "hard"], 5, mlski.from_samples(table))
    x = np.linspace(-6, 9, 3001)
    density = np.array([0.7 * stats.norm.pdf(x), 0.3 * stats.norm.pdf(x, 3)])
    chance = density[1] / density.sum(axis=0)
    explained = np.average((chance - 0.3) ** 2, weights=density.sum(axis=0)) / 0.21
    found = s.shapley()
    np.testing.assert_allclose([found[0, 0], found[1, 1]], [1.89 / 2.89 / 2, explained / 2], atol=0.015)
    np.testing.assert_allclose(s.main_effect("grade", ["soft", "hard"])[:, 0], [0, 3], atol=0.07)
    np.testing.assert_allclose(s.main_effect("strength", x[[1200, 1500, 1800]])[:, 1], chance[1200:1801:300], atol=0.04)
