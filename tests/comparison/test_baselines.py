import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import named

HISTOGRAM = stats.rv_histogram((np.array([3, 1, 5, 1]), np.arange(5.0)), density=False)


def test_inputs_that_chaospy_lacks_have_baselines():
    dist = [HISTOGRAM, stats.poisson(4), (0, 1)]
    result = mlski.compare(sum, dist, rules=["sobol", "gauss_hermite_odd"], budget=256, seeds=2, vectorized=True)
    assert not any(row.failure for row in result.rows)
    last = {row.rule: row for row in result.rows}
    assert last["sobol"].mean == pytest.approx(HISTOGRAM.mean() + 4.5, rel=2e-3)
    assert last["sobol"].variance == pytest.approx(HISTOGRAM.var() + 4 + 1 / 12, rel=0.05)
    assert last["gauss_hermite_odd"].mean == pytest.approx(HISTOGRAM.mean() + 4.5, rel=0.05)


def test_sobol_points_also_take_what_only_chaospy_can_sample():
    nodes, weights = mlski.quadrature(9, cp.J(k := cp.Binomial(1, 0.5), cp.Normal(k, 1)), rule="sobol")
    assert set(nodes[0]) == {0, 1} and nodes @ weights == pytest.approx([0.5, 0.5], abs=0.01)
    with pytest.raises(ValueError, match=r"input 1.*not below"):
        mlski.quadrature(2, [(0, 1), (3, 2)], rule="sobol")


def test_a_gauss_grid_is_centred_on_the_mean_of_a_law_without_a_formula():
    dist = [stats.weibull_min(2), stats.gumbel_r(10, 2)]
    nodes, _ = mlski.quadrature(0, dist, rule="gaussian")
    assert nodes[:, 0] == pytest.approx([each.mean() for each in dist])
    (a, b), weights = mlski.quadrature(1, dist, rule="gaussian")
    assert weights @ (a * b) == pytest.approx(dist[0].mean() * dist[1].mean())


def test_the_odd_rule_is_gauss_with_two_more_nodes_a_level():
    (nodes,), weights = mlski.quadrature(3, stats.norm(), rule="gauss_hermite_odd")
    x, w = np.polynomial.hermite_e.hermegauss(7)
    np.testing.assert_allclose([nodes, weights], [x, w / w.sum()], atol=1e-12)
    (a, b), weights = mlski.quadrature(2, [stats.norm(), (-1, 1)], rule="gauss_hermite_odd")
    assert len(weights) == 17 and weights @ (a**8 + a**4 * b**4) == pytest.approx(105 + 3 / 5)
    (a, b), weights = mlski.quadrature([2, 0], [stats.norm()] * 2, rule="gauss_hermite_odd")
    assert len(weights) == 5 and weights @ a**8 == pytest.approx(105)


@pytest.mark.slow
def test_the_odd_rule_on_normal_peak():
    problem = named("normal_peak")
    row = mlski.compare(problem, rules="gauss_hermite_odd", budget=5000).rows[-1]
    assert row.mean_error < 4e-6
