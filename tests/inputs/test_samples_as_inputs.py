"""Draws that are passed as ``dist``, and the arrays of bounds that they resemble."""

import numpy as np
import pandas as pd
import pytest

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
SAMPLE = RANDOM.normal([1, 10], [0.1, 2], (100, 2))
NOMINAL = RANDOM.lognormal(size=100)
LOWS = RANDOM.normal(10, 8, 100)
WING = [[150, 200], [220, 300], [6, 10], [-10, 10], [16, 45], [0.5, 1], [0.08, 0.18], [2.5, 6], [1700, 2500], [0.02, 1]]


@pytest.mark.parametrize(
    "sample", [SAMPLE, SAMPLE[:12], SAMPLE.round(1), SAMPLE.tolist(), np.c_[LOWS, LOWS + 5 * NOMINAL]]
)
def test_draws_of_two_inputs_give_a_warning(sample):
    with pytest.warns(UserWarning, match=f"looks like {len(sample)} draws of 2 inputs.*from_samples"):
        assert mlski.count_nodes(1, sample) == 2 * len(sample) + 1


def test_so_they_do_with_another_packages_rule():
    with pytest.warns(UserWarning, match="looks like 10 draws"):
        mlski.quadrature(0, SAMPLE[:10], rule="gaussian")


@pytest.mark.parametrize(
    "bounds",
    [
        np.array(WING),
        np.tile(WING, (10, 1)),
        np.outer(NOMINAL, [0.9, 1.1]),
        np.add.outer(NOMINAL, [-1, 1]),
        np.outer(NOMINAL, [0, 1]),
        list(map(tuple, SAMPLE)),
    ],
)
def test_bounds_give_none(bounds):
    assert mlski.quadrature(0, bounds)[0][:, 0] == pytest.approx(np.mean(bounds, axis=1))


@pytest.mark.parametrize(
    "dist",
    [SAMPLE.T, SAMPLE[:, 0], np.c_[SAMPLE, LOWS], pd.DataFrame(SAMPLE), {"a": LOWS}, [pd.Series(LOWS), (0, 1)]],
)
def test_other_samples_are_refused_with_the_advice(dist):
    with pytest.raises(TypeError, match=r"A sample is no distribution.*from_samples"):
        mlski.quadrature(1, dist)


def test_the_advice_works():
    for table in (SAMPLE.T, pd.DataFrame(SAMPLE), {"a": SAMPLE[:, 0], "b": SAMPLE[:, 1]}):
        nodes, weights = mlski.quadrature(2, mlski.from_samples(table))
        assert nodes @ weights == pytest.approx(SAMPLE.mean(axis=0), rel=0.01)
