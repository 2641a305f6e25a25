"""Weighted sums of model values, at the last few orders at once and piece by piece."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlski_plugin.methods.multilevel.interpolant.tail_lines import TailLines
from mlski_plugin.methods.multilevel.rules.smolyak import SmolyakDesign
from mlski_plugin.support.arrays import Array, Mask, Values
from mlski_plugin.surrogates.errors.flatness import differs
from mlski_plugin.surrogates.errors.orders import from_history
from mlski_plugin.surrogates.errors.tails import warn_if_dominant


class Summation:
    """Feed it the values of each of the first design's pieces, in order. The others are its coarser orders."""

    def __init__(self, designs: Sequence[SmolyakDesign]) -> None:
        self._designs = designs
        self._sums: list[Any] = [0.0] * len(designs)
        self._size: Any = 0.0
        self._spread: Any = 0.0
        self._offset: Any = 0.0
        self._lines = TailLines(designs[0])
        self._on_lines: list[Values] = []
        self._first: Any = None
        #: Which outputs have had more than one value.
        self.varies: Mask = np.zeros((), dtype=bool)

    def add(self, piece: slice, values: Values) -> None:
        if piece.start == 0:
            self._first = values[0].copy()
            # Where the weights sum to 1, a large common offset need not meet their rounding.
            self._offset = self._first if self._designs[0].reproduces_constants else 0.0
        if not self.varies.all():
            self.varies = self.varies | differs(values, self._first)
        first, last = np.searchsorted(self._lines.positions, [piece.start, piece.stop])
        self._on_lines.append(values[self._lines.positions[first:last] - piece.start])
        shifted = values - self._offset
        for index, design in enumerate(self._designs):
            if piece.start < design.size:
                weights = design.weights_of(slice(piece.start, min(piece.stop, design.size)))
                self._sums[index] = self._sums[index] + np.tensordot(weights, shifted[: len(weights)], 1)
                if index == 0:
                    self._size = self._size + np.tensordot(np.abs(weights), np.abs(values), 1)
                    self._spread = self._spread + np.tensordot(np.abs(weights), np.abs(shifted), 1)

    @property
    def value(self) -> Values:
        return self._sums[0] + self._offset

    @property
    def error(self) -> Array:
        # Each value is good to about an ulp, and the weights to a few.
        rounding = 4 * np.finfo(float).eps * self._size
        design = self._designs[0]
        growth, _ = self._lines.errors(np.concatenate(self._on_lines))
        warn_if_dominant("mean", growth, self._spread + rounding)
        if design.is_exhaustive:
            return rounding + growth
        tails = design.tail_error * self._spread + growth
        return from_history(self._sums, rounding, tails, design.space.inputs.are_mixed)
