"""Kriging's kernel, likelihood and errors, against integrals, differences and literal refits."""

import numpy as np
import pytest
from scipy import stats

from mlski_plugin.methods.kriging.jackknife import Candidate
from mlski_plugin.methods.kriging.kernel import Terms, paired
from mlski_plugin.methods.kriging.likelihood import Likelihood
from mlski_plugin.methods.kriging.process import Conditioned
from mlski_plugin.methods.kriging.warp import Warp

RANDOM = np.random.default_rng(0)
#: The last two features are the contrasts of one input's labels.
U, OWNERS = RANDOM.normal(size=(30, 4)), np.array([0, 1, 2, 2])
Y = stats.norm.cdf(np.abs(U[:, 0] + U[:, 1]) + U[:, 2] - 2)
LIKELIHOOD = Likelihood(U, OWNERS, Y)
VECTOR = LIKELIHOOD.start() + RANDOM.normal(0, 0.1, len(LIKELIHOOD.start()))
VECTOR[-2] = -6  # A nugget that matters.
PARAMETERS = LIKELIHOOD.parameters(VECTOR)


def differences(function, at, step=1e-5):
    return np.array([(function(at + each) - function(at - each)) / (2 * step) for each in step * np.eye(at.shape[-1])])


def covariance(kernel, nugget):
    """By the formulas of `kernel`."""
    z = (U + kernel.bends * 4 * (np.sqrt(1 + U**2 / 4) - 1)) @ kernel.axes
    gains = np.sqrt(1 + kernel.curvature**2 * (z**2).sum(axis=1))[:, None]
    s = np.column_stack([z, np.full(len(z), 1 / kernel.curvature)]) / gains
    terms = Terms(((s[:, None] - s) ** 2).sum(axis=2), kernel.rate)
    return 1 + gains * gains.T * (terms.smooth + kernel.share * terms.rough) + nugget * np.eye(len(U))


@pytest.mark.parametrize("r", [0, 0.3, 2, 9])
def test_the_terms_are_a_gaussian_and_materns_kernel_averaged_over_scales(r):
    scales, a, terms = stats.gamma(8, scale=1 / 8), 5**0.5 * 1.7 * r, Terms(np.array([r * r]), 1.7)
    assert terms.smooth == pytest.approx(scales.expect(lambda s: np.exp(-s * r * r / 2)))
    assert terms.rough == pytest.approx(scales.expect(lambda s: (1 + s * a + (s * a) ** 2 / 3) * np.exp(-s * a)))


def test_a_warp_may_be_the_logarithm():
    values, warp = np.array([2.0, 3, 50]), Warp(np.log(25))
    assert (t := warp.forward((values - 2) / 48)) == pytest.approx(np.log(values / 2) / np.log(25))
    assert 2 + 48 * warp.backward(t) == pytest.approx(values)
    assert 48 * warp.slope(t) == pytest.approx(values * np.log(25))


def test_the_cost_is_the_likelihood_of_the_values_and_has_its_gradient():
    def literal(vector):
        kernel, warp, nugget = LIKELIHOOD.parameters(vector)
        matrix, t = covariance(kernel, nugget), warp.forward(Y) - warp.forward(Y).mean()
        law = stats.multivariate_normal(cov=matrix * (t @ np.linalg.solve(matrix, t)) / len(t))
        slopes = warp.slope(warp.forward(Y.clip(*np.sort(Y)[[1, -2]])))
        return np.log(slopes).sum() - law.logpdf(t) + LIKELIHOOD._prior(vector)[0]

    assert LIKELIHOOD.cost(VECTOR)[1] == pytest.approx(differences(literal, VECTOR), abs=1e-5)
    change = LIKELIHOOD.cost(VECTOR + 0.2)[0] - LIKELIHOOD.cost(VECTOR)[0]
    assert change == pytest.approx(literal(VECTOR + 0.2) - literal(VECTOR))


def test_leaving_one_out_equals_a_fit_without_it():
    conditioned, (kernel, warp, nugget) = Conditioned(PARAMETERS, U, Y, 0 * Y), PARAMETERS
    matrix, t = covariance(kernel, nugget), warp.forward(Y) - conditioned.process.centre
    assert conditioned.leave_one_out()[0] == pytest.approx(
        t[0] - matrix[0, 1:] @ np.linalg.solve(matrix[1:, 1:], t[1:])
    )


def test_gradients_equal_differences():
    process, u = Conditioned(PARAMETERS, U, Y, 0 * Y).process, RANDOM.normal(size=(700, 4))
    assert process.gradients(u) == pytest.approx(differences(process.values, u), rel=1e-6, abs=1e-7)
    assert np.matmul(*paired(u[:2], U)) == pytest.approx(((u[:2, None] - U) ** 2).sum(axis=2))


@pytest.mark.parametrize("outer", [lambda t: -1 - t, np.exp], ids=["plain", "skewed"])
def test_it_follows_an_oblique_kink_and_knows_its_error(outer):
    u, other = np.split(np.random.default_rng(1).normal(size=(1080, 3)), [80])
    values, truth = (outer(np.abs(each @ [0.6, -0.6, 0])) for each in (u, other))
    fit = Candidate(u, np.arange(3), values).with_errors(32)
    misses, errors = np.abs(fit.values(other) - truth), np.sqrt(np.mean(fit.draws(other) ** 2, axis=1))
    assert np.sqrt(np.mean(misses**2)) < 0.02 * truth.std()
    assert np.mean(misses < 2 * errors) > 0.8 and np.median(errors / misses) < 10


def test_it_finds_the_smooth_function_under_a_plateau():
    u, other = np.split(np.random.default_rng(1).normal(size=(1060, 3)), [60])
    fit = Candidate(u, np.arange(3), u.sum(axis=1).clip(-0.5, 1.5)).fit
    assert fit.values(other) == pytest.approx(other.sum(axis=1).clip(-0.5, 1.5), abs=5e-3)


def test_it_goes_on_growing_far_beyond_the_runs():
    u = np.random.default_rng(1).normal(size=(60, 2))
    fit = Candidate(u, np.arange(2), np.abs(u[:, 0] + u[:, 1] - 0.5)).fit
    assert fit.values(np.array([[4.0, 4], [-4, -4]])) == pytest.approx([7.5, 8.5], rel=0.1)


def test_the_order_of_labels_does_not_matter():
    """Another order turns their contrasts."""
    turned = np.column_stack([U[:, :2], U[:, 2:] @ [[0.6, 0.8], [0.8, -0.6]]])
    assert Candidate(turned, OWNERS, Y).predicted == pytest.approx(Candidate(U, OWNERS, Y).predicted, abs=1e-4)


def test_one_run_alone_may_differ():
    """The fold without it sees a constant."""
    fit = Candidate(U, OWNERS, 5.0 * (np.arange(len(U)) == 7)).with_errors(32)
    assert np.sqrt(np.mean(fit.draws(U[7:8]) ** 2)) > 1
