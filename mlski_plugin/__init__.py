"""Multilevel sparse-grid interpolation and quadrature with Gaussian kernels, for uncertainty quantification.

The names in ``__all__`` are the public interface. Everything in a submodule is free to change.
"""

from mlski_plugin.api import Integral, count_nodes, fit, integrate, quadrature
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.rules import sparse_grid_backends
from mlski_plugin.running import ModelError
from mlski_plugin.surrogate import Surrogate
from mlski_registry import install, uninstall

__version__ = "0.1.0"

__all__ = [
    "Basis",
    "Integral",
    "ModelError",
    "Surrogate",
    "count_nodes",
    "fit",
    "install",
    "integrate",
    "quadrature",
    "sparse_grid_backends",
    "uninstall",
]
