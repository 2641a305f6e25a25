"""The study file: TOML that names the inputs and outputs. It is data, and nothing in it is evaluated."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from mlski_plugin.studies.sheets.text import canonical, decode

TEMPLATE = """\
# The columns that your solver fills in.
outputs = ["deflection"]

# Adapt until either limit is met. For a fixed grid, replace both with: order = 3
rtol = 1e-4
max_evaluations = 200

# Distributions: uniform (lower, upper), normal (mean, std), lognormal (mu, sigma),
# truncated_normal (mean, std, lower, upper), triangular (lower, mode, upper),
# discrete (values, probabilities), or any of SciPy's, such as "scipy.gamma" (a, scale).
[inputs.length]
distribution = "uniform"
lower = 0.9
upper = 1.1

[inputs.load]
distribution = "normal"
mean = 1000
std = 100

[inputs.stiffness]
distribution = "lognormal"
mu = 10
sigma = 0.2
"""
_SETTINGS = ("rtol", "max_evaluations", "order", "batch", "method")
_OPTIONS = ("shape", "degree", "reach")
_COUNTS = ("max_evaluations", "order", "batch", "degree")


@dataclass(frozen=True)
class Config:
    inputs: list[str]
    outputs: list[str]
    dist: list[Any]
    #: Arguments of `Study`: how far to go, and the rule's options.
    settings: dict[str, Any]
    options: dict[str, Any]


def _require(condition: bool, text: str) -> None:
    if not condition:
        raise ValueError(f"it needs {text}")


def _families() -> dict[str, Callable[..., Any]]:
    from scipy import stats

    def uniform(lower: float, upper: float) -> Any:
        _require(-math.inf < lower < upper < math.inf, "finite bounds with lower < upper")
        return lower, upper

    def normal(mean: float, std: float) -> Any:
        _require(std > 0, "std > 0")
        return stats.norm(mean, std)

    def lognormal(mu: float, sigma: float) -> Any:
        _require(sigma > 0 and abs(mu) + 8 * sigma < 300, "the mean and a positive standard deviation of the logarithm")
        return stats.lognorm(sigma, scale=math.exp(mu))

    def truncated_normal(mean: float, std: float, lower: float = -math.inf, upper: float = math.inf) -> Any:
        _require(std > 0 and lower < upper, "std > 0 and lower < upper")
        return stats.truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)

    def triangular(lower: float, mode: float, upper: float) -> Any:
        _require(lower <= mode <= upper and lower < upper, "lower ≤ mode ≤ upper")
        return stats.triang((mode - lower) / (upper - lower), lower, upper - lower)

    def discrete(values: list[float], probabilities: list[float] | None = None) -> Any:
        _require(len(set(values)) == len(values) > 0, "distinct values")
        chances = [1 / len(values)] * len(values) if probabilities is None else probabilities
        _require(
            len(chances) == len(values) and abs(sum(chances) - 1) < 1e-6, "one probability for each value, with sum 1"
        )
        return stats.rv_discrete(values=(values, chances))

    return {each.__name__: each for each in (uniform, normal, lognormal, truncated_normal, triangular, discrete)}


def _family(name: str) -> tuple[Callable[..., Any], list[str], list[str]]:
    """A distribution's constructor, and its required and optional parameters."""
    from scipy import stats

    if make := _families().get(name):
        parameters = signature(make).parameters.values()
        required = [each.name for each in parameters if each.default is each.empty]
        return make, required, [each.name for each in parameters if each.name not in required]
    family = vars(stats).get(name.removeprefix("scipy.")) if name.startswith("scipy.") else None
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"distribution = {name!r} is unknown; use {', '.join(_families())}, or a name such as 'scipy.gamma'"
        )
    optional = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    return family, (family.shapes or "").replace(",", " ").split(), optional


def _distribution(table: Any) -> Any:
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
        listed = name == "discrete"
        numbers = value if listed and isinstance(value, list) else [value]
        if listed != isinstance(value, list) or any(
            type(each) not in (int, float) or math.isnan(each) for each in numbers
        ):
            raise ValueError(
                f"{key} = {value!r} must be {'a list of numbers' if listed else 'a number'}, without quotes"
            )
    return make(**given)


def _whole(value: Any) -> Any:
    """TOML reads 1e3 and 3.0 as floats. Anything else is left for `Study` to judge."""
    if isinstance(value, list):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read(content: dict[str, Any]) -> Config:
    known = ("outputs", "inputs", *_SETTINGS, *_OPTIONS)
    if unknown := [key for key in content if key not in known]:
        raise ValueError(f"{unknown[0]!r} is no setting; the settings are {', '.join(known)}")
    inputs, outputs = content.get("inputs"), content.get("outputs", ["value"])
    outputs = [outputs] if isinstance(outputs, str) else outputs
    if not isinstance(inputs, dict) or not inputs:
        raise ValueError("there are no inputs; add a table [inputs.NAME] for each")
    if not isinstance(outputs, list) or not outputs or not all(isinstance(name, str) for name in outputs):
        raise ValueError(f'outputs = {outputs!r} must be a list of names, such as ["flow"]')
    columns = {"id"}
    for name in (*inputs, *outputs):
        if canonical(name) in columns or not canonical(name) or not name.isprintable():
            raise ValueError(
                f"{name!r} cannot name a column; names are one line, "
                "and differ from 'id' and each other in more than case"
            )
        columns.add(canonical(name))
    if "order" in content and "rtol" in content:
        raise ValueError("order fixes the grid, so rtol would have no effect; remove one of them")

    dist = []
    for name, table in inputs.items():
        try:
            dist.append(_distribution(table))
        except (OverflowError, ValueError) as error:
            raise ValueError(f"input {name!r}: {error}") from None
    content = content | {key: _whole(content[key]) for key in _COUNTS if key in content}
    settings, options = ({key: content[key] for key in keys if key in content} for keys in (_SETTINGS, _OPTIONS))
    return Config(list(inputs), outputs, dist, settings, options)


def read_config(path: Path) -> Config:
    data = path.read_bytes()
    if data.startswith(b"SQLite format 3"):
        raise ValueError(f"{path} holds a study's runs; pass the study's TOML file")
    try:
        return _read(tomllib.loads(decode(data, "it")))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
