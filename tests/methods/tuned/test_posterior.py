"""The posterior, which works on a factor of the kernel, against the dense textbook formulas."""

import numpy as np
import pytest
from scipy import stats

from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.methods.tuned.process.posterior import Posterior
from mlski_plugin.methods.tuned.process.tuning import Tuning

KERNEL = Tuning.initial(read_inputs([stats.norm(), (0, 1), stats.gamma(3)])).plain


class Dense:
    def __init__(self, runs, noise):
        random = np.random.default_rng(runs)
        x = np.array([random.normal(size=runs), random.random(runs), random.gamma(3, size=runs)])
        self.y = np.sin(x[0]) * x[1] + 0.1 * x[2] + random.normal(0, noise, runs)
        self.posterior = Posterior(KERNEL, x)
        self.solution = self.posterior.solve(self.y[:, None])
        self.centred, self.nugget = self.y - self.solution.centre, self.solution.nugget[0]
        self.features, self.prior = KERNEL.features(self.posterior.indices, x), self.posterior.variances
        self.kernel = self.features.T @ (self.prior[:, None] * self.features)
        self.matrix = self.kernel + self.nugget**2 * np.eye(runs)
        cross = self.prior[:, None] * self.features
        self.mean = cross @ np.linalg.solve(self.matrix, self.centred)
        self.covariance = np.diag(self.prior) - cross @ np.linalg.solve(self.matrix, cross.T)


@pytest.fixture(scope="module", params=[(12, 0), (70, 0.1)], ids=["clean", "noisy"])
def dense(request):
    found = Dense(*request.param)
    assert found.solution.noise[0] == pytest.approx(request.param[1], rel=0.3)
    return found


def test_the_mean_of_the_coefficients(dense):
    assert dense.posterior.coefficients(dense.solution)[:, 0] == pytest.approx(dense.mean, abs=1e-9)


def test_their_covariance(dense):
    posterior = dense.posterior
    factor = posterior.roots[:, None] * posterior.unexplained(np.eye(len(dense.prior)), dense.nugget)
    np.testing.assert_allclose(factor @ factor.T, dense.covariance, atol=1e-10)
    shares = posterior.determined(dense.solution.nugget)[:, 0]
    assert shares == pytest.approx(1 - dense.covariance.diagonal() / dense.prior, abs=1e-7)


def test_the_scale_is_the_most_likely_and_the_misfit_is_its_likelihood(dense):
    def misfit(scale):
        return -stats.multivariate_normal(cov=scale**2 * dense.matrix).logpdf(dense.centred)

    scale, constant = dense.solution.scale[0], len(dense.y) * (1 + np.log(2 * np.pi)) / 2
    assert misfit(scale) < min(misfit(0.99 * scale), misfit(1.01 * scale))
    # Noise is charged 2, so that it needs some evidence.
    assert dense.solution.misfit[0] - 2 * bool(dense.solution.rung[0]) == pytest.approx(misfit(scale) - constant)


def test_leaving_one_out_equals_fitting_without_it(dense):
    residuals, scores = (each[:, 0] for each in dense.posterior.leave_one_out(dense.solution))
    for run in (0, 5, 11):
        others = np.arange(len(dense.y)) != run
        weights = np.linalg.solve(dense.matrix[np.ix_(others, others)], dense.matrix[others, run])
        assert residuals[run] == pytest.approx(dense.centred[run] - weights @ dense.centred[others])
        variance = dense.matrix[run, run] - weights @ dense.matrix[others, run]
        assert scores[run] == pytest.approx(residuals[run] / variance**0.5)
