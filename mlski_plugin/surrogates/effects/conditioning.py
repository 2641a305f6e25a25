"""Hold some inputs of a dependent block, and draw the others from their distribution given those."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index, Mask

if TYPE_CHECKING:
    from scipy.spatial import KDTree

#: As `Block.redrawn`: from scores, the inputs to hold and fresh scores, to new scores.
Redraw = Callable[[Array, Mask, Array], Array]


def sobol_scores(dimension: int, count: int, random: np.random.Generator) -> Array:
    """``(dimension, count)`` scrambled Sobol' points, as normal scores. The count is a power of 2."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    if dimension > qmc.Sobol.MAXDIM:
        return random.standard_normal((dimension, count))
    return ndtri(qmc.Sobol(dimension, seed=random).random(count).T + 2.0**-31)


def independent(inputs: Inputs, block: Block, z: Array) -> Array:
    """The block's independent variables, at their ``(k, M)`` normal scores."""
    return np.array([each.at_scores(row) for each, row in zip(inputs.variables_of(block), z)])


def physical(inputs: Inputs, block: Block, z: Array) -> Array:
    """The block's inputs, at the same."""
    return block.to_physical(independent(inputs, block, z))


def _projected(factor: Array, z: Array, held: Mask, fresh: Array) -> Array:
    """Holding some rows of factor·z fixes the part of z in their span. The rest of a normal z is independent of it."""
    span = np.linalg.qr(factor[held].T)[0]
    return fresh + span @ (span.T @ (z - fresh))


def exact_redraw(inputs: Inputs, block: Block) -> Redraw | None:
    """None if the block's conditional distributions are not known."""
    if (factor := block.score_factor(inputs.variables_of(block))) is not None:
        return partial(_projected, factor)
    z = np.zeros((len(block.axes), 1))
    if block.redrawn(z, np.arange(len(z)) == 0, z) is None:
        return None
    return lambda z, held, fresh: np.asarray(block.redrawn(z, held, fresh))


class Neighbours:
    """Where they are not known: a point of a sample whose held inputs are nearly the same stands in for a redraw.

    See Broto, Bachoc and Depecker, arXiv:1812.09168. The sample must be plainly random: Sobol' points that are close in
    some inputs avoid each other in the rest.
    """

    #: With m inputs held, the bias falls as M^(−2/m). In a larger block it would outgrow the effects.
    MOST_INPUTS = 6

    def __init__(self, x: Array, random: np.random.Generator) -> None:
        from scipy.spatial import KDTree
        from scipy.special import ndtri
        from scipy.stats import rankdata

        # The jitter decides among equal values of a discrete input.
        self._places = ndtri(rankdata(x, axis=1) / (x.shape[1] + 1)).T + 1e-9 * random.random(x.T.shape)
        self._tree: Callable[[tuple[bool, ...]], KDTree] = cache(lambda held: KDTree(self._places[:, list(held)]))

    def of(self, points: Index, held: Mask, rank: int) -> Index:
        """For each of these points, the nearest other one if the rank is 1, the next if it is 2, and so on."""
        return self._tree(tuple(held)).query(self._places[points][:, held], [rank + 1])[1][:, 0]
