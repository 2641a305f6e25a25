"""Inputs that are spelled out value by value: a constant, labels, or values with their probabilities."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Marginal, require_few_atoms
from mlski_plugin.support.arrays import Array
from mlski_registry.distributions import is_pair

#: Each label needs runs of its own, and a function of its own among the 160 that a tuned input can have.
MAX_LABELS = 100
#: Probabilities may miss a sum of 1 by this much, so that 0.333 three times will do.
_SLACK = 2e-3


@dataclass(frozen=True, eq=False)
class Categorical(Atoms):
    """The atoms 0, 1, 2, … stand for the labels."""

    labels: tuple[str | bool, ...]
    ordered: ClassVar[bool] = False


def is_label(item: object) -> bool:
    return isinstance(item, str | bool | np.bool_)


def is_constant(item: Any) -> bool:
    """Whether this is a number, or a pair of equal bounds."""
    return not is_label(item) and (isinstance(item, Real) or (is_pair(item) and item[0] == item[1]))


def is_listed(item: object) -> bool:
    """Whether this is a sequence of labels, or a mapping to probabilities."""
    if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim == 1):
        return len(item) > 0 and all(map(is_label, item))
    return isinstance(item, Mapping)


def is_whole(item: Any) -> bool:
    """Whether a constant or a mapping was written in integers, which fit NumPy's."""
    if not is_constant(item) and not isinstance(item, Mapping):
        return False
    values = [item] if isinstance(item, Real) else item
    return all(isinstance(each, Integral) and not is_label(each) and abs(int(each)) < 2**63 for each in values)


def is_integer_valued(marginal: Marginal) -> bool:
    """Whether a law is discrete, and takes only integers, small enough for a float to tell them from fractions."""
    if not isinstance(atoms := marginal.distribution, Atoms):
        return False
    values = marginal.shift + marginal.scale * atoms.values
    return bool(((values == np.rint(values)) & (np.abs(values) < 2**52)).all())


def _require_exact(numbers: Iterable[Any]) -> None:
    for each in numbers:
        if isinstance(each, Integral) and int(float(each)) != int(each):
            raise ValueError(
                f"points are floats, which would round the integer {each} to {int(float(each))}; set it in the model "
                "instead, pass it as a string, or write it as a float if rounding does no harm"
            )


def read_constant(item: Any) -> Marginal:
    _require_exact([item] if isinstance(item, Real) else item)
    value = float(item if isinstance(item, Real) else item[0])
    if not math.isfinite(value):
        raise ValueError("a fixed value must be finite")
    return Marginal(Atoms(np.zeros(1), np.ones(1)), value, 1.0, value, value, f"fixed at {value!r}")


def _probabilities(given: list[Any]) -> Array:
    if not all(isinstance(each, Real) and float(each) > 0 for each in given):
        raise ValueError("each label must map to a positive probability; leave out those that cannot occur")
    if not abs((total := math.fsum(given)) - 1) <= _SLACK:
        raise ValueError(f"its probabilities sum to {total:g}; make them sum to 1")
    return np.array(given, dtype=float) / total


def read_listed(item: Any) -> Marginal:
    keys = [each.item() if isinstance(each, np.generic) else each for each in item]
    chances = _probabilities(list(item.values()) if isinstance(item, Mapping) else [1 / len(keys)] * len(keys))
    text = repr(dict(zip(keys, chances.round(6).tolist())) if isinstance(item, Mapping) else keys)
    if all(isinstance(key, Real) and not is_label(key) and math.isfinite(key) for key in keys):
        require_few_atoms(len(keys))
        _require_exact(keys)
        values = np.array(keys, dtype=float)
        order = np.argsort(values)
        # Membership is judged in units of the scale, so that has to suit the values. A power of 2 keeps them exact.
        scale = 2.0 ** math.frexp(np.diff(values[order]).min() if len(keys) > 1 else 1.0)[1]
        return Marginal(Atoms(values[order] / scale, chances[order]), 0.0, scale, values.min(), values.max(), text)
    if not all(map(is_label, keys)):
        raise TypeError("its values must be all finite numbers, or all labels: strings, True or False")
    if len(set(keys)) < len(keys):
        raise ValueError("it lists a label twice; for unequal chances, map each label to its probability")
    if len(keys) > MAX_LABELS:
        raise ValueError(f"it has {len(keys):,} labels, over the limit of {MAX_LABELS}; merge some")
    codes = np.arange(float(len(keys)))
    return Marginal(Categorical(codes, chances, tuple(keys)), 0.0, 1.0, 0.0, len(keys) - 1.0, text)
