"""What docs/kernel-rule.md promises of the nodes and weights."""

import itertools
import math

import chaospy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.kernel_rule import search
from mlski_registry.testing import inputs

HEAVY = [stats.t(3), stats.pareto(2.5), stats.poisson(40), stats.beta(0.3, 5), stats.weibull_min(0.5)]


def frozen(each):
    return each.standard() if each.discrete else getattr(stats, each.family)(*each.shapes, each.shift, each.scale)


ANY = st.lists(inputs("any").map(frozen) | st.sampled_from(HEAVY), min_size=1, max_size=4)


def worst_moment(z, weights, laws, degree):
    """The largest error among monomials of the standard variables z, relative to their root mean square."""

    def moment(law, k):
        return 1 / (k + 1) if law.dist.name == "uniform" else math.prod(range(1, k, 2)) * (1 - k % 2)

    def error(powers):
        exact, square = (math.prod(moment(law, times * k) for law, k in zip(laws, powers)) for times in (1, 2))
        return abs(weights @ np.prod(z.T**powers, axis=1) - exact) / square**0.5

    return max(error(k) for k in itertools.product(range(degree + 1), repeat=len(laws)) if sum(k) <= degree)


@given(ANY, st.integers(1, 40), st.integers(0, 12), st.sampled_from([6, 3, 1.8]))
def test_any_size_on_any_inputs_around_any_runs(dist, new, kept, reach):
    keep = np.array([law.rvs(kept, random_state=axis) for axis, law in enumerate(dist)], dtype=float)
    nodes, weights = mlski.kernel_rule(kept + new, dist, keep=keep if kept else None, reach=reach)
    assert nodes.shape == (len(dist), kept + new) and np.array_equal(nodes[:, :kept], keep)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-14)
    for law, row in zip(dist, nodes[:, kept:]):
        low, high = law.support() if law.dist.name == "uniform" else law.ppf(stats.norm.cdf([-reach, reach]))
        slack = 1e-9 * (high - low)
        assert max(low - slack, law.support()[0]) <= row.min() and row.max() <= min(high + slack, law.support()[1])
        assert not hasattr(law.dist, "pmf") or law.pmf(row).all()


@given(st.lists(inputs("uniform_or_normal"), min_size=1, max_size=3), st.integers(0, 4), st.integers(0, 5))
def test_an_order_is_exact_to_its_degree_also_around_kept_runs(drawn, order, kept):
    dist, size = [frozen(each) for each in drawn], 2 * math.comb(len(drawn) + order, order) if order else 1
    rule = mlski.quadrature(order, dist, rule="kernel")
    assert len(rule[1]) == size == mlski.count_nodes(order, dist, rule="kernel")
    keep = np.array([law.rvs(kept, random_state=axis) for axis, law in enumerate(dist)])
    for nodes, weights in (rule, mlski.kernel_rule(size + kept, dist, keep=keep)):
        z = np.array([(row - each.shift) / each.scale for row, each in zip(nodes, drawn)])
        assert worst_moment(z, weights, [each.standard() for each in drawn], order) < 1e-11


@pytest.mark.parametrize(("law", "order"), [(stats.norm(), 15), (stats.uniform(), 40)])
def test_the_highest_orders_are_exact(law, order):
    assert worst_moment(*mlski.quadrature(order, law, rule="kernel"), [law], order) < 1e-11
    with pytest.raises(ValueError, match=f"up to order {order}, not {order + 1}.*rule='mlski'"):
        mlski.quadrature(order + 1, law, rule="kernel")


def test_other_continuous_inputs_are_exact_in_their_normal_scores():
    dist = [stats.lognorm(0.5), stats.gamma(3), stats.triang(0.2)]
    nodes, weights = mlski.quadrature(4, dist, rule="kernel")
    z = stats.norm.ppf([law.cdf(row) for law, row in zip(dist, nodes)])
    assert worst_moment(z, weights, [stats.norm()] * 3, 4) < 1e-8


def test_correlated_normals_keep_their_covariance():
    covariance = [[4, 1.5], [1.5, 1]]
    nodes, weights = mlski.quadrature(2, chaospy.MvNormal([10, -3], covariance), rule="kernel")
    assert nodes @ weights == pytest.approx([10, -3])
    assert np.cov(nodes, aweights=weights, ddof=0) == pytest.approx(np.array(covariance))


def test_plain_chaospy_gets_no_leak_from_a_large_mean():
    dist = chaospy.J(chaospy.Normal(0, 1), chaospy.Uniform(-1, 1), chaospy.Normal(0, 2))
    nodes, weights = mlski.quadrature(4, dist, rule="kernel")
    expansion = chaospy.generate_expansion(4, dist, normed=True)
    _, coefficients = chaospy.fit_quadrature(expansion, nodes, weights, np.full(len(weights), 101325.0), retall=True)
    assert np.abs(coefficients[1:]).max() < 1e-6


def test_few_combinations_of_atoms_get_their_own_probabilities():
    dist = {"valve": ["open", "shut"], "count": stats.binom(3, 0.2), "g": 9.81}
    nodes, weights = mlski.kernel_rule(11, dist)
    assert (nodes[2] == 9.81).all()
    for valve, count in itertools.product(range(2), range(4)):
        share = weights[(nodes[0] == valve) & (nodes[1] == count)].sum()
        assert share == pytest.approx(stats.binom.pmf(count, 3, 0.2) / 2, rel=1e-8)


def mean_error(nodes, weights):
    """The root mean square over waves in many directions, of four normal inputs."""
    waves = np.random.default_rng(0).normal(0, 0.3, (200, 4))
    return np.sqrt(np.mean(np.abs(np.exp(1j * waves @ nodes) @ weights - np.exp(-(waves**2).sum(axis=1) / 2)) ** 2))


def test_it_is_far_ahead_of_sobol_points_and_kept_runs_are_not_wasted():
    dist = [stats.norm()] * 4
    first = mlski.kernel_rule(32, dist)
    assert mean_error(*first) < mean_error(*mlski.quadrature(5, dist, rule="sobol")) / 10
    nodes, weights = mlski.kernel_rule(64, dist, keep=first[0])
    # The first rule is also what the 32 new runs would buy alone.
    assert mean_error(nodes, weights) < mean_error(*first) / 2 and weights[:32].sum() > 0.3


@given(st.integers(1, 12), st.integers(1, 25), st.randoms())
def test_one_of_our_rules_grows_in_pairs_in_whatever_order_it_is_kept(old, new, random):
    dist = [stats.norm(), stats.uniform(-1, 2)]
    keep = mlski.kernel_rule(old, dist)[0][:, random.sample(range(old), old)]
    nodes, weights = mlski.kernel_rule(old + new, dist, keep=keep)
    assert np.array_equal(nodes[:, :old], keep) and np.unique(nodes, axis=1).shape == (2, old + new)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert (old % 2 and new % 2) or abs(weights @ np.sinh(nodes[0] + 2 * nodes[1])) < 1e-13
    assert new < 12 or nodes**2 @ weights == pytest.approx([1, 1 / 3], rel=1e-11)


def test_a_kept_point_far_out_stays_without_weight():
    nodes, weights = mlski.kernel_rule(9, stats.norm(), keep=[[9.0, 0.5, 0.5]])
    assert nodes[0, :3].tolist() == [9, 0.5, 0.5] and weights[0] == 0 and weights @ nodes[0] ** 2 == pytest.approx(1)


def test_a_rule_is_made_once_and_callers_cannot_spoil_it(monkeypatch):
    nodes, weights = mlski.kernel_rule(21, [stats.norm(), (0, 1)])
    expected = nodes.copy(), weights.copy()
    nodes[:], weights[:] = 0, 0
    monkeypatch.setattr(search, "descend", None)
    nodes, weights = mlski.kernel_rule(21, [(0, 2), stats.norm()])
    assert nodes[::-1] == pytest.approx(expected[0] * [[1], [2]]) and np.array_equal(weights, expected[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mlski.kernel_rule(4097, 2), "up to 4,096 nodes, not 4,097; for more, use rule='mlski'"),
        (lambda: mlski.kernel_rule(10, 201), "up to 200 inputs, not 201; for more, use rule='mlski'"),
        (lambda: mlski.quadrature(12, 50, rule="kernel"), "up to 4,096 nodes"),
        (lambda: mlski.quadrature([2, 3], 2, rule="kernel"), "one order for all inputs"),
        (lambda: mlski.quadrature(3, 2, rule="kernel", shape=1), "shape"),
        (lambda: mlski.quadrature(4, stats.norm(), rule="kernel", reach=2), "reach=2, .* up to order 3"),
        (lambda: mlski.kernel_rule(0, 2), "size"),
        (lambda: mlski.kernel_rule(2.5, 2), "size"),
        (lambda: mlski.kernel_rule(2, 1, keep=[[0.1, 0.2, 0.3]]), "keep has 3 points, more than size=2"),
        (lambda: mlski.kernel_rule(9, 1, keep=[[0.1, 1.2]]), "keep"),
        (lambda: mlski.kernel_rule(9, 1, keep=[[0.1, np.nan]]), "keep"),
        (lambda: mlski.kernel_rule(9, 2, keep=np.full((5, 2), 0.5)), "keep"),
        (lambda: mlski.kernel_rule(9, stats.poisson(3), keep=[[1.5]]), "keep"),
        (lambda: mlski.adapt(print, 2, method="kernel"), "up to 4,096 runs in all; pass such a max_evaluations"),
        (lambda: mlski.Study(2, rule="kernel", method="tuned"), "drop one"),
        (lambda: mlski.Study(2, rule="leja", order=2), "use fit or integrate"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_search(call, message, monkeypatch):
    monkeypatch.setattr(search, "descend", None)
    with pytest.raises((TypeError, ValueError), match=message):
        call()
