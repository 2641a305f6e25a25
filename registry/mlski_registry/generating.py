"""``chaospy.generate_quadrature`` and ``chaospy.quadrature.sparse_grid`` with the names of registered rules.

A rule makes its own sparse form. Tensor grids and mixes of rules are put together by chaospy, input by input.
"""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from mlski_registry.backends import Order, Quadrature, Rule, check_options, remember_origin, takes
from mlski_registry.distributions import as_chaospy, is_integer, parts_of
from mlski_registry.known_rules import Origin, remember
from mlski_registry.layouts import is_scattered

if TYPE_CHECKING:
    from chaospy import Distribution

#: A tensor grid of more nodes than this is more likely an oversight than a plan for a costly model.
_LARGE_TENSOR = 10_000

#: The options of each rule in the call that chaospy is working on. It has no way to pass them on.
_options: ContextVar[dict[str, dict[str, object]]] = ContextVar("options")


def _options_of(backend: Quadrature) -> dict[str, object]:
    return _options.get({}).get(backend.name, {})


def _easyvvuq_rule() -> str:
    """The ``rule`` of a calling ``PCESampler``, which has put ``"discrete"`` in for each ``DiscreteUniform`` input."""
    frame, between = inspect.currentframe(), (__name__, "chaospy.quadrature.frontend")
    while frame and frame.f_globals.get("__name__") in between:
        frame = frame.f_back
    is_sampler = frame and frame.f_globals.get("__name__") == "easyvvuq.sampling.pce"
    return str(frame.f_locals.get("rule")).lower() if frame and is_sampler else ""


class _Call:
    """A call of one of the two functions: chaospy's ``arguments`` by name, and the ``options`` for ``ours``."""

    def __init__(self, added: dict[str, Quadrature], original: Callable[..., Rule], args: Any, named: Any) -> None:
        signature = inspect.signature(original)
        self.options = {name: value for name, value in named.items() if name not in signature.parameters}
        self.arguments = signature.bind(*args, **{name: named[name] for name in named.keys() - self.options}).arguments
        if (requested := _easyvvuq_rule()) in added and added[requested].inputs == "any":
            self.arguments["rule"] = requested
        self.order, self.dist, rule = (self.arguments.get(name, "") for name in ("order", "dist", "rule"))
        self.names = [str(name).lower() for name in np.ravel(rule)]
        self.ours, self.mixed = [added[name] for name in self.names if name in added], len(set(self.names)) > 1
        if self.ours and len(self.names) > 1 and len(self.names) != len(as_chaospy(self.dist)):
            raise ValueError(f"rule={rule} has {len(self.names)} entries; pass one name, or one for each input")
        if self.ours and not self.mixed:
            self.arguments["rule"] = self.names[0]
        elif self.ours:
            self.arguments["dist"] = self.dist = as_chaospy(self.dist)
            if self.dist.stochastic_dependent:
                raise ValueError(f"rule={rule} mixes rules, which needs independent inputs; pass one name")

    def axes(self) -> list[tuple[int, Distribution, str]]:
        parts = parts_of(as_chaospy(self.dist))
        orders, names = (np.broadcast_to(each, len(parts)).tolist() for each in (self.order, self.names))
        return list(zip(orders, parts, names))

    def whole(self) -> Rule:
        """The rule's own nodes for all inputs at once. As in chaospy, they are integers if all inputs are."""
        nodes, weights = self.ours[0](self.order, self.dist, **_options_of(self.ours[0]) | self.options)
        return nodes.astype(int) if is_integer(self.dist) and not (nodes % 1).any() else nodes, weights

    @contextmanager
    def passing_options(self) -> Iterator[None]:
        token = _options.set({each.name: _options_of(each) | self.options for each in self.ours})
        try:
            yield
        finally:
            _options.reset(token)


def factor(backend: Quadrature, order: Order, dist: Distribution) -> Rule:
    """chaospy asks for one input at a time, but all at once if they are dependent or not its own kind."""
    options = _options_of(backend)
    if hasattr(dist, "inv") and len(dist) == 1:
        return backend(order, dist, **options)
    if backend.tensor is None:
        raise ValueError(f"rule {backend.name!r} has no tensor grid for these inputs; pass sparse=True")
    check_options(f"on these inputs, the tensor grid of rule {backend.name!r}", backend.tensor, options)
    return backend.tensor(order, backend.prepare(dist), **options)


def sparse_grid(added: dict[str, Quadrature], original: Callable[..., Rule], /, *args: object, **named: object) -> Rule:
    if not (call := _Call(added, original, args, named)).ours:
        return original(*args, **named)
    if not call.mixed:
        return call.whole()

    def build() -> Rule:
        with call.passing_options():
            return original(**call.arguments)

    # chaospy sorts it, so only memory tells it from one of chaospy's own.
    remember(*(rule := build()), Origin(build, None))
    return rule


def generate_quadrature(
    added: dict[str, Quadrature], original: Callable[..., Rule], /, *args: object, **named: object
) -> Rule:
    import chaospy

    if not (call := _Call(added, original, args, named)).ours:
        return original(*args, **named)
    backend, order, dist = call.ours[0], call.order, call.dist
    if call.arguments.get("sparse") or (backend.scattered and not call.mixed):
        shared = call.arguments.keys() & inspect.signature(chaospy.quadrature.sparse_grid).parameters
        return chaospy.quadrature.sparse_grid(**{name: call.arguments[name] for name in shared}, **call.options)

    with call.passing_options():
        if check := backend.check_tensor:
            copies = 1
            if call.mixed:  # The rule checks its inputs' grid, of which there is a copy for each node of the others.
                copies = math.prod(len(original(*axis)[1]) for axis in call.axes() if axis[2] != backend.name)
                order, dist, _ = map(list, zip(*(axis for axis in call.axes() if axis[2] == backend.name)))
            check(order, backend.prepare(dist), copies, **call.options if takes(check, call.options) else {})
        elif not (call.mixed or backend.tensor) and (scattered := _look_at_undeclared(call, original)):
            return scattered
        rule = original(**call.arguments)
    if call.mixed:
        remember(*rule, None)
    else:
        remember_origin(backend, rule, order, backend.prepare(dist), True, call.options)
    return rule


def _look_at_undeclared(call: _Call, original: Callable[..., Rule]) -> Rule | None:
    """For a rule that says nothing of tensor grids: the rule itself if it is scattered, or else a check of the size."""
    size, own = 0, 0
    # It may serve only one input at a time. Any other fault comes up again when chaospy asks for that.
    with suppress(Exception):
        if is_scattered((rule := call.whole())[0]):
            return rule
        size, own = math.prod(len(original(*axis)[1]) for axis in call.axes()), len(rule[1])
    if size > max(_LARGE_TENSOR, 2 * own):
        warnings.warn(
            f"without sparse=True, rule {call.names[0]!r} gives a tensor grid of {size:,} nodes; "
            f"pass sparse=True, which gives {own:,}",
            stacklevel=4,
        )
    return None
