"""Write a function ``run`` in LLVM's language, and turn it into machine code."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from llvmlite.binding import ExecutionEngine
    from llvmlite.ir import Type, Value

Compiled = TypeVar("Compiled")
_compiling = threading.Lock()


class Emitter:
    """``run`` takes the address of its 64-bit `arguments`, because Python is slow to pass many."""

    def __init__(self, arguments: int) -> None:
        from llvmlite import ir

        self.ir, self.module = ir, ir.Module()
        self.integer, self.double = ir.IntType(64), ir.DoubleType()
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [self.integer]), "run")
        self.code = ir.IRBuilder(function.append_basic_block())
        self.arguments = self.record(function.args[0], self.integer(0), arguments)

    def loop(self, count: Value, body: Callable[..., list[Value] | None], *state: Value) -> list[Value]:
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

    def index(self, i: Value, stride: int, offset: int = 0) -> Value:
        return self.code.add(self.code.mul(i, self.integer(stride)), self.integer(offset))

    def pointer(self, address: Value, kind: Type, index: Value) -> Value:
        return self.code.gep(self.code.inttoptr(address, kind.as_pointer()), [index])

    def load(self, address: Value, index: Value) -> Value:
        return self.code.load(self.pointer(address, self.double, index))

    def splat(self, value: Value, width: int) -> Value:
        """One number in every lane."""
        lane = self.ir.IntType(32)
        first = self.code.insert_element(self.ir.VectorType(value.type, width)(self.ir.Undefined), value, lane(0))
        return self.code.shuffle_vector(first, first, self.ir.VectorType(lane, width)(None))

    def record(self, address: Value, i: Value, fields: int) -> list[Value]:
        """Row i of a table of 64-bit integers."""
        return [self.code.load(self.pointer(address, self.integer, self.index(i, fields, k))) for k in range(fields)]


def pack(*arguments: int | NDArray[np.generic]) -> NDArray[np.int64]:
    """Integers and the addresses of arrays, for ``run``. The arrays must outlive the call."""
    return np.array([each if isinstance(each, int) else each.ctypes.data for each in arguments], dtype=np.int64)


class Machine:
    """This processor or, if ``portable``, the oldest of its family. It owns the code that it compiles."""

    def __init__(self, portable: bool = False) -> None:
        from llvmlite import binding

        binding.check_jit_execution()  # Without executable memory, the first call would end the process.
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        self._cpu = "" if portable else binding.get_host_cpu_name()
        self.features: str = "" if portable else binding.get_host_cpu_features().flatten()
        self._engines: list[ExecutionEngine] = []

    def compile(self, emitter: Emitter) -> Callable[[int], None]:
        """The function, which releases the GIL while it runs."""
        from llvmlite import binding

        module = binding.parse_assembly(str(emitter.module))
        module.verify()
        target = binding.Target.from_triple(binding.get_process_triple())
        engine = binding.create_mcjit_compiler(module, target.create_target_machine(self._cpu, self.features, jit=True))
        engine.finalize_object()
        self._engines.append(engine)
        return ctypes.CFUNCTYPE(None, ctypes.c_int64)(engine.get_function_address("run"))


def once_if_possible(compile_: Callable[..., Compiled]) -> Callable[..., Compiled | None]:
    """Compile on the first call. None if llvmlite is missing or does not load, or executable memory is denied."""

    @cache
    def attempt(*args: Hashable) -> Compiled | None:
        try:
            return compile_(*args)
        except (ImportError, OSError):
            return None

    def locked(*args: Hashable) -> Compiled | None:
        with _compiling:
            return attempt(*args)

    return locked
