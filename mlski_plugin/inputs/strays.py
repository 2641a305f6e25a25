"""Recognise runs that lie where their input has next to no probability, as a column in another unit does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.wording import counted

#: Normal scores, out to the default reach.
_SCORES = np.linspace(-6, 6, 121)
#: Runs that span less probability than the first, and more than the second once rescaled, seem to be in another unit.
_SLIVER, _BULK = 0.02, 0.3
#: The factors between units that are tried, the likeliest first.
_FACTORS = [10.0 ** (sign * power) for power in (3, 6, 9, 12, 2, 1, 4, 5) for sign in (1, -1)]


class Stray(NamedTuple):
    sentence: str
    #: Whether there are several runs, and all are far out.
    whole_column: bool


def _stray(name: str, marginal: Marginal, x: Array, given: Array | None) -> Stray | None:
    """For a dependent input, ``x`` holds the independent variable that stands for the ``given`` values."""
    from scipy.special import ndtr

    quantiles, (low, high) = marginal.at_scores(_SCORES), marginal.at_scores([-1, 1])
    margin = (high - low) / 2  # For a normal input, runs are then far out from 7σ.
    far = (x < quantiles[0] - margin) | (x > quantiles[-1] + margin)

    def spanned(factor: float) -> float:
        """The probability between the rescaled runs. It is 0 if they do not fit."""
        ends = factor * np.array([x.min(), x.max()])
        fits = quantiles[0] - margin <= ends[0] and ends[1] <= quantiles[-1] + margin
        return float(np.ptp(ndtr(np.interp(ends, quantiles, _SCORES)))) * fits

    rescalable = given is None and len(np.unique(x)) > 2 and spanned(1) < _SLIVER
    factor = next((each for each in _FACTORS if spanned(each) > _BULK), None) if rescalable else None
    if not far.any() and not factor:
        return None
    values = (x if given is None else given)[far if far.any() else ...]
    span = " to ".join(dict.fromkeys(f"{each:.6g}" for each in (values.min(), values.max())))
    where = "far out in the tail" if far.any() else "a sliver"
    usual = f"which lies mostly from {low:.6g} to {high:.6g}" if given is None else "given the inputs before it"
    return Stray(
        f"input {name!r} is {span} in {len(values):,} of {counted(len(x), 'given run')}, which is {where} of "
        f"{marginal.label}, {usual}. Is it in another unit?" + (f" Times {factor:g}, it would fit." if factor else ""),
        len(x) > 1 and bool(far.all()),
    )


def strays(inputs: Inputs, points: Array) -> list[Stray]:
    """One for each input that is in doubt at the ``(d, N)`` points, which lie in the support."""
    found, independent = [], inputs.to_independent(points)
    blocks = {axis: block.axes.tolist() for block in inputs.blocks for axis in block.axes.tolist()}
    blamed: set[int] = set()
    for axis, marginal in enumerate(inputs.marginals):
        x, given = independent[axis], points[axis] if axis in blocks else None
        if marginal.distribution.discrete or axis in blamed or not (known := np.isfinite(x)).any():
            continue
        if stray := _stray(inputs.names[axis], marginal, x[known], None if given is None else given[known]):
            found.append(stray)
            blamed.update(blocks.get(axis, ()))  # It takes the inputs that depend on it along.
    return found
