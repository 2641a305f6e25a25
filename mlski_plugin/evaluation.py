"""Evaluate a sum of tensor-product functions, and its gradient, at many points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.bases.axis import Axis
from mlski_plugin.bases.hierarchy import Hierarchy
from mlski_plugin.grids.contraction import Contraction
from mlski_plugin.grids.grid import Grid
from mlski_plugin.threads import for_each

#: Numbers that one thread works on at a time. Larger falls out of cache; smaller is all call overhead.
_WORKING_SET = 2**20
_CHUNKS_A_TASK = 8


class _Family:
    """Axes that share their functions, and so can be tabulated in one call."""

    def __init__(self, functions: Hierarchy, members: list[int], axes: Sequence[Axis], start: int) -> None:
        self.functions = functions
        self.members = members
        self.axes = [axes[member] for member in members]
        self.rows = slice(start, start + functions.size * len(members))
        nodes = np.array([axis.nodes(functions.top) for axis in self.axes])
        self._order = np.argsort(nodes, axis=1)
        self._sorted = np.take_along_axis(nodes, self._order, axis=1)

    def locate(self, x: Array) -> tuple[Array, Index]:
        """The basis's coordinates, ``(…, axes, M)``, and the node that each value equals, or −1."""
        node = np.empty((len(self.axes), x.shape[1]), dtype=np.intp)
        for row, member, nodes, order in zip(node, self.members, self._sorted, self._order):
            at = nodes[:-1].searchsorted(x[member])
            row[:] = np.where(nodes[at] == x[member], order[at], -1)
        return np.stack(
            [axis.locate(x[member]) for axis, member in zip(self.axes, self.members)], axis=-2
        ), node

    def write(self, coordinates: Array, node: Index, table: Array) -> None:
        out = table[self.rows].reshape(-1, node.size)
        self.functions.write(coordinates.reshape(*coordinates.shape[:-2], -1), out)
        # At a node the values are known exactly. Using them keeps the rounding of 1e-12, times
        # the large surpluses of a far tail, out of the interpolation property.
        hits = np.flatnonzero(node >= 0)
        if len(hits):
            out[:, hits] = self.functions.at_nodes[node.ravel()[hits]].T

    def slopes(self, x: Array, coordinates: Array) -> Array:
        """``(functions, axes, M)``, in the physical variables."""
        rates = np.stack([axis.rate(x[member]) for axis, member in zip(self.axes, self.members)], axis=-2)
        slopes = self.functions.slopes(coordinates.reshape(*coordinates.shape[:-2], -1))
        shape = (len(self.axes), x.shape[1])
        return (slopes.reshape(-1, self.functions.size, *shape) * rates.reshape(-1, 1, *shape)).sum(axis=0)


class Expansion:
    """Σₚ coefficients[p]·Πⱼ functions[j][pⱼ](xⱼ), for real coefficients ``(N, Q)``."""

    def __init__(
        self, grid: Grid, axes: Sequence[Axis], functions: Sequence[Hierarchy], coefficients: Array
    ) -> None:
        self.grid = grid
        self.axes = axes
        self.functions = functions
        self.coefficients = coefficients

    def mean(self) -> Array:
        return self.grid.product([each.means for each in self.functions]) @ self.coefficients

    @cached_property
    def _families(self) -> list[_Family]:
        members: dict[Hierarchy, list[int]] = {}
        for axis, functions in enumerate(self.functions):
            members.setdefault(functions, []).append(axis)
        families: list[_Family] = []
        for functions, group in members.items():
            families.append(_Family(functions, group, self.axes, families[-1].rows.stop if families else 1))
        return families

    @cached_property
    def _contraction(self) -> Contraction:
        rows: dict[int, Index] = {}
        for family in self._families:
            block = np.arange(family.rows.start, family.rows.stop).reshape(-1, len(family.members))
            if family.functions.constant:
                block[0] = 0
            rows.update(zip(family.members, block.T))
        return Contraction(
            self.grid, self.coefficients, [rows[axis] for axis in sorted(rows)], self._height
        )

    @property
    def _height(self) -> int:
        return self._families[-1].rows.stop

    @cached_property
    def _chunk(self) -> int:
        return int(np.clip(_WORKING_SET // self._contraction.footprint // 16 * 16, 16, 2048))

    def _tasks(self, count: int) -> list[slice]:
        length = self._chunk * int(np.clip(count // (8 * self._chunk), 1, _CHUNKS_A_TASK))
        return [slice(start, start + length) for start in range(0, count, length)]

    def _tables(self, x: Array) -> Iterator[tuple[slice, Array, list[Array]]]:
        """For each chunk of points: the values of all 1-D functions, and each family's coordinates."""
        located = [family.locate(x) for family in self._families]
        for start in range(0, x.shape[1], self._chunk):
            chunk = slice(start, min(start + self._chunk, x.shape[1]))
            table = np.empty((self._height, chunk.stop - start))
            table[0] = 1
            for family, (coordinates, node) in zip(self._families, located):
                family.write(coordinates[..., chunk], node[:, chunk], table)
            yield chunk, table, [coordinates[..., chunk] for coordinates, _ in located]

    def add_values(self, x: Array, out: Array) -> None:
        """Add the values at ``(d, M)`` points to ``out``, ``(M, Q)``."""

        def work(task: slice) -> None:
            for chunk, table, _ in self._tables(x[:, task]):
                out[task][chunk] += self._contraction(table)

        for_each(work, self._tasks(x.shape[1]))

    def add_gradients(self, x: Array, out: Array) -> None:
        """Add the gradients at ``(d, M)`` points to ``out``, ``(d, M, Q)``."""

        def work(task: slice) -> None:
            for chunk, table, located in self._tables(x[:, task]):
                slopes = [
                    family.slopes(x[:, task][:, chunk], at) for family, at in zip(self._families, located)
                ]
                for output, derivative in enumerate(self._contraction.derivatives(table)):
                    for family, slope in zip(self._families, slopes):
                        by_function = derivative[family.rows].reshape(slope.shape)
                        out[:, task][family.members, chunk, output] += np.einsum(
                            "fam,fam->am", by_function, slope
                        )

        for_each(work, self._tasks(x.shape[1]))
