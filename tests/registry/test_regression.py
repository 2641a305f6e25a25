"""``chaospy.fit_regression`` on nodes that reach far into the tails."""

import warnings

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
