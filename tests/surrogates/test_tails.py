import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.profile import normal_panels
from mlski_plugin.surrogates.errors.tails import beyond

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NORMAL = stats.norm()
MAKERS = [
    pytest.param(lambda model, dist: mlski.adapt(model, dist, vectorized=True, max_evaluations=400), id="adapt"),
    pytest.param(
        lambda model, dist: mlski.adapt(model, dist, vectorized=True, max_evaluations=400, method="mlski"),
        id="multilevel",
    ),
    pytest.param(lambda model, dist: mlski.fit(model, 6, dist, vectorized=True), id="fit"),
]


@pytest.mark.parametrize("growth", [np.ones_like, lambda z: z**5, lambda z: np.exp(2 * z), lambda z: np.exp(z * z / 5)])
@pytest.mark.parametrize("start", [5.0, 6.0])
def test_each_kind_of_growth_is_continued(growth, start):
    scores, (z, weights) = np.array([3.0, 4.0, 5.0]), normal_panels(np.array([start]))
    expected = [(weights * (z > start)) @ growth(z) ** power for power in (1, 2)]
    np.testing.assert_allclose(beyond(scores, 1j * growth(scores), start), expected, rtol=0.02)


def test_a_jump_or_an_oscillation_is_no_growth():
    first, _ = beyond(np.array([3.0, 4.0, 5.0]), np.array([[0, 1, 0], [0, 1e-9, 0], [1, -1, 0]]))
    np.testing.assert_allclose(first, NORMAL.sf(5) * np.array([1, 1, 0]), rtol=1e-5, atol=1e-200)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("model", "dist", "mean", "variance"),
    [
        (lambda x: np.exp(2 * x[0]), NORMAL, np.exp(2), np.exp(8) - np.exp(4)),
        (lambda x: 1e5 + 1j * np.exp(-2 * x[0]), NORMAL, 1e5 + 1j * np.exp(2), np.exp(8) - np.exp(4)),
        (lambda x: x[0] ** -2.0, stats.lognorm(1), np.exp(2), np.exp(8) - np.exp(4)),
        # It vanishes on the line through the centre.
        (lambda x: x[0] * np.exp(2 * x[1]), [(-1, 1), NORMAL], 0, np.exp(8) / 3),
    ],
)
def test_the_estimates_cover_a_growing_tail(make, model, dist, mean, variance):
    s = make(model, dist)
    assert abs(s.mean() - mean) < s.error < 0.01
    assert abs(s.variance() - variance) < s.variance_error < 0.2 * variance


@pytest.mark.parametrize("make", MAKERS)
def test_tails_that_dominate_are_covered_and_announced(make):
    with pytest.warns(UserWarning, match="tails dominate the variance"):
        s = make(lambda x: x[0] * np.exp(-10 * x[1]), cp.MvNormal([10, 1], [[1, 0.09], [0.09, 0.1]]))
        s.variance()
    assert abs(s.variance() - 68.236) < s.variance_error < 200


def test_integrate_covers_the_tail_of_the_mean():
    result = mlski.integrate(lambda x: np.exp(3 * x[1]) + x[0], 7, [(-1, 1), NORMAL], vectorized=True)
    assert 0.01 < abs(result.value - np.exp(4.5)) < result.error < 1
    with pytest.warns(UserWarning, match="tails dominate the mean"):
        result = mlski.integrate(lambda x: np.exp(7 * x[0]), 7, NORMAL)
    assert abs(result.value - np.exp(24.5)) < result.error


@pytest.mark.parametrize("make", MAKERS)
def test_a_polynomial_in_a_long_tail_adds_nothing(make):
    # 2% of the variance of x² lies beyond the reach, but the surrogate has it. The sine keeps the orders apart.
    s = make(lambda x: x[0] ** 2 + np.sin(x[1]), [stats.lognorm(1), (0, 1)])
    assert s.variance_error < 1e-5 * s.variance()


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("model", [np.exp, np.sin, np.abs, lambda z: z**4, lambda z: np.round(1e4 + z * z, 1)])
def test_ordinary_models_draw_no_warning(model, order):
    s = mlski.fit(lambda x: model(x[0]), order, NORMAL, vectorized=True)
    assert np.isfinite([s.error, s.variance_error]).all()


def test_a_variance_that_does_not_exist_is_told_from_one_that_barely_does():
    assert mlski.fit(lambda x: x[0], 4, stats.t(2.5)).variance_error < 1e-9
    with pytest.warns(UserWarning, match="tails dominate the variance"):
        s = mlski.fit(lambda x: x[0] ** 2, 4, stats.t(3))
        assert s.variance_error > s.variance()


class Hats(mlski.Basis):
    """Piecewise linear on [−3, 3], and constant beyond."""

    def __init__(self, dist):
        pass

    def size(self, level):
        return 2**level + 1 if level else 1

    def nodes(self, level):
        new = [[0.0], [-3.0, 3.0], *(6 * np.arange(1, 2**k, 2) / 2**k - 3 for k in range(2, level + 1))]
        return np.concatenate(new[: level + 1])

    def cardinals(self, level, x):
        nodes = self.nodes(level)
        return np.array([np.interp(x, np.sort(nodes), np.sort(nodes) == node) for node in nodes])

    def integrals(self, level):
        x, weights = self.measure(level)
        return self.cardinals(level, x) @ weights

    def measure(self, level):
        return normal_panels(self.nodes(level))


def test_a_plugins_basis_gets_a_tail_error():
    _, interpolation = mlski.sparse_grid_backends("hats", Hats)
    s = interpolation.fit(lambda x: x[0] ** 2, 8, cp.Normal(0, 1))
    assert 1e-3 < abs(s.mean() - 1) < s.error < 0.1
    assert 1e-2 < abs(s.variance() - 2) < s.variance_error < 1
