"""One ``[inputs.NAME]`` table of a study file."""

from __future__ import annotations

import math
from collections.abc import Callable
from importlib import import_module
from inspect import signature
from types import ModuleType
from typing import Any

from mlski_plugin.inputs.marginals import Normal
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.names import canonical


def _require(condition: bool, text: str) -> None:
    if not condition:
        raise ValueError(f"it needs {text}")


def _require_legible(labels: list[str]) -> None:
    """Labels have to be told apart when they come back from a spreadsheet."""
    plain = {canonical(str(label)) for label in labels}
    _require(
        len(plain) == len(labels) > 0 and "" not in plain and all(str(label).isprintable() for label in labels),
        "labels of one line each, which differ in more than case and spacing",
    )


def _stats() -> ModuleType:
    """It takes longer to import than most commands take to run, so the commonest distributions do without."""
    return import_module("scipy.stats")


def _families() -> dict[str, Callable[..., object]]:
    def uniform(lower: float, upper: float) -> object:
        _require(-math.inf < lower < upper < math.inf, "finite bounds with lower < upper")
        return lower, upper

    def normal(mean: float, std: float) -> object:
        _require(std > 0, "std > 0")
        return Reader().marginal(Source(Normal(), float(mean), float(std)), f"norm({mean}, {std})")

    def lognormal(mu: float, sigma: float) -> object:
        _require(sigma > 0 and abs(mu) + 8 * sigma < 300, "the mean and a positive standard deviation of the logarithm")
        return _stats().lognorm(sigma, scale=math.exp(mu))

    def truncated_normal(mean: float, std: float, lower: float = -math.inf, upper: float = math.inf) -> object:
        _require(std > 0 and lower < upper, "std > 0 and lower < upper")
        return _stats().truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)

    def triangular(lower: float, mode: float, upper: float) -> object:
        _require(lower <= mode <= upper and lower < upper, "lower ≤ mode ≤ upper")
        return _stats().triang((mode - lower) / (upper - lower), lower, upper - lower)

    def discrete(values: list[float], probabilities: list[float] | None = None) -> object:
        _require(len(set(values)) == len(values) > 0, "distinct values")
        chances = [1 / len(values)] * len(values) if probabilities is None else probabilities
        _require(
            len(chances) == len(values) and abs(sum(chances) - 1) < 1e-6, "one probability for each value, with sum 1"
        )
        return _stats().rv_discrete(values=(values, chances))

    def categorical(labels: list[str], probabilities: list[float] | None = None) -> object:
        _require_legible(labels)
        if probabilities is None:
            return labels
        _require(len(probabilities) == len(labels), "one probability for each label")
        return dict(zip(labels, probabilities))

    def fixed(value: float | str) -> object:
        return categorical([value]) if isinstance(value, str | bool) else value

    families = (uniform, normal, lognormal, truncated_normal, triangular, discrete, categorical, fixed)
    return {each.__name__: each for each in families}


def _family(name: str) -> tuple[Callable[..., object], list[str], list[str]]:
    """A distribution's constructor, and its required and optional parameters."""
    if make := _families().get(name):
        parameters = signature(make).parameters.values()
        required = [each.name for each in parameters if each.default is each.empty]
        return make, required, [each.name for each in parameters if each.name not in required]
    stats = _stats()
    family = vars(stats).get(name.removeprefix("scipy.")) if name.startswith("scipy.") else None
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"distribution = {name!r} is unknown; use {', '.join(_families())}, or a name such as 'scipy.gamma'"
        )
    optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    return family, (family.shapes or "").replace(",", " ").split(), optional


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)


def _check_parameter(family: str, key: str, value: Any) -> None:
    if key == "labels":
        sound = isinstance(value, list) and all(isinstance(each, str | bool) for each in value)
        wanted = 'a list of labels in quotes, such as ["oak", "304"]'
    elif key in ("values", "probabilities"):
        sound, wanted = isinstance(value, list) and all(map(is_number, value)), "a list of numbers, without quotes"
    elif family == "fixed":
        sound, wanted = is_number(value) or isinstance(value, str | bool), "one number or label"
    else:
        sound, wanted = is_number(value), "a number, without quotes"
    if not sound:
        raise ValueError(f"{key} = {value!r} must be {wanted}")


def read_distribution(table: object) -> object:
    """An entry of ``dist``."""
    if not isinstance(table, dict) or not isinstance(table.get("distribution"), str):
        raise ValueError('it needs a line such as distribution = "uniform"')
    given = {key: value for key, value in table.items() if key != "distribution"}
    name = table["distribution"].strip().lower()
    make, required, optional = _family(name)
    if not set(required) <= given.keys() <= {*required, *optional}:
        may = f", and may have {', '.join(optional)}" if optional else ""
        raise ValueError(
            f"{name} needs {', '.join(required) or 'no parameter'}{may}; it has {', '.join(given) or 'none'}"
        )
    for key, value in given.items():
        _check_parameter(name, key, value)
    return make(**given)
