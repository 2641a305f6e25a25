import mpmath
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
import precise
from mlski_plugin.methods.multilevel.cardinals.interval import IntervalBasis
from mlski_tables import generate, interval


@pytest.mark.parametrize("key", [(3, 0.45, 2), (9, 0.45, 4), (17, 0.45, -1), (33, 0.45, 4)])
def test_a_shipped_table_is_what_the_generator_gives(key):
    np.testing.assert_allclose(np.load(interval.table_path(*key)), generate.compute(*key), rtol=1e-15, atol=1e-28)


@pytest.mark.parametrize("key", interval.SHIPPED)
def test_shipped_and_on_demand_tables_agree(key):
    shipped, computed = interval.load(*key), interval.define(*key)
    np.testing.assert_allclose(shipped.integrals, computed.integrals, rtol=0, atol=1e-15)
    np.testing.assert_allclose(shipped.coefficients[0], computed.coefficients[0], rtol=0, atol=1e-11)


def test_the_tables_are_small_and_reach_129_points():
    assert sum(path.stat().st_size for path in interval.DATA.iterdir()) < 2e6
    assert max(points for points, *_ in interval.SHIPPED) >= 129


@pytest.mark.parametrize(("shape", "degree"), [(0.4, 4), (0.4, 8), (0.45, 4), (0.7, 0), (10.0, 2)])
def test_values_and_integrals_match_mpmath(shape, degree):
    basis, exact = IntervalBasis(shape, degree), precise.Level(precise.dyadic(5), shape, degree)
    order, x = np.argsort(basis.nodes(5)), np.random.default_rng(0).random(25)
    expected = np.array([exact.cardinals(each) for each in x], dtype=float).T
    np.testing.assert_allclose(basis.cardinals(5, x)[order], expected, rtol=0, atol=1e-10)
    np.testing.assert_allclose(basis.integrals(5)[order], exact.integrals.astype(float), rtol=0, atol=1e-14)


@pytest.mark.parametrize("shape", [0.4, 0.45])
@pytest.mark.parametrize(("rule", "first", "degree"), [("mlski", 0, 4), ("mlski_classic", 1, -1)])
def test_multilevel_weights_match_mpmath(rule, first, degree, shape):
    (nodes,), weights = mlski.quadrature(5 - first, 1, rule=rule, shape=shape)
    levels = [precise.Level(precise.dyadic(level), shape, degree) for level in range(first, 6)]
    np.testing.assert_allclose(weights[np.argsort(nodes)], precise.multilevel_weights(levels), rtol=0, atol=1e-14)


def test_multilevel_normal_weights_match_mpmath():
    (nodes,), weights = mlski.quadrature(4, stats.norm())
    lattices = [
        [precise.mp.sqrt(3) * k / parts for k in range(-n, n + 1)]
        for parts, n in ((1, 0), (1, 1), (2, 3), (2, 6), (4, 13))
    ]
    levels = [precise.Level(lattice, 0.45, 4, normal=True) for lattice in lattices]
    np.testing.assert_allclose(weights[np.argsort(nodes)], precise.multilevel_weights(levels), rtol=0, atol=1e-14)


@pytest.mark.slow
def test_the_finest_level_is_accurate():
    # With the flattest shape, quartics are reproduced, and the functions are cardinal at the nodes.
    basis, x = IntervalBasis(0.4, 4), np.append(np.random.default_rng(0).random(50), [1e-4, 1 - 1e-4])
    nodes = basis.nodes(12)
    assert len(nodes) == 4097
    np.testing.assert_allclose(nodes**4 @ basis.cardinals(12, x), x**4, rtol=0, atol=1e-10)
    np.testing.assert_allclose(basis.cardinals(12, nodes[::41]), np.eye(4097)[:, ::41], rtol=0, atol=1e-10)
    assert basis.integrals(12) @ nodes**4 == pytest.approx(0.2, abs=1e-14)


def test_the_users_mpmath_precision_is_left_alone():
    mlski.quadrature(4, 1, shape=0.512)
    assert mpmath.mp.dps == 15
