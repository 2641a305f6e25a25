"""A limit on some outputs, as the user gave it. Which outputs there are is known only once a run has finished."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mlski_plugin.methods.tuned.constants.runs import MOST_THRESHOLDS
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.fields import Fields


def _numbers(given: object, label: str) -> Array:
    numbers = np.asarray(given)
    if numbers.dtype.kind not in "fiu" or np.isinf(numbers).any() or np.isnan(numbers).all():
        raise ValueError(f"{label}={given!r} must be a finite number, or one for each output with NaN to leave one out")
    return numbers.astype(float)


@dataclass(frozen=True, eq=False)
class Threshold:
    #: By the output's name, or under None for the model's whole result.
    limits: Mapping[str | None, Array]

    @classmethod
    def read(cls, given: object) -> Threshold:
        if not isinstance(given, Mapping):
            return cls({None: _numbers(given, "threshold")})
        if not given or not all(isinstance(name, str) for name in given):
            raise ValueError(f"threshold={given!r} must map the names of one or more outputs to their limits")
        return cls({name: _numbers(limit, f"threshold[{name!r}]") for name, limit in given.items()})

    def for_outputs(self, shape: tuple[int, ...], fields: Fields | None) -> Array:
        """A limit for each flat output, or NaN."""
        result = np.full(math.prod(shape), np.nan)
        for name, limit in self.limits.items():
            if name is None:
                place, own = slice(None), shape
            elif fields is None:
                raise ValueError(
                    f"threshold names the output {name!r}, but the model returns no mapping; pass a number"
                )
            else:
                place, own = fields.place(name), fields.shapes[fields.names.index(name)]
            if limit.shape not in ((), own):
                raise ValueError(f"the threshold has shape {limit.shape}, but its output {own}")
            result[place] = limit.ravel()
        if (count := np.isfinite(result).sum()) > MOST_THRESHOLDS:
            raise ValueError(
                f"runs can be aimed at the thresholds of {MOST_THRESHOLDS} numbers, not {count:,}; name fewer outputs, "
                "or have the model return the largest entry of a series too"
            )
        return result
