"""Multilevel sparse-grid interpolation and quadrature with Gaussian kernels, for uncertainty quantification.

The names in ``__all__`` are the public interface. Everything in a submodule is free to change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mlski_plugin.support.version import __version__ as __version__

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
    "from_samples",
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

#: A name is imported from its module on first use, so that the command starts quickly. Tools read the imports below.
_HOMES = {
    "mlski_plugin.api": ("Integral", "count_nodes", "fit", "integrate", "kernel_rule", "quadrature"),
    "mlski_plugin.methods.multilevel.cardinals.protocol": ("Basis",),
    "mlski_plugin.comparison.compare": ("compare",),
    "mlski_plugin.comparison.problems": ("Problem",),
    "mlski_plugin.comparison.result": ("Comparison",),
    "mlski_plugin.inputs.draws.fitting": ("from_samples",),
    "mlski_plugin.methods.loading": ("load",),
    "mlski_plugin.methods.multilevel.backend": ("sparse_grid_backends",),
    "mlski_plugin.models.failures": ("ModelError",),
    "mlski_plugin.reports.plots": (
        "plot_band",
        "plot_convergence",
        "plot_cross_validation",
        "plot_density",
        "plot_history",
        "plot_main_effect",
        "plot_nodes",
        "plot_sobol",
        "plot_sobol_series",
    ),
    "mlski_plugin.studies.adapt": ("adapt",),
    "mlski_plugin.studies.earlier_runs": ("fit_runs",),
    "mlski_plugin.studies.study": ("Study",),
    "mlski_plugin.surrogates.surrogate": ("Surrogate",),
    "mlski_registry": ("install", "uninstall"),
}

if TYPE_CHECKING:
    from mlski_plugin.api import Integral, count_nodes, fit, integrate, kernel_rule, quadrature
    from mlski_plugin.comparison.compare import compare
    from mlski_plugin.comparison.problems import Problem
    from mlski_plugin.comparison.result import Comparison
    from mlski_plugin.inputs.draws.fitting import from_samples
    from mlski_plugin.methods.loading import load
    from mlski_plugin.methods.multilevel.backend import sparse_grid_backends
    from mlski_plugin.methods.multilevel.cardinals.protocol import Basis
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
else:  # A type checker that saw `__getattr__` would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(module), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
