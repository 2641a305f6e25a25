"""A rule on a concrete grid: its points, its weights and its interpolant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mlski_plugin.arrays import Array, Index, Levels
from mlski_plugin.bases.protocol import widths
from mlski_plugin.bases.scores import ScoreBasis
from mlski_plugin.evaluation import Expansion
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.halves import Halves
from mlski_plugin.space import Space
from mlski_plugin.threads import for_each

#: Points are made in pieces of about this many coordinates.
_PIECE = 2**19


class Design:
    """MLSKI as a hierarchical sparse grid, on any downward-closed set of levels."""

    def __init__(self, space: Space, levels: Levels) -> None:
        self.space = space
        self.tops: list[int] = levels.max(axis=0).tolist()
        self.nodes = space.nodes(self.tops)
        self.hierarchies = space.hierarchies(self.tops)
        self.grid = Grid(levels, [each.widths for each in self.hierarchies])
        self.size = self.grid.size

    @cached_property
    def halves(self) -> Halves:
        return Halves(self.grid)

    @cached_property
    def reproduces_constants(self) -> bool:
        return all(each.constant for each in self.hierarchies)

    @property
    def is_exhaustive(self) -> bool:
        """Whether the inputs are all discrete, and the grid holds every combination of their atoms."""
        axes = zip(self.space.axes, self.tops)
        finished = all(widths(axis.basis, top + 1)[-1] == 0 for axis, top in axes)
        return finished and self.grid.levels.sum(axis=1).max() == sum(self.tops)

    @property
    def tail_error(self) -> float:
        """The relative error that may hide beyond the inputs' reach.

        It is ten times the probability out there, because the surrogate extrapolates freely.
        """
        return 10 * sum(axis.basis.unreached for axis in self.space.axes if isinstance(axis.basis, ScoreBasis))

    def pieces(self) -> Iterator[slice]:
        # Multiples of 512, the batch in which dependent inputs are mapped.
        length = 512 * max(_PIECE // (512 * len(self.space)), 8)
        return (slice(start, min(start + length, self.size)) for start in range(0, self.size, length))

    @cached_property
    def _half_points(self) -> tuple[Array, Array]:
        halves = self.halves
        return halves.left.coordinates(self.nodes[: halves.cut]), halves.right.coordinates(self.nodes[halves.cut :])

    @cached_property
    def _half_weights(self) -> Callable[[Index, Index], Array]:
        # The mean is m·L⁻¹f for the functions' means m, so the weights are L⁻ᵀm.
        means = [each.means for each in self.hierarchies]
        return self.halves.sweep_product(means, [each.to_surpluses.T for each in self.hierarchies])

    def _write_points(self, pairs: tuple[Index, Index], out: Array) -> Array:
        cut = self.halves.cut
        for half, index, rows in zip(self._half_points, pairs, (out[:cut], out[cut:])):
            for source, row in zip(half, rows):
                source.take(index, out=row, mode="clip")
        return out

    def points_of(self, piece: slice) -> Array:
        """The physical points of one of the `pieces`."""
        out = np.empty((len(self.space), piece.stop - piece.start))
        return self.space.inputs.to_physical(self._write_points(self.halves.pairs(piece), out))

    def weights_of(self, piece: slice) -> Array:
        return self._half_weights(*self.halves.pairs(piece))

    def points(self, weights: Array | None = None) -> Array:
        """All physical points, ``(d, N)``. An array given as ``weights`` is filled on the way."""
        points, pieces = np.empty((len(self.space), self.size)), list(self.pieces())

        def write(piece: slice) -> None:
            pairs = self.halves.pairs(piece)
            self._write_points(pairs, points[:, piece])
            if weights is not None:
                weights[piece] = self._half_weights(*pairs)

        # The first piece alone, because it sets up what all of them use.
        write(pieces[0])
        for_each(write, pieces[1:])
        for piece in pieces:
            self.space.inputs.to_physical(points[:, piece])
        return points

    def rule(self) -> tuple[Array, Array]:
        weights = np.empty(self.size)
        return self.points(weights), weights

    def surpluses(self, values: Array) -> Array:
        return self.grid.sweep(values, [each.to_surpluses for each in self.hierarchies])

    def expansions(self, values: Array) -> list[Expansion]:
        """The interpolant of real ``(N, Q)`` values, as a sum of expansions."""
        return [Expansion(self.grid, self.space.axes, self.hierarchies, self.surpluses(values))]
