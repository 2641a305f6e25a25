"""A plugin host for quadrature and interpolation rules, and the bridge that lends them to chaospy.

The names in ``__all__``, and those of `mlski_registry.testing`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlski_registry.backends import Adaptive, Interpolation, Quadrature
from mlski_registry.bridge import install, uninstall
from mlski_registry.discovery import PluginWarning
from mlski_registry.distributions import as_chaospy
from mlski_registry.hookspecs import hookimpl

if TYPE_CHECKING:
    from mlski_plugin import Comparison, Problem, compare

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


def __getattr__(name: str) -> Any:
    """The comparison lives in ``mlski_plugin``. Its names are public here too, and load when they are asked for."""
    if name in ("Comparison", "Problem", "compare"):
        return getattr(import_module("mlski_plugin"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
