"""A plugin host for quadrature and interpolation rules, and the bridge that lends them to chaospy.

The names in ``__all__``, and those of `mlski_registry.testing`, are the public interface.
"""

from mlski_registry.backends import Adaptive, Interpolation, Quadrature
from mlski_registry.bridge import install, uninstall
from mlski_registry.comparison import compare
from mlski_registry.discovery import PluginWarning
from mlski_registry.distributions import as_chaospy
from mlski_registry.hookspecs import hookimpl
from mlski_registry.problems import Problem
from mlski_registry.report import Comparison

__all__ = [
    "Adaptive",
    "Comparison",
    "Interpolation",
    "PluginWarning",
    "Problem",
    "Quadrature",
    "as_chaospy",
    "compare",
    "hookimpl",
    "install",
    "uninstall",
]
