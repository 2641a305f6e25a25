"""Check the points at which a surrogate is asked for values, and map them to independent variables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlski_plugin.grids.index_sets import RowFinder
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.tables import as_rows
from mlski_plugin.support.arguments import Points
from mlski_plugin.support.arrays import Array

#: Points are mapped in pieces of about this many coordinates, which bounds the memory of the copies.
_PIECE = 2**21


class PointReader:
    """``nodes`` are a surrogate's, in the physical and the independent variables, if the two differ."""

    def __init__(self, inputs: Inputs, nodes: tuple[Array, Array] | None, name: str = "x") -> None:
        self._inputs, self._name = inputs, name
        physical, scores = nodes or (np.full((len(inputs), 1), np.inf),) * 2
        self._blocks = [(each, RowFinder(physical[each.axes].T), scores[each.axes]) for each in inputs.blocks]
        # A wrong value of a discrete input also spoils the scores of those that depend on it, so it is blamed first.
        self._order = sorted(range(len(inputs)), key=lambda index: not inputs.marginals[index].distribution.discrete)

    def read(self, x: Points) -> tuple[Array, tuple[int, ...]]:
        """``(d, M)`` points, and the shape that M stands for."""
        points, dimension = np.asarray(as_rows(self._inputs, x, self._name)), len(self._inputs)
        if points.dtype.kind not in "biuf":
            raise TypeError(f"{self._name} must be real numbers, not {points.dtype}")
        if dimension == 1 and points.ndim < 2 and points.shape != (1,):
            points = points[None]  # This is how chaospy returns samples of a single input.
        if points.shape[:1] != (dimension,):
            hint = "; transpose it" if points.shape[-1:] == (dimension,) else ""
            raise ValueError(f"{self._name} has shape {points.shape}, but points are ({dimension}, M){hint}")
        return points.astype(float, copy=False).reshape(dimension, -1), points.shape[1:]

    def independent(self, points: Array) -> Iterator[tuple[slice, Array]]:
        """The points in pieces, with dependent inputs replaced by their scores."""
        length = max(_PIECE // len(points), 512)
        for start in range(0, points.shape[1], length):
            piece = slice(start, start + length)
            x = points[:, piece].copy() if self._blocks else points[:, piece]
            for block, find, scores in self._blocks:
                # A far node's score cannot be had back from its rounded value, so it is looked up.
                node = find(x[block.axes].T)
                mapped = np.where(np.isfinite(x[block.axes]).all(axis=0), block.to_scores(x[block.axes]), np.nan)
                x[block.axes] = np.where(node >= 0, scores[:, node], mapped)
            for index in self._order:
                if not (inside := self._inputs.marginals[index].contains(x[index])).all():
                    raise self._outside(points, index, start + int(np.argmin(inside)))
            yield piece, x

    def _outside(self, points: Array, index: int, at: int) -> ValueError:
        marginal, name = self._inputs.marginals[index], self._inputs.called(index)
        cause, remedy = "", "the surrogate does not extrapolate"
        if not marginal.distribution.discrete:
            dependent = any(index in block.axes for block, *_ in self._blocks)
            cause = ", or is on its edge or over 8σ out given the other inputs" * dependent
        elif " draws: " in marginal.label and index not in self._inputs.categories and np.isfinite(points[index, at]):
            remedy = (
                "it takes only the values of its draws, which are whole or few. If they are rounded measurements, "
                f"list their column in from_samples or [samples], as in continuous = [{name!r}]"
            )
        return ValueError(
            f"{self._name}[{index}, {at}] = {points[index, at]} is not within the support of "
            f"input {name!r}, {marginal.label}{cause}; {remedy}"
        )
