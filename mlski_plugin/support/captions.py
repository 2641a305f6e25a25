"""An output's unit, and where the entries of a series lie. They label a report, and change no number."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mlski_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Caption:
    #: The output's name, as reports give it.
    output: str
    unit: str = ""
    #: A position for each entry, such as its time or frequency.
    axis: Array | None = None
    axis_name: str = ""
    axis_unit: str = ""


def _positions(axis: object, size: int) -> Array:
    try:
        positions = np.asarray(axis)
    except ValueError:  # Rows of different lengths
        positions = np.empty(0, object)
    if positions.dtype.kind not in "iuf" or not np.isfinite(positions).all():
        raise ValueError(f"axis must be a list of finite real numbers, not {axis!r:.60}")
    if positions.shape != (size,):
        raise ValueError(f"axis has shape {positions.shape}; give {size:,} numbers, one for each entry")
    return positions.astype(float)


def read_caption(output: str, shape: tuple[int, ...], axis: object = None, **texts: object) -> Caption:
    """From a user's ``axis``, ``unit``, ``axis_name`` and ``axis_unit``, for an output of this shape."""
    for key, text in texts.items():
        if not isinstance(text, str):
            raise ValueError(f"{key} = {text!r:.60} must be text, in quotes")
    if not shape and (axis is not None or texts.get("axis_name") or texts.get("axis_unit")):
        raise ValueError(f"{output!r} is one number, and only a series has an axis")
    if axis is None and (texts.get("axis_name") or texts.get("axis_unit")):
        raise ValueError("axis_name and axis_unit describe an axis; give axis too")
    positions = None if axis is None else _positions(axis, math.prod(shape))
    return Caption(output, axis=positions, **{key: str(text).strip() for key, text in texts.items()})
