"""A network's derivatives and training steps, against differences and dense formulas."""

import numpy as np
import pytest

from mlski_plugin.methods.network import training
from mlski_plugin.methods.network.ensemble import Ensemble
from mlski_plugin.methods.network.layers import Pass
from mlski_plugin.methods.network.training import Network

RANDOM = np.random.default_rng(0)
NETWORK = Network.random(np.arange(2), 0)
WEIGHTS, U = RANDOM.normal(0, 0.5, len(NETWORK.weights)), RANDOM.normal(size=(7, 2))


def test_the_value_is_the_stated_formula():
    first, second, last = np.split(WEIGHTS, [3 * 12, 3 * 12 + 15 * 6])
    units = np.column_stack([np.ones(7), U])
    for matrix in (first.reshape(3, 12), second.reshape(15, 6)):
        units = np.hstack([units, units @ matrix / (1 + np.exp(-units @ matrix))])
    assert Pass(WEIGHTS, U).values == pytest.approx(units @ last)


def test_the_derivatives_equal_differences():
    def slopes(function, at, steps):
        return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * steps])

    by_weights = slopes(lambda weights: Pass(weights, U).values, WEIGHTS, np.eye(len(WEIGHTS)))
    assert Pass(WEIGHTS, U).jacobian() == pytest.approx(by_weights, abs=1e-7)
    assert Pass(WEIGHTS, U).gradient() == pytest.approx(
        slopes(lambda u: Pass(WEIGHTS, u).values, U, np.eye(2)), abs=1e-7
    )


@pytest.mark.parametrize("runs", [30, 200], ids=["fewer runs than weights", "more"])
def test_a_step_and_the_determined_shares_equal_the_textbook_ones(runs):
    u, y, noise, damping = RANDOM.normal(size=(runs, 2)), RANDOM.normal(size=runs), 0.01, 0.7
    at, precision = Pass(NETWORK.weights, u), 1 / NETWORK.variances[NETWORK.groups]
    linear, curvature = (
        training._Linearised(NETWORK, at, training.Targets(y, y)),
        at.jacobian() @ at.jacobian().T / noise,
    )
    downhill = at.jacobian() @ (y - at.values) / noise - precision * NETWORK.weights
    step = np.linalg.solve(curvature + (1 + damping) * np.diag(precision), downhill)
    assert linear.step(noise, damping) * linear.deviations == pytest.approx(step, abs=1e-7)
    shares = 1 - precision * np.linalg.inv(curvature + np.diag(precision)).diagonal()
    assert linear.determined(noise) == pytest.approx(shares, abs=1e-7)


@pytest.mark.parametrize("logarithm", [False, True])
def test_an_ensemble_follows_an_oblique_kink_and_knows_its_error(logarithm):
    u, other = np.split(np.random.default_rng(1).normal(size=(1080, 3)), [80])
    values, truth = (-1 - np.abs(each @ [1, -1, 0]) for each in (u, other))
    ensemble, unseen = Ensemble.trained(u, np.arange(3), values, logarithm)
    error = np.std(ensemble.values(other) - truth)
    assert error < 0.1 * truth.std() and 0.3 < np.std(unseen - values) / error < 5
    assert np.std(ensemble.values(u) - values) < np.std(unseen - values) / 2
