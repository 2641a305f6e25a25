"""The built-in problems, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mlski_plugin.comparison.catalogue import engineering, genz, paper
from mlski_plugin.comparison.problems import Problem

_MAKERS: dict[str, Callable[[], Problem]] = {
    **{make.__name__: make for make in (*engineering.PROBLEMS, *paper.PROBLEMS)},
    **{f"genz_{family}": partial(genz.problem, family) for family in genz.FAMILIES},
}
NAMES = tuple(_MAKERS)


def named(name: str) -> Problem:
    """A built-in problem. Genz families take a dimension, as in ``genz_gaussian:8``."""
    if name.startswith("uqtestfuns:"):
        from mlski_plugin.comparison.catalogue.external import from_uqtestfuns

        return from_uqtestfuns(name)
    base, _, dimension = name.partition(":")
    if base.startswith("genz_") and base in _MAKERS and dimension.isdecimal() and 1 <= int(dimension) <= 100:
        return replace(genz.problem(base.removeprefix("genz_"), int(dimension)), name=name)
    if name not in _MAKERS:
        raise ValueError(
            f"problem {name!r} is unknown; the built-in ones are {', '.join(NAMES)} "
            "(a Genz family takes a dimension up to 100, as in genz_gaussian:8), and uqtestfuns:NAME"
        )
    return replace(_MAKERS[name](), name=name)
