"""Read a SALib problem. Its ``bounds`` mean what `SALib.util.scale_samples` takes them to mean."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

#: What each distribution's ``bounds`` are.
_BOUNDS = {
    "unif": "[lower, upper]",
    "logunif": "[lower, upper], both positive",
    "triang": "[lower, upper, the peak's share of the width]",
    "norm": "[mean, standard deviation]",
    "truncnorm": "[lower, upper, mean, standard deviation]",
    "lognorm": "[mean, standard deviation] of the logarithm",
    "weibull": "[shape, scale] or [shape, scale, location]",
}
#: What a problem is taken to mean if it lacks one of these keys.
_DEFAULTS = {
    "dists": "every input is taken to be uniform between its bounds",
    "names": "the inputs have no names",
    "groups": "the inputs have no groups",
    "outputs": "the outputs have no names",
}


def is_salib(dist: object) -> TypeGuard[Mapping[str, Any]]:
    """Inputs may themselves be called "names" and "bounds", but no input is a list of lists."""
    if not isinstance(dist, Mapping) or "bounds" not in dist:
        return False
    bounds = dist["bounds"]
    nested = isinstance(bounds, list | tuple | np.ndarray) and any(np.iterable(row) for row in bounds)
    return nested and not any(isinstance(row, str) for row in bounds)


def _distribution(family: str, bounds: Any) -> object:
    from scipy import stats

    if family not in _BOUNDS:
        raise ValueError(f"SALib has no distribution {family!r}; use one of {', '.join(_BOUNDS)}")
    if np.iterable(bounds) and all(isinstance(each, Real) for each in bounds):
        given: Any = (family, *map(float, bounds))
        match given:
            case "unif", lower, upper:
                return lower, upper
            case "logunif", lower, upper if 0 < lower < upper:
                return stats.loguniform(lower, upper)
            case "triang", upper, peak if upper > 0 and 0 <= peak <= 1:
                return stats.triang(peak, 0, upper)
            case "triang", lower, upper, peak if lower < upper and 0 <= peak <= 1:
                return stats.triang(peak, lower, upper - lower)
            case "norm", mean, deviation if deviation > 0:
                return stats.norm(mean, deviation)
            case "truncnorm", lower, upper, mean, deviation if lower < upper and deviation > 0:
                return stats.truncnorm((lower - mean) / deviation, (upper - mean) / deviation, mean, deviation)
            case "lognorm", mean, deviation if deviation > 0 and abs(mean) < 700:
                return stats.lognorm(deviation, scale=math.exp(mean))
            case "weibull", shape, scale, *location if shape > 0 and scale > 0 and len(location) < 2:
                return stats.weibull_min(shape, sum(location), scale)
    raise ValueError(f"the bounds of {family!r} are {_BOUNDS[family]}, which {bounds!r} cannot be")


def _warn_of_near_misses(problem: Mapping[Any, Any]) -> None:
    """Other keys are allowed, as in SALib. Distributions are also known by their values, under whatever key."""
    absent = [key for key in _DEFAULTS if problem.get(key) is None]
    for key, value in problem.items():
        if key in (*_DEFAULTS, "bounds", "num_vars"):
            continue
        listed = value if isinstance(value, list | tuple) or getattr(value, "shape", ()) != () else [value]
        has_families = "dist" in str(key).lower() or any(isinstance(each, str) and each in _BOUNDS for each in listed)
        for meant in get_close_matches("dists" if has_families else str(key).lower(), absent, 1, 0.7):
            warnings.warn(
                f"the SALib problem's key {key!r} is ignored, so {_DEFAULTS[meant]}; is {meant!r} meant?", stacklevel=2
            )


def read_salib(problem: Mapping[str, Any]) -> tuple[list[object], list[str], list[str], list[str]]:
    """Each input's distribution, name and group, and the outputs' names. All lists but the first may be empty."""
    _warn_of_near_misses(problem)
    count = len(problem["bounds"])
    lists = {key: [] if problem.get(key) is None else list(problem[key]) for key in ("names", "dists", "groups")}
    lengths = {key: len(each) for key, each in lists.items() if each} | {"num_vars": problem.get("num_vars", count)}
    for key, length in lengths.items():
        if length != count:
            raise ValueError(f"the SALib problem has bounds for {count} inputs, but {key} for {length}")
    names, items = list(map(str, lists["names"])), []
    for index, (family, bounds) in enumerate(zip(lists["dists"] or ["unif"] * count, problem["bounds"])):
        try:
            items.append(_distribution(family, bounds))
        except ValueError as error:
            raise ValueError(f"input {names[index] if names else index!r}: {error}") from None
    groups, outputs = list(map(str, lists["groups"])), problem.get("outputs")
    outputs = [] if outputs is None else [outputs] if isinstance(outputs, str) else list(map(str, outputs))
    # A ProblemSpec without groups fills in the names.
    return items, names, [] if groups == names else groups, outputs if len(set(outputs)) == len(outputs) else []
