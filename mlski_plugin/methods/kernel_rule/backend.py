"""The rule by its order, as the registry hosts it. Its surrogate is the tuned method's fit to its runs."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np

from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.methods.finished_runs import FinishedRuns
from mlski_plugin.methods.kernel_rule.rule import KernelRule, distinct, size_of_order
from mlski_plugin.methods.options import RuleOptions, read_orders
from mlski_plugin.methods.planner import Round
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.methods.tuned.planning.final_fit import final_fit
from mlski_plugin.methods.tuned.planning.state import State, TunedSettings
from mlski_plugin.models.packing import finite_values
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.support.arguments import Order, Results
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.limits import require_memory
from mlski_plugin.surrogates.stopping import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over, inside
from mlski_registry import Interpolation, Quadrature
from mlski_registry.known_rules import Origin, remember

#: The search holds about this many bytes for each pair of nodes.
_BYTES = 16


def _read_order(order: Order, inputs: Inputs) -> int:
    orders = read_orders(order, len(inputs))
    if len(varying := {each for axis, each in enumerate(orders) if axis not in inputs.fixed}) > 1:
        raise ValueError(
            f"the kernel rule takes one order for all inputs, not {orders}; for one each, use rule='mlski'"
        )
    return max(varying, default=0)


def count(order: Order, dist: object, *, max_bytes: float | None = None, **options: object) -> int:
    RuleOptions.read("kernel", options)
    inputs = read_inputs(dist)
    return size_of_order(_read_order(order, inputs), inputs.varying)


def rule_of_order(order: Order, dist: object, *, max_bytes: float | None = None, **options: object) -> KernelRule:
    reach, inputs = RuleOptions.read("kernel", options).reach, read_inputs(dist)
    order = _read_order(order, inputs)
    rule = KernelRule(inputs, size_of_order(order, inputs.varying), reach)
    if order > rule.top_degree:
        raise ValueError(
            f"with these inputs and reach={reach:g}, the kernel rule goes up to order {rule.top_degree}, not {order}; "
            f"kernel_rule({rule.size}, dist) has as many nodes, and rule='mlski' has higher orders"
        )
    require_memory(_BYTES * rule.size**2, rule.size, max_bytes)
    return rule


def build(order: Order, dist: object, **options: Any) -> tuple[Array, Array]:
    return rule_of_order(order, dist, **options)()


def _run(runner: Runner, rule: KernelRule, nodes: Array) -> Values:
    """The model at every node, from one run at each distinct one."""
    runner.naming = rule.inputs
    _, first, which = np.unique(nodes, axis=1, return_index=True, return_inverse=True)
    at = np.sort(first)
    return runner.values(nodes[:, at])[np.searchsorted(at, first[which.ravel()])]


def _tuned(settings: TunedSettings, nodes: Array, values: Values, fields: Fields | None) -> TunedFit:
    at = distinct(nodes)
    runs = FinishedRuns(
        nodes[:, at], values[at], np.zeros(len(at), dtype=bool), fields, [Round(np.arange(len(at)), {})]
    )
    return final_fit(State(settings, runs, last=True), StopReason.ORDER)


def fit(
    model_or_values: Model | Results,
    order: Order,
    dist: object,
    *,
    vectorized: bool = False,
    executor: Executor | None = None,
    logarithm: bool = True,
    **options: Any,
) -> Surrogate:
    rule = rule_of_order(order, dist, **options)
    settings, (nodes, _) = TunedSettings(rule.inputs, rule.reach, logarithm), rule()
    if callable(model_or_values):
        runner = Runner(model_or_values, vectorized, executor)
        values, fields = _run(runner, rule, nodes), runner.fields
    else:
        values, fields = finite_values(model_or_values, rule.size, lambda: nodes, rule.inputs)
    return hand_over(_tuned(settings, nodes, values, fields), fields)


def integrate(runner: Runner, order: Order, dist: object, **options: Any) -> tuple[object, object, int]:
    """The weighted sum, its error, and the runs. The error is the tuned fit's, plus the distance to that fit's mean."""
    rule = rule_of_order(order, dist, **options)
    settings, (nodes, weights) = TunedSettings(rule.inputs, rule.reach), rule()
    values = _run(runner, rule, nodes)
    value = np.tensordot(weights, values, 1)
    error = np.full(value.shape, np.inf)
    if _read_order(order, rule.inputs) >= 2:
        surrogate = inside(hand_over(_tuned(settings, nodes, values, runner.fields), runner.fields)).unsplit
        error = np.asarray(np.abs(value - surrogate.mean()) + surrogate.error)
    return runner.by_name(value), runner.by_name(error), len(distinct(nodes))


def _projection(rule: KernelRule, nodes: Array, expansion: object, values: Values) -> Values:
    if rule.inputs.blocks:
        raise ValueError("the inputs are dependent")
    return _tuned(TunedSettings(rule.inputs, rule.reach), nodes, values, None).coefficients_in(expansion)


def project(
    expansion: object, values: Values, order: Order, dist: object, *, tensor: bool = False, **options: Any
) -> Values:
    rule = rule_of_order(order, dist, **options)
    return _projection(rule, rule()[0], expansion, values)


def issue(rule: KernelRule, keep: Array | None) -> tuple[Array, Array]:
    """The nodes and weights of a rule of any size, which ``chaospy.fit_quadrature`` will know as it does an order's."""
    nodes, weights = rule(keep)
    origin = Origin(
        lambda: rule(keep), lambda expansion, values: _projection(rule, rule(keep)[0], expansion, values), linear=False
    )
    remember(nodes, weights, origin)
    return nodes, weights


QUADRATURE = Quadrature(
    "kernel",
    build,
    "Optimised nodes with positive weights, for any input",
    positive=True,
    exactness=lambda order: order,
    exact_on="uniform_or_normal",
    scattered=True,
    tuned=True,
    raw_dist=True,
    count=count,
    project=project,
)
FIT = Interpolation("kernel", fit)
