"""A model with its inputs, and the built-in ones by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from mlski_plugin.models.tasks import Model

#: The true value of a statistic, if there is one.
Known = ArrayLike | Mapping[str, ArrayLike] | None


@dataclass(frozen=True)
class Problem:
    """What `compare` runs rules on.

    Parameters
    ----------
    model
        Takes one ``(d,)`` point or, if ``vectorized``, all ``(d, N)`` points.
    dist
        The inputs, as in `quadrature`.
    mean, variance
        The true values, where they are known. They are mappings if the model returns one.
    vectorized
        Whether ``model`` takes many points at once.
    name
        The title of tables and figures.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> square = mlski.Problem(lambda x: x[0] ** 2, [(0, 1)], mean=1 / 3, variance=4 / 45, name="square")
    >>> mlski.compare(square, rules=["mlski"], budget=5).rows[-1].mean_error < 1e-12
    True
    """

    model: Model
    dist: object
    _: KW_ONLY
    mean: Known = None
    variance: Known = None
    vectorized: bool = False
    name: str = "model"
