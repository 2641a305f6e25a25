"""Check the points at which a surrogate is asked for values, and map them to the grid's variables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.arrays import Array
from mlski_plugin.design import Design
from mlski_plugin.grids.levels import RowFinder

_PIECE = 2**21


class PointReader:
    """``nodes`` are the design's physical nodes. They are needed only if some inputs are dependent."""

    def __init__(self, design: Design, nodes: Array | None) -> None:
        self._space = design.space
        self._blocks = []
        if nodes is not None:
            scores = design.grid.coordinates(design.nodes)
            self._blocks = [(b, RowFinder(nodes[b.axes].T), scores[b.axes]) for b in self._space.inputs.blocks]

    def read(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """``(d, M)`` points, and the shape that M stands for."""
        points, dimension = np.asarray(x), len(self._space)
        if points.dtype.kind not in "biuf":
            raise TypeError(f"x must be real numbers, not {points.dtype}")
        if dimension == 1 and points.ndim < 2 and points.shape != (1,):
            points = points[None]  # This is how chaospy returns samples of a single input.
        if points.shape[:1] != (dimension,):
            hint = "; transpose it" if points.shape[-1:] == (dimension,) else ""
            raise ValueError(f"x has shape {points.shape}, but points are ({dimension}, M){hint}")
        return points.astype(float, copy=False).reshape(dimension, -1), points.shape[1:]

    def on_grid(self, points: Array) -> Iterator[tuple[slice, Array]]:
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
            for index, (axis, row) in enumerate(zip(self._space.axes, x)):
                inside = axis.contains(row)
                if not inside.all():
                    at = start + int(np.argmin(inside))
                    dependent = any(index in block.axes for block, *_ in self._blocks)
                    scored = ", or is on its edge or over 8σ out given the other inputs" if dependent else ""
                    raise ValueError(
                        f"x[{index}, {at}] = {points[index, at]} is not within the support of input {index}, "
                        f"{axis.marginal.label}{scored}; the surrogate does not extrapolate"
                    )
            yield piece, x
