"""The options of the built-in rules, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlski_plugin.support.arguments import Order
from mlski_plugin.support.limits import MAX_ORDER
from mlski_tables.level import MAX_SHAPE, MIN_SHAPE

MAX_DEGREE = 8
_ACCEPTED = {
    "mlski": ("shape", "degree", "reach"),
    "mlski_classic": ("shape", "start_level"),
    "ski": ("shape",),
    "kernel": ("reach",),
}


def whole_number(name: str, value: object, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name}={value!r} must be an integer, {lowest} or more")
    if not lowest <= int(value) <= highest:
        upto = "or more" if math.isinf(highest) else f"to {highest:,}"
        raise ValueError(f"{name}={value} is out of range; pass an integer, {lowest} {upto}")
    return int(value)


def read_orders(order: Order, dimension: int) -> list[int]:
    """One order for each input."""
    given = order.tolist() if isinstance(order, np.ndarray) else order
    orders = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if len(orders) not in (1, dimension):
        raise ValueError(f"order={orders} has {len(orders)} entries for {dimension} inputs; pass one, or one each")
    return [whole_number("order", each, 0, MAX_ORDER) for each in orders] * (dimension // len(orders))


def _read_shape(shape: object) -> float:
    if isinstance(shape, bool) or not isinstance(shape, Real):
        raise TypeError(f"shape={shape!r} must be a number from {MIN_SHAPE} to {MAX_SHAPE:g}")
    if not MIN_SHAPE <= float(shape) <= MAX_SHAPE:
        why = "too flat to evaluate to 1e-10" if 0 < float(shape) < MIN_SHAPE else "out of range"
        raise ValueError(f"shape={shape} is {why}; the usable range is {MIN_SHAPE} to {MAX_SHAPE:g}")
    return float(shape)


@dataclass(frozen=True)
class RuleOptions:
    rule: str = "mlski"
    #: One shape, or one for each multilevel step.
    shape: float | tuple[float, ...] = 0.45
    degree: int | None = None
    reach: float = 6.0
    start_level: int = 1

    @classmethod
    def read(cls, rule: str, given: Mapping[str, Any]) -> RuleOptions:
        for name in given.keys() - _ACCEPTED[rule]:
            raise TypeError(
                f"rule {rule!r} has no option {name!r}; it takes {', '.join(_ACCEPTED[rule])} and max_bytes"
            )
        shape, degree, reach = (given.get("shape", cls.shape), given.get("degree"), given.get("reach", cls.reach))
        if np.ndim(shape) == 0:
            shape = _read_shape(shape)
        elif rule == "mlski_classic" and len(shape):
            shape = tuple(map(_read_shape, shape))
        else:
            raise ValueError(f"shape={shape!r} must be one number; only mlski_classic takes one for each step")
        if isinstance(reach, bool) or not isinstance(reach, Real):
            raise TypeError(f"reach={reach!r} must be a number of standard deviations, such as 6")
        if not 3**0.5 < float(reach) < math.inf:
            raise ValueError(f"reach={reach} is out of range; pass a finite number above √3, such as 6")
        return cls(
            rule,
            shape,
            None if degree is None else whole_number("degree", degree, 0, MAX_DEGREE),
            float(reach),
            whole_number("start_level", given.get("start_level", 1), 1),
        )

    def given(self) -> dict[str, object]:
        """The arguments from which `read` makes these options."""
        return {name: getattr(self, name) for name in _ACCEPTED[self.rule]}
