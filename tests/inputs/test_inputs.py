"""Named cases. These also run on chaospy 4.3.2 and NumPy 1.26."""

import chaospy as cp
import numpy as np
import pytest
from scipy import integrate, special, stats

import collection
import mlski_plugin as mlski
from interpolation import assert_interpolates
from mlski_plugin.inputs import sources

COVARIANCE = [[1, 0.6], [0.6, 1]]
#: Their quantiles have a kink or a near jump, so a function that is smooth in the score converges only algebraically.
KINKED = {"DoubleGamma", "DoubleWeibull", "GaussianKDE", "GaussianMixture", "Triangle"}


def moments(order, dist, **options):
    nodes, weights = mlski.quadrature(order, dist, **options)
    mean = nodes @ weights
    centred = nodes - mean[:, None]
    return mean, centred * weights @ centred.T


def assert_like(dist, expected, order=1):
    """The rule has the mean and variance of a SciPy distribution, to 1e-7 of its spread."""
    (mean,), ((variance,),) = moments(order, dist)
    assert mean == pytest.approx(expected.mean(), abs=1e-7 * expected.std(), rel=0)
    assert variance == pytest.approx(expected.var(), rel=1e-7, abs=0)


@pytest.mark.parametrize("name", collection.NAMES)
def test_chaospys_whole_collection(name):
    with sources.quietly():
        dist = collection.make(name)
        lower, upper = dist.lower, dist.upper
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    (nodes,), weights = mlski.quadrature(6, dist)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert len(set(nodes)) == len(nodes) and lower <= nodes.min() and nodes.max() <= upper
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    values = np.random.default_rng(0).random(len(nodes))
    assert_interpolates(mlski.fit(values, 6, dist), values)
    if not dist.interpret_as_integer and name != "Trunc":
        # Whatever the law, its own CDF is uniform. (That of chaospy's two-sided Trunc is wrong.)
        with sources.quietly():
            assert weights @ dist.fwd(nodes) ** 2 == pytest.approx(1 / 3, abs=1e-4 if name in KINKED else 1e-7)


@pytest.mark.parametrize(
    ("dist", "expected"),
    [
        (2 * cp.Normal() + 3, stats.norm(3, 2)),
        (1 - 3 * cp.Uniform(0, 1), stats.uniform(-2, 3)),
        (1 - cp.Exponential(2), stats.weibull_max(1, 1, 2)),
        (np.e ** cp.Normal(0, 0.5), stats.lognorm(0.5)),
        (cp.Uniform(0, 1) ** 2, stats.beta(0.5, 1)),
        (cp.Normal(3, 1) ** 2, stats.ncx2(1, 9)),
        (cp.Uniform(-1, 1) ** 2, stats.beta(0.5, 1)),
        (cp.Uniform(-1, 0) ** 2, stats.beta(0.5, 1)),
        (cp.LogNormal(0, 1) ** 2, stats.lognorm(2)),
        (cp.Gamma(5) ** -1, stats.invgamma(5)),
        (0.5 ** cp.Uniform(0, 1), stats.loguniform(0.5, 1)),
        (cp.Log(cp.Gamma(3, shift=1e-300)), stats.loggamma(3)),
        (cp.DiscreteUniform(-1, 1) ** 2, stats.bernoulli(2 / 3)),
        (cp.Trunc(cp.Normal(), 8, 8.3), stats.truncnorm(8, 8.3)),
        (cp.LogNormal(1, 2.5), stats.lognorm(2.5, scale=np.e)),
        (cp.StudentT(3), stats.t(3)),
        (cp.StudentT(2.2), stats.t(2.2)),
        (cp.Pareto1(2.5), stats.pareto(2.5)),
        (cp.Fisk(3), stats.fisk(3)),
        (cp.Burr(5, 2), stats.burr12(5, 2)),
        (cp.Gamma(0.02), stats.gamma(0.02)),
        (cp.Beta(0.05, 0.05), stats.beta(0.05, 0.05)),
        (cp.Triangle(0, 0, 1), stats.triang(0)),
        (cp.Laplace(), stats.laplace()),
        (cp.FoldedNormal(1), stats.foldnorm(1)),
        (cp.TruncNormal(0, 1000, 320, 1), stats.norm(320, 1)),
        (cp.TruncNormal(10, 12), stats.truncnorm(10, 12)),
        (cp.Trunc(cp.Normal(5, 2), 3, 9), stats.truncnorm(-1, 2, 5, 2)),
        (cp.Trunc(cp.Exponential(), upper=3), stats.truncexpon(3)),
        (cp.Trunc(cp.Exponential(), 1, 3), stats.truncexpon(2, 1)),
        (cp.Trunc(cp.Uniform(0, 4), lower=1), stats.uniform(1, 3)),
        (cp.DiscreteUniform(1, 3), stats.randint(1, 4)),
        (cp.Binomial(5, 0.3), stats.binom(5, 0.3)),
        (2 * cp.DiscreteUniform(0, 1) - 1, stats.rv_discrete(values=([-1, 1], [0.5, 0.5]))),
        (stats.norm, stats.norm()),
        ((2, 5), stats.uniform(2, 3)),
    ],
    ids=lambda value: type(value).__name__,
)
@pytest.mark.parametrize("order", [1, 4])
def test_means_and_variances(dist, expected, order):
    assert_like(dist, expected, order)


@pytest.mark.parametrize(
    "dist",
    [
        stats.skewnorm(4),
        stats.exponnorm(2),
        stats.rv_histogram((np.array([3, 0, 5, 1]), np.arange(5.0)), density=False),
        stats.poisson(4),
        stats.geom(0.1),
        stats.zipf(8),
        stats.binom(10**6, 0.5),
        stats.bernoulli(1e-12),
        stats.rv_discrete(values=([0.5, 2.25, 10], [0.2, 0.7, 0.1])),
    ],
)
def test_scipy_distributions(dist):
    assert_like(dist, dist, 3)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="new-style distributions came with SciPy 1.15")
def test_new_style_scipy_distributions():
    assert_like(stats.Normal(mu=2, sigma=3), stats.norm(2, 3))
    assert_like(stats.Uniform(a=2, b=3), stats.uniform(2, 1))
    assert_like(2 * stats.make_distribution(stats.gamma)(a=3) + 1, stats.gamma(3, 1, 2))
    assert_like(stats.exp(stats.Normal()), stats.lognorm(1))
    assert_like(stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2))


def test_a_normal_far_from_zero():
    surrogate = mlski.fit(lambda x: np.sin(x[0] - 1e4), 5, cp.Normal(1e4, 1))
    assert surrogate.mean() == pytest.approx(0, abs=1e-9)
    assert surrogate.std() == pytest.approx(0.657520, abs=1e-6)


def test_a_kde_of_two_clusters():
    kde = cp.GaussianKDE(collection.TWO_CLUSTERS, h_mat=0.05)
    first = mlski.quadrature(4, kde)[0]
    sources._set_up_once.cache_clear()
    assert np.array_equal(first, mlski.quadrature(4, kde)[0])
    (mean,), ((variance,),) = moments(4, kde)
    assert mean == pytest.approx(collection.TWO_CLUSTERS.mean(), rel=1e-9)
    assert variance == pytest.approx(collection.TWO_CLUSTERS.var() + 0.05, rel=1e-9)


@pytest.mark.parametrize("dist", [cp.Beta(0.5, 0.5), cp.Beta(0.1, 0.1, 5, 6), cp.Gamma(0.01), 1e8 + cp.Beta(0.5, 0.5)])
def test_nodes_that_crowd_against_a_bound_stay_distinct(dist):
    (nodes,), _ = mlski.quadrature(7, dist)
    assert len(set(nodes)) == len(nodes) and dist.lower < nodes.min()
    values = np.random.default_rng(0).random(len(nodes))
    assert_interpolates(mlski.fit(values, 7, dist), values)


@pytest.mark.parametrize(
    ("dist", "twin"), [(cp.StudentT(3), stats.t(3)), (cp.Cauchy(), stats.cauchy()), (cp.StudentT(1.5), stats.t(1.5))]
)
def test_a_bounded_model_converges_on_heavy_tails(dist, twin):
    def model(x):
        return 1 / (1 + x**2)

    surrogate, mean = mlski.fit(lambda x: model(x[0]), 6, dist), twin.expect(model)
    assert surrogate.mean() == pytest.approx(mean, rel=1e-7)
    assert surrogate.variance() == pytest.approx(twin.expect(lambda x: model(x) ** 2) - mean**2, rel=1e-6)


def test_equal_marginals_are_set_up_once(monkeypatch):
    calls, tabulate = [], sources.tabulate
    monkeypatch.setattr(sources, "tabulate", lambda *arguments: calls.append(1) or tabulate(*arguments))
    mlski.quadrature(1, cp.J(cp.Iid(cp.Gamma(2.345), 5), cp.Gamma(2.345, 7, 1), 3 * cp.Gamma(2.345)))
    mlski.quadrature(1, cp.Iid(cp.UserDistribution(lambda x: x**3, lower=lambda: 0.0, upper=lambda: 1.0), 4))
    assert len(calls) == 2


def test_laws_that_print_alike_are_told_apart():
    powers = [cp.UserDistribution(lambda x, p=p: x**p, lower=lambda: 0.0, upper=lambda: 1.0) for p in (2, 3)]
    kdes = [cp.GaussianKDE([0.0, 1, 2, last]) for last in (3, 7)]
    np.testing.assert_allclose(moments(1, cp.J(*powers, *kdes))[0], [2 / 3, 3 / 4, 1.5, 2.5])


def test_39_normal_inputs():
    np.testing.assert_allclose(moments(2, cp.Iid(cp.Normal(0, 1), 39))[1], np.eye(39), rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cp.J(cp.Normal(), cp.Uniform(5518, 5408)), r"input 1, Uniform.*5518 is not below .* 5408"),
        (lambda: cp.LogNormal(500, 270), r"input 0, LogNormal.*overflow.*logarithm"),
        (lambda: cp.Normal(0, -1), "negative"),
        (lambda: cp.Normal(0, 0), "scale is zero"),
        (lambda: cp.Normal(1e8, 1e-9), "floats cannot keep"),
        (lambda: cp.Uniform(0, np.inf), "finite"),
        (lambda: cp.LogNormal(0, 7), "logarithm as the input"),
        (lambda: cp.Normal() + cp.Normal(), "not among the inputs"),
        (lambda: cp.DiscreteUniform(0, 10**9), "atoms"),
        (lambda: cp.Normal(1, 1) ** -1, "undefined or infinite"),
        (lambda: cp.J(k := cp.DiscreteUniform(1, 3), cp.Normal(k, 1)), "discrete input among them"),
        (lambda: [u := cp.Uniform(), 2 * u], "join them with chaospy.J"),
        (lambda: stats.norm(0, -1), r"norm\(0, -1\).*rejects its parameters"),
        (lambda: stats.norm([0, 1]), "arrays"),
        (lambda: stats.gamma, "lacks its parameters"),
        (lambda: stats.multivariate_t([0, 0]), "use chaospy"),
    ],
)
def test_a_refusal_names_the_input_and_the_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.quadrature(2, make())


@pytest.mark.parametrize(
    "dist", [stats.randint(1, 4), stats.binom(5, 0.3), stats.binom(200, 0.3), stats.randint(0, 90)]
)
def test_a_discrete_rule_is_exact_once_it_has_all_atoms(dist):
    atoms = np.arange(dist.support()[0], dist.support()[1] + 1)
    (nodes,), weights = mlski.quadrature(9, dist)
    assert np.array_equal(np.sort(nodes), atoms)
    np.testing.assert_allclose(weights, dist.pmf(nodes), rtol=0, atol=1e-12)
    values = np.random.default_rng(0).random(len(nodes))
    surrogate = mlski.fit(values, 9, dist)
    assert_interpolates(surrogate, values)
    assert surrogate.variance() == pytest.approx(weights @ (values - weights @ values) ** 2, rel=1e-9)
    assert surrogate.error < 1e-14


@pytest.mark.parametrize(
    "dist",
    [
        stats.nbinom(0.1, 0.01),
        pytest.param(stats.geom(0.01), marks=pytest.mark.slow),
        pytest.param(stats.zipf(6), marks=pytest.mark.slow),
        stats.binom(1000, 0.5),
    ],
)
def test_a_bounded_model_converges_on_a_long_discrete_tail(dist):
    def model(x):
        return np.exp(-(np.abs(x - dist.median()) ** 2) / 400)

    atoms = np.arange(20_000.0)
    mean = dist.pmf(atoms) @ model(atoms)
    variance = dist.pmf(atoms) @ (model(atoms) - mean) ** 2
    surrogate = mlski.fit(lambda x: model(x[0]), 10, dist)
    assert (surrogate.mean(), surrogate.variance()) == pytest.approx((mean, variance), rel=1e-7)
    assert_interpolates(surrogate, surrogate.values)


def test_a_far_and_rare_atom():
    values, chances = np.array([0, 1, 2, 3, 4, 5, 1e6]), [0.2, 0.2, 0.2, 0.2, 0.1, 0.1 - 1e-11, 1e-11]
    (nodes,), weights = mlski.quadrature(3, stats.rv_discrete(values=(values, chances)))
    np.testing.assert_allclose(weights[np.argsort(nodes)], chances, rtol=1e-9)


@pytest.mark.parametrize("dist", [cp.Exponential(), cp.LogNormal(0, 1), cp.Beta(2, 2)])
def test_the_surrogate_holds_up_to_a_finite_bound(dist):
    x = np.array([[0, 1e-12, 1e-6, 1e-3]])
    np.testing.assert_allclose(mlski.fit(lambda x: np.exp(-x[0]), 7, dist)(x), np.exp(-x[0]), rtol=0, atol=5e-3)


def test_discrete_and_continuous_inputs_mix():
    dist = cp.J(cp.Binomial(5, 0.3), cp.Normal(0, 0.5), cp.DiscreteUniform(2, 2))
    surrogate = mlski.fit(lambda x: np.exp(x[1]) * x[0] ** 2 + x[2], 7, dist)
    assert surrogate.mean() == pytest.approx(np.exp(0.125) * 3.3 + 2, rel=1e-9)


@pytest.mark.parametrize("rotation", [None, [1, 0]])
def test_a_multivariate_normal(rotation):
    mean, covariance = moments(2, cp.MvNormal([1, 2], [[1, 0.6], [0.6, 2]], rotation))
    np.testing.assert_allclose(mean, [1, 2], rtol=0, atol=1e-12)
    np.testing.assert_allclose(covariance, [[1, 0.6], [0.6, 2]], rtol=0, atol=1e-12)


def test_dependent_blocks_mix_with_other_inputs():
    dist = cp.J(cp.MvNormal([1, 2], COVARIANCE), cp.DiscreteUniform(1, 3), 2 * cp.Iid(cp.Uniform(), 2))
    mean, covariance = moments(2, dist)
    np.testing.assert_allclose(mean, [1, 2, 2, 1, 1])
    expected = np.diag([1, 1, 2 / 3, 1 / 3, 1 / 3])
    expected[:2, :2] = COVARIANCE
    np.testing.assert_allclose(covariance, expected, rtol=0, atol=1e-12)


def unit_square():
    return cp.Iid(cp.Uniform(), 2)


#: Each distribution, and its E[x₀·x₁].
DEPENDENT = {
    "lognormal": (lambda: cp.MvLogNormal([0, 1], np.multiply(COVARIANCE, 0.1)), np.exp(1.16)),
    "nataf": (lambda: cp.Nataf(unit_square(), np.array(COVARIANCE)), 1 / 4 + np.arcsin(0.3) / (2 * np.pi)),
    "clayton": (lambda: cp.Clayton(unit_square(), 1.0), np.pi**2 / 3 - 3),
    # E[UV] is the integral of the copula, which for θ = 2 is ∫ (1 + √(t² + (1 − t)²))⁻² dt.
    "gumbel": (lambda: cp.Gumbel(unit_square(), 2.0), stats.uniform.expect(lambda t: (1 + np.hypot(t, 1 - t)) ** -2)),
    "joe": (
        lambda: cp.Joe(unit_square(), 2.0),
        integrate.dblquad(lambda a, b: 1 - (a * a + b * b - (a * b) ** 2) ** 0.5, 0, 1, 0, 1)[0],
    ),
    "student": (lambda: cp.MvStudentT(5, [1, 2], COVARIANCE), 2 + 0.6 * 5 / 3),
    "hierarchy": (lambda: cp.J(u := cp.Uniform(1, 2), cp.Normal(u, u / 4)), 7 / 3),
    "scaled": (lambda: 2 * cp.MvNormal([1, 2], COVARIANCE), 10.4),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_dependent_inputs(name):
    make, expected = DEPENDENT[name]
    dist, state = make(), np.random.get_state()[1].copy()  # noqa: NPY002
    surrogate = mlski.fit(lambda x: x[0] * x[1], 8, dist, vectorized=True)
    nodes, coarser = surrogate.nodes, mlski.quadrature(7, dist)[0]
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert surrogate.mean() == pytest.approx(expected, rel=1e-5)
    assert np.array_equal(nodes[:, : coarser.shape[1]], coarser)
    assert np.unique(nodes, axis=1).shape == nodes.shape
    assert_interpolates(surrogate, surrogate.values, rtol=1e-11, atol=1e-10)
    x = nodes[:, :5] * 0.9 + nodes[:, 4::-1] * 0.1
    np.testing.assert_allclose(surrogate(x), x[0] * x[1], rtol=0, atol=1e-3)
    np.testing.assert_allclose(surrogate.gradient(x), x[::-1], rtol=0, atol=2e-2)


@pytest.mark.parametrize(
    "copula", [cp.Clayton, *(pytest.param(each, marks=pytest.mark.slow) for each in (cp.Gumbel, cp.Joe))]
)
def test_an_archimedean_copula_keeps_its_marginals_and_is_exchangeable(copula):
    mean, covariance = moments(8, copula(cp.Iid(cp.Normal(1, 2), 4), 1.5))
    np.testing.assert_allclose(mean, 1, atol=1e-3)
    np.testing.assert_allclose(np.diag(covariance), 4, rtol=2e-3)
    np.testing.assert_allclose(covariance[np.triu_indices(4, 1)], covariance[0, 1], rtol=2e-3)


def test_nodes_stay_distinct_where_chaospy_clips_a_copulas_tail():
    dist = cp.Nataf(cp.Iid(cp.LogNormal(0, 0.3), 2), np.array(COVARIANCE))
    nodes, _ = mlski.quadrature(8, dist)
    assert np.unique(nodes, axis=1).shape == nodes.shape and (dist.upper >= nodes.T).all()


def test_a_multivariate_kde():
    samples = np.random.default_rng(0).normal(size=(2, 15))
    np.testing.assert_allclose(moments(6, cp.GaussianKDE(samples, h_mat=0.7))[0], samples.mean(axis=1), atol=1e-4)


def test_reach_bounds_the_scores():
    (nodes,), weights = mlski.quadrature(5, cp.Gamma(2), reach=3)
    assert 2.7 < np.abs(special.ndtri(stats.gamma.cdf(nodes, 2))).max() <= 3
    assert weights @ nodes**2 == pytest.approx(6)


@pytest.mark.parametrize("dist", [cp.Iid(cp.Normal(1, 1), 3), cp.J(cp.Iid(cp.Binomial(4, 0.25), 2), cp.Normal(1, 1))])
def test_the_copies_in_an_iid_are_independent(dist):
    nodes, weights = mlski.quadrature(3, dist)
    assert weights @ nodes.prod(axis=0) == pytest.approx(1)
