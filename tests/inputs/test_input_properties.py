"""What holds for every input, over wider parameters than a third party is asked to serve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from interpolation import assert_interpolates
from mlski_registry.testing import Input, inputs


def family(name, *bounds):
    return st.builds(Input, st.just(name), st.tuples(*(st.floats(*pair) for pair in bounds)))


WITH_CHAOSPY_TWIN = st.one_of(
    inputs("any"),
    family("beta", (0.1, 60), (0.1, 60)),
    family("gamma", (0.05, 500)),
    family("lognorm", (0.01, 2.5)),
    family("triang", (0, 1)),
)
SCIPY_ONLY = st.one_of(
    family("t", (2.5, 50)),
    family("pareto", (2.5, 20)),
    family("weibull_min", (0.3, 10)),
    family("truncnorm", (-300, 3), (3.5, 300)),
    family("poisson", (0.01, 500)),
)


def frozen(each):
    if each.discrete or each.family == "poisson":
        return each.standard()
    return getattr(stats, each.family)(*each.shapes, each.shift, each.scale)


#: An input, and the form in which it is passed.
ANY = WITH_CHAOSPY_TWIN.map(lambda each: (each, each.chaospy())) | (WITH_CHAOSPY_TWIN | SCIPY_ONLY).map(
    lambda each: (each, frozen(each))
)


@given(ANY, st.integers(0, 7))
def test_nodes_are_sound(drawn, order):
    (each, dist), state = drawn, np.random.get_state()[1].copy()  # noqa: NPY002
    (nodes,), weights = mlski.quadrature(order, dist)
    lower, upper = frozen(each).support()
    assert np.isfinite(nodes).all() and len(set(nodes)) == len(nodes)
    assert lower <= nodes.min() and nodes.max() <= upper
    assert np.array_equal(nodes, mlski.quadrature(order + 1, dist)[0][0, : len(nodes)])
    assert np.array_equal(weights, mlski.quadrature(order, dist)[1])
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@given(st.lists(ANY, min_size=1, max_size=3), st.integers(1, 4))
def test_means_and_variances_are_right_from_order_one(drawn, order):
    nodes, weights = mlski.quadrature(order, [dist for _, dist in drawn])
    for row, (each, _) in zip(nodes, drawn):
        standard = (row - frozen(each).mean()) / frozen(each).std()
        assert weights @ standard == pytest.approx(0, abs=1e-7)
        assert weights @ standard**2 == pytest.approx(1, abs=1e-7)


@given(ANY, st.integers(0, 7), st.integers(0, 2**16))
def test_the_interpolant_passes_through_every_node(drawn, order, seed):
    values = np.random.default_rng(seed).uniform(-1, 1, mlski.count_nodes(order, drawn[1]))
    surrogate = mlski.fit(values, order, drawn[1])
    assert_interpolates(surrogate, values)


@given(
    WITH_CHAOSPY_TWIN,
    st.integers(1, 6),
    st.sampled_from([(0, 1e-9), (1e-9, 1e-9), (0, 1e8), (1e8, 1e8), (-1e8, 1e3), (3, 0.1)]),
)
def test_shifting_and_scaling_change_no_weight(each, order, move):
    standard = replace(each, shift=0.0, scale=1.0)
    (expected,), weights = mlski.quadrature(order, standard.chaospy())
    assert weights @ expected == pytest.approx(frozen(standard).mean(), abs=1e-7 * frozen(standard).std())
    for dist in (
        standard.chaospy() * move[1] + move[0],
        *([] if each.discrete else [replace(each, shift=move[0], scale=move[1]).chaospy()]),
    ):
        (nodes,), moved = mlski.quadrature(order, dist)
        np.testing.assert_allclose(moved, weights, rtol=0, atol=1e-9)
        np.testing.assert_allclose((nodes - move[0]) / move[1], expected, rtol=1e-7, atol=1e-7)
