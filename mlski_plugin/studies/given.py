"""Runs that the user brings along."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.adaptive.planner import Round
from mlski_plugin.adaptive.tuned.state import Settings, State
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.models.failures import Failure, describe, unusable
from mlski_plugin.models.packing import read_values
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.support.fields import Fields, columns_of
from mlski_plugin.surrogates.named import named
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate


class GivenRuns(NamedTuple):
    """``(d, N)`` points within the support, their values, the runs among them that failed, and the outputs' names."""

    points: Array
    values: Values
    failures: list[Failure]
    fields: Fields | None


def _require_aligned(first: Any, second: Any) -> None:
    if list(first) != list(second) and set(first) == set(second):
        raise ValueError("points and values have the same rows in different orders; pass values.loc[points.index]")


def read_runs(inputs: Inputs, points: Any, values: Any, by_column: bool = True) -> GivenRuns:
    """With ``by_column``, the columns of a table of values are named outputs."""
    reader = PointReader(inputs, None, "points")
    checked, leading = reader.read(points)
    if len(leading) > 1:
        raise ValueError(f"points has shape {(len(inputs), *leading)}; pass ({len(inputs)}, N)")
    for _ in reader.independent(checked):
        pass
    if hasattr(points, "columns") and hasattr(values, "iloc") and len(points.index) == len(values.index):
        _require_aligned(points.index, values.index)
    values = (columns_of(values) if by_column else None) or values
    listed = leading or (not isinstance(values, Mapping) and np.shape(values) == (1,))
    found, fields = read_values(values, checked.shape[1] if listed else None, "values")
    return GivenRuns(checked.copy(), found, unusable(found, checked, 0, fields), fields)


@dataclass(frozen=True)
class _Given:
    """The history of a study that planned nothing. Unlike a ledger, it may hold a point twice."""

    all_points: Array
    all_values: Values
    failed: Mask
    fields: Fields | None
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


def fit_runs(points: Any, values: Any, dist: Any, *, logarithm: bool = True) -> Surrogate:
    """Fit a surrogate, by the tuned method, to runs that have been made already.

    The points may lie anywhere in the support. Noise in the values is smoothed, and reported as ``noise``.
    Runs whose value is NaN are left out, with a warning. Up to 2,000 runs are fitted by a Gaussian process,
    and more by least squares on 2,500 terms.

    Parameters
    ----------
    points
        ``(d, N)``, or a mapping or data frame with a column for each input. Other columns are ignored.
    values
        ``(N, ...)``, or a mapping or data frame of named outputs.
    dist
        The inputs, as in `quadrature`. The statistics are over this distribution, however the points were chosen.
    logarithm
        Whether a trend may be taken from the logarithm of an output that keeps its sign.

    Returns
    -------
    Surrogate
        With statistics and error estimates, as from `adapt`.

    Examples
    --------
    >>> import numpy as np, mlski_plugin as mlski
    >>> points = np.random.default_rng(0).random((2, 40))
    >>> s = mlski.fit_runs(points, np.sin(points[0] + points[1]), [(0, 1), (0, 1)])
    >>> print(f"{s.mean():.5f}")
    0.77364
    """
    settings = Settings(read_inputs(dist), logarithm=logarithm)
    checked, found, failures, fields = read_runs(settings.inputs, points, values)
    if (finished := len(found) - len(failures)) < (fewest := settings.inputs.varying + 2):
        raise ValueError(f"there are {finished:,} runs with a value, and {fewest - 2} inputs need {fewest}")
    if failures:
        warnings.warn(describe(failures, "run", "They are left out.", settings.inputs), stacklevel=2)
    failed = np.isin(np.arange(len(found)), [each.index for each in failures])
    if unseen := settings.inputs.unseen(checked[:, ~failed]):
        raise ValueError(f"no run has a value for {unseen}, and other labels say nothing of it; run it, or drop it")
    return named(State(settings, _Given(checked, found, failed, fields), last=True).surrogate(None, given=True), fields)
