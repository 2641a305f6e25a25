import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from itertools import combinations

import chaospy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import genz, named
from mlski_registry.testing import cases
from mlski_registry.testing.properties import reference_rule

ISHIGAMI_FIRST, ISHIGAMI_TOTAL = [0.3139051911, 0.4424111448, 0], [0.5575888552, 0.4424111448, 0.2436836641]


def fitted(name, order):
    problem = named(name)
    return mlski.fit(problem.model, order, problem.dist, vectorized=True)


def noise(case, rule="mlski"):
    values = np.random.default_rng(case.seed).uniform(-1, 1, mlski.count_nodes(case.order, case.dist, rule=rule))
    return mlski.fit(values, case.order, case.dist, rule=rule)


def test_ishigami():
    surrogate = fitted("ishigami", 6)
    assert surrogate.variance() == pytest.approx(13.844587940719254, rel=1e-4)
    np.testing.assert_allclose(surrogate.sobol_first(), ISHIGAMI_FIRST, rtol=0, atol=1e-4)
    np.testing.assert_allclose(surrogate.sobol_total(), ISHIGAMI_TOTAL, rtol=0, atol=1e-4)
    np.testing.assert_allclose(
        surrogate.sobol_second(), np.fliplr(np.diag([0.2436836641, 0, 0.2436836641])), rtol=0, atol=1e-4
    )


def test_borehole():
    surrogate = fitted("borehole", 4)
    nodes, weights = mlski.quadrature(4, named("borehole").dist)
    assert nodes.shape[1] < 4600
    assert surrogate.mean() == pytest.approx(73.7389364703, rel=1e-8)
    assert surrogate.variance() == pytest.approx(817.7226623, rel=1e-5)
    assert weights @ (surrogate.values - surrogate.mean()) ** 2 == pytest.approx(817.7226623, rel=1e-5)


def test_normal_peak():
    assert fitted("normal_peak", 5).mean() == pytest.approx(0.4583811890257173, rel=1e-4)


@pytest.mark.filterwarnings("ignore:these Sobol' indices are unreliable", "ignore:the tails dominate")
@pytest.mark.parametrize(("rule", "kind"), [("mlski", "bounded"), ("mlski", "any"), ("mlski_classic", "bounded")])
@given(data=st.data())
def test_statistics_equal_those_of_a_fine_tensor_grid(rule, kind, data):
    case = data.draw(cases(kind, max_dimension=2, max_order=3, anisotropic=True))
    surrogate, (points, weights) = noise(case, rule), zip(*map(reference_rule, case.inputs))
    values = surrogate(
        np.meshgrid(*(each.shift + each.scale * x for each, x in zip(case.inputs, points)), indexing="ij")
    )
    mass = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0)
    centred = values - (mass * values).sum()
    variance = (mass * centred**2).sum()
    # The reference stops at 7σ, which leaves out 2e-6 of a skewed law's fourth moment.
    assert surrogate.variance() == pytest.approx(variance, rel=1e-4 if kind == "any" else 1e-6, abs=1e-20)
    if len(points) == 2 and variance > 1e-20:
        first = (
            np.array([weights[0] @ (centred @ weights[1]) ** 2, weights[1] @ (weights[0] @ centred) ** 2]) / variance
        )
        np.testing.assert_allclose(surrogate.sobol_first(), first, rtol=0, atol=1e-4)
        np.testing.assert_allclose(surrogate.sobol_total(), 1 - first[::-1], rtol=0, atol=1e-4)
        assert surrogate.sobol_second()[0, 1] == pytest.approx(1 - first.sum(), abs=1e-4)


def test_all_indices_of_a_product_in_four_dimensions():
    dist = [(-1, 1), stats.norm(0, 2), stats.gamma(3, -3), stats.randint(-1, 2)]
    variances = np.array([1 / 3, 4, 3, 2 / 3])
    surrogate, total = mlski.fit(lambda x: np.prod(1 + x), 4, dist), np.prod(1 + variances) - 1
    assert surrogate.std() == pytest.approx(total**0.5)
    np.testing.assert_allclose(surrogate.sobol_first(), variances / total)
    np.testing.assert_allclose(surrogate.sobol_total(), variances / (1 + variances) * (total + 1) / total)
    for i, j in combinations(range(4), 2):
        assert surrogate.sobol_second()[j, i] == pytest.approx(variances[i] * variances[j] / total)


@pytest.mark.parametrize(("rule", "kind"), [("mlski", "continuous"), ("mlski_classic", "bounded"), ("ski", "bounded")])
@given(data=st.data())
def test_gradients_equal_finite_differences(rule, kind, data):
    case = data.draw(cases(kind, max_order=3, anisotropic=True))
    surrogate, scales = noise(case, rule), np.array([each.scale for each in case.inputs])
    x = case.dist.inv(np.random.default_rng(case.seed).uniform(0.1, 0.9, (len(scales), 7)))
    for gradient, step in zip(surrogate.gradient(x) * scales[:, None], 1e-6 * np.diag(scales)):
        expected = (surrogate(x + step[:, None]) - surrogate(x - step[:, None])) / 2e-6
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("dimension", [1, 3])
@pytest.mark.parametrize("shape", [(), (1,), (4,), (2, 3)])
@pytest.mark.parametrize("unit", [1, 3 + 4j])
def test_outputs_of_any_shape(dimension, shape, unit):
    factors = unit * np.arange(1, 1 + np.prod(shape)).reshape(shape)
    surrogate, x = (
        mlski.fit(lambda x: factors * x[0] ** 2, 2, dimension),
        np.linspace(0, 1, 5 * dimension).reshape(-1, 5),
    )
    np.testing.assert_allclose(surrogate(x), np.multiply.outer(x[0] ** 2, factors), atol=1e-12)
    np.testing.assert_allclose(surrogate.gradient(x)[0], np.multiply.outer(2 * x[0], factors), atol=1e-11)
    np.testing.assert_allclose(surrogate.mean(), factors / 3)
    np.testing.assert_allclose(surrogate.variance(), np.abs(factors) ** 2 * 4 / 45)
    np.testing.assert_allclose(surrogate.sobol_total()[0], 1)
    for one in (surrogate(x[:, 0]), surrogate.mean(), surrogate.std(), surrogate.error, surrogate.variance_error):
        assert np.shape(one) == shape
    assert surrogate(x[:, :0]).shape == (0, *shape) and surrogate.gradient(x).shape == (dimension, 5, *shape)
    assert surrogate.sobol_first().shape == surrogate.gradient(x[:, 0]).shape == (dimension, *shape)
    assert surrogate.sobol_second().shape == (dimension, dimension, *shape)


def test_a_large_offset_keeps_the_variance():
    problem = named("ishigami")
    shifted = mlski.fit(lambda x: 1e9 + problem.model(x), 6, problem.dist, vectorized=True)
    assert shifted.variance() == pytest.approx(fitted("ishigami", 6).variance(), rel=1e-7)
    assert shifted.variance() == pytest.approx(problem.variance, rel=1e-4)


@pytest.mark.parametrize("order", [0, 3])
def test_a_constant_model(order):
    with pytest.warns(UserWarning, match="has the same value at all") if order else nullcontext():
        surrogate = mlski.fit(lambda x: 0.1, order, [(0, 1), stats.lognorm(1)])
    assert (surrogate.mean(), surrogate.variance(), surrogate([0.3, 7])) == (0.1, 0, 0.1)
    with pytest.warns(UserWarning, match="too few runs") if order == 0 else nullcontext():
        assert not np.any([surrogate.sobol_first(), surrogate.sobol_total(), *surrogate.sobol_second()])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("make", [lambda *given: mlski.fit(given[0], 4, given[1]), mlski.adapt])
def test_rounding_has_no_indices_but_a_small_variation_has(make):
    def model(x):
        return [50 * (np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2), 1e9 + 1e-3 * x[1], 1e-3 * x[0]]

    with pytest.warns(UserWarning, match=r"output \[0\] has the same value at all"):
        surrogate = make(model, [(0, 3), (0, 1)])
    assert np.ptp(surrogate.values[:, 0]) > 0
    np.testing.assert_allclose(surrogate.sobol_total(), [[0, 0, 1], [0, 1, 0]], atol=1e-5)
    assert not surrogate.sobol_first()[:, 0].any() and not surrogate.sobol_second()[..., 0].any()


@pytest.mark.parametrize(
    ("model", "order", "message"),
    [
        (lambda x: [x[0], np.cos(9 * x[0] + 7 * x[1])], 2, r"output \[1\].*less than its error estimate"),
        # At order 1 it looks constant.
        (lambda x: x[0] * x[1], 1, "too few runs"),
    ],
)
def test_indices_of_an_uncertain_variance_warn(model, order, message):
    nodes, _ = mlski.quadrature(order, [(-1, 1)] * 2)
    flat = order > 0 and not np.ptp([model(x) for x in nodes.T], axis=0).all()
    with pytest.warns(UserWarning, match="has the same value at all") if flat else nullcontext():
        surrogate = mlski.fit(model, order, [(-1, 1)] * 2)
    for indices in (surrogate.sobol_first, surrogate.sobol_second, surrogate.sobol_total):
        with pytest.warns(UserWarning, match=message):
            indices()


@pytest.mark.filterwarnings("error::UserWarning")
def test_indices_of_a_linear_model_at_order_two_do_not_warn():
    np.testing.assert_allclose(mlski.fit(sum, 2, [stats.norm(), stats.norm(0, 2)]).sobol_first(), [0.2, 0.8])


def test_a_points_value_does_not_depend_on_its_company():
    surrogate, x = fitted("borehole", 3), named("borehole").dist.sample(20_000, rule="halton")
    together = surrogate(x)
    assert np.array_equal(together[777:790], surrogate(x[:, 777:790]))
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(together, np.concatenate(list(pool.map(fitted("borehole", 3), np.split(x, 4, axis=1)))))


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([[0.5, 1.01], [1, 1], [1, 1]], r"x\[0, 1\] = 1.01 is not within the support of input 0"),
        ([0.5, -1, 1], "input 1, gamma"),
        ([0.5, np.inf, 1], "input 1"),
        ([np.nan, 1, 1], "= nan"),
        ([0.5, 1, 1.5], "input 2, randint"),
        (np.ones((5, 3)), "transpose"),
        ([1j, 1, 1], "real numbers"),
    ],
)
def test_bad_points_raise(x, message):
    surrogate = mlski.fit(sum, 1, [(0, 1), stats.gamma(2), stats.randint(0, 3)])
    for call in (surrogate, surrogate.gradient):
        with pytest.raises((TypeError, ValueError), match=message):
            call(x)


def test_a_discrete_input_has_no_derivative():
    np.testing.assert_allclose(mlski.fit(sum, 1, [(0, 1), stats.randint(0, 3)]).gradient([0.3, 2]), [1, np.nan])


def test_indices_of_dependent_inputs_say_what_they_are():
    surrogate = mlski.fit(lambda x: x[1], 2, cp.MvNormal([0, 0], [[1, 0.6], [0.6, 1]]))
    with pytest.warns(UserWarning, match="Rosenblatt scores"):
        np.testing.assert_allclose(surrogate.sobol_first(), [0.36, 0.64])


@pytest.mark.parametrize("options", [{"rule": "ski"}, {"rule": "mlski_classic", "start_level": 2}])
def test_stepwise_rules_refuse_further_statistics(options):
    with pytest.raises(ValueError, match="need a tensor basis"):
        mlski.fit(sum, 2, 2, **options).variance()


#: Of 12 estimates, how many may fall short, and the most that their median may be too high by.
@pytest.mark.parametrize(
    ("family", "most_too_low", "median_excess"),
    [
        ("oscillatory", 0, 40),
        ("product_peak", 0, 15),
        ("corner_peak", 0, 40),
        ("gaussian", 0, 20),
        ("continuous", 3, 4),
        ("discontinuous", 2, 5),
    ],
)
def test_the_error_estimates_of_a_genz_family(family, most_too_low, median_excess):
    ratios = []
    for problem in (genz.problem(family, d, seed) for d, seed in ((2, 10), (4, 11), (6, 12))):
        for order in (2, 3, 4, 5):
            s = mlski.fit(problem.model, order, problem.dist, vectorized=True)
            ratios.append([s.error / (s.mean() - problem.mean), s.variance_error / (s.variance() - problem.variance)])
    assert (np.abs(ratios) < 1).sum(axis=0).max() <= most_too_low
    assert np.median(np.abs(ratios), axis=0).max() < median_excess


def test_the_error_estimate_covers_what_lies_beyond_the_reach():
    result = mlski.integrate(lambda x: np.cos(3 * x[0]), 9, stats.norm(), reach=3)
    assert 1e-5 < abs(result.value - np.exp(-4.5)) < result.error
    assert mlski.integrate(sum, 1, 2).error == np.inf


def test_the_projection_has_no_aliasing():
    dist = cp.J(cp.Uniform(-1, 2), cp.Normal(1, 0.5))
    surrogate = mlski.fit(lambda x: [np.exp(x[0]) * np.sin(x[1]), x[0]], 3, dist)
    nodes, weights = cp.generate_quadrature(60, dist, rule="gaussian")
    x = dist.sample(10, rule="halton")
    np.testing.assert_allclose(surrogate(x)[1], [np.exp(x[0, 1]) * np.sin(x[1, 1]), x[0, 1]], rtol=2e-2)
    for expansion in (cp.generate_expansion(5, dist), cp.generate_expansion(3, dist)[[0, 4, 9]]):
        expected = cp.fit_quadrature(expansion, nodes, weights, surrogate(nodes))
        np.testing.assert_allclose(surrogate.to_pce(expansion)(*x), expected(*x), rtol=0, atol=1e-8)


@pytest.mark.parametrize("rule", ["mlski", "mlski_classic"])
def test_the_projection_keeps_the_mean(rule):
    dist = cp.J(cp.Beta(2, 3), cp.Uniform(0, 2))
    surrogate = mlski.fit(lambda x: np.exp(x[0] * x[1]), 3, dist, rule=rule)
    assert cp.E(surrogate.to_pce(cp.generate_expansion(3, dist)), dist) == pytest.approx(surrogate.mean(), rel=1e-9)
    assert surrogate.mean() == pytest.approx(stats.beta(2, 3).expect(lambda x: np.expm1(2 * x) / (2 * x)), rel=1e-3)


def test_a_polynomial_projects_onto_itself():
    dist = cp.J(cp.LogNormal(0, 0.5), cp.Normal(1e4, 1), cp.DiscreteUniform(0, 5))
    surrogate = mlski.fit(lambda x: x[0] ** 2 + 1j * (x[1] - 1e4) * x[2], 2, dist)
    assert surrogate.to_pce(cp.monomial(3, dimensions=3))(2, 1e4 + 1, 3) == pytest.approx(4 + 3j, abs=1e-6)


@pytest.mark.parametrize(
    ("dist", "expansion", "message"),
    [
        (cp.StudentT(3), cp.monomial(3), "needs 4 moments"),
        (cp.DiscreteUniform(0, 1), cp.monomial(3), "2 atoms"),
        (1, cp.monomial(2, dimensions=2), "variables"),
        (1, 3, "no polynomial"),
        (cp.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]), cp.monomial(2, dimensions=2), "independent"),
    ],
)
def test_impossible_projections_are_refused(dist, expansion, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.fit(sum, 1, dist).to_pce(expansion)


def test_a_surrogate_travels_to_worker_processes():
    dist = [stats.gamma(2), cp.UserDistribution(lambda x: x**2, lower=lambda: 0.0, upper=lambda: 1.0)]
    surrogate, x = mlski.fit(lambda x: np.sin(x.sum()), 3, dist), np.random.default_rng(0).random((2, 9))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(pool.submit(surrogate, x).result(), surrogate(x))


def test_repr_and_read_only_data():
    values = np.arange(13.0)
    surrogate = mlski.fit(values, 2, 2)
    assert "mlski, order 2, 2 inputs, 13 nodes, mean" in repr(surrogate)
    values[:] = 0
    assert surrogate.values[12] == 12 and not surrogate.values.flags.writeable and not surrogate.nodes.flags.writeable
