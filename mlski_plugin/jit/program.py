"""Operations on numbered rows of memory, and programs made of them. Operations run strictly in order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlski_plugin.jit.codegen import GAUSSIAN, LANES, MULTIPLY_ADD, PIECEWISE, CompiledLoop, compiled_loop
from mlski_plugin.jit.interpreter import interpret
from mlski_plugin.jit.machine import pack
from mlski_plugin.support.arrays import Array, Index

#: A row that always holds ones. The input rows follow it.
ONE = 0
Rows = Index | int
#: Matrix products take this many source rows at a time, which then stay in cache for all their tiles.
_SLAB = 512
#: NumPy takes as many points at a time as fill this many numbers of memory: few calls, and still mostly in cache.
_NUMPY_MEMORY = 2**19


Number = TypeVar("Number", bound=np.number)


class Operation(NamedTuple):
    kind: int
    repeats: int
    length: int
    rows: NDArray[np.uint32]
    numbers: Array = np.empty(0)
    #: Rows to multiply by a matrix, or the coefficients of piecewise polynomials.
    sources: NDArray[np.uint32 | np.float64] = np.empty(0, dtype=np.uint32)


def aligned(size: int) -> Array:
    """An empty array that starts on a cache line."""
    spare = np.empty(size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][:size]


def _interleave(kind: type[Number], *columns: ArrayLike) -> NDArray[Number]:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(kind, order="C")


def multiply_add(target: Index, addend: Rows, a: Rows, b: Rows) -> list[Operation]:
    """``target = addend + a·b``, row by row."""
    return [Operation(MULTIPLY_ADD, len(target), 0, _interleave(np.uint32, target, addend, a, b))]


def gaussians(target: Index, source: int, scale: float, shifts: Array, rate: float) -> list[Operation]:
    """``target = exp(rate·(scale·source + shifts)²)``, for a negative rate."""
    rows, numbers = _interleave(np.uint32, target, source), _interleave(np.float64, scale, shifts, rate)
    return [Operation(GAUSSIAN, len(target), 0, rows, numbers)]


def piecewise(
    first: int, source: int, shift: float, scale: float, edges: Array, widths: Array, grouped: Array, singles: Array
) -> list[Operation]:
    """The rows from ``first`` on are polynomials in t = (u − edges[i])/widths[i], where u = (source − shift)/scale.

    On the panel edges[i] ≤ u < edges[i + 1] their coefficients are ``grouped[i]``, ``(groups, TERMS, GROUP)``, and then
    ``singles[i]``, ``(S, TERMS)``. Outside the panels, the rows are NaN. Only the compiled loop has this operation.
    """
    halvings = len(widths).bit_length()
    search = np.full((1 + 2**halvings, 2), np.nan)
    search[0], search[1 : 1 + len(edges), 0], search[1 : len(edges), 1] = (shift, scale), edges, widths
    rows = np.array([source, first, grouped.shape[1], halvings, singles.shape[1], search.size], dtype=np.uint32)
    return [Operation(PIECEWISE, 1, len(widths), rows, np.append(search, singles), grouped)]


def matrix_product(target: Index, addend: Rows, matrix: Array, sources: Index, factor: Rows) -> list[Operation]:
    """``target = addend + (matrix @ sources)·factor``, row by row. No target may be a source."""
    rows, columns = _interleave(np.uint32, target, addend, factor), sources.astype(np.uint32)
    if matrix.shape != (len(rows), len(columns)) or not len(columns):
        raise ValueError(f"a matrix of shape {matrix.shape} cannot map {len(columns)} rows to {len(rows)}")
    # Later slabs of columns add to what the first one wrote.
    again, operations = _interleave(np.uint32, target, target, factor), []
    tiles = loop.tiles if (loop := compiled_loop()) else (1,)
    for first in range(0, len(columns), _SLAB):
        slab, start = slice(first, first + _SLAB), 0
        length = len(columns[slab])
        for height in tiles:
            count = (len(matrix) - start) // height
            part = slice(start, start + count * height)
            packed = matrix[part, slab].reshape(count, height, length).transpose(0, 2, 1).astype(float, order="C")
            operations.append(Operation(height, count, length, (again if first else rows)[part], packed, columns[slab]))
            start = part.stop
    return operations


class Memory:
    """Hands out rows: `ONE`, then the inputs, a row of zeros, and whatever is asked for."""

    def __init__(self, inputs: int) -> None:
        self.inputs = np.arange(1, inputs + 1)
        self.zero = inputs + 1
        self.size = inputs + 2

    def new(self, count: int) -> Index:
        self.size += count
        return np.arange(self.size - count, self.size)

    def clear(self, rows: Index) -> list[Operation]:
        return multiply_add(rows, self.zero, self.zero, self.zero)


class Program:
    def __init__(self, memory: Memory, operations: Sequence[Operation], outputs: Index) -> None:
        self._inputs, self._zero, self._size = len(memory.inputs), memory.zero, memory.size
        # The table below holds addresses, so the operations must live as long as it does.
        self._operations = [each for each in operations if each.repeats]
        self._table = np.array(
            [[*each[:3], *(array.ctypes.data for array in each[3:])] for each in self._operations], dtype=np.int64
        )
        self._outputs = outputs.astype(np.uint32)
        self.outputs = len(outputs)
        self._idle: list[tuple[Array, partial[None], Array, object]] = []
        self._loop = compiled_loop()
        self._steps = [] if self._loop else [interpret(*each) for each in self._operations]

    def __call__(self, inputs: Array, out: Array | None = None) -> Array:
        """The output rows for ``(inputs, M)`` input rows. M must be a multiple of `LANES`."""
        inputs, points = np.ascontiguousarray(inputs, dtype=float), inputs.shape[1]
        out = np.empty((len(self._outputs), points)) if out is None else out
        fits = len(inputs) == self._inputs and out.shape == (len(self._outputs), points) and out.flags.c_contiguous
        if not fits or points % LANES or not points:
            raise ValueError(f"a program cannot map shape {inputs.shape} to {out.shape}")
        if self._loop is None:
            return self._in_numpy(inputs, out)
        memory = self._memory(LANES)
        arguments = self._arguments(inputs, out, points, memory)
        self._loop.run(arguments.ctypes.data)
        return out

    def _memory(self, lanes: int) -> Array:
        memory = aligned(self._size * lanes).reshape(-1, lanes)
        memory[ONE], memory[self._zero] = 1, 0
        return memory

    def _arguments(self, inputs: Array, out: Array, points: int, memory: Array) -> NDArray[np.int64]:
        return pack(self._table, len(self._table), inputs, len(inputs), out, self._outputs, len(out), points, memory)

    def at_point(self, x: Array) -> Array:
        """The outputs for one ``(inputs,)`` column, bit for bit as in a batch. It needs the compiled loop."""
        try:
            workspace = self._idle.pop()  # So that threads never share one.
        except IndexError:
            inputs, out, memory = np.empty(self._inputs), np.empty(self.outputs), self._memory(1)
            arguments = self._arguments(inputs, out, 1, memory)
            run = partial(cast(CompiledLoop, compiled_loop(1)).run, arguments.ctypes.data)
            workspace = inputs, run, out, (memory, arguments)
        inputs, run, out, _ = workspace
        inputs[:] = x
        run()
        result = out.copy()
        self._idle.append(workspace)
        return result

    def _in_numpy(self, inputs: Array, out: Array) -> Array:
        length = max(_NUMPY_MEMORY // max([self._size, *(each.repeats for each in self._operations)]), LANES)
        for start in range(0, inputs.shape[1], length):
            part = inputs[:, start : start + length]
            memory = np.empty((self._size, part.shape[1]))
            memory[ONE], memory[ONE + 1 : self._zero], memory[self._zero] = 1, part, 0
            with np.errstate(all="ignore"):  # The compiled loop is silent too.
                for step in self._steps:
                    step(memory)
            out[:, start : start + length] = memory[self._outputs]
        return out
