"""Σₚ c[p]·Πⱼ table[row(j, pⱼ)], and its derivatives, as programs for the compiled loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.halves import split
from mlski_plugin.jit.program import ONE, Memory, Operation, Program, matrix_product, multiply_add
from mlski_plugin.support.arrays import Array, Index

#: Operations, and the rows of their results.
Steps = tuple[list[Operation], Index]


class Contraction:
    """The products are formed for half grids only. Matrix products do the rest.

    Parameters
    ----------
    coefficients
        ``(N, Q)``, real.
    rows
        For each axis, the row of ``memory`` that holds each of its 1-D functions. `ONE` stands for
        the constant function, which costs nothing.
    """

    def __init__(self, grid: Grid, coefficients: Array, rows: Sequence[Index], memory: Memory) -> None:
        self._memory = memory
        self._coefficients = coefficients
        #: (target, a, b) of every multiplication, stage by stage.
        self._stages: list[tuple[Index, Index, Index]] = []
        self._parts = []
        for nodes, halves in split(grid):
            left = self._products(halves.left, rows[: halves.cut])
            self._parts.append((nodes, halves, left, self._products(halves.right, rows[halves.cut :])))
        self._products_end = self._memory.size
        self._forward = [
            step for target, a, b in self._stages for step in multiply_add(target, self._memory.zero, a, b)
        ]

    def _products(self, grid: Grid, rows: Sequence[Index]) -> Index:
        """The row that will hold each node's product. Nodes share their partial products."""
        product = np.full(grid.size, ONE)
        for axis, where, which in grid.entries([row[0] == ONE for row in rows]):
            factor, first = rows[axis][which], product[where] == ONE
            product[where[first]] = factor[first]
            where, size = where[~first], self._memory.size
            distinct, inverse = np.unique(product[where] * size + factor[~first], return_inverse=True)
            self._stages.append((self._memory.new(len(distinct)), *np.divmod(distinct, size)))
            product[where] = self._stages[-1][0][inverse]
        return product

    def _groups(self) -> list[tuple[Array, Index, Index]]:
        """Each group's coefficients ``(short, Q, long)``, and the rows of its short and long side."""
        groups = []
        for nodes, halves, lefts, rights in self._parts:
            for matrix, left, right in zip(halves.matrices(self._coefficients[nodes]), halves.rows, halves.columns):
                if matrix.shape[0] <= matrix.shape[1]:
                    groups.append((matrix.transpose(0, 2, 1), lefts[left], rights[right]))
                else:
                    groups.append((matrix.transpose(1, 2, 0), rights[right], lefts[left]))
        return groups

    def summing(self, start: int) -> Steps:
        """Adds each sum to the row ``start``."""
        outputs, zero = self._memory.new(self._coefficients.shape[1]), self._memory.zero
        steps = self._forward + multiply_add(outputs, start, zero, zero)
        for matrix, short, long in self._groups():
            target = np.tile(outputs, len(short))
            steps += matrix_product(target, target, matrix.reshape(len(target), -1), long, short.repeat(len(outputs)))
        return steps, outputs

    def differentiating(self, chain: Callable[[int, Index], Steps]) -> Steps:
        """Reverse mode, one sum after another. ``chain`` gets its number, and the rows that hold each row's adjoint."""
        memory, groups, outputs = self._memory, self._groups(), []
        adjoint = memory.new(self._products_end)
        clear, backward, steps = memory.clear(adjoint), [], list(self._forward)
        for target, a, b in reversed(self._stages):
            backward += multiply_add(adjoint[a], adjoint[a], adjoint[target], b)
            backward += multiply_add(adjoint[b], adjoint[b], adjoint[target], a)
        for output in range(self._coefficients.shape[1]):
            steps += clear
            for matrix, short, long in groups:
                steps += matrix_product(adjoint[short], adjoint[short], matrix[:, output], long, ONE)
                steps += matrix_product(adjoint[long], adjoint[long], matrix[:, output].T, short, ONE)
            finish, results = chain(output, adjoint)
            steps += backward + finish
            outputs.append(results)
        return steps, np.concatenate(outputs)

    @cached_property
    def sums(self) -> Program:
        """From a table of the functions, which is the memory's inputs, to the sums, ``(Q, M)``."""
        return Program(self._memory, *self.summing(self._memory.zero))

    @cached_property
    def derivatives(self) -> Program:
        """From that table to each sum's derivative with respect to it, ``(Q·rows, M)``."""
        memory = self._memory

        def copy(_: int, adjoint: Index) -> Steps:
            results = memory.new(len(memory.inputs))
            return multiply_add(results, memory.zero, adjoint[memory.inputs], ONE), results

        return Program(memory, *self.differentiating(copy))
