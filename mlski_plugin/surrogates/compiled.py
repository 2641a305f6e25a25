"""A sum of tensor products as one compiled program, from the points to the values or the gradients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mlski_plugin.bases.panels import Panels
from mlski_plugin.grids.contraction import Contraction
from mlski_plugin.grids.grid import Grid
from mlski_plugin.jit.codegen import GROUP, LANES, compiled_loop
from mlski_plugin.jit.program import ONE, Memory, Operation, Program, matrix_product, multiply_add, piecewise
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.support.threads import for_each

#: A task takes about this many multiplications, so that all cores get some and Ctrl-C is prompt. It also has at most
#: the second number of points, and the third of results.
_WORK, _POINTS, _RESULTS = 2**26, 2**14, 2**21

#: Takes ``(d, M)`` points, and returns ``(M, ...)``.
Fallback = Callable[[Array], Array]


class CompiledSum:
    """Σₚ coefficients[p]·Πⱼ fⱼ[pⱼ](xⱼ). Its results are NaN at a point that some input's panels do not cover.

    Parameters
    ----------
    constant
        For each input, whether its first function is the constant 1.
    panels
        Gives each input's panels: of its functions after that constant or, if its argument is true, of their
        derivatives. It gives None for an input that has none.
    """

    def __init__(
        self,
        grid: Grid,
        coefficients: Array,
        constant: Sequence[bool],
        panels: Callable[[bool], Sequence[Panels | None]],
    ) -> None:
        self._grid, self._coefficients, self._constant, self._panels = grid, coefficients, constant, panels

    def _tabulate(self, memory: Memory, derivative: bool) -> tuple[list[Operation], list[Index], list[float]] | None:
        """The operations, and each input's rows and scale."""
        steps, rows, scales = [], [], []
        for source, each in zip(memory.inputs.tolist(), self._panels(derivative)):
            if each is None:
                return None
            rows.append(memory.new(GROUP * each.coefficients.shape[1]))
            widths = np.where(each.sound, np.diff(each.edges), np.nan)
            steps += piecewise(rows[-1][0], source, each.shift, each.scale, each.edges, widths, each.coefficients)
            scales.append(each.scale)
        return steps, rows, scales

    def _program(self, derivative: bool) -> Program | None:
        memory = Memory(len(self._constant))
        if compiled_loop() is None or (values := self._tabulate(memory, False)) is None:
            return None
        if (slopes := self._tabulate(memory, True) if derivative else ([], [], [])) is None:
            return None
        # Zero, or NaN if any input is not covered. Every result starts from it.
        start, probes = memory.new(1), np.array([each[0] for each in values[1] + slopes[1]])
        steps = values[0] + slopes[0] + memory.clear(start)
        steps += multiply_add(start.repeat(len(probes)), start[0], probes, memory.zero)

        sizes = [int(width.sum()) - constant for width, constant in zip(self._grid.widths, self._constant)]
        varying = [rows[:size] for rows, size in zip(values[1], sizes)]
        rows = [np.append(ONE, each) if constant else each for each, constant in zip(varying, self._constant)]
        contraction = Contraction(self._grid, self._coefficients, rows, memory)
        if not derivative:
            summing, outputs = contraction.summing(start[0])
            return Program(memory, steps + summing, outputs)

        by_row = np.concatenate([rows[:size] for rows, size in zip(slopes[1], sizes)])

        rates = memory.new(len(sizes))
        steps += matrix_product(rates, memory.zero, 1 / np.array(slopes[2])[:, None], np.array([ONE]), ONE)

        def chain(adjoint: Index) -> tuple[list[Operation], Index]:
            gradient = memory.new(len(sizes))
            target = gradient.repeat(sizes)
            summed = multiply_add(target, target, adjoint[np.concatenate(varying)], by_row)
            return memory.clear(gradient) + summed + multiply_add(gradient, start[0], gradient, rates), gradient

        differentiating, outputs = contraction.differentiating(chain)
        return Program(memory, steps + differentiating, outputs.reshape(-1, len(sizes)).T.ravel())

    @cached_property
    def sums(self) -> Program | None:
        """To ``(Q,)`` results a point. None if there is no compiled loop, or an input has no panels."""
        return self._program(derivative=False)

    @cached_property
    def gradients(self) -> Program | None:
        """Likewise, to ``(d, Q)`` results a point, flattened."""
        return self._program(derivative=True)

    def evaluate(self, program: Program | None, x: Array, fallback: Fallback) -> Array:
        """One of the two programs at ``(d, M)`` points, ``(M, results)``. ``fallback`` does those not covered."""
        if program is None:
            return fallback(x).reshape(x.shape[1], -1)
        result = np.empty((x.shape[1], program.outputs))
        most = min(_WORK // self._coefficients.size, _POINTS, _RESULTS // program.outputs)
        # An odd number of strips, because rows a power of two apart would collide in the cache.
        length = (most // LANES | 1) * LANES

        def task(start: int) -> None:
            points, out = x[:, start : start + length], result[start : start + length]
            spare = -len(out) % LANES
            out[:] = program(np.hstack([points, points[:, -1:].repeat(spare, axis=1)]) if spare else points).T[
                : len(out)
            ]
            if len(missing := np.flatnonzero(np.isnan(out[:, 0]))):
                out[missing] = fallback(points[:, missing]).reshape(len(missing), -1)

        for_each(task, range(0, x.shape[1], length))
        return result
