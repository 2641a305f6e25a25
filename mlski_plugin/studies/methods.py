"""From a study's arguments to its planner."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.kernel_rule.backend import rule_of_order
from mlski_plugin.methods.kernel_rule.planner import KernelPlanner
from mlski_plugin.methods.multilevel.adaptive.planner import MultilevelPlanner
from mlski_plugin.methods.multilevel.fixed_order import FixedOrderPlanner
from mlski_plugin.methods.multilevel.rules.gaussian_spaces import gaussian_space
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.methods.options import RuleOptions, read_orders, whole_number
from mlski_plugin.methods.planner import Planner
from mlski_plugin.methods.tuned.constants.kernel import MOST_INPUTS
from mlski_plugin.methods.tuned.planning.aiming import AimingPlanner
from mlski_plugin.methods.tuned.planning.planner import TunedPlanner
from mlski_plugin.methods.tuned.planning.state import TunedSettings
from mlski_plugin.methods.tuned.planning.threshold import Threshold
from mlski_plugin.support.arguments import Order, Targets
from mlski_plugin.support.fields import Fields


def are_names(targets: Targets | None) -> bool:
    listed = np.array(targets, dtype=object).ravel().tolist()
    return bool(listed) and all(isinstance(each, str) for each in listed)


def positions(targets: Targets | None, fields: Fields | None) -> list[int]:
    """The columns of the outputs of these names."""
    if fields is None:
        raise ValueError(f"targets={targets!r} names outputs, but the model returns no mapping; pass their positions")
    return [
        column for name in np.asarray(targets).ravel().tolist() for column in range(fields.size)[fields.place(name)]
    ]


def target_fault(targets: Targets | None, shape: tuple[int, ...], fields: Fields | None) -> str | None:
    """Why a model with such results lacks some of the targets, if it does."""
    try:
        listed, count = positions(targets, fields) if are_names(targets) else _read_targets(targets), math.prod(shape)
    except ValueError as error:
        return str(error)
    if listed and not all(-count <= each < count for each in listed):
        return f"targets={listed} is out of range: the model has {count:,} outputs, counted from 0"
    return None


def _read_targets(targets: Targets | None) -> list[int] | None:
    if targets is None or are_names(targets):  # Names have to wait for the first result.
        return None
    listed = np.asarray(targets).ravel().tolist()
    if listed and all(isinstance(each, bool) for each in listed):
        listed = np.flatnonzero(listed).tolist()
    if not listed or not all(isinstance(each, Integral) for each in listed):
        raise ValueError(
            f"targets={targets!r} must be the positions of one or more outputs, counted from 0, or their names"
        )
    return listed


def method_of_rule(rule: object, method: object) -> str:
    """Elsewhere our two rules are selected by ``rule``, so a study takes that word too."""
    if rule not in ("mlski", "kernel"):
        raise ValueError(f"a study takes the rule 'mlski' or 'kernel', not {rule!r}; for others, use fit or integrate")
    if method not in (None, rule):
        raise ValueError(f"rule={rule!r} and method={method!r} each choose how runs are placed; drop one of them")
    return str(rule)


@dataclass(frozen=True)
class MethodRequest:
    """What the user asked for. ``needs_tuned`` names the arguments that only the tuned method serves."""

    inputs: Inputs
    method: str | None
    rtol: float
    batch: int
    order: Order | None
    targets: Targets | None
    options: Mapping[str, Any]
    needs_tuned: list[str]
    seed: int = 0

    def _method(self, stored: Mapping[str, object]) -> str:
        if self.method not in (None, "tuned", "mlski", "kernel"):
            raise ValueError(f"method={self.method!r} must be 'tuned', 'mlski' or 'kernel'")
        given = {"order": self.order, "targets": self.targets, **self.options}
        resumed = stored.get("method") == "kernel" and ("order" in stored) == (self.order is not None)
        others = [name for name in ("shape", "degree", "targets", "threshold") if given.get(name) is not None]
        if self.method == "kernel" and others:
            raise ValueError(f"method='kernel' places its runs whatever the model does, and takes no {others[0]}")
        if self.method == "kernel" or (self.method is None and resumed and not others):
            return "kernel"
        multilevel = [name for name in ("order", "shape", "degree") if given.get(name) is not None]
        multilevel += ["method='mlski'"] * (self.method == "mlski")
        tuned = [
            name for name in ("targets", "logarithm", "threshold") if given.get(name) is not None
        ] + self.needs_tuned
        tuned += ["method='tuned'"] * (self.method == "tuned")
        if multilevel and tuned:
            raise ValueError(
                f"{tuned[0]} is for the tuned method, and {multilevel[0]} for MLSKI's grid; drop one of them"
            )
        if multilevel or tuned:
            return "tuned" if tuned else "mlski"
        # A study goes on by the method that it began with.
        return "mlski" if stored.get("order") == "adaptive" or len(self.inputs) > MOST_INPUTS else "tuned"

    def planner(self, stored: Mapping[str, object]) -> tuple[Planner, dict[str, object]]:
        """The planner, and the settings on which its rounds depend. ``stored`` are those of the checkpoint.

        The seed is not among them: a round that one seed planned serves any other, with its pending runs.
        """
        if isinstance(self.rtol, bool) or not isinstance(self.rtol, Real) or not 0 <= float(self.rtol) < math.inf:
            raise ValueError(f"rtol={self.rtol!r} must be a finite number, 0 or more, such as 1e-4")
        options = dict(self.options)
        if (rule := options.pop("rule", None)) is not None:
            return replace(self, method=method_of_rule(rule, self.method), options=options).planner(stored)
        method, rtol, batch = self._method(stored), float(self.rtol), whole_number("batch", self.batch, 1)
        if (seed := whole_number("seed", self.seed, 0)) and (method == "kernel" or self.order is not None):
            fixed = "the kernel rule" if method == "kernel" else "a grid of a given order"
            raise ValueError(f"{fixed} has fixed nodes, so seed={seed} would have no effect; remove it")
        max_bytes, logarithm = options.pop("max_bytes", None), options.pop("logarithm", None)
        threshold = None if (limit := options.pop("threshold", None)) is None else Threshold.read(limit)
        checked = RuleOptions.read("mlski", options)
        if method != "mlski":
            tuned = TunedSettings(
                self.inputs,
                checked.reach,
                True if logarithm is None else logarithm,
                _read_targets(self.targets),
                threshold,
            )
            settings = {"method": method, "reach": tuned.reach, "logarithm": tuned.logarithm}
            if method == "tuned":
                return (AimingPlanner if threshold else TunedPlanner)(tuned, rtol, batch, max_bytes, seed), settings
            if self.order is None:
                return KernelPlanner(tuned, None), settings
            rule = rule_of_order(self.order, self.inputs, reach=tuned.reach, max_bytes=max_bytes)
            return KernelPlanner(tuned, rule), settings | {"order": read_orders(self.order, len(self.inputs))}
        space, settings = gaussian_space(self.inputs, checked), {"method": method, **checked.given()}
        if self.order is None:
            return MultilevelPlanner(space, rtol, batch, seed), settings | {"order": "adaptive"}
        orders = read_orders(self.order, len(space))
        return FixedOrderPlanner(TotalDegreeSet(space, orders), max_bytes), settings | {"order": orders}
