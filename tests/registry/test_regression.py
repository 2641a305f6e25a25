"""``chaospy.fit_regression`` on nodes that reach far into the tails."""

import warnings
from importlib import import_module

import chaospy
import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_registry import known_rules

NORMAL = chaospy.Normal(0, 1)
CUBICS = chaospy.generate_expansion(3, NORMAL)


@pytest.mark.parametrize("origin", ["this process", "shuffled", "another process"])
def test_a_fit_that_the_outer_nodes_bend_draws_a_warning_whose_advice_works(installed, origin):
    nodes, weights = chaospy.generate_quadrature(4, NORMAL, rule="mlski")
    assert chaospy.E(chaospy.fit_quadrature(CUBICS, nodes, weights, np.exp(nodes[0])), NORMAL) == pytest.approx(
        np.exp(0.5), rel=1e-3
    )
    if origin == "shuffled":
        nodes = np.random.default_rng(0).permutation(nodes, axis=1)
    elif origin == "another process":
        known_rules._known.clear()
    with pytest.warns(UserWarning, match="counts all nodes alike.*fit_quadrature") as caught:
        chaospy.fit_regression(CUBICS, nodes, np.exp(nodes[0]))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("retall", [0, 1, 2])
def test_sound_fits_are_chaospys_own_and_silent(retall):
    nodes, sample = mlski.quadrature(4, NORMAL)[0][0], NORMAL.sample(31, rule="sobol")
    for x, y in ((nodes, nodes**3 + 5), (sample, np.exp(sample))):
        expected = chaospy.fit_regression(CUBICS, x, y, retall=retall)
        mlski.install()
        try:
            with warnings.catch_warnings(action="error", category=UserWarning):
                assert repr(chaospy.fit_regression(CUBICS, x, y, retall=retall)) == repr(expected)
        finally:
            mlski.uninstall()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("sampler", ["sobol", "morris"])
def test_salibs_samples_are_not_taken_for_a_rule(installed, sampler):
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3}
    expansion = chaospy.generate_expansion(1, chaospy.Iid(chaospy.Uniform(0, 1), 3))
    for seed in range(8):
        x = import_module(f"SALib.sample.{sampler}").sample(problem, 8, seed=seed).T
        chaospy.fit_regression(expansion, x, np.exp(3 * x[0] * x[1]))


def test_a_grid_of_several_inputs_from_another_process_draws_the_warning(installed):
    dist = chaospy.Iid(NORMAL, 2)
    nodes, _ = mlski.quadrature(3, dist)
    known_rules._known.clear()
    with pytest.warns(UserWarning, match="counts all nodes alike"):
        chaospy.fit_regression(chaospy.generate_expansion(2, dist), nodes, np.exp(nodes[0]))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_ridge_is_not_taken_for_a_bend_but_does_not_hide_one(installed):
    ridge = pytest.importorskip("sklearn.linear_model").Ridge(alpha=100, fit_intercept=False)
    nodes = mlski.quadrature(4, NORMAL)[0][0]
    chaospy.fit_regression(CUBICS, nodes, nodes**3 + 5, model=ridge)
    with pytest.warns(UserWarning, match="counts all nodes alike"):
        chaospy.fit_regression(CUBICS, nodes, np.exp(nodes), model=ridge)
