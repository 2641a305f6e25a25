"""Interpolation at every node, in a form that a look-up cannot pass."""

from unittest import mock

import numpy as np

from mlski_plugin.jit.codegen import LANES
from mlski_plugin.methods.multilevel.interpolant.evaluation import _SharedAxes


def computed_at_nodes(self, nodes):
    """The 1-D functions from the code that serves all other points, at the nodes' own coordinates."""
    functions = self.functions
    x = functions.basis.nodes(functions.top)[..., np.pad(nodes, (0, -len(nodes) % LANES))]
    out = np.empty((functions.size, x.shape[-1]))
    functions.write(x, out)
    return out[:, : len(nodes)]


def assert_interpolates(surrogate, values, atol=1e-8, rtol=0):
    """At a node the evaluator takes the 1-D functions from a table. So it is checked without that table too."""
    np.testing.assert_allclose(surrogate(surrogate.nodes), values, rtol=rtol, atol=atol)
    with mock.patch.object(_SharedAxes, "at_nodes", computed_at_nodes):
        np.testing.assert_allclose(surrogate(surrogate.nodes), values, rtol=rtol, atol=atol)
