"""The short way for one point, as optimisers and samplers ask. There, Python's own overhead is most of the time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import isnan
from typing import Any

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.surrogates.outputs import Outputs


def one_point(
    inputs: Inputs, outputs: Outputs, prepare: Callable[[], Callable[[Array], Array] | None], leading: tuple[int, ...]
) -> Callable[[object], Values | None]:
    """A function that answers a plain, valid point. To anything else it returns None, for the long way and its checks.

    ``leading`` is ``(d,)`` for a gradient, and ``()`` for a value.
    """
    shape, prepared = (len(inputs),), cache(prepare)
    names = inputs.names if inputs.given_names and not inputs.categories else None
    discrete = [axis for axis, each in enumerate(inputs.distributions) if each.discrete and leading]
    scalar = outputs.shape == () and outputs.dtype.kind == "f"

    def answer(x: Any) -> Values | None:
        if type(x) is not np.ndarray:
            if type(x) is dict and names and len(x) == len(names):
                x = [x.get(name) for name in names]
            if type(x) not in (list, tuple) or len(x) != shape[0] or not all(isinstance(v, float | int) for v in x):
                return None
            x = np.array(x)
        if x.shape != shape or x.dtype.kind not in "fi" or (run := prepared()) is None:
            return None
        found = run(x)
        if isnan(first := found[0]):
            return None
        if discrete:
            found.reshape(*leading, -1)[discrete] = np.nan
        if scalar:
            return found if leading else first
        return outputs.values(found.reshape(*leading, -1))

    return (lambda x: None) if inputs.blocks else answer
