"""Σₚ c[p]·Πⱼ table[row(j, pⱼ)] for many table columns at once: the hot loop of evaluation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mlski_plugin.arrays import Array, Index
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.halves import Halves, balanced_cut
from mlski_plugin.grids.products import Products, factors_of

#: A smaller part of a grid is not worth matrix products of its own.
_SMALLEST_PART = 1000


def _parts(grid: Grid, coefficients: Array, rows: Sequence[Index]) -> Iterator[tuple[Halves, Array, Sequence[Index]]]:
    """Cut a grid into staircases.

    Most nodes of a half grid pair only with the other half's constant, so their products would be
    formed for a single use. Such nodes are a grid of their own, which is cut in half again.
    """
    cut, rest = balanced_cut(grid), np.ones(len(grid.levels), dtype=bool)
    for side, other in ((slice(cut), slice(cut, None)), (slice(cut, None), slice(cut))):
        if 0 < cut < len(rows) and all(row[0] == 0 for row in rows[other]):
            alone = rest & ~grid.levels[:, other].any(axis=1)
            if _SMALLEST_PART < grid.sizes[alone].sum() < grid.sizes[rest].sum():
                part = Grid(grid.levels[alone, side], grid.widths[side])
                yield from _parts(part, coefficients[np.repeat(alone, grid.sizes)], rows[side])
                rest &= ~alone
    yield Halves(Grid(grid.levels[rest], grid.widths), cut), coefficients[np.repeat(rest, grid.sizes)], rows


class Contraction:
    """Coefficients on a grid, arranged so that nearly all the work is matrix products.

    Parameters
    ----------
    coefficients
        ``(N, Q)``, real.
    rows
        For each axis, the table row of each of its 1-D functions. Row 0 must be all ones.
    """

    def __init__(self, grid: Grid, coefficients: Array, rows: Sequence[Index], table_size: int) -> None:
        self.outputs = coefficients.shape[1]
        #: For each group of each staircase: its matrix ``(short, Q, long)``, and its two sides' products.
        self._groups: list[tuple[Array, Index, slice | Index]] = []
        factors, start = [], 0
        for halves, values, part_rows in _parts(grid, coefficients, rows):
            factors += [factors_of(halves.left, part_rows[: halves.cut]), factors_of(halves.right, part_rows[halves.cut :])]
            middle = start + halves.left.size
            for matrix, left, right in zip(halves.matrices(values), halves.rows, halves.columns):
                short, long = np.arange(start + left.start, start + left.stop), middle + right
                if len(short) > len(long):
                    matrix, short, long = matrix.transpose(1, 0, 2), long, short
                contiguous = long[-1] - long[0] < len(long)
                arranged = np.ascontiguousarray(matrix.transpose(0, 2, 1))
                self._groups.append((arranged, short, slice(long[0], long[-1] + 1) if contiguous else long))
            start = middle + halves.right.size
        self._products = Products(factors, table_size)
        self._shorts = np.concatenate([short for _, short, _ in self._groups])
        #: Numbers held at once for each table column.
        self.footprint = self._products.size + (self.outputs + 1) * len(self._shorts)

    def __call__(self, table: Array) -> Array:
        """The sums, ``(M, Q)``, for a table of M columns."""
        products = self._products(table)[-1]
        partial, start = np.empty((len(self._shorts) * self.outputs, table.shape[1])), 0
        for matrix, short, long in self._groups:
            stop = start + len(short) * self.outputs
            np.matmul(matrix.reshape(stop - start, -1), products[long], out=partial[start:stop])
            start = stop
        shorts = products.take(self._shorts, axis=0)
        return np.einsum("sqm,sm->qm", partial.reshape(len(shorts), self.outputs, -1), shorts).T

    def derivatives(self, table: Array) -> Iterator[Array]:
        """For each output, the derivative of its sums with respect to each table entry."""
        stages = self._products(table)
        products = stages[-1]
        for output in range(self.outputs):
            adjoint = np.zeros_like(products)
            for matrix, short, long in self._groups:
                adjoint[short] += matrix[:, output] @ products[long]
                adjoint[long] += matrix[:, output].T @ products[short]
            yield self._products.pull_back(stages, adjoint)
