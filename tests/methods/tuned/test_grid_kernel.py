"""The paper's theorem: on a downward-closed set, sweeps of 1-D factors solve the dense kernel system."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.index_sets import downward_closure, is_downward_closed, largest_closed_subset
from mlski_plugin.inputs.marginals import Normal, Uniform
from mlski_plugin.methods.tuned.bases.functions import products
from mlski_plugin.methods.tuned.bases.newton import EXTRA_TERMS, leja_nodes
from mlski_plugin.methods.tuned.bases.polynomials import polynomials
from mlski_plugin.methods.tuned.fitting.gridded import GridKernel
from mlski_plugin.methods.tuned.fitting.growth import Growth
from precise import mp

BASES = {"uniform": polynomials(Uniform(), "linear"), "normal": polynomials(Normal(), "score")}


@st.composite
def index_sets(draw):
    dimension = draw(st.integers(1, 3))
    corner = st.lists(st.integers(0, (6, 3, 2)[dimension - 1]), min_size=dimension, max_size=dimension)
    corners = np.unique([[0] * dimension, *draw(st.lists(corner.filter(any), min_size=1, max_size=2))], axis=0)
    return downward_closure(corners.astype(np.uint8))


def solve(indices, kinds, rhos, gammas, seed):
    bases = [BASES[kind] for kind in kinds]
    nodes = [leja_nodes(basis, 4.0)[: top + 1] for basis, top in zip(bases, indices.max(axis=0))]
    values = np.random.default_rng(seed).uniform(-1, 1, (len(indices), 1))
    grid = Grid(indices, [np.ones(len(each), dtype=np.intp) for each in nodes])
    kernel = GridKernel(bases, nodes, grid, values, np.array(rhos), np.array(gammas))
    x = np.random.default_rng(seed).uniform(0, 1, (len(bases), 3))
    tables = [
        scale[:, None] * (newton.series @ basis.values(row, newton.series.shape[1]))
        for scale, newton, basis, row in zip(kernel.scales(), kernel.bases, bases, x)
    ]
    return kernel, nodes, values[:, 0], x, kernel.alpha[:, 0] @ products(tables, indices)


def legendre_terms(x, count):
    """The orthonormal polynomials on [0, 1], from Bonnet's recurrence."""
    t, found = 2 * mp.mpf(x) - 1, [mp.one, 2 * mp.mpf(x) - 1]
    for n in range(1, count - 1):
        found.append(((2 * n + 1) * t * found[n] - n * found[n - 1]) / (n + 1))
    return [mp.sqrt(2 * n + 1) * each for n, each in enumerate(found)]


@settings(max_examples=settings().max_examples // 2)
@given(index_sets(), st.data(), st.integers(0, 2**16))
def test_the_sweeps_equal_a_dense_solve(indices, data, seed):
    dimension = indices.shape[1]
    rhos, gammas = (
        data.draw(st.lists(st.floats(*bounds).map(lambda power: 10**power), min_size=dimension, max_size=dimension))
        for bounds in ((-4, -0.15), (-6, 2))
    )
    kernel, nodes, values, x, found = solve(indices, ["uniform"] * dimension, rhos, gammas, seed)
    with mp.workdps(120):
        factors = []
        for own, row, rho, gamma in zip(nodes, x, rhos, gammas):
            terms = [legendre_terms(each, len(own) + EXTRA_TERMS) for each in (*own, *row)]
            weights = [mp.sqrt(gamma * mp.mpf(rho) ** m) for m in range(len(terms[0]) - 1)]
            anchored = [[w * (a - b) for w, a, b in zip(weights, each[1:], terms[0][1:])] for each in terms]
            factors.append([[1 + mp.fdot(a, b) for b in anchored] for a in anchored])

        def covariances(first):
            return [mp.fprod(table[i][j] for table, i, j in zip(factors, first, index)) for index in indices.tolist()]

        matrix = mp.matrix([covariances(index) for index in indices.tolist()])
        multipliers = mp.lu_solve(matrix, mp.matrix(values.tolist()))
        expected = [mp.fdot(covariances([len(own) + at for own in nodes]), multipliers) for at in range(3)]
        misfit = len(values) * mp.log(mp.fdot(values.tolist(), multipliers)) / 2 + mp.log(mp.det(matrix)) / 2
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=0, atol=1e-10)
    assert kernel.misfit() == pytest.approx(float(misfit), rel=1e-10, abs=1e-9)


@given(index_sets(), st.data(), st.integers(0, 2**16))
def test_the_flat_limit_is_polynomial_interpolation(indices, data, seed):
    kinds = [data.draw(st.sampled_from(list(BASES))) for _ in indices.T]
    _, nodes, values, x, found = solve(indices, kinds, [1e-12] * len(kinds), [1.0] * len(kinds), seed)
    points = np.array([own[levels] for own, levels in zip(nodes, indices.T)])

    def monomials(at):
        return (at.T[:, None] ** indices).prod(axis=2)

    np.testing.assert_allclose(found, monomials(x) @ np.linalg.solve(monomials(points), values), rtol=0, atol=1e-7)


@given(index_sets(), st.integers(0, 2**16))
def test_tuning_raises_the_likelihood_and_keeps_the_coefficients_true(indices, seed):
    kinds = ["uniform"] * indices.shape[1]
    kernel, *_ = solve(indices, kinds, [0.03] * len(kinds), [1.0] * len(kinds), seed)
    for axis, lines in kernel.grid.raised_lines():
        before = kernel.misfit()
        kernel.tune(axis, lines)
        assert kernel.misfit() <= before + 1e-9
    np.testing.assert_allclose(
        kernel.alpha, solve(indices, kinds, kernel.rhos, kernel.gammas, seed)[0].alpha, rtol=1e-7
    )


@given(index_sets(), st.integers(1, 60), st.integers(0, 2**16))
def test_a_grown_set_is_downward_closed_and_keeps_off_failed_nodes(indices, count, seed):
    random = np.random.default_rng(seed)
    usable = largest_closed_subset(indices, np.arange(len(indices)) != random.integers(1, len(indices)))
    sizes = [-random.uniform(0.1, 2) * np.arange(9) for _ in indices.T]
    new = Growth(indices[usable], random.random(usable.sum()), sizes, indices[~usable]).take(count)
    assert is_downward_closed(np.vstack([indices[usable], new])) and len(new) <= count and (new < 9).all()
    assert not {*map(bytes, new)} & {*map(bytes, indices)}
    assert usable.sum() < len(indices) and (len(new) or indices.shape[1] == 1)
