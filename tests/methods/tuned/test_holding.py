"""No statistic of a tuned fit is ruled by what it does where it has no runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SKEWED = stats.lognorm(0.5)
UNBOUNDED = {
    "normal": stats.norm(1, 1),
    "log-normal": SKEWED,
    "gamma": stats.gamma(2),
    "Gumbel": stats.gumbel_l(),
    "Laplace": stats.laplace(),
    "Student": stats.t(5),
    "Pareto": stats.pareto(6),
    "Weibull": stats.weibull_min(0.8),
    "geometric": stats.geom(0.2),
}
SLOW, QUICK = pytest.mark.slow, ("log-normal", "geometric")
BOUNDED = [np.sin, np.tanh, lambda u: 2 + np.cos(u), lambda u: np.exp(-u * u), lambda u: 1 / (1 + u * u)]


def rule(laws, count=601):
    """The trapezoidal rule in the normal scores, or the atoms."""

    def one(law):
        if hasattr(law.dist, "pmf"):
            return np.arange(200.0), law.pmf(np.arange(200))
        z = np.linspace(-9, 9, count)
        return np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z))), np.exp(-z * z / 2)

    points, weights = (np.array(np.meshgrid(*each)).reshape(len(laws), -1) for each in zip(*map(one, laws)))
    return points, weights.prod(axis=0) / weights.prod(axis=0).sum()


def moments(function, laws, count=601):
    points, weights = rule(laws, count)
    mean = weights @ (values := function(points))
    return mean, weights @ (values - mean) ** 2


def from_sample(model, laws, count=60, seed=1):
    random = np.random.default_rng(seed)
    points = np.unique([law.rvs(count, random_state=random) for law in laws], axis=1)
    return mlski.fit_runs(points, model(points), laws)


def adapted(model, laws, count=60, seed=None):
    return mlski.adapt(model, laws, max_evaluations=count, vectorized=True)


@pytest.mark.parametrize("make", [adapted, from_sample])
@pytest.mark.parametrize("name", [pytest.param(each, marks=[SLOW] * (each not in QUICK)) for each in UNBOUNDED])
@settings(max_examples=max(settings().max_examples // 25, 2), derandomize=True, deadline=None)
@given(shape=st.sampled_from(BOUNDED), rate=st.floats(0.2, 0.5), seed=st.integers(0, 99))
def test_a_bounded_smooth_model_of_any_unbounded_input(name, make, shape, rate, seed):
    law = UNBOUNDED[name]

    def model(x):
        return shape(rate * x[0] / law.std())

    s, (mean, variance) = make(model, [law], seed=seed), moments(model, [law])
    # Sixty random runs leave a few percent of the probability outside their range.
    share = 1e-3 if make is adapted else 0.05
    assert abs(s.mean() - mean) < share * variance**0.5 and abs(s.variance() - variance) < 2 * share * variance


@pytest.mark.parametrize("make", [adapted, from_sample])
@pytest.mark.parametrize(
    ("model", "laws"),
    [
        (lambda x: np.sin(x[0] / 2), [SKEWED]),
        (lambda x: np.sin((x[0] + x[1]) / 2), [SKEWED] * 2),
        pytest.param(lambda x: np.tanh(x[0] * x[1] / 3), [SKEWED] * 2, marks=SLOW),
        pytest.param(lambda x: np.sin(x[0] / 2) + x[1] ** 2, [SKEWED] * 2, marks=SLOW),
        pytest.param(lambda x: np.tanh(x[0] * x[1] / 3), [stats.pareto(6), stats.poisson(4)], marks=SLOW),
    ],
)
def test_the_errors_cover_what_lies_beyond_a_hold(make, model, laws):
    s, (mean, variance) = make(model, laws, 80), moments(model, laws)
    assert abs(s.mean() - mean) < s.error and abs(s.variance() - variance) < min(s.variance_error, variance / 4)


@pytest.mark.parametrize("make", [adapted, from_sample])
@pytest.mark.parametrize(
    ("model", "law", "variance"),
    [
        (lambda x: x[0] ** 2 - 1, SKEWED, np.exp(2) - np.exp(1)),
        (lambda x: x[0] ** 3 - 1, SKEWED, np.exp(4.5) - np.exp(2.25)),
        pytest.param(lambda x: np.exp(2 * x[0]), stats.norm(), np.exp(8) - np.exp(4), marks=SLOW),
        pytest.param(lambda x: x[0] ** 2 - 1, stats.t(5), 25 - 25 / 9, marks=SLOW),
    ],
)
def test_a_model_that_does_grow_keeps_its_variance(make, model, law, variance):
    assert make(model, [law], 50).variance() == pytest.approx(variance, rel=2e-6)


def test_a_runaway_beyond_the_runs_does_not_pass_for_the_models_growth():
    laws = [stats.lognorm(1), stats.norm(1, 1)]
    s = adapted(lambda x: np.sin(x[0] / 2) + x[1] ** 2, laws, 80)
    assert abs(s.variance() - 6 - moments(lambda x: np.sin(x[0] / 2), laws[:1], 20001)[1]) < s.variance_error < 1


def test_a_large_output_that_ignores_an_input_keeps_its_errors_small():
    s = from_sample(lambda x: 1e12 * x[0] * x[1], [stats.norm()] * 3, 30)
    assert abs(s.variance() - 1e24) < s.variance_error < 1e18


def test_six_printed_digits_do_not_pass_for_a_runaway():
    s = from_sample(lambda x: [float(f"{each:.5e}") for each in x[0] ** 2], [SKEWED])
    assert s.variance() == pytest.approx(np.exp(2) - np.exp(1), rel=1e-3)


@SLOW
def test_a_held_fit_is_one_function_in_every_statistic_and_in_its_file(tmp_path):
    rates, laws = np.linspace(0.3, 0.5, 7), [SKEWED] * 2
    s = from_sample(lambda x: np.c_[x[0] ** 2, np.sin(np.outer(x[0] + x[1], rates))], laws, 80)
    assert any(each.hold is not None for series in s._fit._series for each in series.functions)
    assert s.variance()[0] == pytest.approx(np.exp(2) - np.exp(1), rel=1e-6), "x² is not held with the sines"
    np.testing.assert_allclose([s.mean(), s.variance()], moments(s, laws, 289), rtol=2e-4)
    x, step = np.array([[1.0, 90.0], [2.0, 1.0]]), np.array([[1e-5], [0]])
    np.testing.assert_allclose(s.gradient(x)[0], (s(x + step) - s(x - step)) / 2e-5, rtol=1e-5, atol=1e-7)
    s.save(tmp_path / "held")
    loaded = mlski.load(tmp_path / "held")
    np.testing.assert_array_equal([*loaded(x), loaded.variance()], [*s(x), s.variance()])
