"""Runs that the user brings along."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.adaptive.planner import Round
from mlski_plugin.adaptive.tuned.state import Settings, State
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.models.failures import Failure, describe, one_row_each, unusable
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate


def read_runs(inputs: Inputs, points: ArrayLike, values: ArrayLike) -> tuple[Array, Values, list[Failure]]:
    """``(d, N)`` points within the support, their values, and the runs among them that failed."""
    reader = PointReader(inputs, None, "points")
    checked, leading = reader.read(points)
    if len(leading) > 1:
        raise ValueError(f"points has shape {np.shape(points)}; pass ({len(inputs)}, N)")
    for _ in reader.independent(checked):
        pass
    found = one_row_each(values if leading or np.shape(values) == (1,) else [values], checked.shape[1], "values")
    return checked.copy(), found, unusable(found, checked)


@dataclass(frozen=True)
class _Given:
    """The history of a study that planned nothing. Unlike a ledger, it may hold a point twice."""

    all_points: Array
    all_values: Values
    failed: Mask
    rounds: list[Round] = field(default_factory=list)
    brought: int = 0

    def finished(self) -> Index:
        return np.flatnonzero(~self.failed)

    def skipped(self) -> Index:
        return np.flatnonzero(self.failed)

    def points(self, runs: Index) -> Array:
        return self.all_points[:, runs]

    def values(self, runs: Index) -> Values:
        return self.all_values if len(runs) == len(self.all_values) else self.all_values[runs]


def fit_runs(points: ArrayLike, values: ArrayLike, dist: Any, *, logarithm: bool = True) -> Surrogate:
    """Fit a surrogate, by the tuned method, to runs that have been made already.

    The points may lie anywhere in the support. Noise in the values is smoothed, and reported as ``noise``.
    Runs whose value is NaN are left out, with a warning. Up to 2,000 runs are fitted by a Gaussian process,
    and more by least squares on 2,500 terms.

    Parameters
    ----------
    points
        ``(d, N)``
    values
        ``(N, ...)``
    dist
        The inputs, as in `quadrature`. The statistics are over this distribution, however the points were chosen.
    logarithm
        Whether a trend may be taken from the logarithm of an output that keeps its sign.

    Examples
    --------
    >>> import numpy as np, mlski_plugin as mlski
    >>> points = np.random.default_rng(0).random((2, 40))
    >>> s = mlski.fit_runs(points, np.sin(points[0] + points[1]), [(0, 1), (0, 1)])
    >>> print(f"{s.mean():.5f}")
    0.77364
    """
    settings = Settings(read_inputs(dist), logarithm=logarithm)
    checked, found, failures = read_runs(settings.inputs, points, values)
    if (finished := len(found) - len(failures)) < (fewest := len(settings.inputs) + 2):
        raise ValueError(f"there are {finished:,} runs with a value, and {len(settings.inputs)} inputs need {fewest}")
    if failures:
        warnings.warn(describe(failures, "run", "They are left out."), stacklevel=2)
    failed = np.isin(np.arange(len(found)), [each.index for each in failures])
    return State(settings, _Given(checked, found, failed), last=True).surrogate(None, given=True)
