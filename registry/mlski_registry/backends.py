"""What a plugin registers: a rule's functions, and what it promises about them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlski_registry.distributions import as_chaospy
from mlski_registry.known_rules import Array, Origin, Values, remember

Rule = tuple[Array, Array]
#: One for all inputs, or one for each.
Order = int | np.integer | Sequence[int] | NDArray[np.integer]
InputKind = Literal["any", "continuous", "bounded", "uniform_or_normal", "uniform"]


def _check(name: object, function: object) -> None:
    # chaospy lowers the case of every rule name before it looks it up.
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise ValueError(f"name={name!r} must be lower-case letters, digits and underscores")
    if not callable(function):
        raise TypeError(f"backend {name!r} was given {function!r} where a function belongs")


def takes(function: Callable[..., object], options: Iterable[str]) -> bool:
    """Whether a function takes these keywords."""
    try:
        return all(inspect.signature(function).bind_partial(**{name: None}) for name in options)
    except TypeError:
        return False


def check_options(what: str, function: Callable[..., object], options: Iterable[str]) -> None:
    """Refuse the options that a function of ``(order, dist)`` does not take."""
    for name in options:
        if not takes(function, [name]):
            known = ", ".join(list(inspect.signature(function).parameters)[2:]) or "none"
            raise TypeError(f"{what} has no option {name!r}; it takes {known}")


@dataclass(frozen=True)
class Quadrature:
    """A quadrature rule. `mlski_registry.testing` holds it to what it declares here.

    Parameters
    ----------
    name
        What users pass as ``rule``.
    build
        ``build(order, dist, **options)`` returns nodes ``(d, N)`` and weights ``(N,)``.
    summary
        One line for ``mlski rules``.
    inputs
        The widest kind of independent input that it serves. ``"any"`` includes discrete ones.
    normalized
        Whether the weights sum to 1.
    nested
        Whether the nodes of one order are among those of the next.
    exactness
        The total degree of the polynomials that an order integrates exactly.
    randomized
        Whether ``build`` takes a ``seed``. Comparisons then average over several.
    baseline
        Whether it is an established rule. This only informs.
    fallback
        Options with which a comparison tries again if the model fails at the rule's nodes.
    count
        Like ``build``, but returns only the number of nodes, cheaply.
    tensor
        ``tensor(order, dist, **options)`` serves chaospy's ``sparse=False`` on dependent inputs.
    raw_dist
        Pass ``dist`` on as the user gave it. By default it arrives as a chaospy distribution.
    project
        ``project(expansion, values, order, dist, tensor=False, **options)`` serves ``chaospy.fit_quadrature``. From
        ``(N, Q)`` values at the nodes of ``build``, or of ``tensor``, it returns ``(len(expansion), Q)``
        coefficients. Without it, or if it raises `ValueError`, they are found from the nodes and weights.
    check_tensor
        ``check_tensor(order, dist, copies)`` is called before chaospy builds that many copies of the tensor
        grid. It may warn or raise. It gets the options too if it takes them.
    positive
        Whether no weight is ever negative.
    exact_on
        The kind of input for which ``exactness`` holds, if that is narrower than ``inputs``.
    scattered
        Whether the nodes form no grid. chaospy then gets the rule of ``build``, whatever its ``sparse`` is.
        That is also so, undeclared, if there is no ``tensor`` and the nodes of ``build`` show it.
    tuned
        Whether ``project`` and the `Interpolation` of this name learn from the values. Such a fit may smooth them,
        and its mean is not their weighted sum. ``project`` then gets them as they are, and not less their mean.

    Examples
    --------
    >>> from mlski_registry import Quadrature
    >>> def midpoint(order, dist):
    ...     return (dist.lower + dist.upper)[:, None] / 2, [1.0]
    >>> rule = Quadrature("midpoint", midpoint, inputs="uniform", exactness=lambda order: 1)
    >>> rule(0, [(0, 4)])
    (array([[2.]]), array([1.]))
    """

    name: str
    build: Callable[..., Rule]
    summary: str = ""
    _: KW_ONLY
    inputs: InputKind = "any"
    normalized: bool = True
    nested: bool = False
    exactness: Callable[[int], int] | None = None
    randomized: bool = False
    baseline: bool = False
    fallback: Mapping[str, object] | None = None
    count: Callable[..., int] | None = None
    tensor: Callable[..., Rule] | None = None
    raw_dist: bool = False
    project: Callable[..., Values] | None = None
    check_tensor: Callable[..., None] | None = None
    positive: bool = False
    exact_on: InputKind | None = None
    scattered: bool = False
    tuned: bool = False

    def __post_init__(self) -> None:
        _check(self.name, self.build)
        for name, kind in (("inputs", self.inputs), ("exact_on", self.exact_on or self.inputs)):
            if kind not in get_args(InputKind):
                raise ValueError(f"{name}={kind!r} must be one of {get_args(InputKind)}")

    def prepare(self, dist: object) -> object:
        """``dist`` in the form that this backend's functions take."""
        return dist if self.raw_dist else as_chaospy(dist)

    def __call__(self, order: Order, dist: object, **options: object) -> Rule:
        check_options(f"rule {self.name!r}", self.build, options)
        dist = self.prepare(dist)
        nodes, weights = (np.asarray(each, dtype=float) for each in self.build(order, dist, **options))
        remember_origin(self, (nodes, weights), order, dist, False, options)
        return nodes, weights


def remember_origin(
    backend: Quadrature, rule: Rule, order: Order, dist: object, tensor: bool, options: Mapping[str, object]
) -> None:
    """Note how the rule was made, so that ``chaospy.fit_quadrature`` will know it."""
    build, project, origin = backend.tensor if tensor else backend.build, backend.project, None
    if build and project and takes(build, options):
        # The caller may go on to change its lists.
        order, dist = copy(order), copy(dist) if isinstance(dist, list | np.ndarray) else dist
        origin = Origin(
            lambda: build(order, dist, **options),
            lambda expansion, values: project(expansion, values, order, dist, tensor=tensor, **options),
            linear=not backend.tuned,
        )
    remember(*rule, origin)


@dataclass(frozen=True)
class Interpolation:
    """Interpolation on the nodes of the `Quadrature` of the same name.

    Parameters
    ----------
    name
        That of the quadrature rule.
    fit
        ``fit(values, order, dist, **options)`` returns a function of ``(d, M)`` points with a ``mean()``.

    Examples
    --------
    >>> import numpy as np
    >>> from mlski_registry import Interpolation
    >>> class Constant:
    ...     def __init__(self, values, order, dist):
    ...         self.value = values[0]
    ...     def __call__(self, x):
    ...         return np.full(np.shape(x)[1:], self.value)
    ...     def mean(self):
    ...         return self.value
    >>> backend = Interpolation("midpoint", Constant)
    """

    name: str
    fit: Callable[..., Any]

    def __post_init__(self) -> None:
        _check(self.name, self.fit)


@dataclass(frozen=True)
class Adaptive:
    """A rule that chooses its own points, for comparisons.

    Parameters
    ----------
    name
        What users pass among ``rules``.
    run
        ``run(model, dist, budget)`` returns the mean and the variance, from at most ``budget`` distinct
        points. ``model`` takes ``(d, N)`` points.
    summary, raw_dist
        As in `Quadrature`.

    Examples
    --------
    >>> from mlski_registry import Adaptive
    >>> def sample(model, dist, budget):
    ...     values = model(dist.sample(budget, rule="halton").reshape(len(dist), budget))
    ...     return values.mean(axis=0), values.var(axis=0)
    >>> backend = Adaptive("halton_sample", sample, "Plain averages over Halton points")
    """

    name: str
    run: Callable[[Callable[[Array], Values], Any, int], tuple[ArrayLike, ArrayLike]]
    summary: str = ""
    _: KW_ONLY
    raw_dist: bool = False

    def __post_init__(self) -> None:
        _check(self.name, self.run)
