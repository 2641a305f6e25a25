"""The operations of the compiled loop in NumPy, for where no machine code can be made or run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mlski_plugin.jit.codegen import FLOOR, GAUSSIAN, MULTIPLY_ADD
from mlski_plugin.support.arrays import Array, Index

#: Changes the memory, ``(rows, points)``, in place.
Step = Callable[[Array], None]


def _update(target: Index, addend: Index, factors: Index, terms: Callable[[Array, slice], Array]) -> Step:
    """``target = addend + terms``, as if row by row. The terms of a row read its ``factors``."""
    distinct, which = np.unique(target, return_inverse=True)
    in_place, everything = target == addend, slice(None)
    independent = not np.isin(np.append(factors, addend[~in_place]), distinct).any()

    def at_once(memory: Array) -> None:
        total = terms(memory, everything)
        total += memory[addend]
        memory[target] = total

    def row_by_row(memory: Array) -> None:
        for row in range(len(target)):
            memory[target[row]] = memory[addend[row]] + terms(memory, slice(row, row + 1))[0]

    if independent and len(distinct) == len(target):
        return at_once
    if not (independent and in_place.all()):
        return row_by_row
    from scipy.sparse import csr_array

    by_target = csr_array((np.ones(len(target)), (which, np.arange(len(target)))))

    def accumulate(memory: Array) -> None:
        memory[distinct] += by_target @ terms(memory, everything)

    return accumulate


def interpret(
    kind: int,
    repeats: int,
    length: int,
    rows: NDArray[np.uint32],
    numbers: Array,
    sources: NDArray[np.uint32 | np.float64],
) -> Step:
    """One `Operation`. The tiles of a matrix product must be one row high."""
    columns = rows.T.astype(np.intp, order="C")
    if kind == GAUSSIAN:
        (target, source), (scale, shift, rate) = columns, numbers.T[..., None]

        def gaussians(memory: Array) -> None:
            memory[target] = np.exp(np.fmax(rate * (scale * memory[source] + shift) ** 2, FLOOR))

        return gaussians
    if kind == MULTIPLY_ADD:
        target, addend, a, b = columns
        return _update(target, addend, columns[2:], lambda memory, part: memory[a[part]] * memory[b[part]])
    (target, addend, factor), matrix = columns, numbers.reshape(repeats, length)
    taken = sources.astype(np.intp)
    return _update(target, addend, factor, lambda memory, part: matrix[part] @ memory[taken] * memory[factor[part]])
