"""A rule that is written in many pieces, as large ones are, has the same bits."""

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.multilevel.rules import smolyak


@pytest.mark.parametrize(
    ("order", "dist"),
    [
        pytest.param(6, 7, id="uniform"),
        pytest.param(3, 21, id="many inputs"),
        pytest.param(5, chaospy.MvNormal(np.arange(6), np.eye(6) + 0.5), id="dependent"),
        pytest.param(6, [stats.binom(2, 0.3), *[(0, 1)] * 6], id="atoms"),
    ],
)
def test_pieces_change_nothing(order, dist, monkeypatch):
    monkeypatch.setattr(smolyak, "_PIECE", 2**40)
    whole = mlski.quadrature(order, dist)
    monkeypatch.setattr(smolyak, "_PIECE", 0)
    assert len(whole[1]) > 8 * smolyak.BATCH
    for found, wanted in zip(mlski.quadrature(order, dist), whole, strict=True):
        np.testing.assert_array_equal(found, wanted)
