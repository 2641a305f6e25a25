"""A sum of tensor products as one compiled program, from the points to the values or the gradients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mlski_plugin.grids.contraction import Contraction, Steps
from mlski_plugin.grids.folding import Folded, fold
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.panels import Panels
from mlski_plugin.jit.codegen import GROUP, LANES, compiled_loop
from mlski_plugin.jit.program import ONE, Memory, Operation, Program, matrix_product, multiply_add, piecewise
from mlski_plugin.support.arrays import Array, Index
from mlski_plugin.support.threads import for_each

#: A task takes about this many multiplications, so that all cores get some and Ctrl-C is prompt. It also has at most
#: the second number of points, and the third of results.
_WORK, _POINTS, _RESULTS = 2**26, 2**14, 2**21

#: Takes ``(d, M)`` points, and returns ``(M, ...)``.
Fallback = Callable[[Array], Array]


@dataclass
class _Tables:
    """The operations that tabulate all inputs' functions, or their derivatives, and what each input gets."""

    steps: list[Operation] = field(default_factory=list)
    #: The rows of its functions after the constant. The first row is NaN where no panel covers the point.
    varying: list[Index] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)
    #: If it is folded, the row of its tail for each output.
    tails: dict[int, Index] = field(default_factory=dict)
    scales: list[float] = field(default_factory=list)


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

    @cached_property
    def _folded(self) -> Folded:
        if all(self._constant):
            return fold(self._grid, self._coefficients, GROUP)
        return Folded(self._grid, self._coefficients, {})

    def _tabulate(self, memory: Memory, derivative: bool, tails: dict[int, Array]) -> _Tables | None:
        tables = _Tables()
        shared: dict[tuple[int, int], Array] = {}  # Inputs of one family read one table, which then stays in cache.
        for axis, each in enumerate(self._panels(derivative)):
            if each is None:
                return None
            size = int(self._folded.grid.widths[axis].sum()) - self._constant[axis]
            groups = max(-(-size // GROUP), 1)
            if (key := (id(each.coefficients), groups)) not in shared:
                shared[key] = each.first_groups(groups)
            singles = each.sums(size, tails[axis]) if axis in tails else np.empty((0, 0))
            rows, widths = memory.new(GROUP * groups + singles.shape[1]), np.diff(each.edges)
            widths[~each.sound] = np.nan
            source = memory.inputs[axis]
            tables.steps += piecewise(rows[0], source, each.shift, each.scale, each.edges, widths, shared[key], singles)
            tables.varying.append(rows[:size])
            tables.firsts.append(rows[0])
            tables.scales.append(each.scale)
            if axis in tails:
                tables.tails[axis] = rows[GROUP * groups :]
        return tables

    def _program(self, derivative: bool) -> Program | None:
        if compiled_loop() is None:
            return None
        memory, (grid, coefficients, tails) = Memory(len(self._constant)), self._folded
        if (values := self._tabulate(memory, False, {} if derivative else tails)) is None:
            return None
        if (slopes := self._tabulate(memory, True, tails) if derivative else _Tables()) is None:
            return None
        # Zero, or NaN if any input is not covered. Every result starts from it.
        start, probes = memory.new(1), np.array(values.firsts + slopes.firsts)
        steps = values.steps + slopes.steps + memory.clear(start)
        steps += multiply_add(start.repeat(len(probes)), start[0], probes, memory.zero)

        rows = [np.append(ONE, each) if constant else each for each, constant in zip(values.varying, self._constant)]
        contraction = Contraction(grid, coefficients, rows, memory)
        if not derivative:
            summing, outputs = contraction.summing(start[0])
            for tail in values.tails.values():
                summing += multiply_add(outputs, outputs, tail, ONE)
            return Program(memory, steps + summing, outputs)

        sizes, rates = list(map(len, values.varying)), memory.new(len(rows))
        functions, derivatives = np.concatenate(values.varying), np.concatenate(slopes.varying)
        steps += matrix_product(rates, memory.zero, 1 / np.array(slopes.scales)[:, None], np.array([ONE]), ONE)

        def chain(output: int, adjoint: Index) -> Steps:
            gradient = memory.new(len(sizes))
            own = np.array([slopes.tails[axis][output] if axis in tails else memory.zero for axis in range(len(sizes))])
            target, summed = gradient.repeat(sizes), multiply_add(gradient, memory.zero, own, ONE)
            summed += multiply_add(target, target, adjoint[functions], derivatives)
            return summed + multiply_add(gradient, start[0], gradient, rates), gradient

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
