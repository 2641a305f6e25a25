import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import literal
import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import named

ALTERNATING = [0.544139, *[0.500777, 0.601413] * 4]
NODES_5D = [243, 1053, 3753, 12033, 36033, 102785, 282625, 754945]
#: The integral, the shape, the nodes and the printed errors.
TABLES = {
    "product_5d": (
        0.13168724279835387,
        ALTERNATING,
        NODES_5D,
        [0.030091, 0.0051232, 0.0013013, 0.00014927, 3.6134e-05, 3.453e-06, 8.1811e-07, 6.9041e-08],
    ),
    "exponential_10d": (
        0.194279067580947,
        1.0,
        [59049, 452709, 2421009, 10819089],
        [0.15068, 0.0058153, 0.0035882, 0.00049348],
    ),
    "franke_4d": (
        0.037221856819405,
        ALTERNATING,
        [81, 297, 945, 2769, 7681, 20481, 52993, 133889, 331777],
        [0.016398, 0.012736, 0.0079106, 0.0054904, 0.00055825, 0.00013012, 1.6245e-05, 1.2027e-07, 2.2934e-08],
    ),
    "payoff_5d": (
        0.625,
        ALTERNATING,
        NODES_5D,
        [0.15129, 0.0054282, 0.0029705, 0.0010128, 0.00032119, 9.0693e-05, 2.2032e-05, 5.7779e-06],
    ),
}


@pytest.mark.parametrize(("name", "order"), [(name, k) for name, table in TABLES.items() for k in range(len(table[2]))])
def test_a_row_of_the_papers_tables(name, order):
    (integral, shape, nodes, printed), problem = TABLES[name], named(name)
    result = mlski.integrate(problem.model, order, problem.dist, rule="mlski_classic", shape=shape, vectorized=True)
    assert problem.mean == pytest.approx(integral, rel=1e-13)
    assert result.evaluations == nodes[order]
    assert abs(abs(result.value - integral) - printed[order]) <= 1e-3 * printed[order] + 1e-9


def rough(seed, dimension):
    """A function of rows of points that is as good as arbitrary at the nodes."""
    rates = np.random.default_rng(seed).uniform(50, 500, dimension)
    return lambda x: np.sin((x @ rates) ** 2 % 97)


@st.composite
def grids(draw):
    dimension = draw(st.integers(1, 4))
    return dimension, draw(st.integers(0, (5, 3, 2, 1)[dimension - 1])), draw(st.integers(0, 2**16))


def agree(surrogate, expected, grid, weights):
    dimension, _, seed = grid
    x = np.random.default_rng(seed).random((30, dimension))
    np.testing.assert_allclose(surrogate(x.T), expected(x), rtol=0, atol=1e-7)
    assert weights @ surrogate.values == pytest.approx(surrogate.mean(), abs=1e-11)


# The dense solves of the transcription lose all digits at flatter shapes in 4-D.
SHAPES = st.floats(0.65, 2.5)


@given(grids(), SHAPES)
def test_ski_equals_the_transcription(grid, shape):
    (dimension, order, seed), options = grid, {"rule": "ski", "shape": shape}
    function = rough(seed, dimension)
    nodes, weights = mlski.quadrature(order, dimension, **options)
    surrogate = mlski.fit(function(nodes.T), order, dimension, **options)
    agree(surrogate, literal.ski(function, order + 1, dimension, shape), grid, weights)


@given(grids(), SHAPES | st.lists(SHAPES, min_size=6, max_size=6), st.integers(1, 3))
@example((2, 2, 0), 0.8, 1)  # One shape from level 1 takes the tensor basis, and not the residual loop.
def test_mlski_classic_equals_the_transcription(grid, shape, start):
    dimension, order, seed = grid
    function, start = rough(seed, dimension), min(start, order + 1)
    options = {"rule": "mlski_classic", "shape": shape, "start_level": start}
    nodes, weights = mlski.quadrature(order, dimension, **options)
    surrogate = mlski.fit(function(nodes.T), order, dimension, **options)
    agree(surrogate, literal.mlski(function, order + 1, dimension, np.broadcast_to(shape, 6), start), grid, weights)


def test_the_default_shape_equals_the_transcription():
    def function(x):
        return np.exp(-(x**2).sum(axis=1))

    x = np.random.default_rng(0).random((50, 2))
    surrogate = mlski.fit(lambda x: function(x.T), 3, 2, rule="mlski_classic", vectorized=True)
    np.testing.assert_allclose(surrogate(x.T), literal.mlski(function, 4, 2, [0.45] * 4)(x), rtol=0, atol=1e-11)


@given(st.integers(2, 3), st.integers(1, 2), st.integers(0, 2**16), SHAPES)
def test_only_a_tensor_kernel_interpolates(dimension, order, seed, shape):
    function, nodes = rough(seed, dimension), mlski.quadrature(order, dimension, rule="ski")[0].T
    gaussian, other = (
        np.abs(literal.ski(function, order + 1, dimension, shape, kernel)(nodes) - function(nodes)).max()
        for kernel in (literal.gaussian, lambda r: 1 / np.sqrt(1 + r**2))
    )
    assert gaussian < 1e-8 and other > 1e-4
