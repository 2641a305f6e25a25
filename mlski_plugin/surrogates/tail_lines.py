"""The errors that the tails leave in a sparse grid's mean and variance, from its lines of runs along each input."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlski_plugin.designs.design import Design
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.tails import beyond

#: Growth is read from nodes at least this far apart in score, so that noise in the values does not pass for it.
_SPACING = 0.8
#: The line through the centre is read from level 2, the first with three nodes a side. Those beside it are read from
#: level 3: they catch a model that vanishes on it, but from further in they would be extrapolated too far.
_CENTRE_LEVEL, _SIDE_LEVEL = 2, 3
#: A polynomial that misses the next node by some share misses the whole tail by about this many times that.
_MISS_MARGIN = 3
#: A miss of this share of the values is their rounding, magnified by the extrapolation.
_ROUNDING = 1e-11
#: The tail is itself extrapolated, and the surrogate may be off out there in either direction.
_MARGIN = 2


def _outermost(scores: Array, count: int) -> Index:
    """Up to ``count`` well-spaced nodes, from the highest score downwards."""
    chosen: list[int] = []
    for node in np.argsort(-scores).tolist():
        if len(chosen) < count and (not chosen or scores[chosen[-1]] - scores[node] >= _SPACING):
            chosen.append(node)
    return np.array(chosen)


def _miss(x: Array, values: Values) -> Array:
    """How far ``values[0]`` is from the polynomial through the others."""
    others = ~np.eye(len(x) - 1, dtype=bool)
    lagrange = np.where(others, (x[0] - x[1:]) / np.where(others, x[1:, None] - x[1:], 1), 1).prod(axis=1)
    return np.abs(values[0] - np.tensordot(lagrange, values[1:], 1))


@dataclass(frozen=True)
class _Lines:
    """Parallel lines of runs, on the same 1-D nodes."""

    axis: int
    #: The runs' positions in the grid, ``(nodes, lines)``.
    positions: Index
    x: Array
    scores: Array
    #: How far out any run goes on this input, below and above.
    ends: tuple[float, float]
    #: The degree of the polynomials in x that the surrogate continues exactly.
    degree: int

    def assess(self, values: Values) -> tuple[Array, Array, Array]:
        """Each line's tail errors of the mean and the variance, and its variance, ``(lines, ...)``."""
        deviations = values - values[np.argmin(np.abs(self.scores))]
        mean, variance = np.zeros((2, *values.shape[1:]))
        for sign, end in zip((-1, 1), self.ends):
            outer = _outermost(sign * self.scores, max(self.degree + 2, 3))
            if len(outer) < 3 or sign * self.scores[outer[2]] <= 0:
                continue
            first, second = beyond(sign * self.scores[outer[2::-1]], deviations[outer[2::-1]], sign * end)
            miss = _MISS_MARGIN * _miss(self.x[outer[: self.degree + 2]], deviations[outer[: self.degree + 2]])
            miss *= miss > _ROUNDING * np.abs(values[outer]).max(axis=0)
            size = np.maximum(np.abs(deviations[outer[:3]]).max(axis=0), 1e-300)
            share = np.minimum(miss, size) / size
            mean += share * first
            variance += share * (2 - share) * second
        order = np.argsort(self.scores)
        weights = np.gradient(self.scores[order]) * np.exp(-(self.scores[order] ** 2) / 2)
        weights, ordered = weights / weights.sum(), deviations[order]
        return mean, variance, np.tensordot(weights, np.abs(ordered - np.tensordot(weights, ordered, 1)) ** 2, 1)


def _lines_along(design: Design, index: int, level_sums: Index) -> Iterator[_Lines]:
    """The lines on which the other inputs are at level 0, or one of them at level 1."""
    axis, grid = design.space.axes[index], design.grid
    scores = axis.scores(design.tops[index])
    if scores is None:
        return
    levels = grid.indices[:, index]
    columns: dict[bytes, list[int]] = {}
    near = np.flatnonzero(level_sums - levels <= (design.tops[index] >= _SIDE_LEVEL))
    for block in near[np.argsort(levels[near], kind="stable")].tolist():
        columns.setdefault(np.delete(grid.indices[block], index).tobytes(), []).append(block)
    by_length: dict[int, list[Index]] = {}
    for blocks in columns.values():
        if len(blocks) > (_SIDE_LEVEL if level_sums[blocks[0]] else _CENTRE_LEVEL):
            before = int(np.prod([width[level] for width, level in zip(grid.widths[:index], grid.indices[blocks[0]])]))
            parts = [
                (grid.offsets[block] + np.arange(grid.sizes[block])).reshape(before, width, -1).swapaxes(0, 1)
                for block, width in zip(blocks, grid.widths[index])
            ]
            positions = np.concatenate(parts).reshape(-1, parts[0][0].size)
            by_length.setdefault(len(positions), []).append(positions)
    ends, degree = (scores.min(), scores.max()), axis.exact_degree(design.tops[index])
    for length, found in by_length.items():
        yield _Lines(index, np.hstack(found), design.nodes[index][:length], scores[:length], ends, degree)


class TailLines:
    """Needs the model's values only at `positions`, so that a streamed grid can keep just those."""

    def __init__(self, design: Design) -> None:
        self._dimension = len(design.space)
        deep = [index for index, top in enumerate(design.tops) if top >= _CENTRE_LEVEL]
        deep = [index for index in deep if design.space.axes[index].scores(0) is not None]
        level_sums = design.indices.sum(axis=1, dtype=np.intp) if deep else np.empty(0, dtype=np.intp)
        self._lines = [lines for index in deep for lines in _lines_along(design, index, level_sums)]
        self.positions = np.unique(np.concatenate([[0], *(lines.positions.ravel() for lines in self._lines)]))

    def errors(self, values: Values) -> tuple[Array, Array]:
        """From the ``(positions, ...)`` values, the error of the mean, ``(...)``, and the variance's, ``(d, ...)``.

        The latter is a share of the variance in which each input takes part, as in its total Sobol' index. That
        carries it from the lines to the whole space, exactly so if the model is a product of functions of one input.
        """
        mean, tails, within = np.zeros((3, self._dimension, *values.shape[1:]))
        for lines in self._lines:
            of_mean, of_variance, variance = lines.assess(values[np.searchsorted(self.positions, lines.positions)])
            mean[lines.axis] = np.maximum(mean[lines.axis], of_mean.max(axis=0))
            tails[lines.axis] += of_variance.sum(axis=0)
            within[lines.axis] += variance.sum(axis=0)
        return _MARGIN * mean.sum(axis=0), _MARGIN * tails / np.maximum(within, 1e-100 * tails + 1e-300)
