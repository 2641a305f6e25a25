"""Make registered rules selectable in chaospy, which has no plugin system.

The rules' names go into two tables that chaospy reads at call time. ``generate_quadrature``, ``sparse_grid``,
``fit_quadrature`` and ``fit_regression`` are diverted in place, which also reaches them where they were imported
earlier. Calls that concern one of chaospy's rules go on to its own code.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_registry import generating, known_rules, regression, spectral
from mlski_registry.backends import Quadrature, Rule
from mlski_registry.discovery import host
from mlski_registry.layouts import may_be_chaospys

if TYPE_CHECKING:
    from numpoly import ndpoly

_undo = ExitStack()


def _chaospy_parts() -> tuple[ModuleType, dict[str, str], dict[str, Callable[..., Rule]]]:
    import chaospy

    try:
        for name in ("generate_quadrature", "quadrature.sparse_grid", "fit_quadrature", "fit_regression"):
            attrgetter(f"{name}.__code__")(chaospy)
        return chaospy, chaospy.quadrature.frontend.SHORT_NAME_TABLE, chaospy.quadrature.INTEGRATION_COLLECTION
    except AttributeError as error:
        raise RuntimeError(
            f"chaospy {getattr(chaospy, '__version__', '')} lacks what install() needs ({error}); "
            "use chaospy 4.3.2 to 4.3.21, or call mlski.quadrature directly"
        ) from None


def _diverted(*args: object, _detour: Callable[..., object], **kwargs: object) -> object:
    return _detour(*args, **kwargs)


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


def _fit_quadrature(
    original: Callable[..., Any],
    /,
    orth: ndpoly,
    nodes: ArrayLike,
    weights: ArrayLike,
    solves: ArrayLike,
    retall: int = False,
    norms: ArrayLike | None = None,
) -> object:
    import numpoly

    points, masses = np.atleast_2d(np.asarray(nodes, dtype=float)), np.asarray(weights, dtype=float)
    if points.shape[1:] != masses.shape or not (np.isfinite(points).all() and 0 < masses.sum() < np.inf):
        return original(orth, nodes, weights, solves, retall, norms)
    if retall not in (0, 1, 2):
        raise ValueError(f"retall={retall!r} must be 0, 1 or 2")
    expansion = numpoly.polynomial(orth)
    theirs = may_be_chaospys(points, masses) and not known_rules.was_issued(masses)
    # Up to five nodes an input, Gauss–Hermite and Newton–Cotes can equal a known rule.
    small = all(len(np.unique(row)) <= 5 for row in points)
    match = None if theirs and small else known_rules.recall(points, masses)
    if theirs and not match:
        fitted = original(orth, nodes, weights, solves, retall or 1, norms)
        spectral.warn_if_off(expansion, points, masses, solves, fitted[1])
    else:
        coefficients = spectral.fit(match, expansion, points, masses, solves)
        fitted = numpoly.sum(expansion * coefficients.T, -1).T, coefficients
        fitted += (expansion(*points),) if retall == 2 else ()
    return fitted if retall else fitted[0]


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

    ``chaospy.fit_quadrature`` gives their expansions from nodes and weights alone, also in another process.
    ``chaospy.fit_regression`` warns if their outer nodes bend its fit.
    chaospy's own rules keep their numbers. Calling this again changes nothing; `uninstall` undoes it.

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
        names[name], functions[name] = name, partial(generating.factor, backend)
        _undo.callback(names.pop, name, None)
        _undo.callback(functions.pop, name, None)
    _divert(chaospy.generate_quadrature, partial(generating.generate_quadrature, added))
    _divert(chaospy.quadrature.sparse_grid, partial(generating.sparse_grid, added))
    _divert(chaospy.fit_quadrature, _fit_quadrature)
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
