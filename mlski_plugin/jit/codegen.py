"""The compiled loop, generated for this processor by LLVM when it is first needed.

In C it would read::

    void run(ops, count, inputs, input_rows, outputs, output_index, output_rows, points, memory):
        for each strip of points, 16 for a batch or 1 for a single point:
            memory[1 + r] = inputs[r][strip]              for each input row r
            execute each of the ops on memory
            outputs[r][strip] = memory[output_index[r]]   for each output row r
"""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

LANES = 16
#: The kinds of operation. Any kind above 0 is a matrix product, in tiles of that many rows.
MULTIPLY_ADD, GAUSSIAN, PIECEWISE = 0, -1, -2
#: Piecewise polynomials have this many terms, and are evaluated in groups of this many functions.
TERMS, GROUP = 16, 16
#: ``run`` takes the address of its arguments, because Python is slow to pass many.
ARGUMENTS = 9
#: An operation is these 64-bit fields. The last three are addresses.
FIELDS = ("kind", "count", "length", "rows", "numbers", "sources")

# ln 2 in two parts, the first with so few bits that its multiples are exact (Cody and Waite).
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
#: Adding this rounds a float to an integer, which is then the low bits of its mantissa.
_ROUNDER = 1.5 * 2**52
#: Gaussians are floored at e⁻⁶⁰, because subnormal numbers would slow every later step.
FLOOR = -60.0


class _Emitter:
    """Writes ``run``. Values are LLVM values, and a *row* is a vector of ``lanes`` doubles."""

    def __init__(self, tiles: Sequence[int], lanes: int, parts: int) -> None:
        from llvmlite import ir

        #: A matrix tile works on a row in so many parts, which lets a taller one fit in the registers.
        self.lanes, self.parts = lanes, min(parts, lanes)
        self.ir, self.module = ir, ir.Module()
        self.integer, self.double = ir.IntType(64), ir.DoubleType()
        self.row = ir.VectorType(self.double, self.lanes)
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [self.integer]), "run")
        self.code = ir.IRBuilder(function.append_basic_block())
        ops, count, inputs, input_rows, outputs, output_index, output_rows, points, self.memory = (
            self.code.load(self.pointer(function.args[0], self.integer, self.integer(at))) for at in range(ARGUMENTS)
        )

        def strip(number: Any) -> None:
            def outside(array: Any, r: Any) -> Any:
                first = self.code.add(self.code.mul(r, points), self.index(number, self.lanes))
                return self.code.bitcast(self.pointer(array, self.double, first), self.row.as_pointer())

            def copy_in(r: Any) -> None:
                self.write(self.index(r, 1, 1), self.code.load(outside(inputs, r), align=8))

            def copy_out(r: Any) -> None:
                self.code.store(self.read(self.row_number(output_index, r)), outside(outputs, r), align=8)

            self.loop(input_rows, copy_in)
            self.loop(count, lambda op: self.execute(ops, op, tiles))
            self.loop(output_rows, copy_out)

        self.loop(self.code.udiv(points, self.integer(self.lanes)), strip)
        self.code.ret_void()

    def loop(self, count: Any, body: Callable[..., Any], *state: Any) -> list[Any]:
        """``for i in range(count): state = body(i, *state)``, for a count of at least 1."""
        code, before = self.code, self.code.block
        start = code.append_basic_block()
        code.branch(start)
        code.position_at_end(start)
        initial = [self.integer(0), *state]
        current = [code.phi(value.type) for value in initial]
        updated = [*(body(*current) or ())]
        updated.insert(0, code.add(current[0], self.integer(1)))
        for phi, first, later in zip(current, initial, updated):
            phi.add_incoming(first, before)
            phi.add_incoming(later, code.block)
        after = code.append_basic_block()
        code.cbranch(code.icmp_signed("<", updated[0], count), start, after)
        code.position_at_end(after)
        return updated[1:]

    def index(self, i: Any, stride: int, offset: int = 0) -> Any:
        return self.code.add(self.code.mul(i, self.integer(stride)), self.integer(offset))

    def pointer(self, address: Any, kind: Any, index: Any) -> Any:
        return self.code.gep(self.code.inttoptr(address, kind.as_pointer()), [index])

    def row_number(self, address: Any, index: Any) -> Any:
        return self.code.zext(self.code.load(self.pointer(address, self.ir.IntType(32), index)), self.integer)

    def read(self, row: Any) -> Any:
        return self.code.load(self.pointer(self.memory, self.row, row), align=8 * min(self.lanes, 8))

    def write(self, row: Any, value: Any) -> None:
        self.code.store(value, self.pointer(self.memory, self.row, row), align=8 * min(self.lanes, 8))

    def constant(self, value: float) -> Any:
        return self.row([float(value)] * self.lanes)

    def load(self, address: Any, index: Any) -> Any:
        return self.code.load(self.pointer(address, self.double, index))

    def splat(self, value: Any, width: int) -> Any:
        """One number in every lane."""
        lane = self.ir.IntType(32)
        first = self.code.insert_element(self.ir.VectorType(value.type, width)(self.ir.Undefined), value, lane(0))
        return self.code.shuffle_vector(first, first, self.ir.VectorType(lane, width)(None))

    def number(self, address: Any, index: Any) -> Any:
        return self.splat(self.load(address, index), self.lanes)

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        name, kind = f"llvm.fmuladd.v{a.type.count}f64", self.ir.FunctionType(a.type, [a.type] * 3)
        return self.code.call(self.module.globals.get(name) or self.ir.Function(self.module, kind, name), [a, b, c])

    def gather(self, address: Any, indices: Any, stride: Any, offset: Any) -> Any:
        """``address[stride·indices + offset]`` in each lane."""
        code = self.code
        found = self.row(self.ir.Undefined)
        for lane in map(self.integer, range(self.lanes)):
            value = self.load(address, code.add(code.mul(code.extract_element(indices, lane), stride), offset))
            found = code.insert_element(found, value, lane)
        return found

    def find_panels(self, x: Any, numbers: Any, halvings: Any) -> tuple[Any, Any]:
        """Each lane's panel, by bisection, and its position t in it."""
        code, (one, two, three) = self.code, map(self.integer, (1, 2, 3))
        u = code.fdiv(code.fsub(x, self.number(numbers, self.integer(0))), self.number(numbers, one))

        def halve(_: Any, at: Any, step: Any) -> list[Any]:
            further = code.add(at, self.splat(step, self.lanes))
            reached = code.fcmp_ordered(">=", u, self.gather(numbers, further, two, two))
            return [code.select(reached, further, at), code.lshr(step, one)]

        first = self.splat(self.integer(0), self.lanes)
        at, _ = self.loop(halvings, halve, first, code.shl(one, code.sub(halvings, one)))
        edge, width = self.gather(numbers, at, two, two), self.gather(numbers, at, two, three)
        # Below the first edge, and at NaN, the search ends in the first panel.
        beyond = code.select(code.fcmp_ordered(">=", u, edge), code.fsub(u, edge), self.constant(math.nan))
        return at, code.fdiv(beyond, width)

    def piecewise(self, rows: Any, numbers: Any, coefficients: Any, panels: Any, _: Any) -> None:
        """See `program.piecewise`. Each point has its own panel, so in a group the vectors run across functions."""
        code, integer, group = self.code, self.integer, self.ir.VectorType(self.double, GROUP)
        source, target, groups, halvings, singles, singles_at = (self.row_number(rows, integer(k)) for k in range(6))
        found, positions = self.find_panels(self.read(source), numbers, halvings)
        inside = code.icmp_signed("<", found, self.splat(panels, self.lanes))
        found = code.select(inside, found, self.splat(integer(0), self.lanes))

        def horner(lane: Any, number: Any) -> None:
            panel, t = code.extract_element(found, lane), self.splat(code.extract_element(positions, lane), GROUP)
            start = self.index(code.add(code.mul(panel, groups), number), TERMS)
            terms = (self.pointer(coefficients, group, self.index(start, 1, k)) for k in range(TERMS))
            total = reduce(lambda total, term: self.fma(total, t, term), (code.load(each, align=8) for each in terms))
            cell = code.add(self.index(code.add(target, self.index(number, GROUP)), self.lanes), lane)
            for k in range(GROUP):
                place = self.pointer(self.memory, self.double, self.index(cell, 1, k * self.lanes))
                code.store(code.extract_element(total, integer(k)), place)

        def single(number: Any) -> None:
            stride, first = self.index(singles, TERMS), code.add(singles_at, self.index(number, TERMS))

            def step(k: Any, total: Any) -> list[Any]:
                return [self.fma(total, positions, self.gather(numbers, found, stride, code.add(first, k)))]

            (total,) = self.loop(integer(TERMS), step, self.constant(0))
            self.write(code.add(code.add(target, self.index(groups, GROUP)), number), total)

        self.loop(integer(self.lanes), lambda lane: self.loop(groups, partial(horner, lane)))
        with code.if_then(code.icmp_signed(">", singles, integer(0))):
            self.loop(singles, single)

    def exp(self, x: Any) -> Any:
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

    def execute(self, ops: Any, op: Any, tiles: Sequence[int]) -> None:
        code = self.code
        kind, count, length, rows, numbers, sources = (
            code.load(self.pointer(ops, self.integer, self.index(op, len(FIELDS), field)))
            for field in range(len(FIELDS))
        )

        def multiply_add(i: Any) -> None:
            target, addend, a, b = (self.row_number(rows, self.index(i, 4, k)) for k in range(4))
            self.write(target, self.fma(self.read(a), self.read(b), self.read(addend)))

        def gaussian(i: Any) -> None:
            target, source = (self.row_number(rows, self.index(i, 2, k)) for k in range(2))
            scale, shift, rate = (self.number(numbers, self.index(i, 3, k)) for k in range(3))
            distance = self.fma(self.read(source), scale, shift)
            self.write(target, self.exp(code.fmul(code.fmul(distance, distance), rate)))

        def tile(height: int, t: Any) -> None:
            for part in range(self.parts):
                tile_part(height, t, part)

        def tile_part(height: int, t: Any, part: int) -> None:
            width = self.lanes // self.parts
            kind = self.ir.VectorType(self.double, width)

            def at(row: Any) -> Any:
                return self.pointer(self.memory, kind, self.index(row, self.parts, part))

            def column(k: Any, *sums: Any) -> list[Any]:
                source, first = code.load(at(self.row_number(sources, k)), align=8), code.add(code.mul(t, length), k)
                entries = (self.load(numbers, self.index(first, height, r)) for r in range(height))
                return [self.fma(self.splat(entry, width), source, s) for entry, s in zip(entries, sums)]

            for r, total in enumerate(self.loop(length, column, *[kind([0.0] * width)] * height)):
                target, addend, factor = (
                    at(self.row_number(rows, self.index(t, 3 * height, 3 * r + k))) for k in range(3)
                )
                code.store(self.fma(total, code.load(factor, align=8), code.load(addend, align=8)), target, align=8)

        bodies: dict[int, Callable[[Any], None]] = {MULTIPLY_ADD: multiply_add, GAUSSIAN: gaussian}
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
    engine: Any


def compile_loop(portable: bool = False, lanes: int = LANES) -> CompiledLoop:
    """For this processor or, if ``portable``, for the oldest of its family."""
    from llvmlite import binding

    binding.check_jit_execution()  # Without executable memory, the first call would end the process.
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    cpu, features = ("", "") if portable else (binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())
    tiles, parts = ((8, 4, 2, 1), 1) if "+avx512f" in features else ((6, 4, 2, 1), 2)
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(cpu, features, jit=True)
    module = binding.parse_assembly(str(_Emitter(tiles, lanes, parts).module))
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return CompiledLoop(ctypes.CFUNCTYPE(None, ctypes.c_int64)(engine.get_function_address("run")), tiles, engine)


@cache
def _compile_once(lanes: int) -> CompiledLoop | None:
    try:
        return compile_loop(lanes=lanes)
    except (ImportError, OSError):
        return None


_compiling = threading.Lock()


def compiled_loop(lanes: int = LANES) -> CompiledLoop | None:
    """None if llvmlite is missing or does not load, or if the system denies executable memory."""
    with _compiling:
        return _compile_once(lanes)
