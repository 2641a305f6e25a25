"""The evidence for trusting a surrogate, for a few hundred of its outputs. Of a complex one it has the real part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Index, Values

_MOST_OUTPUTS = 256
#: How many runs are cross-validated at most.
MOST_RUNS = 500


class Convergence(NamedTuple):
    """The estimates after each of R stages, ``(R, K)``. ``error`` is the mean's."""

    runs: Index
    mean: Array
    std: Array
    error: Array
    outputs: Index


class CrossValidation(NamedTuple):
    """Some runs, and their predictions from other runs, ``(n, K)``."""

    observed: Array
    predicted: Array
    outputs: Index
    how: str


def evenly(count: int, most: int) -> Index:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def watched(values: Values) -> tuple[Index, Index]:
    """The flat positions of the outputs that are followed, and their real columns."""
    outputs = evenly(values[0].size, _MOST_OUTPUTS)
    return outputs, outputs * (values.itemsize // 8)
