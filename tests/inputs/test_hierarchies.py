"""Inputs whose parameters are other inputs. These also run on chaospy 4.3.2."""

import chaospy as cp
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

COVARIANCE = np.array([[1, 0.6], [0.6, 1]])


def quantile(dist, z):
    return np.where(z < 0, dist.ppf(ndtr(z)), dist.isf(ndtr(-z)))


def truncated(lower, upper, mu=0, sigma=1):
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


def pair(parent, child):
    return cp.J(parent, child(parent))


#: Each distribution, and the SciPy distribution of its last input given the values x of all.
CASES = {
    "scale": (
        lambda: pair(cp.TruncNormal(0.01, 2, 0.5, 0.1), lambda s: cp.Normal(5, s)),
        lambda x: stats.norm(5, x[0]),
    ),
    "scale from 0": (lambda: pair(cp.LogNormal(0, 0.3), lambda s: cp.Normal(10, s)), lambda x: stats.norm(10, x[0])),
    "gamma scale": (lambda: pair(cp.Gamma(3), lambda s: cp.Logistic(1, 0, s)), lambda x: stats.logistic(0, x[0])),
    "shape": (lambda: pair(cp.Uniform(1, 9), cp.Gamma), lambda x: stats.gamma(x[0])),
    "shape that shortens": (lambda: pair(cp.Uniform(1, 5), cp.Weibull), lambda x: stats.weibull_min(x[0])),
    "log-normal": (
        lambda: pair(cp.Uniform(0.1, 1), lambda s: cp.LogNormal(-s, s)),
        lambda x: stats.lognorm(x[0], scale=np.exp(-x[0])),
    ),
    "bounds": (lambda: pair(cp.Gamma(2), lambda a: cp.Uniform(-a, a)), lambda x: stats.uniform(-x[0], 2 * x[0])),
    "mode": (lambda: pair(cp.Uniform(0.2, 0.8), lambda m: cp.Triangle(0, m, 1)), lambda x: stats.triang(x[0])),
    "truncated mean": (lambda: pair(cp.Normal(), lambda m: cp.TruncNormal(0, 3, m)), lambda x: truncated(0, 3, x[0])),
    "truncation": (
        lambda: pair(cp.Normal(), lambda a: cp.Trunc(cp.Normal(), lower=a)),
        lambda x: truncated(x[0], np.inf),
    ),
    "two-sided truncation": (
        lambda: pair(cp.Uniform(1, 2), lambda b: cp.Trunc(cp.Exponential(), 0.5, b)),
        lambda x: stats.truncexpon(x[0] - 0.5, 0.5),
    ),
    "arithmetic": (
        lambda: pair(cp.Gamma(4), lambda s: s - cp.Exponential() * s**0.5),
        lambda x: stats.weibull_max(1, x[0], x[0] ** 0.5),
    ),
    "square": (lambda: pair(cp.Uniform(1, 2), lambda s: cp.Normal(0, s) ** 2), lambda x: stats.chi2(1, 0, x[0] ** 2)),
    "no inverse": (
        lambda: pair(
            cp.Uniform(1, 3),
            lambda p: cp.UserDistribution(lambda x, p: x**p, None, lambda p: 0.0, lambda p: 1.0, parameters={"p": p}),
        ),
        lambda x: stats.powerlaw(x[0]),
    ),
    "three layers": (
        lambda: cp.J(a := cp.Gamma(5), s := cp.Gamma(a + 2, 0.1), cp.Normal(a, s)),
        lambda x: stats.norm(x[0], x[1]),
    ),
    "hidden parent": (lambda: cp.J(2 * (s := cp.Gamma(3)), cp.Normal(0, s)), lambda x: stats.norm(0, x[0] / 2)),
    "iid parents": (
        lambda: cp.J(s := cp.Iid(cp.Gamma(3), 2), cp.Normal(s[0], s[1])),
        lambda x: stats.norm(x[0], x[1]),
    ),
    "correlated parents": (
        lambda: cp.J(m := cp.MvNormal([0, 0], COVARIANCE / 9), cp.Normal(m[0], np.e ** m[1])),
        lambda x: stats.norm(x[0], np.exp(x[1])),
    ),
    "random mean": (
        lambda: cp.J(m := cp.Iid(cp.Uniform(), 2), cp.MvNormal(m, COVARIANCE)),
        lambda x: stats.norm(x[1] + 0.6 * (x[2] - x[0]), 0.8),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_map_is_the_conditional_quantile_and_round_trips(name):
    make, conditional = CASES[name]
    (block,) = read_inputs(make()).blocks
    z = np.random.default_rng(0).uniform(-6, 6, (len(block.axes), 200))
    x = block.to_physical(z)
    np.testing.assert_allclose(x[-1], quantile(conditional(x), z[-1]), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(block.to_scores(x), z, rtol=0, atol=2e-5)


@pytest.mark.parametrize(("name", "mean", "variance"), [("scale", 5, 0.26), ("scale from 0", 10, np.exp(0.18))])
def test_adapt_finds_the_moments(name, mean, variance):
    surrogate = mlski.adapt(lambda x: x[1], CASES[name][0](), rtol=1e-6, max_evaluations=400, vectorized=True)
    assert (surrogate.mean(), surrogate.variance()) == pytest.approx((mean, variance), rel=1e-5)


@pytest.mark.parametrize(("scale", "variance"), [(cp.Gamma(2), 6), (cp.Uniform(0, 1), 1 / 3)])
def test_values_and_gradients(scale, variance):
    surrogate = mlski.fit(lambda x: x[1], 6, pair(scale, lambda s: cp.Normal(10, s)), vectorized=True)
    assert surrogate.variance() == pytest.approx(variance, rel=1e-5)
    assert np.unique(surrogate.nodes, axis=1).shape == surrogate.nodes.shape
    x = np.array([[0.3, 0.8], [9.5, 11.5]])
    np.testing.assert_allclose(surrogate(x), x[1], atol=1e-3)
    np.testing.assert_allclose(surrogate.gradient(x), [[0, 0], [1, 1]], atol=1e-2)


@pytest.mark.parametrize(
    "copula", [lambda dist: cp.Nataf(dist, COVARIANCE), lambda dist: cp.Clayton(dist, 1.0)], ids=["nataf", "clayton"]
)
def test_a_copula_in_a_hierarchy(copula):
    z = np.random.default_rng(0).uniform(-3, 3, (3, 50))
    expected = read_inputs(copula(cp.Iid(cp.Gamma(3), 2))).to_physical(z[:2].copy())
    (block,) = read_inputs(pair(copula(cp.Iid(cp.Gamma(3), 2)), lambda c: cp.Normal(c[0], c[1]))).blocks
    x = block.to_physical(z)
    np.testing.assert_allclose(x, [*expected, expected[0] + expected[1] * z[2]], rtol=1e-9)
    np.testing.assert_allclose(block.to_scores(x), z, atol=1e-7)


@pytest.mark.parametrize(("name", "x"), [("mode", [0.5, -0.2]), ("bounds", [1, 1.5]), ("scale from 0", [-1, 10])])
def test_points_outside_the_support_are_refused(name, x):
    with pytest.raises(ValueError, match="not within the support"):
        mlski.fit(sum, 1, CASES[name][0]())(x)


def test_a_scale_that_turns_negative_is_refused():
    with pytest.raises(ValueError, match="scale must stay positive"):
        mlski.quadrature(3, pair(cp.Normal(1, 0.3), lambda s: cp.Normal(0, s)))


def test_a_parent_that_is_no_input_is_refused():
    with pytest.raises(ValueError, match="not among the inputs"):
        mlski.quadrature(1, pair(cp.Gamma(2), lambda s: cp.Normal(cp.Uniform(), s)))
