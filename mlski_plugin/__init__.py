"""Multilevel sparse-grid interpolation and quadrature with Gaussian kernels, for uncertainty quantification.

The names in ``__all__`` are the public interface. Everything in a submodule is free to change.
"""

from mlski_plugin.api import Integral, count_nodes, fit, integrate, kernel_rule, quadrature
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.comparison.compare import compare
from mlski_plugin.comparison.problems import Problem
from mlski_plugin.comparison.result import Comparison
from mlski_plugin.methods.loading import load
from mlski_plugin.methods.multilevel.backend import sparse_grid_backends
from mlski_plugin.models.failures import ModelError
from mlski_plugin.reports.plots import (
    plot_band,
    plot_convergence,
    plot_cross_validation,
    plot_density,
    plot_history,
    plot_main_effect,
    plot_nodes,
    plot_sobol,
    plot_sobol_series,
)
from mlski_plugin.studies.adapt import adapt
from mlski_plugin.studies.earlier_runs import fit_runs
from mlski_plugin.studies.study import Study
from mlski_plugin.surrogates.surrogate import Surrogate
from mlski_registry import install, uninstall

__version__ = "0.1.0"

__all__ = [
    "Basis",
    "Comparison",
    "Integral",
    "ModelError",
    "Problem",
    "Study",
    "Surrogate",
    "adapt",
    "compare",
    "count_nodes",
    "fit",
    "fit_runs",
    "install",
    "integrate",
    "kernel_rule",
    "load",
    "plot_band",
    "plot_convergence",
    "plot_cross_validation",
    "plot_density",
    "plot_history",
    "plot_main_effect",
    "plot_nodes",
    "plot_sobol",
    "plot_sobol_series",
    "quadrature",
    "sparse_grid_backends",
    "uninstall",
]
