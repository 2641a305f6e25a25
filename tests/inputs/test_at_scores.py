import chaospy as cp
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from mlski_plugin.inputs.joint import read_inputs

SCORES = np.linspace(-7, 7, 57) + 0.01


@pytest.mark.parametrize(
    "dist",
    [stats.norm(3, 2), stats.lognorm(1), stats.t(3), stats.gamma(2), stats.poisson(4), stats.binom(60, 0.3, loc=2)],
    ids=lambda dist: dist.dist.name,
)
def test_quantiles_hold_in_both_tails(dist):
    (marginal,) = read_inputs(dist).marginals
    expected = np.where(SCORES < 0, dist.ppf(ndtr(SCORES)), dist.isf(ndtr(-SCORES)))
    np.testing.assert_allclose(marginal.at_scores(SCORES.reshape(3, -1)).ravel(), expected, rtol=1e-8)


def test_a_uniform_input_keeps_its_digits_at_either_bound():
    x = read_inputs([(0, 2), (-2, 0)]).at_scores(np.array([[-9.0], [9.0]]))
    np.testing.assert_allclose(x.ravel(), [2 * ndtr(-9), -2 * ndtr(-9)], rtol=1e-14)


def test_an_atom_too_rare_to_show_beside_one():
    (marginal,) = read_inputs(stats.bernoulli(1e-20)).marginals
    assert marginal.at_scores([-np.inf, 0, 9.2, 9.3, np.inf]).tolist() == [0, 0, 0, 1, 1]


def test_dependent_inputs_stay_independent_variables():
    inputs = read_inputs([cp.MvNormal([1, 2], [[1, 0.6], [0.6, 1]]), (0, 4)])
    x = inputs.at_scores(np.array([[1.0], [0], [0]]))
    assert x.ravel().tolist() == [1, 0, 2]
    assert inputs.to_physical(x).ravel() == pytest.approx([2, 2.6, 2])
