"""From an order to a design, refusing what would not fit."""

from __future__ import annotations

from mlski_plugin.estimate import HISTORY
from mlski_plugin.limits import require_memory
from mlski_plugin.ordered import OrderedDesign
from mlski_plugin.orders import Orders
from mlski_plugin.stepwise import StepwiseDesign, first_step, is_stepwise, starts_with_ski


def check_steps(orders: Orders) -> None:
    options, order = orders.space.options, orders.order
    if options.start_level > order + 1:
        raise ValueError(
            f"start_level={options.start_level} is past the grid's level, order + 1 = {order + 1}; lower it"
        )
    if any(orders.skew) and is_stepwise(orders) and options.rule != "ski":
        raise ValueError(
            f"order={orders.orders} differs between inputs, but the paper defines a shape for each step and "
            "start_level only for one order; pass one order, or drop those options"
        )
    steps = order - first_step(orders) + 1
    if isinstance(options.shape, tuple) and len(options.shape) < steps:
        raise ValueError(
            f"shape has {len(options.shape)} entries, but order {order} takes {steps} steps; pass one each"
        )


def build(orders: Orders) -> OrderedDesign:
    return StepwiseDesign(orders) if is_stepwise(orders) else OrderedDesign(orders)


def plan(orders: Orders, numbers_per_node: int, max_bytes: float | None) -> OrderedDesign:
    """The design, if the caller's numbers and the design's own fit the memory limit."""
    check_steps(orders)
    nodes = orders.count()
    needed = 8 * numbers_per_node * nodes
    require_memory(needed, nodes, max_bytes)
    needed += orders.overhead(nodes)
    if is_stepwise(orders):
        needed += 40 * orders.count(repeated=starts_with_ski(orders))
    require_memory(needed, nodes, max_bytes)
    return build(orders)


def coarser(orders: Orders) -> list[OrderedDesign]:
    """The designs of the orders just below, for an error estimate."""
    return [build(orders.lowered(steps)) for steps in range(1, min(orders.order + 1, HISTORY))]
