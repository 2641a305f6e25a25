"""Runs that the user brings along."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.strays import strays
from mlski_plugin.inputs.tables import paired
from mlski_plugin.methods.finished_runs import FinishedRuns
from mlski_plugin.methods.tuned.planning.final_fit import final_fit
from mlski_plugin.methods.tuned.planning.state import State, TunedSettings
from mlski_plugin.models.failures import Failure, describe, unusable
from mlski_plugin.models.packing import read_values
from mlski_plugin.support.arguments import Points, Results
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.frames import columns_of
from mlski_plugin.support.labels import Labels
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over


class GivenRuns(NamedTuple):
    """``(d, N)`` points within the support, their values, the runs among them that failed, and the outputs' names."""

    points: Array
    values: Values
    failures: list[Failure]
    fields: Fields | None


def read_runs(
    inputs: Inputs,
    points: Points,
    values: Results,
    outputs: Fields | None = None,
    labels: Labels | None = None,
    by_column: bool = True,
) -> GivenRuns:
    """``outputs`` and ``labels`` are as in `read_values`. With ``by_column``, a table of values names new outputs."""
    points, values = paired(inputs, points, values)
    reader = PointReader(inputs, None, "points")
    checked, leading = reader.read(points)
    if len(leading) > 1:
        raise ValueError(f"points has shape {(len(inputs), *leading)}; pass ({len(inputs)}, N)")
    for _ in reader.independent(checked):
        pass
    values = (columns_of(values) if by_column and not outputs else None) or values
    listed = leading or (not isinstance(values, Mapping) and np.asanyarray(values).shape == (1,))
    count = checked.shape[1] if listed else None
    found, fields = read_values(values, count, "values", labels, outputs, inputs.output_names)
    return GivenRuns(checked.copy(), found, unusable(found, checked, 0, fields), fields)


class StrayRuns(UserWarning):
    """Some of the given runs lie where an input has next to no probability."""


def warn_of_strays(inputs: Inputs, points: Array) -> None:
    for each in strays(inputs, points):
        warnings.warn(each.sentence, StrayRuns, stacklevel=3)


def fit_runs(points: Points, values: Results, dist: object, *, logarithm: bool = True) -> Surrogate:
    """Fit a surrogate, by the tuned method, to runs that have been made already.

    The points may lie anywhere in the support. Noise in the values is smoothed, and reported as ``noise``.
    Runs whose value is NaN are left out, with a warning. Up to 1,400 runs are fitted by a Gaussian process,
    and more by least squares on 2,500 terms. Kriging is blended in where it predicts better.

    Parameters
    ----------
    points
        ``(d, N)``, or a mapping or data frame with a column for each input. Other columns are ignored.
    values
        ``(N, ...)``, or a mapping or data frame of named outputs. Rows are paired by their pandas index.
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
    settings = TunedSettings(read_inputs(dist), logarithm=logarithm)
    checked, found, failures, fields = read_runs(settings.inputs, points, values)
    if (finished := len(found) - len(failures)) < (fewest := settings.inputs.varying + 2):
        raise ValueError(f"there are {finished:,} runs with a value, and {fewest - 2} inputs need {fewest}")
    warn_of_strays(settings.inputs, checked)
    if failures:
        warnings.warn(describe(failures, "run", "They are left out.", settings.inputs), stacklevel=2)
    failed = np.isin(np.arange(len(found)), [each.index for each in failures])
    if unseen := settings.inputs.unseen(checked[:, ~failed]):
        raise ValueError(f"no run has a value for {unseen}, and other labels say nothing of it; run it, or drop it")
    runs = FinishedRuns(checked, found, failed, fields)
    return hand_over(final_fit(State(settings, runs, last=True), None, given=True), fields)
