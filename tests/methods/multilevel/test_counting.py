from itertools import product
from math import comb

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mlski_plugin as mlski
from mlski_plugin.cli.validate import check_counting_lemma
from mlski_plugin.grids.index_sets import is_downward_closed
from mlski_plugin.methods.multilevel.rules.counting import count_indices
from mlski_plugin.methods.multilevel.rules.shells import Shells


def test_the_lemma_equals_enumeration():
    check_counting_lemma(300)
    assert count_indices(5, [2, 3]) == 1


@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=12),
    st.lists(st.integers(1, 9), min_size=1, max_size=12),
    st.data(),
)
def test_the_alternating_sum_in_the_proof_vanishes(coarser, finer, data):
    """The grids with ``coarser`` levels on some axes, and at least the node's ``finer`` on the others, cancel."""
    dimension = len(coarser) + len(finer)
    # The node's own levels exceed the coarser ones, and it lies in the sparse grid of level n.
    n = sum(coarser) + len(coarser) + sum(finer) - dimension + 1 + data.draw(st.integers(0, 40))
    counts = [count_indices(n + dimension - 1 - q - sum(coarser), finer) for q in range(dimension)]
    assert counts[0] > 0
    assert sum((-1) ** q * comb(dimension - 1, q) * count for q, count in enumerate(counts)) == 0


@given(st.integers(0, 5), st.lists(st.tuples(st.integers(0, 2), st.integers(2, 5)), min_size=1, max_size=4))
def test_the_index_set_equals_enumeration(order, axes):
    anisotropy, depth = zip(*axes)
    box = product(*(range(each + 1) for each in depth))
    expected = [level for level in box if np.maximum(np.subtract(level, anisotropy), 0).sum() <= order]
    levels = Shells(order, tuple(((1,) * (min(last, order + free) + 1), free) for free, last in axes)).indices
    assert sorted(map(tuple, levels.tolist())) == expected
    assert is_downward_closed(levels)


def test_counts_of_any_size_are_exact():
    assert mlski.count_nodes(2, 100_000) == 2 * 100_000**2 + 2 * 100_000 + 1
    assert mlski.count_nodes(300, 1) == 2**300 + 1
    assert mlski.count_nodes(0, 500, rule="mlski_classic") == 3**500
