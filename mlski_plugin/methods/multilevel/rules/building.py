"""From a total-degree index set to its design, refusing what would not fit."""

from __future__ import annotations

from mlski_plugin.methods.multilevel.rules.smolyak import SmolyakDesign
from mlski_plugin.methods.multilevel.rules.stepwise import StepwiseDesign, check_steps, starts_with_ski
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.support.limits import require_memory

#: How many lower orders an error estimate looks at: three changes give two rates of convergence.
_LOWER_ORDERS = 3


def count(index_set: TotalDegreeSet) -> int:
    """The number of nodes, if the space is defined on this set."""
    if steps := index_set.space.steps:
        check_steps(steps, index_set)
    return index_set.count()


def build(index_set: TotalDegreeSet) -> SmolyakDesign:
    steps = index_set.space.steps
    return StepwiseDesign(index_set, steps) if steps else SmolyakDesign(index_set)


def build_within(index_set: TotalDegreeSet, numbers_per_node: int, max_bytes: float | None) -> SmolyakDesign:
    """The design, if the caller's numbers and the design's own fit the memory limit."""
    nodes = count(index_set)
    needed = 8 * numbers_per_node * nodes
    require_memory(needed, nodes, max_bytes)
    needed += index_set.overhead(nodes)
    if steps := index_set.space.steps:
        # The residual loop holds five floats for each of its functions.
        needed += 40 * index_set.count(repeated=starts_with_ski(steps, index_set))
    require_memory(needed, nodes, max_bytes)
    return build(index_set)


def coarser(index_set: TotalDegreeSet) -> list[SmolyakDesign]:
    """The designs of the orders just below, for an error estimate."""
    return [build(index_set.lowered(steps)) for steps in range(1, min(index_set.order, _LOWER_ORDERS) + 1)]
