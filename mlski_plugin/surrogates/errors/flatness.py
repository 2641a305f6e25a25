"""Outputs that have one value at every run. That shows neither that they are constant, nor how large they may be."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Atoms
from mlski_plugin.support.arrays import Array, Mask, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.outputs import output_label

#: Values that differ by at most this share of their size are equal, but for the rounding of a few operations.
_EQUAL = 16 * np.finfo(float).eps
#: An array of more entries is a series or a field. If it varies at all, a fixed entry is a boundary or initial value.
_FEW_ENTRIES = 6
#: A region "can be missed" if random runs miss it with this chance.
_CHANCE = 0.05


def missed(runs: int) -> float:
    """The probability of the largest region that so many random runs can miss."""
    return 1 - _CHANCE ** (1 / runs)


def differs(values: Values, first: Values) -> Mask:
    """For each output, whether any of ``(N, ...)`` values differs from its first one."""
    parts = (np.real, np.imag) if np.iscomplexobj(values) else (np.real,)
    ends = [end(part(values), axis=0) - part(first) for part in parts for end in (np.min, np.max)]
    return np.abs(ends).max(axis=0) > _EQUAL * np.abs(first)


def is_exhausted(inputs: Inputs, runs: int, nodes: Callable[[], Array]) -> bool:
    """Whether the inputs are all discrete, and every combination of their values has been run."""
    combinations = math.prod(len(law.values) if isinstance(law, Atoms) else math.inf for law in inputs.distributions)
    return combinations <= runs and combinations <= np.unique(nodes(), axis=1).shape[1]


@dataclass(frozen=True)
class Flatness:
    #: In the shape of one output: those of whose error the runs say nothing.
    flat: Mask
    runs: int
    fields: Fields | None

    @classmethod
    def of(cls, varies: Mask, fields: Fields | None, inputs: Inputs, runs: int, nodes: Callable[[], Array]) -> Flatness:
        flat = ~np.ravel(varies)
        for place in [place for *_, place in fields] if fields else [slice(None)]:
            flat[place] &= flat[place].size <= _FEW_ENTRIES or flat[place].all()
        if flat.any() and is_exhausted(inputs, runs, nodes):
            flat[:] = False
        return cls(flat.reshape(np.shape(varies)), runs, fields)

    @property
    def missed(self) -> float:
        return missed(self.runs)

    def widen(self, errors: Array) -> Array:
        """Errors that end in the axes of one output, made infinite for the flat ones."""
        return np.where(self.flat, np.inf, errors)[()]

    def warn(self) -> None:
        if self.runs == 1 or not len(outputs := np.flatnonzero(self.flat)):
            return
        others = f" (and {len(outputs) - 1:,} more)" * (len(outputs) > 1)
        warnings.warn(
            f"{output_label(int(outputs[0]), self.flat.shape, self.fields)}{others} has the same value at all "
            f"{self.runs:,} runs. That does not show it to be constant, so its errors are infinite: as many random "
            f"runs can miss a region with a probability of {self.missed:.2g}, and a grid can miss more, such as a wave "
            "that repeats with its nodes. If it should vary, check that the inputs reach the model, make other runs, "
            "or have the model return its margin before clipping",
            stacklevel=3,
        )
