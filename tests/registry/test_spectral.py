"""``fit_quadrature`` after `install`. These also run on chaospy 4.3.2 and NumPy 1.26."""

import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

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
PRODUCT = cp.J(cp.LogNormal(0, 0.2), cp.Uniform(1, 2))
PRODUCT_STD = (7 / 3 * np.exp(0.08) - 9 / 4 * np.exp(0.04)) ** 0.5

six_digits = np.vectorize(lambda x: float(f"{x:.6g}"))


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
    expansion = cp.generate_expansion(3, SKEWED)
    exact = mlski.fit(np.sin(nodes.prod(axis=0)), 3, SKEWED).to_pce(expansion)(1, 2)
    for copies in (
        (nodes.tolist(), weights.tolist()),
        (nodes[:, by_size], weights[by_size]),
        (in_text(nodes), in_text(weights)),
    ):
        assert std_of_sum(SKEWED, 3, *copies) == pytest.approx(SKEWED_STD, rel=1e-8)
        assert fit_quadrature(expansion, *copies, np.sin(np.prod(copies[0], axis=0)))(1, 2) == pytest.approx(exact)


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


@pytest.mark.parametrize(
    "dist", [cp.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]), cp.J(cp.Uniform(-1, 1), cp.StudentT(5))], ids=["tied", "heavy"]
)
def test_a_known_rule_that_cannot_project_is_solved_for(installed, dist):
    nodes, weights = mlski.quadrature(3, dist)
    fitted = fit_quadrature(cp.generate_expansion(3, SQUARE), nodes, weights, 101325 + nodes[0] * nodes[1])
    assert fitted(2, 3) == pytest.approx(101331, abs=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("rule", "dist"),
    [
        # Order 2 of Gauss–Hermite has the nodes and weights of our order 1.
        *((rule, cp.Iid(cp.Normal(0, 1), 2)) for rule in ("gaussian", "leja", "newton_cotes")),
        *((rule, SKEWED) for rule in ("gaussian", "clenshaw_curtis", "genz_keister_16", "genz_keister_24")),
        ("gaussian", cp.J(cp.Uniform(1, 2), -2 * cp.Gamma(2))),
        (["discrete", "gaussian"], cp.J(cp.DiscreteUniform(0, 3), cp.Uniform(1, 2))),
    ],
)
def test_fits_on_chaospys_own_rules_keep_every_bit(request, rule, dist, sparse):
    expansion, exact = cp.generate_expansion(3, SQUARE), generate_quadrature(2, dist, rule, sparse)
    calls = [(expansion, x, w, 100 + np.cos(x.sum(axis=0)), 1, np.ones(10)) for x, w in (exact, map(six_digits, exact))]
    before = [fit_quadrature(*each)[1] for each in calls]
    request.getfixturevalue("installed")
    generate_quadrature(1, dist, rule="mlski")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert np.array_equal([fit_quadrature(*each)[1] for each in calls], before)


@pytest.mark.parametrize(
    ("rule", "sparse", "offset", "is_off"),
    [
        ("gaussian", False, 101325, False),
        ("gaussian", True, 101325, False),
        ("genz_keister_16", False, 0, False),
        ("genz_keister_16", False, 1e9, True),
        ("clenshaw_curtis", False, 101325, True),
    ],
)
def test_chaospys_own_rules_draw_a_warning_just_when_they_are_off(installed, rule, sparse, offset, is_off):
    with warnings.catch_warnings(record=True, action="always") as caught:
        std = std_of_sum(SKEWED, 2, *generate_quadrature(2, SKEWED, rule, sparse), offset)
    assert (std != pytest.approx(SKEWED_STD, rel=0.01)) == is_off
    assert [each.filename for each in caught if "do not keep" in str(each.message)] == [__file__] * is_off


def in_a_new_process(expansion, rules):
    mlski.install()
    with warnings.catch_warnings(action="error", category=UserWarning):
        return [fit_quadrature(expansion, x, w, 101325 + x[0] * x[1], retall=True)[1] for x, w in rules]


def test_every_rule_fits_in_a_new_process_from_six_digits(installed):
    names = ["mlski", "kernel", "sobol", "gauss_hermite_scores", "gauss_hermite_odd", "genz_keister_scores"]
    rules, labels = [], []
    for name in (*names, ["mlski", "gaussian"], ["gaussian", "mlski"]):
        order = 5 if name == "sobol" else 3
        made = [generate_quadrature(order, PRODUCT, name, sparse) for sparse in (False, True)]
        for form, (x, w) in enumerate([*made, cp.quadrature.sparse_grid(order, PRODUCT, rule=name)]):
            shuffled = np.random.default_rng(0).permutation(len(w))
            # In their own order, Genz and Keister's rule is one of chaospy's, and a sparse mix looks like one.
            alike = name == "genz_keister_scores" or (isinstance(name, list) and form > 0)
            for at in [shuffled, slice(None)][: 1 if alike else 2]:
                rules.append((six_digits(x[:, at]), six_digits(w[at])))
                labels.append((name, form))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        fits = pool.submit(in_a_new_process, cp.generate_expansion(3, PRODUCT, normed=True), rules).result()
    for label, coefficients in zip(labels, fits, strict=True):
        assert coefficients[0] - 101325 == pytest.approx(1.5 * np.exp(0.02), rel=1e-6), label
        assert np.linalg.norm(coefficients[1:]) == pytest.approx(PRODUCT_STD, rel=1e-6), label


def test_a_sparse_mix_keeps_chaospys_order_and_is_known_from_a_copy(installed):
    x, w = generate_quadrature(3, PRODUCT, ["mlski", "gaussian"], sparse=True)
    assert (np.diff(x[0]) >= 0).all()
    expansion = cp.generate_expansion(3, PRODUCT, normed=True)
    coefficients = fit_quadrature(expansion, x.copy(), w.copy(), 101325 + x[0] * x[1], retall=True)[1]
    assert np.linalg.norm(coefficients[1:]) == pytest.approx(PRODUCT_STD, rel=1e-6)


def unknown(order, dist, **options):
    rule = mlski.quadrature(order, dist, **options)
    known_rules._known.clear()
    return [each.copy() for each in rule]


def test_a_sorted_copy_of_a_scattered_rule_is_solved_for(installed):
    nodes, weights = unknown(5, SKEWED, rule="sobol")
    at = np.argsort(nodes[0])
    assert std_of_sum(SKEWED, 2, nodes[:, at], weights[at]) == pytest.approx(SKEWED_STD, rel=1e-8)


def test_a_rule_like_chaospys_is_solved_for_in_the_process_that_made_it(installed):
    rule = generate_quadrature(2, SKEWED, "genz_keister_scores", sparse=True)
    assert std_of_sum(SKEWED, 2, *rule, offset=1e9) == pytest.approx(SKEWED_STD, rel=1e-6)


def test_negative_weights_are_heeded(installed):
    """The rule is exact for degree 5, so the projection of a cubic onto quadratics is. Least squares misses it."""
    dist = cp.Iid(cp.Normal(0, 1), 4)
    nodes, weights = generate_quadrature(2, dist, "gaussian", sparse=True)
    nodes, weights = np.roll(nodes, 1, axis=1), np.roll(weights, 1)
    fitted = fit_quadrature(cp.generate_expansion(2, dist), nodes, weights, nodes[0] ** 3 + nodes[1] * nodes[2] ** 2)
    assert fitted(1, 2, 3, 4) == pytest.approx(3 * 1 + 2)


def test_a_singular_gram_matrix_does_not_blow_up(installed):
    nodes, weights = np.array([[0.0, -1, 1, -2, 2]]), np.array([0.7, 0.2, 0.2, -0.05, -0.05])
    assert weights @ nodes[0] ** 2 == pytest.approx(0)
    fitted = fit_quadrature(cp.monomial(2), nodes, weights, 3 * nodes[0] + 1e-3 * nodes[0] ** 3)
    assert fitted(1) == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(("rule", "order"), [("mlski", 2), ("kernel", 2), ("sobol", 4)])
def test_with_too_few_nodes_the_low_degrees_are_right_and_a_warning_says_so(installed, rule, order):
    nodes, weights = unknown(order, PRODUCT, rule=rule)
    expansion = cp.generate_expansion(6, PRODUCT, normed=True)[::-1]
    with pytest.warns(UserWarning, match=r"cannot tell \d+ of the 28 polynomials") as caught:
        fitted = fit_quadrature(expansion, nodes, weights, 101325 + nodes[0] * nodes[1])
    assert fitted(3, 4) == pytest.approx(101337, abs=0.01) and caught[0].filename == __file__


def test_a_polynomial_that_vanishes_at_the_nodes_is_left_out(installed):
    dist = cp.Iid(cp.Uniform(1, 2), 2)
    nodes, weights = (np.roll(each, 1, axis=-1) for each in generate_quadrature([2, 7], dist, "gaussian"))
    expansion = cp.generate_expansion(4, dist, normed=True)
    with pytest.warns(UserWarning, match="cannot tell 3 of"):
        _, coefficients = fit_quadrature(expansion, nodes, weights, np.abs(nodes[1] - 1.4), retall=True)
    assert np.abs(coefficients).max() < 1


def test_solving_takes_any_scale_any_outputs_and_an_expansion_without_a_constant(installed):
    dist = cp.J(cp.Normal(2e11, 1e10), cp.LogNormal(-7, 0.2))
    (nodes, weights), (x, w) = unknown(3, dist), generate_quadrature(4, dist, "gaussian")
    expansion, norms = cp.generate_expansion(3, dist, retall=True)
    values = np.multiply.outer(1e12 + nodes[0] * nodes[1], [[1, 2j], [3, 4]])
    values[5, 1, 1] = np.inf
    expected = np.multiply.outer(fit_quadrature(expansion, x, w, x[0] * x[1], 1)[1], [[1, 2j], [3, np.nan]])
    _, coefficients, at_nodes = fit_quadrature(expansion[1:], nodes, weights, values, 2, norms[1:])
    scale = np.sqrt(norms[1:, None, None])
    np.testing.assert_allclose(scale * coefficients, scale * expected[1:], atol=1)
    assert np.array_equal(at_nodes, expansion[1:](*nodes))


def test_an_expansion_in_too_many_variables_is_refused(installed):
    nodes, weights = mlski.quadrature(2, SQUARE)
    with pytest.raises(ValueError, match="3 variables, but the nodes have 2 rows"):
        fit_quadrature(cp.generate_expansion(1, cp.Iid(cp.Normal(0, 1), 3)), nodes, weights, nodes[0])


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
    assert std_of_sum(dist, 2, nodes, weights) == 0
    with pytest.warns(UserWarning, match="do not keep the expansion orthogonal"):
        assert std_of_sum(dist, 2, *generate_quadrature(0, dist, "gaussian", sparse)) == before > 1e4
