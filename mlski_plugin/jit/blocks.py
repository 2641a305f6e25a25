"""The compiled writer of large rules, whose nodes come in blocks that each pair a left with a right block.

NumPy needs two indices for every node, and a pass for every coordinate. In C this would read::

    for (node, first_row, rows, first_column, columns, terms) in blocks:
        for row in first_row + range(rows), column in first_column + range(columns):
            points[:, node] = left[:, row], right[:, column]
            if terms: weights[node] = Σᵣ left_weights[r, row]·right_weights[terms − 1 − r, column]
            node += 1
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from mlski_plugin.jit.machine import Emitter, Machine, once_if_possible, pack
from mlski_plugin.support.arrays import Array, Index

#: A half grid's points and its rows of weights, both with a column for each node.
Half = tuple[Array, Array]
#: A block is written so many columns at a time, if that divides them. It does for most nodes.
_WIDE = 4


class _BlockEmitter(Emitter):
    def __init__(self) -> None:
        super().__init__(arguments=13)
        blocks, count, self.points, self.weights, self.size = self.arguments[:5]
        #: Of each half: its points, its weights, and the former's height and width.
        self.halves = self.arguments[5:9], self.arguments[9:]
        self.loop(count, lambda number: self.choose(*self.record(blocks, number, 6)))
        self.code.ret_void()

    def choose(self, *block: Any) -> None:
        spare = self.code.urem(block[4], self.integer(_WIDE))
        with self.code.if_else(self.code.icmp_signed("==", spare, self.integer(0))) as branches:
            for branch, lanes in zip(branches, (_WIDE, 1)):
                with branch:
                    self.lanes = lanes
                    self.block(*block)

    def block(self, first: Any, first_row: Any, rows: Any, first_column: Any, columns: Any, terms: Any) -> None:
        code, zero = self.code, self.integer(0)
        (left, left_weights, cut, left_size), (right, right_weights, rest, right_size) = self.halves

        def nodes(row: Any, step: Any) -> None:
            """Those of one row, in ``lanes`` columns."""
            column = self.index(step, self.lanes)
            node = code.add(first, code.add(code.mul(row, columns), column))
            row, column = code.add(first_row, row), code.add(first_column, column)

            def from_left(array: Any, r: Any) -> Any:
                return self.splat(self.load(array, code.add(code.mul(r, left_size), row)), self.lanes)

            def from_right(array: Any, r: Any) -> Any:
                return code.load(self.entries(array, r, right_size, column), align=8)

            def store(array: Any, r: Any, value: Any) -> None:
                code.store(value, self.entries(array, r, self.size, node), align=8)

            def add_term(r: Any, total: Any) -> list[Any]:
                """Rounded as NumPy rounds it: in order, and not fused."""
                a, b = from_left(left_weights, r), from_right(right_weights, code.sub(terms, self.index(r, 1, 1)))
                return [code.fadd(total, code.fmul(a, b))]

            self.loop(cut, lambda axis: store(self.points, axis, from_left(left, axis)))
            self.loop(rest, lambda axis: store(self.points, code.add(cut, axis), from_right(right, axis)))
            with code.if_then(code.icmp_signed(">", terms, zero)):
                store(self.weights, zero, *self.loop(terms, add_term, self.splat(self.double(-0.0), self.lanes)))

        steps = code.udiv(columns, self.integer(self.lanes))
        self.loop(rows, lambda row: self.loop(steps, partial(nodes, row)))

    def entries(self, array: Any, row: Any, width: Any, column: Any) -> Any:
        """The address of ``array[row, column : column + lanes]``."""
        first = self.pointer(array, self.double, self.code.add(self.code.mul(row, width), column))
        return self.code.bitcast(first, self.ir.VectorType(self.double, self.lanes).as_pointer())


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
