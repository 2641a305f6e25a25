from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.index_sets import downward_closure, is_downward_closed

WIDTHS = [np.array([1, 2, 2]), np.array([3, 2, 1]), np.array([1, 1, 1])]


@pytest.mark.parametrize("levels", [[[0, 0], [1, 1]], [[0, 0], [0, 0]], [[1, 0], [0, 0]]])
def test_sets_that_are_not_downward_closed_are_recognised(levels):
    assert not is_downward_closed(np.array(levels, dtype=np.uint8))


@given(
    st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=3, unique=True),
    st.sampled_from([np.tril, np.triu]),
)
def test_a_sweep_equals_the_kronecker_product_on_the_grids_nodes(corners, triangle):
    grid, random = Grid(downward_closure(np.array(corners, dtype=np.uint8)), WIDTHS), np.random.default_rng(0)
    sizes = [int(each.sum()) for each in WIDTHS]
    matrices, values = [triangle(random.normal(size=(n, n))) for n in sizes], random.normal(size=grid.size)
    nodes = np.ravel_multi_index(grid.coordinates([np.arange(n) for n in sizes]).astype(int), sizes)
    dense = reduce(np.kron, matrices)[np.ix_(nodes, nodes)]
    np.testing.assert_allclose(grid.sweep(values, matrices), dense @ values, atol=1e-12)
