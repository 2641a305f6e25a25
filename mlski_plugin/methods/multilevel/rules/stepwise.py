"""The paper's variants that are no tensor basis: SKI, a shape for each step, a later start.

The paper's §2 defines SKI by its equation (3), from the Gaussian interpolants Sₗ on the full grids l:

    SKIₙ = Σ (−1)^q·C(d − 1, q)·Σ Sₗ,    over 0 ≤ q < d and |l| = n + d − 1 − q.

MLSKI is ΣₖΔₖ, where Δₖ is the SKI of the residual f − Δ₀ − … − Δₖ₋₁ on the k-th sparse grid. Each Sₗ is a tensor
product of 1-D operators (§3), so (3) telescopes into a sum of their `Differences`, and no system is solved.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mlski_plugin.grids.grid import Grid, ragged_range
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy
from mlski_plugin.methods.multilevel.rules.design import Design, Term
from mlski_plugin.methods.multilevel.rules.smolyak import SmolyakDesign
from mlski_plugin.methods.multilevel.rules.space import Steps
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.support.arrays import Array


class Differences(Hierarchy):
    """The functions of Iₗ − Iₗ₋₁, one for every node of every level, for the single-level operators Iₗ.

    SKI is the sum of their tensor products over the index set, each times the value at its node.
    """

    def __init__(self, plain: Hierarchy) -> None:
        super().__init__(plain.basis, plain.top)
        self.widths = np.cumsum(plain.widths)
        self.size = int(self.widths.sum())
        self.node = ragged_range(self.widths)
        self.is_new = self.node >= np.repeat(self.widths - plain.widths, self.widths)

    def _join(self, per_level: list[Array]) -> Array:
        joined = np.concatenate(per_level)
        joined[~self.is_new] -= joined[: self.size - self.widths[-1]].copy()
        return joined

    def write(self, x: Array, out: Array) -> None:
        out[:] = self.functions(x)

    @cached_property
    def at_nodes(self) -> Array:
        """Entry (p, i) is function i at node p. It is zero unless i's level is at most p's."""
        return self.functions(self.basis.nodes(self.top)).T


class _Ski:
    """Single-level sparse interpolation on the first ``blocks`` multi-indices of a design."""

    def __init__(self, design: Design, hierarchies: list[Hierarchy], blocks: int) -> None:
        made = {each: Differences(each) for each in set(hierarchies)}
        self.functions = [made[each] for each in hierarchies]
        self.grid = Grid(design.grid.indices, [each.widths for each in self.functions])
        self.nodes = np.flatnonzero(self.grid.product([each.is_new.astype(float) for each in self.functions]))
        self.used = int(self.grid.sizes[:blocks].sum())
        self.blocks = blocks
        #: Copies the value at each node to the node's places on later levels.
        self._copy = [(each.node[:, None] == each.node) * each.is_new.astype(float) for each in self.functions]

    def _place(self, values: Array) -> Array:
        placed = np.zeros((self.grid.size, *values.shape[1:]))
        placed[self.nodes] = values
        return placed

    def _to_nodes(self) -> list[Array]:
        return [each.at_nodes[each.node] * each.is_new[:, None] for each in self.functions]

    def coefficients(self, values: Array) -> Array:
        coefficients = self.grid.sweep(self._place(values), self._copy)
        coefficients[self.used :] = 0
        return coefficients

    def at_nodes(self, coefficients: Array) -> Array:
        return self.grid.sweep(coefficients, self._to_nodes())[self.nodes]

    def weights(self, later: Array) -> Array:
        """The transpose of the two above: the weights of this step, given those of the later steps."""
        means = self.grid.product([each.means for each in self.functions])
        if later.any():
            means -= self.grid.sweep(self._place(later), [matrix.T for matrix in self._to_nodes()])
        means[self.used :] = 0
        return self.grid.sweep(means, [matrix.T for matrix in self._copy])[self.nodes]


def _first_step(steps: Steps, index_set: TotalDegreeSet) -> int:
    """The order of the first multilevel step. SKI is the scheme with no other step."""
    return index_set.order if steps.single_level else min(steps.start_level - 1, index_set.order)


def starts_with_ski(steps: Steps, index_set: TotalDegreeSet) -> bool:
    return _first_step(steps, index_set) > 0 or any(index_set.anisotropy)


def check_steps(steps: Steps, index_set: TotalDegreeSet) -> None:
    order = index_set.order
    if steps.start_level > order + 1:
        raise ValueError(f"start_level={steps.start_level} is past the grid's level, order + 1 = {order + 1}; lower it")
    if any(index_set.anisotropy) and not steps.single_level:
        raise ValueError(
            f"order={index_set.orders} differs between inputs, but the paper defines a shape for each step and "
            "start_level only for one order; pass one order, or drop those options"
        )
    count = order - _first_step(steps, index_set) + 1
    if isinstance(steps.shape, tuple) and len(steps.shape) < count:
        raise ValueError(f"shape has {len(steps.shape)} entries, but order {order} takes {count} steps; pass one each")


class StepwiseDesign(SmolyakDesign):
    """The paper's residual loop. After the first step the residual is zero on the coarser grid,
    so a step only adds the functions of its new nodes, with the residual there as coefficients."""

    has_tensor_basis = False

    def __init__(self, index_set: TotalDegreeSet, steps: Steps) -> None:
        super().__init__(index_set)
        first, shape = _first_step(steps, index_set), steps.shape
        ends = self.shells.edges[first + 1 :]
        shapes = shape if isinstance(shape, tuple) else [shape] * len(ends)
        self._steps = [
            (slice(start, stop), steps.space(c).hierarchies(self.tops))
            for start, stop, c in zip([0, *ends], ends, shapes)
        ]
        self._ski = (
            _Ski(self, self._steps.pop(0)[1], self.shells.starts[first + 1])
            if starts_with_ski(steps, index_set)
            else None
        )

    @cached_property
    def _weights(self) -> Array:
        weights = np.zeros(self.size)
        for new, functions in reversed(self._steps):
            spent = self.grid.sweep(weights, [each.at_nodes.T for each in functions])[new] if weights.any() else 0
            weights[new] = self.grid.product([each.means for each in functions])[new] - spent
        return weights + self._ski.weights(weights) if self._ski else weights

    def weights_of(self, piece: slice) -> Array:
        return self._weights[piece]

    def rule(self) -> tuple[Array, Array]:
        return self.points(), self._weights

    def terms(self, values: Array) -> list[Term]:
        residual, terms = values.copy(), []
        if ski := self._ski:
            coefficients = ski.coefficients(values)
            grid = Grid(ski.grid.indices[: ski.blocks], ski.grid.widths)
            terms.append(Term(grid, ski.functions, coefficients[: ski.used]))
            if self._steps:
                residual -= ski.at_nodes(coefficients)
        for new, functions in self._steps:
            coefficients = np.zeros_like(residual)
            coefficients[new] = residual[new]
            grid = Grid(self.grid.indices[self.grid.offsets < new.stop], self.grid.widths)
            terms.append(Term(grid, functions, coefficients[: new.stop]))
            residual -= self.grid.sweep(coefficients, [each.at_nodes for each in functions])
        return terms
