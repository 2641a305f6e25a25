"""Evaluate a sum of tensor-product functions, and its gradient, at many points.

    f(x) = Σₚ c[p]·Πⱼ χ[pⱼ](xⱼ)

The 1-D functions are evaluated once for each point, as the paper's §3 proposes. `grids.contraction` forms the sum.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from mlski_plugin.grids.contraction import Contraction
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.panels import Panels
from mlski_plugin.jit.codegen import LANES
from mlski_plugin.jit.program import ONE, Memory
from mlski_plugin.methods.multilevel.cardinals.axes import Axis
from mlski_plugin.methods.multilevel.cardinals.hierarchy import Hierarchy
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.support.threads import for_each
from mlski_plugin.surrogates.compiled import CompiledSum
from mlski_plugin.surrogates.projection import Factor, TensorSum

#: A task's table of 1-D functions holds about this many numbers, so that it stays in cache.
_TABLE = 2**19
#: A task takes at most about this many multiplications, so that all cores get some and Ctrl-C is prompt.
_WORK = 2**27


class _SharedAxes:
    """Axes that share their functions, and so can be tabulated in one call."""

    def __init__(self, functions: Hierarchy, members: list[int], axes: Sequence[Axis], start: int) -> None:
        self.functions = functions
        self.members = members
        self.axes = [axes[member] for member in members]
        self.rows = slice(start, start + functions.size * len(members))
        nodes = np.array([axis.nodes(functions.top) for axis in self.axes])
        self._order = np.argsort(nodes, axis=1)
        self._sorted = np.take_along_axis(nodes, self._order, axis=1)
        self._first = np.arange(0, nodes.size, nodes.shape[1])[:, None]

    def locate(self, x: Array) -> Array:
        """The basis's coordinates of all members' values, one axis after another."""
        return np.concatenate([axis.locate(x[member]) for axis, member in zip(self.axes, self.members)], axis=-1)

    def write(self, x: Array, table: Array) -> None:
        out = table[self.rows].reshape(self.functions.size, -1)
        self.functions.write(self.locate(x), out)
        # At a node the values are known exactly. Using them keeps the rounding of 1e-12, times
        # the large surpluses of a far tail, out of the interpolation property.
        values = x[self.members]
        at = np.array([nodes[:-1].searchsorted(row) for nodes, row in zip(self._sorted, values)]) + self._first
        hits = np.flatnonzero(self._sorted.take(at) == values)
        if len(hits):
            out[:, hits] = self.at_nodes(self._order.take(at.take(hits)))

    def at_nodes(self, nodes: Index) -> Array:
        return self.functions.at_nodes[nodes].T

    def derivatives(self, x: Array) -> Array:
        """``(functions, members, M)``, in the physical variables."""
        rates = np.concatenate([axis.rate(x[member]) for axis, member in zip(self.axes, self.members)], axis=-1)
        derivatives = self.functions.derivatives(self.locate(x)) * rates[..., None, :]
        return derivatives.reshape(-1, self.functions.size, len(self.members), x.shape[1]).sum(axis=0)


class Expansion:
    """Σₚ coefficients[p]·Πⱼ functions[j][pⱼ](xⱼ), for real coefficients ``(N, Q)``."""

    def __init__(self, axes: Sequence[Axis], grid: Grid, functions: Sequence[Hierarchy], coefficients: Array) -> None:
        self.grid = grid
        self.axes = axes
        self.functions = functions
        self.coefficients = coefficients

    def mean(self) -> Array:
        return self.grid.product([each.means for each in self.functions]) @ self.coefficients

    def restricted(self, columns: Index) -> Expansion:
        return Expansion(self.axes, self.grid, self.functions, self.coefficients.take(columns, axis=1))

    def conditional_means(self, axis: int, x: Array) -> Array:
        """The mean over all other inputs, at ``(M,)`` values of this one."""
        own = self.functions[axis]
        factors = [np.ones(own.size) if at == axis else each.means for at, each in enumerate(self.functions)]
        weighted = self.grid.product(factors)[:, None] * self.coefficients
        factors = [np.ones(each.size) for each in self.functions]
        factors[axis] = np.arange(own.size, dtype=float)
        by_function = np.zeros((own.size, weighted.shape[1]))
        np.add.at(by_function, self.grid.product(factors).astype(np.intp), weighted)
        return own.functions(self.axes[axis].locate(x)).T @ by_function

    @cached_property
    def _groups(self) -> list[_SharedAxes]:
        members: dict[Hierarchy, list[int]] = {}
        for axis, functions in enumerate(self.functions):
            members.setdefault(functions, []).append(axis)
        groups: list[_SharedAxes] = []
        for functions, shared in members.items():
            groups.append(_SharedAxes(functions, shared, self.axes, groups[-1].rows.stop if groups else 0))
        return groups

    @cached_property
    def _contraction(self) -> Contraction:
        rows: dict[int, Index] = {}
        for group in self._groups:
            block = 1 + np.arange(group.rows.start, group.rows.stop).reshape(-1, len(group.members))
            if group.functions.constant:
                block[0] = ONE
            rows.update(zip(group.members, block.T))
        return Contraction(self.grid, self.coefficients, [rows[axis] for axis in sorted(rows)], Memory(self._height))

    @property
    def _height(self) -> int:
        return self._groups[-1].rows.stop

    def _in_tasks(self, x: Array, copies: int, work: Callable[[slice, Array, Array], None]) -> None:
        """Call ``work(points, their x, their table)``. The last two are padded to whole strips."""
        most = min(_TABLE // (copies * self._height), _WORK // self.coefficients.size, 8192)
        # An odd number of strips, because rows a power of two apart would collide in the cache.
        length = (most // LANES | 1) * LANES

        def task(start: int) -> None:
            points = slice(start, min(start + length, x.shape[1]))
            padded = x[:, np.arange(start, points.stop + -points.stop % LANES).clip(max=points.stop - 1)]
            table = np.empty((self._height, padded.shape[1]))
            for group in self._groups:
                group.write(padded, table)
            work(points, padded, table)

        for_each(task, range(0, x.shape[1], length))

    @cached_property
    def compiled(self) -> CompiledSum:
        def panels(derivative: bool) -> list[Panels | None]:
            return [axis.panels(functions, derivative) for axis, functions in zip(self.axes, self.functions)]

        return CompiledSum(self.grid, self.coefficients, [each.constant for each in self.functions], panels)

    def add_values(self, x: Array, out: Array) -> None:
        """Add the values at ``(d, M)`` points to ``out``, ``(M, Q)``."""
        out += self.compiled.evaluate(self.compiled.sums, x, self._direct_values)

    def add_gradients(self, x: Array, out: Array) -> None:
        """Add the gradients at ``(d, M)`` points to ``out``, ``(d, M, Q)``."""
        found = self.compiled.evaluate(self.compiled.gradients, x, self._direct_gradients)
        out += found.reshape(x.shape[1], len(x), -1).transpose(1, 0, 2)

    def _direct_values(self, x: Array) -> Array:
        """``(M, Q)``, from the functions themselves."""
        out = np.empty((x.shape[1], self.coefficients.shape[1]))
        sums = self._contraction.sums

        def work(points: slice, _: Array, table: Array) -> None:
            out[points] = sums(table).T[: points.stop - points.start]

        self._in_tasks(x, 1, work)
        return out

    def _direct_gradients(self, x: Array) -> Array:
        """``(M, d, Q)``, likewise."""
        adjoints, outputs = self._contraction.derivatives, self.coefficients.shape[1]
        out = np.empty((*x.shape, outputs))

        def work(points: slice, padded: Array, table: Array) -> None:
            by_function = adjoints(table).reshape(outputs, *table.shape)
            for group in self._groups:
                derivatives = group.derivatives(padded)
                chained = np.einsum(
                    "qfam,fam->amq", by_function[:, group.rows].reshape(-1, *derivatives.shape), derivatives
                )
                out[group.members, points] = chained[:, : points.stop - points.start]

        self._in_tasks(x, outputs + 1, work)
        return out.transpose(1, 0, 2)

    def tensor_sum(self) -> TensorSum:
        def rule(axis: Axis, top: int, degree: int) -> tuple[Array, Array, Array]:
            points, weights = axis.basis.measure(max(top, degree.bit_length() + 2))
            return points, axis.physical(points), weights

        pairs = zip(self.axes, self.functions)
        factors = [Factor(axis.marginal, partial(rule, axis, each.top), each.functions) for axis, each in pairs]
        return TensorSum(factors, self.grid, self.coefficients)
