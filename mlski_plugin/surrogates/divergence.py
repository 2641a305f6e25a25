"""A variance that no run can settle, because the model grows without bound towards one end of an input."""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Mask, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.outputs import Outputs, output_label, real_columns

#: An output explodes if the runs beyond this normal score widen its range by this factor.
_FAR, _WIDER = 4.0, 30


def _far_out(inputs: Inputs, nodes: Array) -> Mask:
    """``(2, d, N)``: whether each run is far out in the lower or the upper tail of each input."""
    low, high = inputs.at_scores(np.tile([-_FAR, _FAR], (len(inputs), 1))).T[..., None]
    return np.array([nodes < low, nodes > high]) & [[each.has_tails] for each in inputs.distributions]


def explodes(inputs: Inputs, nodes: Array, values: Values) -> Mask:
    """For each flat output, from the runs alone: a fit that runs away beyond them is no evidence on the model.

    ``nodes`` are in the independent variables.
    """
    near = ~np.reshape(_far_out(inputs, nodes).any(axis=(0, 1)), (-1, 1))
    if near.all() or not near.any():
        return np.zeros(values[0].size, dtype=bool)
    columns = real_columns(values)
    usual = columns.max(axis=0, where=near, initial=-np.inf) - columns.min(axis=0, where=near, initial=np.inf)
    return Outputs((values[0].size,), values.dtype).squares(np.ptp(columns, axis=0) > _WIDER * usual) > 0


def warn_of_divergence(diverging: Mask, inputs: Inputs, nodes: Array, values: Values, fields: Fields | None) -> None:
    """Name the first such output, and the tail without whose runs its values are smallest."""
    if not diverging.any():
        return
    output = int(diverging.argmax())
    column = values.reshape(len(values), -1)[:, output]
    largest = (np.abs(column - np.median(column.real)) * ~_far_out(inputs, nodes)).max(axis=2)
    side, axis = divmod(int(largest.argmin()), len(inputs))
    warnings.warn(
        f"the tails dominate the variance of {output_label(output, values.shape[1:], fields)}, and more runs cannot "
        f"help: it grows so fast towards the {('lower', 'upper')[side]} end of input {inputs.called(axis)!r} that its "
        "variance is infinite, or lies beyond the reach. So its standard deviation and Sobol' indices mean nothing. "
        "Use its quantiles, keep that input to the values that can occur, or study the logarithm of the output",
        stacklevel=2,
    )
