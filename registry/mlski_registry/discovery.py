"""Find the installed plugins, so that no broken one takes the others down."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from functools import cache

import pluggy

from mlski_registry import hookspecs
from mlski_registry.backends import Adaptive, Interpolation, Quadrature

Backend = Quadrature | Interpolation | Adaptive
_HOOKS: dict[str, type[Backend]] = {
    "mlski_quadratures": Quadrature,
    "mlski_adaptives": Adaptive,
    "mlski_interpolations": Interpolation,
}


class PluginWarning(UserWarning):
    """A plugin, or one of its rules, was left out.

    Examples
    --------
    To make a broken plugin an error:

    >>> import warnings, mlski_registry
    >>> warnings.simplefilter("error", mlski_registry.PluginWarning)
    """


def _offered(name: str, plugin: object) -> list[Backend]:
    """Everything that one plugin returns. It has a manager to itself, so its faults stay its own."""
    manager = pluggy.PluginManager(hookspecs.GROUP)
    manager.add_hookspecs(hookspecs)
    manager.register(plugin, name)
    manager.check_pending()
    backends = []
    for hook, kind in _HOOKS.items():
        for backend in (each for result in getattr(manager.hook, hook)() for each in result):
            if not isinstance(backend, kind):
                raise TypeError(f"{hook} returned {backend!r}, which is no {kind.__name__}")
            backends.append(backend)
    if not backends:
        raise ValueError(f"it offers no rule; mark one of {', '.join(_HOOKS)} with @hookimpl")
    return backends


class Host:
    """The rules of some plugins, given as names and loaders. The first plugin to use a rule name keeps it."""

    def __init__(self, plugins: Iterable[tuple[str, Callable[[], object]]]) -> None:
        self.rules: dict[str, Quadrature | Adaptive] = {}
        self.interpolations: dict[str, Interpolation] = {}
        self.owners: dict[str, str] = {}
        self.problems: list[str] = []
        for name, load in plugins:
            try:
                backends = _offered(name, load())
            except (Exception, SystemExit) as error:
                self.problems.append(f"plugin {name!r} is broken and was left out: {type(error).__name__}: {error}")
            else:
                self._add(name, backends)

    def _add(self, plugin: str, backends: list[Backend]) -> None:
        mine, offered = set(), set()
        for backend in backends:
            name = backend.name
            if isinstance(backend, Interpolation):
                if name in mine:
                    self.interpolations[name] = backend
                elif name not in offered:
                    self.problems.append(f"interpolation {name!r} of plugin {plugin!r} has no quadrature of that name")
                continue
            offered.add(name)
            if name in self.rules:
                owner = self.owners[name]
                self.problems.append(f"rule {name!r} of plugin {plugin!r} was left out: plugin {owner!r} has that name")
            else:
                self.rules[name], self.owners[name] = backend, plugin
                mine.add(name)

    def rule(self, name: str) -> Quadrature | Adaptive:
        if not isinstance(name, str):
            raise TypeError(f"rule={name!r} must be one name; lists of rules work in chaospy.generate_quadrature")
        if name.lower() not in self.rules:
            notes = "".join(f"; note that {problem}" for problem in self.problems)
            raise ValueError(f"rule={name!r} is unknown; the known rules are {', '.join(sorted(self.rules))}{notes}")
        return self.rules[name.lower()]

    def quadrature(self, name: str) -> Quadrature:
        rule = self.rule(name)
        if not isinstance(rule, Quadrature):
            raise ValueError(f"rule={name!r} is adaptive, so it has no fixed nodes; use it in compare, or call adapt")
        return rule

    def interpolation(self, name: str) -> Interpolation:
        if self.rule(name).name not in self.interpolations:
            raise ValueError(f"rule={name!r} cannot interpolate; those that can are {', '.join(self.interpolations)}")
        return self.interpolations[name.lower()]


@cache
def _discover() -> Host:
    from importlib.metadata import entry_points

    # This distribution's entries go first, so that installing a plugin cannot change what a name means.
    entries = sorted(
        entry_points(group=hookspecs.GROUP),
        key=lambda entry: (getattr(entry.dist, "name", "") != "mlski-plugin", entry.value),
    )
    return Host((entry.name, entry.load) for entry in entries)


@cache
def host() -> Host:
    """The installed plugins. Their problems are reported once, as warnings."""
    found = _discover()
    for problem in found.problems:
        warnings.warn(problem, PluginWarning, stacklevel=3)
    return found
