"""What all topics share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mlski_plugin.support.arrays import Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.errors.flatness import Flatness, differs
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.outputs import Answer, output_label, real_columns
from mlski_plugin.surrogates.sampling.response import Response


class Answers:
    """With ``fields`` the outputs have names. Messages use them, and with ``split`` so do results."""

    def __init__(self, fit: Fit, fields: Fields | None = None, split: bool = True) -> None:
        self._fit, self._labels = fit, fields
        self._fields = fields if split else None
        if fields and fit.values.shape[1:] != (fields.size,):
            raise ValueError(f"the outputs {fields} do not match values of shape {fit.values.shape}")

    def _by_name(self, result: Values) -> Answer:
        """For a result that ends in the axes of one output."""
        return result if self._fields is None else self._fields.split(result)

    def _output_label(self, output: int) -> str:
        return output_label(output, self._fit.outputs.shape, self._labels)

    def _response(self) -> Response:
        if self._fit.outputs.dtype.kind == "c":
            raise TypeError("complex outputs have no order; take np.abs of a sample, or have the model return that")
        fit = self._fit
        nodes, runs = fit.independent_nodes(), real_columns(fit.values)
        if len(fit.runs_left_out):
            nodes, runs = np.delete(nodes, fit.runs_left_out, axis=1), np.delete(runs, fit.runs_left_out, axis=0)
        return Response(fit.inputs, nodes, runs, fit.some_columns, self._output_label)

    @cached_property
    def _flatness(self) -> Flatness:
        varies = differs(self._fit.values, self._fit.values[0])
        return Flatness.of(varies, self._labels, self._fit.inputs, len(self._fit.values), self._fit.independent_nodes)
