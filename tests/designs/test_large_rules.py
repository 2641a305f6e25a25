"""The compiled writer of large rules gives NumPy's numbers, bit for bit."""

import chaospy
import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.backends import SparseRule
from mlski_plugin.designs import smolyak
from mlski_registry.testing import cases


def assert_same_both_ways(make):
    expected = make()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(smolyak, "_WORTH_COMPILING", 0)
        patch.setattr(smolyak, "_PIECE", 0)
        patch.setattr(smolyak.SmolyakDesign, "_fill_in_numpy", None)
        for found, wanted in zip(make(), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)


@given(cases(max_dimension=5, anisotropic=True).filter(lambda case: len(case.dist) > 1))
def test_any_rule(case):
    assert_same_both_ways(lambda: mlski.quadrature(case.order, case.dist))


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: mlski.quadrature(5, 7), id="many pieces"),
        pytest.param(lambda: mlski.quadrature(2, 41), id="many inputs"),
        pytest.param(lambda: mlski.quadrature(5, [stats.binom(2, 0.3), (0, 1), stats.bernoulli(0.2)]), id="atoms"),
        pytest.param(lambda: mlski.quadrature(3, chaospy.MvNormal([1, 2], [[1, 0.5], [0.5, 2]])), id="dependent"),
        pytest.param(lambda: mlski.quadrature(2, 3, rule="ski"), id="points alone"),
        pytest.param(lambda: SparseRule("mlski").tensor([7, 6], 2), id="tensor"),
    ],
)
def test_special_rules(make):
    assert_same_both_ways(make)


def test_numpy_writes_a_large_rule_where_nothing_can_be_compiled(monkeypatch):
    monkeypatch.setattr(smolyak, "_WORTH_COMPILING", 0)
    monkeypatch.setattr(smolyak, "block_writer", lambda: None)
    nodes, weights = mlski.quadrature(3, 3)
    assert weights @ nodes.prod(axis=0) == pytest.approx(1 / 8, abs=1e-14)
