"""The design of a total-degree index set, whose points and weights come piece by piece from two half grids.

A weight is the mean of its node's cardinal function, as in the paper's §5. For the hierarchical sum that is

    w[p] = Σₗ Πⱼ Δⱼ[lⱼ, pⱼ],    over the multi-indices l of the set,

where Δⱼ[l] is what level l adds to the 1-D weights of input j: Smolyak's formula (Soviet Math. Dokl. 4, 1963).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from mlski_plugin.inputs.dependence import BATCH
from mlski_plugin.methods.multilevel.rules.design import Design
from mlski_plugin.methods.multilevel.rules.shells import Shells, convolve
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.support.arrays import Array, Index, MultiIndices
from mlski_plugin.support.threads import for_each

#: Points are made in pieces of about this many coordinates.
_PIECE = 2**19


class SmolyakDesign(Design):
    def __init__(self, index_set: TotalDegreeSet) -> None:
        self.index_set = index_set
        depths = index_set.depths()
        super().__init__(index_set.space, depths)
        anisotropy = list(map(min, index_set.anisotropy, depths))
        axes = [(tuple(each.widths.tolist()), free) for each, free in zip(self.hierarchies, anisotropy)]
        # A single input is paired with an axis of one node, so that there always are two halves.
        self._padding = int(len(axes) == 1)
        self.shells = Shells(min(index_set.order, sum(depths) - sum(anisotropy)), (*axes, *[((1,), 0)] * self._padding))

    @property
    def indices(self) -> MultiIndices:
        return self.shells.indices[:, : len(self.space)]

    @property
    def size(self) -> int:
        return self.shells.size

    def pieces(self) -> Iterator[slice]:
        # Whole batches of the map of dependent inputs, so that its rounding does not depend on the pieces.
        length = BATCH * max(_PIECE // (BATCH * len(self.space)), 8)
        return (slice(start, min(start + length, self.size)) for start in range(0, self.size, length))

    @cached_property
    def _half_points(self) -> tuple[Array, Array]:
        shells, nodes = self.shells, self.nodes + [np.zeros(1)] * self._padding
        return shells.left.coordinates(nodes[: shells.cut]), shells.right.coordinates(nodes[shells.cut :])

    @cached_property
    def _half_weights(self) -> tuple[Array, Array]:
        """The left half's `Shells.increments`, and the running sums of the right half's."""
        shells = self.shells
        changes = [each.weight_changes for each in self.hierarchies] + [np.ones((1, 1))] * self._padding
        known: dict[object, Array] = {}
        left = shells.left.increments(changes[: shells.cut], known)
        increments = shells.right.increments(changes[shells.cut :], known)
        right = np.zeros(increments.shape)
        right[0] = increments[0]
        for later, count in enumerate(shells.right.edges[-2:0:-1], 1):  # Only these nodes have so many orders left.
            np.add(right[later - 1, :count], increments[later, :count], out=right[later, :count])
        return left, right

    def _write_points(self, pairs: tuple[Index, Index], out: Array) -> Array:
        cut = self.shells.cut
        for half, index, rows in zip(self._half_points, pairs, (out[:cut], out[cut:])):
            for source, row in zip(half, rows):
                source.take(index, out=row, mode="clip")
        return out

    def _write_weights(self, piece: slice, pairs: tuple[Index, Index], out: Array) -> Array:
        """A node's weight is the sum of its changes over the orders that remain after its shell."""
        for shell, (start, stop) in enumerate(pairwise(self.shells.edges)):
            if start < piece.stop and stop > piece.start:
                part = slice(max(start - piece.start, 0), stop - piece.start)
                out[part] = convolve(*self._half_weights, self.shells.order - shell, pairs[0][part], pairs[1][part])
        return out

    def points_of(self, piece: slice) -> Array:
        """The physical points of one of the `pieces`."""
        out = np.empty((len(self.space), piece.stop - piece.start))
        return self.space.inputs.to_physical(self._write_points(self.shells.pairs(piece), out))

    def weights_of(self, piece: slice) -> Array:
        return self._write_weights(piece, self.shells.pairs(piece), np.empty(piece.stop - piece.start))

    def points(self, weights: Array | None = None) -> Array:
        """An array given as ``weights`` is filled on the way."""
        points = np.empty((len(self.space), self.size))

        def write(piece: slice) -> None:
            pairs = self.shells.pairs(piece)
            self._write_points(pairs, points[:, piece])
            if weights is not None:
                self._write_weights(piece, pairs, weights[piece])

        # What all pieces use is set up first, so that two threads do not both do it.
        _ = self._half_points, weights is None or self._half_weights
        for_each(write, list(self.pieces()))
        for piece in self.pieces():
            self.space.inputs.to_physical(points[:, piece])
        return points

    def rule(self) -> tuple[Array, Array]:
        weights = np.empty(self.size)
        return self.points(weights), weights
