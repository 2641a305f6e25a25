"""``fit_quadrature`` after `install`. These also run on chaospy 4.3.2 and NumPy 1.26."""

import tracemalloc

import chaospy as cp
import numpy as np
import pytest
from chaospy import fit_quadrature, generate_quadrature

import mlski_plugin as mlski
from mlski_registry import known_rules

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SKEWED = cp.J(cp.LogNormal(0, 0.3), cp.Normal(0, 1))
SKEWED_STD = (1 + np.exp(0.09) * np.expm1(0.09)) ** 0.5
SQUARE = cp.Iid(cp.Uniform(-1, 1), 2)


def std_of_sum(dist, degree, nodes, weights, offset=101325):
    expansion, norms = cp.generate_expansion(degree, dist, normed=True, retall=True)
    _, coefficients = fit_quadrature(expansion, nodes, weights, offset + np.sum(nodes, axis=0), True, norms)
    return np.linalg.norm(coefficients[1:])


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize(
    ("dist", "order", "std"),
    [
        (SKEWED, 3, SKEWED_STD),
        (SKEWED, [1, 3], SKEWED_STD),
        (SQUARE, 6, (2 / 3) ** 0.5),
        (cp.J(cp.Gamma(4, 2, 3), cp.DiscreteUniform(0, 10)), 3, 26**0.5),
        (cp.J(cp.Normal(2e11, 1e10), cp.Uniform(1e-3, 2e-3)), 3, 1e10),
    ],
)
def test_an_offset_stays_out_of_the_variance(installed, dist, order, std, sparse):
    nodes, weights = generate_quadrature(order, dist, rule="mlski", sparse=sparse)
    expansion, norms = cp.generate_expansion(np.max(order), dist, retall=True)
    for given in (norms, None):
        _, coefficients = fit_quadrature(expansion, nodes, weights, 101325 + nodes.sum(axis=0), 1, given)
        assert np.sqrt(norms[1:] @ coefficients[1:] ** 2) == pytest.approx(std, rel=1e-8)
        assert coefficients[0] == pytest.approx(101325 + cp.E(dist).sum(), rel=1e-12)


def test_the_coefficients_are_those_of_a_fine_gauss_rule_on_the_surrogate(installed):
    def model(x):
        return np.multiply.outer(np.exp(x[0]) * np.sin(x[1]), [[1, 2j, 3], [4, 5, 6 + 1j]])

    dist = cp.J(cp.Uniform(-1, 2), cp.Normal(1, 0.5))
    expansion, (nodes, weights) = cp.generate_expansion(4, dist), mlski.quadrature(3, dist, shape=0.6)
    polynomial, coefficients, at_nodes = fit_quadrature(expansion, nodes, weights, model(nodes), retall=2)
    surrogate, (x, w) = mlski.fit(model(nodes), 3, dist, shape=0.6), generate_quadrature(45, dist, rule="gaussian")
    real, imaginary = (fit_quadrature(expansion, x, w, part(surrogate(x)), 1)[1] for part in (np.real, np.imag))
    np.testing.assert_allclose(coefficients, real + 1j * imaginary, atol=1e-7)
    np.testing.assert_allclose(polynomial(0.3, 0.7), surrogate.to_pce(expansion)(0.3, 0.7))
    assert np.array_equal(at_nodes, expansion(*nodes))


def test_copies_of_a_rule_made_before_install_are_recognised(request):
    nodes, weights = mlski.quadrature(3, SKEWED)
    request.getfixturevalue("installed")
    by_size, in_text = np.lexsort(nodes[::-1]), np.vectorize(lambda x: float(f"{x:.12g}"))
    for copies in (
        (nodes.tolist(), weights.tolist()),
        (nodes[:, by_size], weights[by_size]),
        (in_text(nodes), in_text(weights)),
    ):
        assert std_of_sum(SKEWED, 3, *copies) == pytest.approx(SKEWED_STD, rel=1e-8)


def test_a_failed_run_spoils_only_its_own_output(installed):
    nodes, weights = mlski.quadrature(2, SQUARE)
    values = nodes.T + 7
    values[3, 1] = np.nan
    _, coefficients = fit_quadrature(cp.generate_expansion(1, SQUARE), nodes, weights, values, retall=1)
    assert np.isnan(coefficients[:, 1]).all() and sorted(coefficients[:, 0]) == pytest.approx([0, 1, 7])


@pytest.mark.parametrize(
    "options", [{"rule": "mlski_classic"}, {"rule": "ski"}, {"rule": "mlski_classic", "start_level": 2}]
)
def test_the_papers_rules_project_although_they_lack_the_constant(installed, options):
    rule = mlski.quadrature(4, SQUARE, **options)
    assert std_of_sum(SQUARE, 4, *rule, offset=1e9) == pytest.approx((2 / 3) ** 0.5, rel=2e-2)


def forgotten():
    rule = mlski.quadrature(2, SQUARE)
    known_rules._known.clear()
    return rule


def edited():
    nodes, weights = mlski.quadrature(2, SQUARE)
    weights[2] *= 1.01
    return nodes, weights


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: generate_quadrature(2, SQUARE, rule=["mlski", "gaussian"], sparse=True), "mix of rules"),
        (lambda: generate_quadrature(2, SQUARE, rule=["mlski", "gaussian"]), "mix of rules"),
        (lambda: mlski.quadrature(2, cp.MvNormal([0, 0], [[1, 0.5], [0.5, 1]])), "dependent"),
        (lambda: mlski.quadrature(2, [(-1, 1), cp.DiscreteUniform(-1, 1)]), "3 atoms"),
        (lambda: mlski.quadrature(2, [(-1, 1), cp.StudentT(5)]), "moments"),
        (forgotten, "call generate_quadrature again"),
        (edited, "differ"),
    ],
)
def test_without_a_projection_the_mean_is_kept_out_and_a_warning_says_why(installed, make, cause):
    rule = make()
    with pytest.warns(UserWarning, match=cause) as caught:
        assert std_of_sum(SQUARE, 4, *rule) == pytest.approx(std_of_sum(SQUARE, 4, *rule, offset=0), rel=1e-8)
    assert caught[0].filename == __file__


def test_weights_that_suit_the_expansion_draw_no_warning(installed):
    rule = generate_quadrature(2, SQUARE, rule=["mlski", "gaussian"])
    assert std_of_sum(SQUARE, 2, *rule) == pytest.approx((2 / 3) ** 0.5)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("rule", ["gaussian", "clenshaw_curtis", "leja", "genz_keister_24", "newton_cotes"])
def test_fits_on_chaospys_own_rules_are_untouched(request, rule, sparse):
    # Order 2 of Gauss–Hermite has the nodes and weights of our order 1.
    dist = cp.Iid(cp.Normal(0, 1), 2)
    expansion, (nodes, weights) = cp.generate_expansion(3, dist), generate_quadrature(2, dist, rule, sparse)
    arguments = expansion, nodes, weights, 100 + np.cos(nodes.sum(axis=0)), 1, np.ones(len(expansion))
    before = fit_quadrature(*arguments)[1]
    request.getfixturevalue("installed")
    generate_quadrature(1, dist, rule="mlski")
    assert np.array_equal(fit_quadrature(*arguments)[1], before)


@pytest.mark.parametrize(
    ("dist", "rule", "size"),
    [
        (cp.Iid(cp.Uniform(0, 1), 3), "mlski", "16,974,593"),
        ([(0, 1)] * 3, "mlski", "16,974,593"),
        (cp.Iid(cp.Uniform(0, 1), 3), ["mlski", "gaussian", "mlski"], "594,441"),
    ],
)
def test_a_huge_tensor_grid_is_announced_before_it_is_built(installed, monkeypatch, dist, rule, size):
    tracemalloc.start()
    try:
        with pytest.raises(UserWarning, match=f"{size} nodes.*pass sparse=True"):
            generate_quadrature(8, dist, rule=rule)
        monkeypatch.setenv("MLSKI_MAX_BYTES", "1e7")
        with pytest.raises(ValueError, match=f"{size} nodes; pass sparse=True.*MLSKI_MAX_BYTES"):
            generate_quadrature(8, dist, rule=rule)
        assert tracemalloc.get_traced_memory()[1] < 4e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("sparse", [True, False])
def test_one_node_gives_a_constant_or_a_warning_and_chaospys_own_is_untouched(request, sparse):
    dist = cp.J(cp.Uniform(0, 1), cp.Normal(0, 1))
    before = std_of_sum(dist, 2, *generate_quadrature(0, dist, "gaussian", sparse))
    request.getfixturevalue("installed")
    nodes, weights = generate_quadrature(0, dist, "mlski", sparse)
    assert std_of_sum(dist, 2, *generate_quadrature(0, dist, "gaussian", sparse)) == before > 1e4
    assert std_of_sum(dist, 2, nodes, weights) == 0
    with pytest.warns(UserWarning, match="one node"):
        std_of_sum(dist, 2, nodes.tolist(), weights.tolist())
