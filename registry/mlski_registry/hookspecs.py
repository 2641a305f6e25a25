"""The hooks that a plugin may implement. Its module goes in the entry-point group ``mlski``."""

from __future__ import annotations

from collections.abc import Iterable

import pluggy

from mlski_registry.backends import Adaptive, Interpolation, Quadrature

GROUP = "mlski"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def mlski_quadratures() -> Iterable[Quadrature]:  # type: ignore[empty-body]
    """Return the plugin's quadrature rules."""


@hookspec
def mlski_interpolations() -> Iterable[Interpolation]:  # type: ignore[empty-body]
    """Return interpolation backends, each named after one of the plugin's quadrature rules."""


@hookspec
def mlski_adaptives() -> Iterable[Adaptive]:  # type: ignore[empty-body]
    """Return the plugin's adaptive rules."""
