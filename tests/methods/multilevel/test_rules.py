"""Properties of the three built-in rules, over wide strategies."""

from itertools import product

import chaospy
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_registry.testing import cases, checks

SHAPES = st.floats(0.4, 1.5)
DEFAULT = st.fixed_dictionaries({}, optional={"shape": SHAPES, "degree": st.integers(2, 4), "reach": st.floats(3, 6.3)})
ONE_SHAPE = st.fixed_dictionaries({}, optional={"shape": SHAPES})
STEPWISE = st.fixed_dictionaries({"shape": st.lists(SHAPES, min_size=6, max_size=6)})
CASES = {
    "mlski": cases(max_dimension=4, anisotropic=True, options=DEFAULT),
    "mlski_classic": cases("bounded", max_order=3, anisotropic=True, options=ONE_SHAPE)
    | cases("bounded", max_order=3, options=STEPWISE),
    "ski": cases("bounded", max_order=3, anisotropic=True, options=ONE_SHAPE),
}
ALL_CHECKS = [
    pytest.param(check, id=f"{rule}-{check}")
    for rule, drawn in CASES.items()
    for check in checks(rule, cases=drawn, examples=settings().max_examples)
]


@pytest.mark.parametrize("check", ALL_CHECKS)
def test_conformance(check):
    check()


@pytest.mark.parametrize(
    ("dist", "order", "half"),
    [
        (stats.uniform(), 1, [0.1666666667, 0.6666666667]),
        (stats.uniform(), 2, [0.0777777778, 0.3555555556, 0.1333333333]),
        (stats.uniform(), 3, [0.0403618177, 0.1715784845, 0.0744038497, 0.1790558238, 0.0692000485]),
        (stats.norm(), 1, [0.1666666667, 0.6666666667]),
        (stats.norm(), 2, [0.0169762444, 0.0648092004, 0.2546436656, 0.3271417792]),
        (
            stats.norm(),
            3,
            [-6.669e-07, 3.57523e-05, 0.0008391456, 0.0118538536, 0.0770430466, 0.2375136708, 0.345430396],
        ),
    ],
)
def test_the_default_rule_in_one_dimension(dist, order, half):
    (nodes,), weights = mlski.quadrature(order, dist)
    steps = np.arange(1 - len(half), len(half))
    expected = np.linspace(0, 1, len(steps)) if dist.dist.name == "uniform" else steps * 3**0.5 / min(order, 2)
    np.testing.assert_allclose(np.sort(nodes), expected, rtol=0, atol=1e-14)
    np.testing.assert_allclose(weights[np.argsort(nodes)], half + half[-2::-1], rtol=0, atol=1e-9)


def test_gaussians_begin_at_order_three_on_a_uniform_input():
    def distance_from_a_polynomial(order):
        surrogate, x = mlski.fit(lambda x: np.sin(9 * x[0]), order, 1), np.linspace(0, 1, 101)
        nodes = surrogate.nodes[0]
        return np.abs(surrogate(x[None]) - np.polyval(np.polyfit(nodes, surrogate.values, len(nodes) - 1), x)).max()

    assert max(map(distance_from_a_polynomial, range(3))) < 1e-12 and distance_from_a_polynomial(3) > 1e-3


def test_the_sizes_of_a_normal_input():
    assert [mlski.count_nodes(order, stats.norm()) for order in range(7)] == [1, 3, 7, 13, 27, 55, 111]


@pytest.mark.parametrize("rule", CASES)
@given(data=st.data())
def test_nodes_are_a_prefix_of_the_next_order(rule, data):
    case = data.draw(CASES[rule])
    coarse, fine = (mlski.quadrature(np.add(case.order, k), case.dist, rule=rule, **case.options)[0] for k in (0, 1))
    assert np.array_equal(fine[:, : coarse.shape[1]], coarse)


@pytest.mark.parametrize(("rule", "kind"), [("mlski", "any"), ("mlski_classic", "bounded"), ("ski", "bounded")])
@given(data=st.data())
def test_weights_equal_chaospys_assembly_of_the_1d_rules(rule, kind, data):
    case = data.draw(cases(kind, max_order=3, anisotropic=True))
    order = np.array(case.order) if isinstance(case.order, tuple) else case.order
    mlski.install()
    try:
        theirs, expected = chaospy.quadrature.sparse_grid(order, case.dist, rule=rule)
    finally:
        mlski.uninstall()
    nodes, weights = mlski.quadrature(order, case.dist, rule=rule)
    # chaospy leaves out nodes whose sub-grids all have coefficient zero.
    found = dict(zip(map(tuple, theirs.T.astype(float)), expected))
    np.testing.assert_allclose(weights, [found.pop(tuple(node), 0) for node in nodes.T], rtol=0, atol=1e-12)
    assert not found


LIGHT = st.sampled_from([stats.uniform(-1, 2), stats.norm(), stats.beta(2, 2), stats.triang(0.3)])
HEAVY = st.sampled_from([stats.gamma(2), stats.lognorm(0.5), stats.laplace(), stats.t(5)])


@given(st.lists(st.tuples(LIGHT, st.just(4)) | st.tuples(HEAVY, st.just(2)), min_size=1, max_size=3), st.integers(0, 4))
def test_the_documented_exactness(inputs, order):
    """A monomial is exact if its powers are within the degree, and their halves, rounded up, fit the order."""
    dists, degrees = zip(*inputs)
    nodes, weights = mlski.quadrature(order, list(dists))
    moments = [[dist.moment(power) for power in range(degree + 1)] for dist, degree in inputs]
    for powers in product(*(range(degree + 1) for degree in degrees)):
        if sum((power + 1) // 2 for power in powers) <= order:
            expected = np.prod([row[power] for row, power in zip(moments, powers)])
            assert weights @ np.prod(nodes.T**powers, axis=1) == pytest.approx(expected, rel=1e-9, abs=1e-10)


@given(st.integers(1, 9), st.integers(0, 3), st.integers(0, 2**16))
def test_integrate_fit_and_the_weights_agree(dimension, order, seed):
    assume(dimension > 1 or order)
    rates = np.random.default_rng(seed).normal(size=(dimension, 2))
    nodes, weights = mlski.quadrature(order, dimension)
    expected = weights @ np.exp(nodes.T @ rates)
    result = mlski.integrate(lambda x: np.exp(x @ rates), order, dimension)
    surrogate = mlski.fit(lambda x: np.exp(x.T @ rates), order, dimension, vectorized=True)
    np.testing.assert_allclose([result.value, surrogate.mean()], [expected] * 2, rtol=1e-11)
    np.testing.assert_allclose(result.error, surrogate.error, rtol=1e-9, atol=1e-12)
    assert result.evaluations == len(weights)


@pytest.mark.parametrize(("dimension", "order", "count"), [(225, 2, 101_701), (1000, 1, 2001)])
def test_high_dimensions(dimension, order, count):
    nodes, weights = mlski.quadrature(order, dimension)
    assert nodes.shape == (dimension, count)
    np.testing.assert_allclose(nodes**2 @ weights, 1 / 3, rtol=1e-10)
    surrogate = mlski.fit(nodes.sum(axis=0), order, dimension)
    assert surrogate.variance() == pytest.approx(dimension / 12)
    assert surrogate(np.full(dimension, 0.3)) == pytest.approx(0.3 * dimension)


def test_integrate_streams_its_grid():
    batches = []
    result = mlski.integrate(lambda x: batches.append(x.shape[1]) or x[0] * x[9], 7, 10, vectorized=True)
    assert result.value == pytest.approx(0.25, abs=1e-12)
    assert sum(batches) == 652_065 and max(batches) < 70_000


def test_a_bounded_density_weights_the_classic_rule():
    dist = stats.beta(2, 5, 1, 3)
    result = mlski.integrate(lambda x: np.sin(x[0]), 7, dist, rule="mlski_classic")
    assert result.value == pytest.approx(dist.expect(np.sin), abs=1e-8)
