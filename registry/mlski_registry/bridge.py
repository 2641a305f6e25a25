"""Make registered rules selectable in chaospy, which has no plugin system.

chaospy looks three things up at call time: two tables of rule names, and ``frontend.sparse_grid``.
Changing those also reaches a ``generate_quadrature`` that was imported earlier.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from mlski_registry.backends import Quadrature, Rule
from mlski_registry.discovery import host
from mlski_registry.distributions import as_chaospy

_undo = ExitStack()


def _chaospy_parts() -> tuple[Any, dict[str, str], dict[str, Any]]:
    import chaospy

    try:
        frontend = chaospy.quadrature.frontend
        frontend.sparse_grid  # noqa: B018
        return frontend, frontend.SHORT_NAME_TABLE, chaospy.quadrature.INTEGRATION_COLLECTION
    except AttributeError as error:
        raise RuntimeError(
            f"chaospy {getattr(chaospy, '__version__', '')} lacks what install() needs ({error}); "
            "use chaospy 4.3.2 to 4.3.21, or call mlski.quadrature directly"
        ) from None


def _tensor_rule(backend: Quadrature, order: Any, dist: Any) -> Rule:
    """chaospy asks for one input at a time, but all at once if they are dependent or not its own kind."""
    if hasattr(dist, "inv") and len(dist) == 1:
        return backend(order, dist)
    if backend.tensor is None:
        raise ValueError(f"rule {backend.name!r} has no tensor grid for these inputs; pass sparse=True")
    return backend.tensor(order, backend.prepare(dist))


def _sparse_grid(
    original: Callable[..., Rule], added: dict[str, Quadrature], order: Any, dist: Any, *rest: Any, **named: Any
) -> Rule:
    rule = named.get("rule", "")
    names = [rule] if isinstance(rule, str) else list(rule)
    ours = {name.lower() for name in names} & added.keys()
    if not ours:
        return original(order, dist, *rest, **named)
    if len(names) > 1 and len(names) != len(as_chaospy(dist)):
        raise ValueError(f"rule={rule} has {len(names)} entries; pass one name, or one for each input")
    if len({name.lower() for name in names}) == 1:
        return added[ours.pop()](order, dist)
    if as_chaospy(dist).stochastic_dependent:
        raise ValueError(f"rule={rule} mixes rules, which needs independent inputs; pass one name")
    # A mix of rules is chaospy's Smolyak combination of their one-dimensional forms.
    return original(order, as_chaospy(dist), *rest, **named)


def install() -> None:
    """Let ``chaospy.generate_quadrature`` take every registered rule that chaospy lacks.

    chaospy's own rules are untouched. Calling this again changes nothing; `uninstall` undoes it.

    Examples
    --------
    >>> import chaospy, mlski_plugin as mlski
    >>> mlski.install()
    >>> dist = chaospy.J(chaospy.Normal(0, 1), chaospy.Uniform(0, 1))
    >>> nodes, weights = chaospy.generate_quadrature(4, dist, rule="mlski", sparse=True)
    >>> nodes.shape
    (2, 87)
    >>> mlski.uninstall()
    """
    frontend, names, functions = _chaospy_parts()
    rules = host().rules
    uninstall()
    taken = {*names, *functions, *getattr(frontend, "DEPRECATED_SHORT_NAMES", ())}
    added = {name: rule for name, rule in rules.items() if isinstance(rule, Quadrature) and name not in taken}
    for name, backend in added.items():
        names[name], functions[name] = name, partial(_tensor_rule, backend)
        _undo.callback(names.pop, name, None)
        _undo.callback(functions.pop, name, None)
    _undo.callback(setattr, frontend, "sparse_grid", frontend.sparse_grid)
    frontend.sparse_grid = partial(_sparse_grid, frontend.sparse_grid, added)


def uninstall() -> None:
    """Put chaospy back as it was before `install`."""
    _undo.close()
