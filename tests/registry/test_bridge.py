"""These also run on chaospy 4.3.2 and NumPy 1.26."""

import chaospy
import numpy as np
import pytest
from chaospy import generate_quadrature
from scipy import stats

import mlski_plugin as mlski
from mlski_registry import Quadrature
from mlski_registry.discovery import host

DIST = chaospy.J(chaospy.Normal(1, 0.5), chaospy.Uniform(-1, 3), chaospy.Gamma(3))


def same(first, second):
    return all(np.array_equal(a, b) for a, b in zip(first, second))


def state():
    frontend = chaospy.quadrature.frontend
    diverted = (generate_quadrature, chaospy.quadrature.sparse_grid, chaospy.fit_quadrature, chaospy.fit_regression)
    functions = [(f.__code__, f.__kwdefaults__, dict(vars(f))) for f in diverted]
    return functions, dict(frontend.SHORT_NAME_TABLE), dict(chaospy.quadrature.INTEGRATION_COLLECTION)


@pytest.mark.parametrize("rule", ["mlski", "MLSKI", ["mlski"] * 3])
@pytest.mark.parametrize("order", [3, np.int64(2), np.array([3, 1, 2]), [2, 2, 1]])
def test_an_earlier_import_gets_the_fast_path(installed, order, rule):
    # chaospy's own assembly sorts its nodes, so equal order proves the fast path.
    assert same(generate_quadrature(order, DIST, rule=rule, sparse=True), mlski.quadrature(order, DIST))


def test_install_is_idempotent_and_undone():
    before = state()
    mlski.install()
    mlski.install()
    assert {"mlski", "mlski_classic", "ski", "sobol"} <= set(state()[1])
    mlski.uninstall()
    mlski.uninstall()
    assert state() == before
    with pytest.raises(KeyError):
        generate_quadrature(1, DIST, rule="mlski", sparse=True)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rule", [None, "g", "gaussian", "clenshaw_curtis", "leja", "genz_keister", ["c", "g", "e"]])
def test_chaospys_own_rules_are_untouched(rule, sparse):
    before = generate_quadrature(2, DIST, rule=rule, sparse=sparse)
    mlski.install()
    try:
        assert same(before, generate_quadrature(2, DIST, rule=rule, sparse=sparse))
    finally:
        mlski.uninstall()


def test_sparse_false_is_the_tensor_grid(installed):
    nodes, weights = generate_quadrature([1, 2, 1], DIST, rule="mlski")
    assert nodes.shape == (3, 3 * 5 * 3)
    assert weights @ (nodes[0] ** 2 * nodes[1] ** 4 * nodes[2] ** 2) == pytest.approx(1.25 * 12.2 * 12)


def test_the_tensor_grid_of_dependent_inputs(installed):
    nodes, weights = generate_quadrature(1, chaospy.MvNormal([0, 0], [[1, 0.6], [0.6, 1]]), rule="mlski")
    assert nodes.shape == (2, 9)
    assert weights @ (nodes[0] * nodes[1]) == pytest.approx(0.6)


@pytest.mark.parametrize("sparse", [False, True])
def test_pairs_and_scipy_inputs_mean_the_same_on_both_grids(installed, sparse):
    for dist, means in (
        ([(0, 1), (2, 3)], [0.5, 2.5]),
        ([stats.norm(1), stats.gamma(2)], [1, 2]),
        (stats.norm(4), [4]),
    ):
        nodes, weights = generate_quadrature(2, dist, rule="mlski", sparse=sparse)
        np.testing.assert_allclose(nodes @ weights, means)


def test_a_mapped_sparse_grid_does_not_pass_for_a_tensor_grid(installed):
    with pytest.raises(ValueError, match="no tensor grid for these inputs; pass sparse=True"):
        generate_quadrature(1, chaospy.MvNormal([1, 2], [[1, 0.5], [0.5, 1]]), rule="gauss_hermite_odd")


def test_mixed_rules_on_dependent_inputs_are_refused(installed):
    with pytest.raises(ValueError, match="needs independent inputs"):
        generate_quadrature(1, chaospy.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]), rule=["mlski", "g"], sparse=True)


def test_the_tensor_grid_of_bounds(installed):
    nodes, weights = generate_quadrature(1, (2, 4), rule="mlski")
    assert weights @ nodes[0] ** 2 == pytest.approx(28 / 3)


@pytest.mark.parametrize("sparse", [False, True])
def test_rule_lists_mix_with_chaospys(installed, sparse):
    dist = chaospy.J(chaospy.Normal(1, 2), chaospy.DiscreteUniform(1, 3))
    nodes, weights = generate_quadrature(3, dist, rule=["mlski", "discrete"], sparse=sparse)
    assert set(nodes[1]) == {1, 2, 3}
    assert weights @ (nodes[0] ** 2 * nodes[1]) == pytest.approx(10)


def test_a_rule_list_of_the_wrong_length_is_refused(installed):
    with pytest.raises(ValueError, match="2 entries"):
        generate_quadrature(1, DIST, rule=["mlski", "mlski"], sparse=True)


@pytest.mark.parametrize("sparse", [False, True])
def test_arithmetic_on_a_joint(installed, sparse):
    nodes, weights = generate_quadrature(2, 2 * chaospy.Iid(chaospy.Normal(1, 1), 2), rule="mlski", sparse=sparse)
    np.testing.assert_allclose(nodes**2 @ weights, [8, 8])


def test_spectral_projection(installed):
    nodes, weights = generate_quadrature(4, DIST, rule="mlski", sparse=True)
    expansion = chaospy.generate_expansion(1, DIST)
    polynomial = chaospy.fit_quadrature(expansion, nodes, weights, nodes[0] + 2 * nodes[1] - nodes[2])
    assert chaospy.E(polynomial, DIST) == pytest.approx(0, abs=1e-10)
    assert chaospy.Std(polynomial, DIST) == pytest.approx((0.25 + 16 / 3 + 3) ** 0.5)


def test_an_unsuitable_chaospy_is_reported(monkeypatch):
    monkeypatch.delattr(chaospy.quadrature.frontend, "SHORT_NAME_TABLE")
    with pytest.raises(RuntimeError, match=r"lacks what install.*SHORT_NAME_TABLE"):
        mlski.install()
    assert "mlski" not in chaospy.quadrature.INTEGRATION_COLLECTION


@pytest.mark.parametrize(("module", "is_read"), [("easyvvuq.sampling.pce", True), ("another", False)])
def test_only_easyvvuq_s_sampler_has_its_own_rule_read(installed, module, is_read):
    """It passes "discrete" for each such input, whichever rule it was given."""
    dist = chaospy.J(chaospy.DiscreteUniform(0, 10), chaospy.Uniform(3, 9))
    scope = {"__name__": module, "chaospy": chaospy}
    exec("def sample(dist, rule): return chaospy.generate_quadrature(3, dist, ['discrete', rule], True)", scope)
    assert np.array_equal(scope["sample"](dist, "mlski")[0], mlski.quadrature(3, dist)[0]) == is_read


@pytest.mark.parametrize("rule", ["mlski", "kernel", "sobol", "gauss_hermite_scores"])
def test_chaospys_sparse_grid_gives_the_rule_itself(installed, rule):
    assert same(chaospy.quadrature.sparse_grid(1, DIST, rule=rule), mlski.quadrature(1, DIST, rule=rule))


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rule", ["mlski", "gauss_hermite_odd", ["mlski", "gaussian"]])
def test_options_reach_the_rule_and_chaospys_keywords_pass(installed, rule, sparse):
    dist = chaospy.Iid(chaospy.Normal(0, 1), 2)
    near = generate_quadrature(3, dist, rule, sparse, growth=True, tolerance=1e-9, reach=3)[0]
    assert near[0].max() <= 3 < generate_quadrature(3, dist, rule, sparse)[0][0].max()


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rule", ["mlski", "kernel", "sobol", "gauss_hermite_odd", ["g", "mlski", "g"]])
def test_an_unknown_option_is_refused(installed, rule, sparse):
    with pytest.raises(TypeError, match=r"rule '\w+' has no option 'raech'; it takes"):
        generate_quadrature(1, DIST, rule, sparse, raech=3)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rule", ["mlski", "kernel", "sobol"])
def test_integer_inputs_give_integer_nodes(installed, rule, sparse):
    dist = chaospy.J(chaospy.DiscreteUniform(0, 10), chaospy.Binomial(8, 0.3))
    nodes, weights = generate_quadrature(2, dist, rule, sparse)
    assert nodes.dtype == generate_quadrature(2, dist, "discrete", sparse)[0].dtype == int
    assert nodes @ weights == pytest.approx(np.matmul(*mlski.quadrature(2, dist, rule=rule)))
    assert generate_quadrature(1, [dist[0], (0, 2)], rule, sparse)[0].dtype == float


def halton(order, dist):
    return dist.sample(2**order, rule="halton").reshape(len(dist), -1), np.full(2**order, 0.5**order)


def one_input_only(order, dist):
    (_,) = dist.lower
    return halton(order, dist)


@pytest.mark.parametrize(("build", "size"), [(halton, 8), (one_input_only, 512)])
def test_a_plugins_rule_is_multiplied_out_unless_it_is_seen_to_be_scattered(request, monkeypatch, build, size):
    monkeypatch.setitem(host().rules, "mine", Quadrature("mine", build))
    request.getfixturevalue("installed")
    nodes, weights = generate_quadrature(3, DIST, "mine")
    assert nodes.shape == (3, size)
    fitted = chaospy.fit_quadrature(chaospy.generate_expansion(1, DIST), nodes.copy(), weights.copy(), 1e5 + nodes[1])
    assert fitted(0, 2, 0) == pytest.approx(1e5 + 2, abs=1e-6)


def test_a_large_tensor_grid_of_any_rule_is_announced(installed):
    with pytest.warns(UserWarning, match="15,625 nodes; pass sparse=True, which gives 97") as caught:
        generate_quadrature(2, chaospy.Iid(chaospy.Normal(0, 1), 6), "gauss_hermite_odd")
    assert caught[0].filename == __file__


def test_options_reach_a_tensor_grid_that_is_made_whole(installed):
    assert generate_quadrature(3, [stats.norm(), stats.norm()], "mlski", reach=3)[0].max() <= 3
    with pytest.raises(ValueError, match="max_bytes"):
        generate_quadrature(3, DIST, "mlski", max_bytes=1e4)
