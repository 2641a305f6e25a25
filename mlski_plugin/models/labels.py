"""A pandas Series or DataFrame counts as an array, but its labels keep its entries in one order from run to run."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mlski_plugin.models.tasks import Model

#: The labels of the first result, for each labelled axis of each output.
Labels = dict[str, list[str]]


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def _text_labels(index: Any) -> list[str] | None:
    """Numbers are no labels: sorting or filtering a plain Series leaves them in any order."""
    if index.dtype.kind != "O":
        return None
    parts = (part for label in index for part in (label if isinstance(label, tuple) else [label]))
    return list(map(str, index)) if any(isinstance(part, str) for part in parts) else None


def _in_order(value: Any, axis: int, own: list[str], first: list[str]) -> Any:
    if own == first or len(own) != len(first):  # Another length is refused as another shape.
        return value
    if set(own) != set(first) or len(set(own)) < len(own):
        raise LookupError(
            f"has the labels {own!s:.200}, but an earlier one had {first!s:.200}; keep the labels the same, "
            "or return .to_numpy() if only the positions count"
        )
    warnings.warn(
        f"the results list their labels in different orders, so all are put in that of the first, {first!s:.200}. "
        "Return a dict to get the statistics by name, or .to_numpy() if only the positions count",
        stacklevel=2,
    )
    places = {label: place for place, label in enumerate(own)}
    return value.take([places[label] for label in first], axis=axis)


def aligned(values: Any, known: Labels, many: bool, output: str = "") -> Any:
    """The values of one run or ``many``, in the order of the ``known`` labels, to which new ones are added.

    Raises `LookupError` for other labels.
    """
    if isinstance(values, Mapping) and not output:
        return {name: aligned(each, known, many, repr(name)) for name, each in values.items()}
    if (
        many
        and isinstance(values, list | tuple)
        and values
        and (isinstance(values[0], Mapping) or _is_pandas(values[0]))
    ):
        return [aligned(each, known, False, output) for each in values]
    for axis in range(many, values.ndim) if _is_pandas(values) else ():
        if own := _text_labels(values.axes[axis]):
            values = _in_order(values, axis, own, known.setdefault(f"{output}[{axis - many}]", own))
    return values


@dataclass(frozen=True)
class ByLabel:
    """A model whose Series, or frame of many runs, becomes a mapping if its labels are these names."""

    model: Model
    names: tuple[str, ...]
    vectorized: bool

    def __call__(self, x: Any) -> Any:
        result = self.model(x)
        labels = _text_labels(result.axes[-1]) if _is_pandas(result) and result.ndim == 1 + self.vectorized else None
        return {name: result[name] for name in self.names} if sorted(labels or ()) == sorted(self.names) else result
