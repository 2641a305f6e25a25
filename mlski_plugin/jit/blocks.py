"""The compiled writer of large rules, whose nodes come in blocks that each pair a left with a right block.

NumPy needs two indices for every node, and a pass for every coordinate. In C this would read::

    for (node, first_row, rows, first_column, columns, terms) in blocks:
        for row in first_row + range(rows), column in first_column + range(columns):
            points[:, node] = left[:, row], right[:, column]
            if terms: weights[node] = Σᵣ left_weights[r, row]·right_weights[terms − 1 − r, column]
            node += 1
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mlski_plugin.jit.machine import Emitter, Machine, once_if_possible, pack
from mlski_plugin.support.arrays import Array, Index

#: A half grid's points and its rows of weights, both with a column for each node.
Half = tuple[Array, Array]


class _BlockEmitter(Emitter):
    def __init__(self) -> None:
        super().__init__(arguments=13)
        blocks, count, self.points, self.weights, self.size = self.arguments[:5]
        #: Of each half: its points, its weights, and the former's height and width.
        self.halves = self.arguments[5:9], self.arguments[9:]
        self.loop(count, lambda block: self.block(*self.record(blocks, block, 6)))
        self.code.ret_void()

    def entry(self, array: Any, width: Any, row: Any, column: Any) -> Any:
        return self.pointer(array, self.double, self.code.add(self.code.mul(row, width), column))

    def block(self, first: Any, first_row: Any, rows: Any, first_column: Any, columns: Any, terms: Any) -> None:
        code = self.code

        def node(row: Any, column: Any) -> None:
            at = code.add(first, code.add(code.mul(row, columns), column))
            pair = code.add(first_row, row), code.add(first_column, column)
            self.coordinates(self.halves[0], pair[0], self.integer(0), at)
            self.coordinates(self.halves[1], pair[1], self.halves[0][2], at)
            with code.if_then(code.icmp_signed(">", terms, self.integer(0))):
                code.store(self.weight(*pair, terms), self.pointer(self.weights, self.double, at))

        self.loop(rows, lambda row: self.loop(columns, lambda column: node(row, column)))

    def coordinates(self, half: list[Any], node: Any, first_axis: Any, at: Any) -> None:
        code, (points, _, axes, size) = self.code, half

        def copy(axis: Any) -> None:
            value = code.load(self.entry(points, size, axis, node))
            code.store(value, self.entry(self.points, self.size, code.add(first_axis, axis), at))

        self.loop(axes, copy)

    def weight(self, row: Any, column: Any, terms: Any) -> Any:
        """Rounded as NumPy rounds it: in order, and without fused multiply-adds."""
        code, ((_, left, _, left_size), (_, right, _, right_size)) = self.code, self.halves

        def add(r: Any, total: Any) -> list[Any]:
            a = code.load(self.entry(left, left_size, r, row))
            b = code.load(self.entry(right, right_size, code.sub(terms, self.index(r, 1, 1)), column))
            return [code.fadd(total, code.fmul(a, b))]

        return self.loop(terms, add, self.double(-0.0))[0]


class BlockWriter:
    def __init__(self) -> None:
        self._machine = Machine()
        self._run = self._machine.compile(_BlockEmitter())

    def __call__(self, blocks: Index, left: Half, right: Half, points: Array, weights: Array) -> None:
        """Fill the nodes of some blocks, none of them empty, in the rule's contiguous ``points`` and ``weights``."""
        blocks = np.ascontiguousarray(blocks, dtype=np.int64)
        left, right = ((np.ascontiguousarray(x, float), np.ascontiguousarray(w, float)) for x, w in (left, right))
        halves = (*left, *left[0].shape, *right, *right[0].shape)
        arguments = pack(blocks, len(blocks), points, weights, points.shape[1], *halves)
        self._run(arguments.ctypes.data)


block_writer = once_if_possible(BlockWriter)
