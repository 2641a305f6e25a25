"""SciPy distributions without a formula for their CDF."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs


def with_density(pdf, a=-np.inf, b=np.inf):
    return type("Mine", (stats.rv_continuous,), {"_pdf": lambda self, x: pdf(x)})(a=a, b=b)


def moments(dist):
    (nodes,), weights = mlski.quadrature(2, dist)
    return weights @ nodes, weights @ (nodes - weights @ nodes) ** 2


@pytest.mark.parametrize(
    "dist", [stats.norminvgauss(1.25, 0.5), stats.geninvgauss(2.3, 1.5, 1, 2), stats.genhyperbolic(0.5, 1.5, -0.5)]
)
def test_families_whose_cdf_is_an_integral(dist):
    assert moments(dist) == pytest.approx(dist.stats(), rel=1e-9)


TWINS = {
    "normal": stats.norm(),
    "far from 0": stats.norm(1000, 1),
    "heavy tails": stats.t(3),
    "pole at 0": stats.gamma(0.3),
    "poles at both bounds": stats.beta(0.5, 0.5, 1, 2),
    "kink": stats.triang(0.3),
}


@pytest.mark.parametrize("name", TWINS)
def test_a_density_alone_gives_the_quantiles_and_moments(name):
    twin, z = TWINS[name], np.linspace(-6, 6, 25)
    inputs = read_inputs(with_density(twin.pdf, *twin.support()))
    assert moments(inputs) == pytest.approx(twin.stats(), rel=1e-8, abs=1e-10)
    expected = np.where(z < 0, twin.ppf(ndtr(z)), twin.isf(ndtr(-z)))
    np.testing.assert_allclose(inputs.marginals[0].at_scores(z), expected, rtol=1e-7, atol=1e-9)


def test_a_density_that_takes_one_number_and_hides_its_bounds():
    assert moments(with_density(lambda x: math.exp(1 - x) if x > 1 else 0.0)) == pytest.approx((2, 1), rel=1e-8)


def test_a_cdf_that_the_user_integrates():
    class Mine(stats.rv_continuous):
        def _pdf(self, x):
            return x * np.exp(-x)

        def _cdf(self, x):
            return np.vectorize(lambda end: integrate.quad(self._pdf, 0, end)[0])(x)

    assert moments(Mine(a=0)) == pytest.approx((2, 2), rel=1e-9)


def test_a_density_that_is_not_normalised_is_refused():
    with pytest.raises(ValueError, match=r"integrates to 2\.50663, not 1"):
        moments(with_density(lambda x: np.exp(-x * x / 2)))


@pytest.mark.skipif(not hasattr(stats, "poisson_binom"), reason="it came with SciPy 1.15")
@pytest.mark.parametrize("p", [[0.1, 0.6, 0.7, 0.8], [0.3]])
def test_poisson_binomial(p):
    assert moments(stats.poisson_binom(p, loc=2)) == pytest.approx((2 + sum(p), sum(q * (1 - q) for q in p)))


class Power(stats.rv_continuous):
    def __init__(self, k=1, **settings):
        super().__init__(**{"a": 0, "b": 1, **settings})
        self.k = k

    def _pdf(self, x):
        return self.k * x ** (self.k - 1)


class Inverted(Power):
    def __init__(self, k):
        super().__init__(k)

    def _ppf(self, q):
        return q ** (1 / self.k)


def test_a_subclass_keeps_the_arguments_of_its_constructor():
    adjusted = Power()(loc=1)
    adjusted.dist.k = 4
    nodes, weights = mlski.quadrature(2, [Power(4), Power(2), Inverted(3), adjusted])
    assert nodes @ weights == pytest.approx([4 / 5, 2 / 3, 3 / 4, 1 + 4 / 5])


def test_a_discrete_subclass_keeps_them_too():
    class Coin(stats.rv_discrete):
        chance = 0.5

        def _pmf(self, k):
            return np.where(k, self.chance, 1 - self.chance)

    coin = Coin(a=0, b=1)
    coin.chance = 0.9
    assert moments(coin) == pytest.approx((0.9, 0.09))
