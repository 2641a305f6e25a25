import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POISSON = stats.poisson(2)


def multilevel(model, dist):
    return mlski.adapt(model, dist, vectorized=True, max_evaluations=100, method="mlski")


def tuned(model, dist):
    return mlski.adapt(model, dist, vectorized=True, max_evaluations=60)


def fixed(model, dist):
    return mlski.fit(model, 6, dist, vectorized=True)


def poisson_mean(rate):
    """E exp(rate·K)"""
    return np.exp(2 * np.expm1(rate))


VARIANCE = poisson_mean(2) - poisson_mean(1) ** 2


def test_a_lower_tail_beside_another_input_is_covered():
    s = mlski.fit(lambda x: x[0] * np.exp(-x[1]), 9, [(-1, 1), stats.skellam(2, 2)], vectorized=True)
    variance = poisson_mean(2) * poisson_mean(-2) / 3
    assert abs(s.variance() - variance) < s.variance_error < 0.1 * variance


@pytest.mark.parametrize("make", [fixed, multilevel, tuned])
class TestEveryMethod:
    def test_the_estimates_cover_what_was_cut_off(self, make):
        s = make(lambda x: np.exp(x[0]), POISSON)
        assert abs(s.mean() - poisson_mean(1)) < s.error < 1e-3
        assert abs(s.variance() - VARIANCE) < s.variance_error < 0.1 * VARIANCE

    def test_a_tail_that_dominates_is_covered_and_announced(self, make):
        with pytest.warns(UserWarning, match="tails dominate the variance"):
            s = make(lambda x: np.exp(1.5 * x[0]), POISSON)
            s.variance()
        variance = poisson_mean(3) - poisson_mean(1.5) ** 2
        assert abs(s.variance() - variance) < s.variance_error < 10 * variance

    def test_an_infinite_variance_is_announced(self, make):
        with pytest.warns(UserWarning, match="tails dominate the variance"):
            s = make(lambda x: 1.2 ** x[0], stats.geom(0.3))
            assert s.variance_error > 100 * s.variance()
        assert abs(s.mean() - 2.25) < s.error

    @pytest.mark.parametrize(
        ("power", "dist", "variance"), [(1, POISSON, 2), (2, POISSON, 58), (1, stats.binom(5000, 0.3), 1050)]
    )
    def test_a_polynomial_keeps_a_tiny_error(self, make, power, dist, variance):
        s = make(lambda x: x[0] ** power, dist)
        assert s.variance() == pytest.approx(variance, rel=1e-10)
        assert s.variance_error < 1e-10 * variance and s.error < 1e-10


def test_integrate_covers_the_tail_of_the_mean():
    result = mlski.integrate(lambda x: np.exp(2 * x[0]), 6, POISSON)
    assert 1e3 < abs(result.value - poisson_mean(2)) < result.error < 1e5
    with pytest.warns(UserWarning, match="tails dominate the mean"):
        result = mlski.integrate(lambda x: np.exp(3 * x[0]), 6, POISSON)
    assert abs(result.value - poisson_mean(3)) < result.error


def test_a_finite_law_has_a_tail_until_its_atoms_are_all_run():
    def model(x):
        return np.exp(2 * x[0])

    with pytest.warns(UserWarning, match="tails dominate the variance"):
        mlski.fit(model, 2, stats.binom(30, 0.3)).variance()
    s = fixed(model, stats.binom(30, 0.3))
    assert s.variance() == pytest.approx((0.7 + 0.3 * np.exp(4)) ** 30 - (0.7 + 0.3 * np.exp(2)) ** 60, rel=1e-12)
    assert s.variance_error < 1e-12 * s.variance()


def test_a_file_remembers_the_cut(tmp_path):
    (s := fixed(lambda x: np.exp(x[0]), POISSON)).save(tmp_path / "s")
    assert mlski.load(tmp_path / "s").variance_error == s.variance_error > 1e3


def test_every_reader_says_where_it_has_cut():
    class Short(stats.rv_discrete):
        def _pmf(self, k):
            return (k < 5) / 5

    def cuts(*laws):
        return [tuple(each.cut) for each in read_inputs(list(laws)).distributions]

    assert cuts(POISSON, Short(), cp.Binomial(9, 0.5)) == [(False, True), (False, False), (False, False)]
    ot = pytest.importorskip("openturns")
    assert cuts(ot.Poisson(2), ot.Skellam(3, 2), ot.Binomial(30, 0.3)) == [(False, True), (True, True), (False, False)]
