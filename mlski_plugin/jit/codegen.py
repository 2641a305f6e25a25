"""The compiled loop, generated for this processor by LLVM when it is first needed.

In C it would read::

    void run(ops, count, inputs, input_rows, outputs, output_index, output_rows, points, memory):
        for each strip of points, 16 for a batch or 1 for a single point:
            memory[1 + r] = inputs[r][strip]              for each input row r
            execute each of the ops on memory
            outputs[r][strip] = memory[output_index[r]]   for each output row r
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import TYPE_CHECKING

from mlski_plugin.jit.machine import Emitter, Machine, once_if_possible

if TYPE_CHECKING:
    from llvmlite.ir import Value

LANES = 16
#: The kinds of operation. Any kind above 0 is a matrix product, in tiles of that many rows.
MULTIPLY_ADD, GAUSSIAN, PIECEWISE = 0, -1, -2
#: Piecewise polynomials have this many terms, and are evaluated in groups of this many functions.
TERMS, GROUP = 16, 16
#: An operation is these 64-bit fields. The last three are addresses.
FIELDS = ("kind", "count", "length", "rows", "numbers", "sources")

# ln 2 in two parts, the first with so few bits that its multiples are exact (Cody and Waite).
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
#: Adding this rounds a float to an integer, which is then the low bits of its mantissa.
_ROUNDER = 1.5 * 2**52
#: Gaussians are floored at e⁻⁶⁰, because subnormal numbers would slow every later step.
FLOOR = -60.0


class _LoopEmitter(Emitter):
    """A *row* is a vector of ``lanes`` doubles."""

    def __init__(self, tiles: Sequence[int], lanes: int, parts: int) -> None:
        super().__init__(arguments=9)
        #: A matrix tile works on a row in so many parts, which lets a taller one fit in the registers.
        self.lanes, self.parts = lanes, min(parts, lanes)
        self.row = self.ir.VectorType(self.double, self.lanes)
        ops, count, inputs, input_rows, outputs, output_index, output_rows, points, self.memory = self.arguments

        def strip(number: Value) -> None:
            def outside(array: Value, r: Value) -> Value:
                first = self.code.add(self.code.mul(r, points), self.index(number, self.lanes))
                return self.code.bitcast(self.pointer(array, self.double, first), self.row.as_pointer())

            def copy_in(r: Value) -> None:
                self.write(self.index(r, 1, 1), self.code.load(outside(inputs, r), align=8))

            def copy_out(r: Value) -> None:
                self.code.store(self.read(self.row_number(output_index, r)), outside(outputs, r), align=8)

            self.loop(input_rows, copy_in)
            self.loop(count, lambda op: self.execute(ops, op, tiles))
            self.loop(output_rows, copy_out)

        self.loop(self.code.udiv(points, self.integer(self.lanes)), strip)
        self.code.ret_void()

    def row_number(self, address: Value, index: Value) -> Value:
        return self.code.zext(self.code.load(self.pointer(address, self.ir.IntType(32), index)), self.integer)

    def read(self, row: Value) -> Value:
        return self.code.load(self.pointer(self.memory, self.row, row), align=8 * min(self.lanes, 8))

    def write(self, row: Value, value: Value) -> None:
        self.code.store(value, self.pointer(self.memory, self.row, row), align=8 * min(self.lanes, 8))

    def constant(self, value: float) -> Value:
        return self.row([float(value)] * self.lanes)

    def number(self, address: Value, index: Value) -> Value:
        return self.splat(self.load(address, index), self.lanes)

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        name, kind = f"llvm.fmuladd.v{a.type.count}f64", self.ir.FunctionType(a.type, [a.type] * 3)
        return self.code.call(self.module.globals.get(name) or self.ir.Function(self.module, kind, name), [a, b, c])

    def gather(self, address: Value, indices: Value, stride: Value, offset: Value) -> Value:
        """``address[stride·indices + offset]`` in each lane."""
        code = self.code
        found = self.row(self.ir.Undefined)
        for lane in map(self.integer, range(self.lanes)):
            value = self.load(address, code.add(code.mul(code.extract_element(indices, lane), stride), offset))
            found = code.insert_element(found, value, lane)
        return found

    def find_panels(self, x: Value, numbers: Value, halvings: Value) -> tuple[Value, Value]:
        """Each lane's panel, by bisection, and its position t in it."""
        code, (one, two, three) = self.code, map(self.integer, (1, 2, 3))
        u = code.fdiv(code.fsub(x, self.number(numbers, self.integer(0))), self.number(numbers, one))

        def halve(_: Value, at: Value, step: Value) -> list[Value]:
            further = code.add(at, self.splat(step, self.lanes))
            reached = code.fcmp_ordered(">=", u, self.gather(numbers, further, two, two))
            return [code.select(reached, further, at), code.lshr(step, one)]

        first = self.splat(self.integer(0), self.lanes)
        at, _ = self.loop(halvings, halve, first, code.shl(one, code.sub(halvings, one)))
        edge, width = self.gather(numbers, at, two, two), self.gather(numbers, at, two, three)
        # Below the first edge, and at NaN, the search ends in the first panel.
        beyond = code.select(code.fcmp_ordered(">=", u, edge), code.fsub(u, edge), self.constant(math.nan))
        return at, code.fdiv(beyond, width)

    def piecewise(self, rows: Value, numbers: Value, coefficients: Value, panels: Value, _: Value) -> None:
        """See `program.piecewise`. Each point has its own panel, so in a group the vectors run across functions."""
        code, integer, group = self.code, self.integer, self.ir.VectorType(self.double, GROUP)
        source, target, groups, halvings, singles, singles_at = (self.row_number(rows, integer(k)) for k in range(6))
        found, positions = self.find_panels(self.read(source), numbers, halvings)
        inside = code.icmp_signed("<", found, self.splat(panels, self.lanes))
        found = code.select(inside, found, self.splat(integer(0), self.lanes))

        def horner(lane: Value, number: Value) -> None:
            panel, t = code.extract_element(found, lane), self.splat(code.extract_element(positions, lane), GROUP)
            start = self.index(code.add(code.mul(panel, groups), number), TERMS)
            terms = (self.pointer(coefficients, group, self.index(start, 1, k)) for k in range(TERMS))
            total = reduce(lambda total, term: self.fma(total, t, term), (code.load(each, align=8) for each in terms))
            cell = code.add(self.index(code.add(target, self.index(number, GROUP)), self.lanes), lane)
            for k in range(GROUP):
                place = self.pointer(self.memory, self.double, self.index(cell, 1, k * self.lanes))
                code.store(code.extract_element(total, integer(k)), place)

        def single(number: Value) -> None:
            stride, first = self.index(singles, TERMS), code.add(singles_at, self.index(number, TERMS))

            def step(k: Value, total: Value) -> list[Value]:
                return [self.fma(total, positions, self.gather(numbers, found, stride, code.add(first, k)))]

            (total,) = self.loop(integer(TERMS), step, self.constant(0))
            self.write(code.add(code.add(target, self.index(groups, GROUP)), number), total)

        self.loop(integer(self.lanes), lambda lane: self.loop(groups, partial(horner, lane)))
        with code.if_then(code.icmp_signed(">", singles, integer(0))):
            self.loop(singles, single)

    def exp(self, x: Value) -> Value:
        """eˣ = 2ⁿ·eʳ with |r| ≤ ½ ln 2, where 14 terms of the series are good to the last bit."""
        code, constant, bits = self.code, self.constant, self.ir.VectorType(self.integer, self.lanes)
        x = code.select(code.fcmp_ordered(">", x, constant(FLOOR)), x, constant(FLOOR))
        shifted = self.fma(x, constant(1 / math.log(2)), constant(_ROUNDER))
        n = code.fsub(shifted, constant(_ROUNDER))
        r = self.fma(n, constant(-_LN2_LOW), self.fma(n, constant(-_LN2_HIGH), x))
        series = constant(1 / math.factorial(13))
        for power in reversed(range(13)):
            series = self.fma(series, r, constant(1 / math.factorial(power)))
        exponent = code.shl(code.bitcast(shifted, bits), bits([52] * self.lanes))
        return code.bitcast(code.add(code.bitcast(series, bits), exponent), self.row)

    def execute(self, ops: Value, op: Value, tiles: Sequence[int]) -> None:
        code = self.code
        kind, count, length, rows, numbers, sources = self.record(ops, op, len(FIELDS))

        def multiply_add(i: Value) -> None:
            target, addend, a, b = (self.row_number(rows, self.index(i, 4, k)) for k in range(4))
            self.write(target, self.fma(self.read(a), self.read(b), self.read(addend)))

        def gaussian(i: Value) -> None:
            target, source = (self.row_number(rows, self.index(i, 2, k)) for k in range(2))
            scale, shift, rate = (self.number(numbers, self.index(i, 3, k)) for k in range(3))
            distance = self.fma(self.read(source), scale, shift)
            self.write(target, self.exp(code.fmul(code.fmul(distance, distance), rate)))

        def tile(height: int, t: Value) -> None:
            for part in range(self.parts):
                tile_part(height, t, part)

        def tile_part(height: int, t: Value, part: int) -> None:
            width = self.lanes // self.parts
            kind = self.ir.VectorType(self.double, width)

            def at(row: Value) -> Value:
                return self.pointer(self.memory, kind, self.index(row, self.parts, part))

            def column(k: Value, *sums: Value) -> list[Value]:
                source, first = code.load(at(self.row_number(sources, k)), align=8), code.add(code.mul(t, length), k)
                entries = (self.load(numbers, self.index(first, height, r)) for r in range(height))
                return [self.fma(self.splat(entry, width), source, s) for entry, s in zip(entries, sums)]

            for r, total in enumerate(self.loop(length, column, *[kind([0.0] * width)] * height)):
                target, addend, factor = (
                    at(self.row_number(rows, self.index(t, 3 * height, 3 * r + k))) for k in range(3)
                )
                code.store(self.fma(total, code.load(factor, align=8), code.load(addend, align=8)), target, align=8)

        bodies: dict[int, Callable[[Value], None]] = {MULTIPLY_ADD: multiply_add, GAUSSIAN: gaussian}
        bodies[PIECEWISE] = partial(self.piecewise, rows, numbers, sources, length)
        bodies |= {height: partial(tile, height) for height in tiles}
        for case, body in bodies.items():
            with code.if_then(code.icmp_signed("==", kind, self.integer(case))):
                self.loop(count, body)


@dataclass(frozen=True)
class CompiledLoop:
    #: Releases the GIL while it runs.
    run: Callable[[int], None]
    #: The heights of its matrix tiles, tallest first. The tallest one's sums fill the vector registers.
    tiles: tuple[int, ...]
    #: Owns the machine code.
    machine: Machine


def compile_loop(portable: bool = False, lanes: int = LANES) -> CompiledLoop:
    """For this processor or, if ``portable``, for the oldest of its family."""
    machine = Machine(portable)
    tiles, parts = ((8, 4, 2, 1), 1) if "+avx512f" in machine.features else ((6, 4, 2, 1), 2)
    return CompiledLoop(machine.compile(_LoopEmitter(tiles, lanes, parts)), tiles, machine)


_compile_once = once_if_possible(partial(compile_loop, False))


def compiled_loop(lanes: int = LANES) -> CompiledLoop | None:
    """None where no machine code can be made or run."""
    return _compile_once(lanes)
