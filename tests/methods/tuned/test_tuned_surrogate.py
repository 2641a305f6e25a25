"""A tuned surrogate is a full one, on every kind of input and output."""

import json
import tracemalloc
from pathlib import Path

import chaospy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.tuned.process import posterior
from mlski_registry.testing import cases
from mlski_registry.testing.properties import reference_rule
from mlski_registry.testing.strategies import Case, Input

few = settings(max_examples=max(settings().max_examples // 4, 1))
pytestmark = [
    pytest.mark.filterwarnings("ignore:these Sobol' indices are unreliable"),
    pytest.mark.usefixtures("without_kriging"),
]


def standardised(case):
    laws = [each.standard() for each in case.inputs]
    centres = np.array([[each.shift + each.scale * law.mean()] for each, law in zip(case.inputs, laws)])
    return lambda x: (x - centres) / np.array([[each.scale * law.std()] for each, law in zip(case.inputs, laws)])


def tuned(case, positive):
    """A smooth model, which in its positive form is close to a product and so takes a trend."""
    standard, rates = standardised(case), np.random.default_rng(case.seed).uniform(0.2, 0.6, len(case.inputs))

    def model(x):
        u = np.tanh(standard(x) / 3) * 3
        return np.exp(rates @ np.cos(u) * 3) * (1 + 0.01 * np.sin(u.prod(axis=0))) if positive else np.sin(rates @ u)

    return model, mlski.adapt(model, case.dist, rtol=0, max_evaluations=40, vectorized=True)


@few
@given(cases(max_dimension=2), st.booleans())
def test_statistics_equal_brute_force_integration(case, positive):
    (_, surrogate), (points, weights) = tuned(case, positive), zip(*map(reference_rule, case.inputs))
    mesh = np.meshgrid(*(each.shift + each.scale * x for each, x in zip(case.inputs, points)), indexing="ij")
    values, mass = surrogate(mesh), np.prod(np.meshgrid(*weights, indexing="ij"), axis=0)
    centred = values - (mass * values).sum()
    variance = (mass * centred**2).sum()
    assert surrogate.mean() == pytest.approx((mass * values).sum(), abs=1e-6 * variance**0.5 + 1e-11 * values.max())
    # The reference stops at 7σ.
    assert surrogate.variance() == pytest.approx(variance, rel=1e-4, abs=1e-20)
    if len(points) == 2:
        first = (
            np.array([weights[0] @ (centred @ weights[1]) ** 2, weights[1] @ (weights[0] @ centred) ** 2]) / variance
        )
        np.testing.assert_allclose(surrogate.sobol_first(), first, rtol=0, atol=1e-4)
        np.testing.assert_allclose(surrogate.sobol_total(), 1 - first[::-1], rtol=0, atol=1e-4)
        assert surrogate.sobol_second()[0, 1] == pytest.approx(1 - first.sum(), abs=1e-4)


@few
@given(cases("continuous"), st.booleans())
@example(Case(0, (Input("beta", (8.0, 1.0), 0.0, 1.0), *[Input("uniform", (), 0.0, 1.0)] * 2), {}, 1), True)
def test_clean_runs_are_interpolated_also_beside_the_nodes(case, positive):
    model, surrogate = tuned(case, positive)
    nodes, size = surrogate.nodes, np.ptp(surrogate.values)
    beside = nodes + 1e-7 * (nodes[:, ::-1] - nodes)
    assert surrogate.noise == 0
    np.testing.assert_allclose(surrogate(nodes), model(nodes), rtol=0, atol=1e-9 * size)
    np.testing.assert_allclose(surrogate(beside), model(beside), rtol=0, atol=1e-5 * size)
    assert surrogate.uncertainty(nodes).max() < 1e-8 * size

    x = case.dist.inv(np.random.default_rng(case.seed).uniform(0.1, 0.9, (len(nodes), 5)))
    scales = np.array([each.scale for each in case.inputs])
    for gradient, step in zip(surrogate.gradient(x) * scales[:, None], 1e-6 * np.diag(scales)):
        expected = (surrogate(x + step[:, None]) - surrogate(x - step[:, None])) / 2e-6
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5 * size)


@settings(few, max_examples=max(few.max_examples // 2, 1))
@given(st.floats(-6, 6), st.floats(-100, 100), st.floats(-30, 30), st.sampled_from([-1, 1]))
@pytest.mark.slow
def test_results_do_not_depend_on_units(power, origin, output_power, sign):
    def study(scale, shift, unit):
        def model(x):
            u = (x - shift) / scale
            return unit * np.exp(u[0] / 2) / (1 + u[1] ** 2 + u[2] / 3)

        dist = [stats.norm(shift, scale), (shift, shift + scale), stats.gamma(3, shift, scale)]
        s = mlski.adapt(model, dist, rtol=0, max_evaluations=50, vectorized=True)
        return [s.mean() / unit, s.variance() / unit**2, s.error / abs(unit), *s.sobol_total()], (
            s.nodes - shift
        ) / scale

    (found, nodes), (expected, plain) = study(10**power, origin * 10**power, sign * 10**output_power), study(1, 0, 1)
    np.testing.assert_allclose(nodes, plain, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_all_indices_of_a_product_with_a_trend():
    sigmas = np.array([0.2, 0.5, 1.0, 0.3])
    surrogate, shares = mlski.adapt(np.prod, list(map(stats.lognorm, sigmas))), np.expm1(sigmas**2)
    total = np.prod(1 + shares) - 1
    assert surrogate.evaluations < 100 and surrogate.mean() == pytest.approx(np.exp(sigmas @ sigmas / 2), rel=1e-9)
    np.testing.assert_allclose(surrogate.sobol_first(), shares / total, rtol=1e-6)
    np.testing.assert_allclose(surrogate.sobol_total(), shares / (1 + shares) * (total + 1) / total, rtol=1e-6)
    np.testing.assert_allclose(surrogate.sobol_second(), np.outer(shares, shares) / total * (1 - np.eye(4)), rtol=1e-6)
    powers = [
        mlski.adapt(lambda x: np.prod(x**0.7), list(map(stats.lognorm, sigmas)), logarithm=each, max_evaluations=40)
        for each in (True, False)
    ]
    assert 1e3 * powers[0].error < powers[1].error


@pytest.mark.parametrize(("shape", "unit"), [((), 3 + 4j), ((2, 1), 1), ((3, 4), 1j), ((150,), 1)])
def test_outputs_of_any_shape(shape, unit):
    factors = unit * np.arange(1, 1 + np.prod(shape)).reshape(shape)
    dist, x = cp.Iid(cp.Uniform(), 2), np.linspace(0, 1, 10).reshape(2, 5)
    surrogate = mlski.adapt(lambda x: factors * x[0] ** 2 + 7, dist)
    np.testing.assert_allclose(surrogate(x), np.multiply.outer(x[0] ** 2, factors) + 7, atol=1e-7)
    np.testing.assert_allclose(surrogate.gradient(x)[0], np.multiply.outer(2 * x[0], factors), atol=1e-6)
    np.testing.assert_allclose(surrogate.variance(), np.abs(factors) ** 2 * 4 / 45)
    np.testing.assert_allclose(surrogate.sobol_total()[0], 1)
    np.testing.assert_allclose(surrogate.to_pce(cp.generate_expansion(2, dist))(0.5, 0.1), factors / 4 + 7)
    for one in (surrogate.mean(), surrogate.error, surrogate.noise, surrogate.uncertainty(x[:, 0])):
        assert np.shape(one) == shape
    assert surrogate(x[:, :0]).shape == (0, *shape) and surrogate.sobol_second().shape == (2, 2, *shape)


def test_the_projection_of_a_trend_is_exact():
    dist = cp.J(cp.Uniform(-1, 2), cp.Normal(1, 0.5))
    surrogate, expansion = mlski.adapt(lambda x: np.exp(x[0] - x[1]), dist), cp.generate_expansion(3, dist)
    nodes, weights = cp.generate_quadrature(20, dist, rule="gaussian")
    expected, coefficients = cp.fit_quadrature(expansion, nodes, weights, np.exp(nodes[0] - nodes[1]), retall=True)
    np.testing.assert_allclose(surrogate._fit.coefficients_in(expansion), coefficients, atol=1e-7)
    np.testing.assert_allclose(surrogate.to_pce(expansion)(*nodes[:, ::40]), expected(*nodes[:, ::40]), atol=1e-7)


def test_a_copula_beside_a_discrete_input(tmp_path):
    dist = [cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0), stats.binom(3, 0.5)]
    surrogate = mlski.adapt(lambda x: x[0] * x[1] + x[2], dist, max_evaluations=96, vectorized=True)
    assert abs(surrogate.mean() - (np.pi**2 / 3 - 1.5)) < surrogate.error < 1e-2
    np.testing.assert_allclose(surrogate.gradient([0.4, 0.6, 1]), [0.6, 0.4, np.nan], atol=0.03)
    surrogate.save(tmp_path / "s")
    assert mlski.load(tmp_path / "s").variance() == surrogate.variance()
    assert mlski.load(tmp_path / "s", dist=dist)([0.4, 0.6, 1]) == surrogate([0.4, 0.6, 1])


@pytest.mark.parametrize(
    "make", [lambda model: mlski.adapt(model, 3, max_evaluations=60), lambda model: mlski.fit(model, 3, 3)]
)
def test_two_standard_errors_mostly_cover_the_model_and_are_not_idle(make):
    def model(x):
        return np.array(
            [np.sin(3 * x[0] * x[1] + x[2] ** 2), np.hypot(x[0] + 0.2, x[1] - x[2]), np.tanh(x[0] + 2 * x[1] - x[2])]
        )

    surrogate, x = make(model), np.random.default_rng(0).random((3, 2000))
    misses, standard = np.abs(surrogate(x) - model(x).T), surrogate.uncertainty(x)
    assert (
        np.mean(misses < 2 * standard) > 0.75 and (np.median(standard, axis=0) < 30 * np.median(misses, axis=0)).all()
    )


@pytest.mark.slow
def test_a_field_takes_at_most_four_times_its_size():
    times = np.linspace(0, 1, 100_000)
    tracemalloc.start()
    try:
        surrogate = mlski.adapt(lambda x: np.sin(x[0] * times + x[1]), 2, rtol=0, max_evaluations=64)
        assert surrogate.sobol_total().shape == (2, 100_000)
        assert tracemalloc.get_traced_memory()[1] < 4 * surrogate.values.nbytes
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(surrogate([0.3, 0.8]), np.sin(0.3 * times + 0.8), atol=1e-6)


def test_a_file_of_format_2_opens_without_fitting(monkeypatch):
    monkeypatch.setattr(posterior, "_decompose", None)
    folder = Path(__file__).parents[2] / "fixtures"
    surrogate, expected = mlski.load(folder / "format2_tuned.mlski"), json.loads((folder / "format2.json").read_text())
    x = expected["x"]
    found = [surrogate(x), surrogate.uncertainty(x), surrogate.mean(), surrogate.variance(), surrogate.sobol_total()[0]]
    np.testing.assert_allclose(found, expected["results"], rtol=1e-8)
