"""Make registered rules selectable in chaospy, which has no plugin system.

The rules' names go into two tables that chaospy reads at call time. ``generate_quadrature``, ``fit_quadrature``
and ``fit_regression`` are diverted in place, which also reaches them where they were imported earlier. Calls that
concern no registered rule go on to chaospy's own code.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from types import FrameType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_registry import easyvvuq, known_rules, regression, spectral
from mlski_registry.backends import Order, Quadrature, Rule, remember_origin
from mlski_registry.discovery import host
from mlski_registry.distributions import as_chaospy, parts_of

if TYPE_CHECKING:
    from chaospy import Distribution
    from numpoly import ndpoly

_undo = ExitStack()


def _chaospy_parts() -> tuple[ModuleType, dict[str, str], dict[str, Callable[..., Rule]]]:
    import chaospy

    try:
        for function in (chaospy.generate_quadrature, chaospy.fit_quadrature, chaospy.fit_regression):
            function.__code__  # noqa: B018
        return chaospy, chaospy.quadrature.frontend.SHORT_NAME_TABLE, chaospy.quadrature.INTEGRATION_COLLECTION
    except AttributeError as error:
        raise RuntimeError(
            f"chaospy {getattr(chaospy, '__version__', '')} lacks what install() needs ({error}); "
            "use chaospy 4.3.2 to 4.3.21, or call mlski.quadrature directly"
        ) from None


def _diverted(*args: object, _detour: Callable[..., object], **kwargs: object) -> object:
    return _detour(*args, **kwargs)


def _caller() -> FrameType | None:
    """The frame that called the innermost diverted function. chaospy's calls from within it are not the user's."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not _diverted.__code__:
        frame = frame.f_back
    return frame and frame.f_back


def _divert(function: Any, detour: Callable[..., object]) -> None:
    """Make ``function(...)`` call ``detour(original, ...)``, under every name that it has been imported by."""
    function = inspect.unwrap(function)
    original = FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    original.__kwdefaults__ = function.__kwdefaults__
    for name, value in (("__kwdefaults__", {"_detour": partial(detour, original)}), ("__code__", _diverted.__code__)):
        _undo.callback(setattr, function, name, getattr(function, name))
        setattr(function, name, value)
    function.__signature__ = inspect.signature(original)
    _undo.callback(delattr, function, "__signature__")


def _tensor_rule(backend: Quadrature, order: Order, dist: Distribution) -> Rule:
    """chaospy asks for one input at a time, but all at once if they are dependent or not its own kind."""
    if hasattr(dist, "inv") and len(dist) == 1:
        return backend(order, dist)
    if backend.tensor is None:
        raise ValueError(f"rule {backend.name!r} has no tensor grid for these inputs; pass sparse=True")
    return backend.tensor(order, backend.prepare(dist))


def _names(rule: Any) -> list[str]:
    return [str(name).lower() for name in (rule if np.iterable(rule) and not isinstance(rule, str) else [rule])]


def _check_mixed_tensor(
    original: Callable[..., Rule], ours: Quadrature, names: list[str], order: Order, dist: Distribution
) -> None:
    """Have one rule check its inputs' grid, of which there is a copy for each node of the other inputs."""
    axes = list(zip(names, np.broadcast_to(order, len(names)).tolist(), parts_of(dist)))
    copies = math.prod(len(original(level, part, name)[1]) for name, level, part in axes if name != ours.name)
    _, orders, parts = zip(*(axis for axis in axes if axis[0] == ours.name))
    if ours.check_tensor:
        ours.check_tensor(orders, ours.prepare(list(parts)), copies)


def _generate_quadrature(
    added: dict[str, Quadrature],
    original: Callable[..., Rule],
    /,
    order: Order,
    dist: Distribution,
    rule: object = None,
    sparse: bool = False,
    *rest: object,
    **named: object,
) -> Rule:
    requested = easyvvuq.requested_rule(_caller())
    if isinstance(requested, str) and requested.lower() in added and added[requested.lower()].inputs == "any":
        rule = requested
    names = _names(rule)
    ours = [added[name] for name in names if name in added]
    if not ours:
        theirs = original(order, dist, rule, sparse, *rest, **named)
        known_rules.disown(theirs[1])
        return theirs
    if len(names) > 1 and len(names) != len(as_chaospy(dist)):
        raise ValueError(f"rule={rule} has {len(names)} entries; pass one name, or one for each input")
    backend = ours[0]
    if len(set(names)) == 1:
        if sparse or backend.scattered:
            return backend(order, dist)
        if backend.check_tensor:
            backend.check_tensor(order, backend.prepare(dist), 1)
        nodes, weights = original(order, dist, backend.name, sparse, *rest, **named)
        remember_origin(backend, (nodes, weights), order, backend.prepare(dist), True, {})
        return nodes, weights
    dist = as_chaospy(dist)
    if dist.stochastic_dependent:
        raise ValueError(f"rule={rule} mixes rules, which needs independent inputs; pass one name")
    if not sparse:
        _check_mixed_tensor(original, backend, names, order, dist)
    # A mix of rules is chaospy's product, or Smolyak combination, of their one-dimensional forms.
    nodes, weights = original(order, dist, rule, sparse, *rest, **named)
    if any(each.project for each in ours):
        known_rules.remember(nodes, weights, None)
    return nodes, weights


def _fit_quadrature(
    added: dict[str, Quadrature],
    original: Callable[..., object],
    /,
    orth: ndpoly,
    nodes: ArrayLike,
    weights: ArrayLike,
    solves: ArrayLike,
    retall: int = False,
    norms: ArrayLike | None = None,
) -> object:
    import chaospy

    points, masses = np.atleast_2d(np.asarray(nodes, dtype=float)), np.asarray(weights, dtype=float)
    if points.shape[1:] == masses.shape:
        rule = known_rules.recall(points, masses)
        if not rule and (arguments := easyvvuq.analysed_rule(_caller())):
            names = [name for name in _names(arguments["rule"]) if name in added]
            # The sampler's list of rules does not tell whether "discrete" was the user's choice, so both are tried.
            for name in (names[0], arguments["rule"]) if names else ():
                if not rule:
                    chaospy.generate_quadrature(**{**arguments, "rule": name}, growth=False)
                    rule = known_rules.recall(points, masses)
        if rule or known_rules.looks_nested(points, masses):
            return spectral.fit(rule, orth, points, masses, solves, retall, norms)
        if known_rules.may_be_known(points, masses) and len(orth) > 1:
            warnings.warn(
                "a rule of one node gives only a mean, which chaospy's sums leak into the other coefficients, so the "
                "variance means nothing; raise the order",
                stacklevel=3,
            )
    return original(orth, nodes, weights, solves, retall, norms)


def _fit_regression(
    original: Callable[..., Any],
    /,
    polynomials: ndpoly,
    abscissas: ArrayLike,
    evals: ArrayLike,
    model: object = None,
    retall: int = 0,
) -> object:
    fitted = original(polynomials, abscissas, evals, model, 2)
    regression.warn_if_bent(np.atleast_2d(np.asarray(abscissas, dtype=float)), fitted[2], evals, fitted[1])
    return {0: fitted[0], 1: fitted[:2], 2: fitted}[retall]


def install() -> None:
    """Let ``chaospy.generate_quadrature`` take every registered rule that chaospy lacks.

    ``chaospy.fit_quadrature`` recognises the nodes and weights of our rules, and projects their fit exactly.
    ``chaospy.fit_regression`` warns if their outer nodes bend its fit.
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
    chaospy, names, functions = _chaospy_parts()
    rules = host().rules
    uninstall()
    taken = {*names, *functions, *getattr(chaospy.quadrature.frontend, "DEPRECATED_SHORT_NAMES", ())}
    added = {name: rule for name, rule in rules.items() if isinstance(rule, Quadrature) and name not in taken}
    for name, backend in added.items():
        names[name], functions[name] = name, partial(_tensor_rule, backend)
        _undo.callback(names.pop, name, None)
        _undo.callback(functions.pop, name, None)
    _divert(chaospy.generate_quadrature, partial(_generate_quadrature, added))
    _divert(chaospy.fit_quadrature, partial(_fit_quadrature, added))
    _divert(chaospy.fit_regression, _fit_regression)


def uninstall() -> None:
    """Put chaospy back as it was before `install`.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> mlski.install()
    >>> mlski.uninstall()
    """
    _undo.close()
