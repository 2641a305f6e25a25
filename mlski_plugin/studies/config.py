"""The study file: TOML that names the inputs and outputs. It is data, and nothing in it is evaluated."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from mlski_plugin.inputs.categories import is_whole
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.methods.tuned.planning.threshold import Threshold
from mlski_plugin.studies.correlation import correlate
from mlski_plugin.studies.distributions import read_distribution
from mlski_plugin.studies.methods import method_of_rule
from mlski_plugin.studies.samples import read_samples
from mlski_plugin.studies.sheets.text import canonical, decode
from mlski_plugin.support.captions import Caption, read_caption
from mlski_plugin.support.fields import Fields

TEMPLATE = """\
# The columns that your solver fills in. With a unit: { name = "deflection", unit = "mm" }
# A series: { name = "gain", length = 200, unit = "dB", axis = "frequency", axis_unit = "Hz" }
outputs = ["deflection"]

# Adapt until either limit is met. For a fixed grid, replace both with: order = 3
rtol = 1e-4
max_evaluations = 200

# To aim the runs at the probability that an output passes a limit. rtol then applies to that, down to 0.03.
# threshold = { deflection = 0.02 }

# Another seed gives other runs that are as good.
# seed = 1

# Distributions: uniform (lower, upper), normal (mean, std), lognormal (mu, sigma),
# truncated_normal (mean, std, lower, upper), triangular (lower, mode, upper),
# discrete (values, probabilities), categorical (labels, probabilities), fixed (value),
# or any of SciPy's, such as "scipy.gamma" (a, scale).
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

# Inputs can also be given by their draws, such as measurements: each column of the file is one.
# [samples]
# file = "measured.csv"

# [correlation]
# kind = "spearman"
# inputs = ["load", "stiffness"]
# matrix = [[1, 0.5], [0.5, 1]]

# With a [solver] table, "mlski study run" makes all the runs. Without one, use ask and tell.
# [solver]
# command = ["./beam", "deck.in"]
# templates = ["deck.in"]  # each {{ name }} in it becomes that input's value
# copy = ["beam"]
"""
_SETTINGS = ("rtol", "max_evaluations", "order", "batch", "method", "threshold", "seed")
_OPTIONS = ("shape", "degree", "reach")
_COUNTS = ("max_evaluations", "order", "batch", "degree", "seed")
_OUTPUT_KEYS = ("name", "length", "unit", "axis", "axis_name", "axis_unit")
#: A worksheet has 16,384 columns, and the id and the inputs need some.
_LONGEST_SERIES = 16_000


@dataclass(frozen=True)
class StudyFile:
    inputs: list[str]
    outputs: list[str]
    #: The inputs as any rule takes them: a list, unless some are correlated.
    dist: list[Any] | Inputs
    #: Arguments of `Study`: how far to go, and the rule's options.
    settings: dict[str, Any]
    options: dict[str, Any]
    #: The inputs with their names, as a study takes them.
    joint: Inputs
    #: () for a number, and (n,) for a series.
    output_shapes: dict[str, tuple[int, ...]]
    #: The ``[solver]`` table, unchecked.
    solver: dict[str, Any] | None
    #: Each output's unit and axis, and by output the columns of the results that hold an axis.
    captions: list[Caption]
    axes: dict[str, str]
    #: Whether some inputs come from a file of samples.
    has_samples: bool

    @property
    def axis_shapes(self) -> dict[str, tuple[int, ...]]:
        return {column: self.output_shapes[output] for output, column in self.axes.items()}

    @property
    def fields(self) -> Fields:
        return Fields(tuple(self.output_shapes), tuple(self.output_shapes.values()))

    @property
    def columns(self) -> list[str]:
        """The outputs in a sheet, where a series has a column for each entry."""
        return [column for output in self.output_shapes.items() for column in entry_columns(*output)]


def entry_columns(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{at}]" for at in range(shape[0])] if shape else [name]


class _Output(NamedTuple):
    name: str
    shape: tuple[int, ...]
    caption: Caption
    #: The column of the results that holds its axis, if one does.
    column: str | None = None


def _output(entry: Any) -> _Output:
    if isinstance(entry, str):
        return _Output(entry, (), Caption(entry))
    if not isinstance(entry, dict) or not isinstance(name := entry.get("name"), str):
        raise ValueError(f'the output {entry!r} must be a name, or a series such as {{ name = "flow", length = 20 }}')
    try:
        if unknown := [key for key in entry if key not in _OUTPUT_KEYS]:
            raise ValueError(f"{unknown[0]!r} is no setting of an output; those are {', '.join(_OUTPUT_KEYS)}")
        if type(length := _whole(entry.get("length", 1))) is not int or not 1 <= length <= _LONGEST_SERIES:
            raise ValueError(f"length = {length!r} must be from 1 to {_LONGEST_SERIES:,}")
        shape = (length,) if "length" in entry else ()
        given = {key: value for key, value in entry.items() if key not in ("name", "length")}
        if not isinstance(column := given.get("axis"), str):
            return _Output(name, shape, read_caption(name, shape, **given))
        if canonical(column) in ("", canonical(name)) or not column.isprintable():
            raise ValueError(f"axis = {column!r} must name another column of the results, or be a list of numbers")
        # Entry numbers stand in for the positions until a run gives them.
        caption = read_caption(name, shape, **{"axis_name": column, **given, "axis": range(length)})
        return _Output(name, shape, replace(caption, axis=None), column)
    except ValueError as error:
        raise ValueError(f"output {name!r}: {error}") from None


def _axes(outputs: list[_Output], inputs: Iterable[str]) -> dict[str, str]:
    shapes = dict.fromkeys(inputs, ()) | {each.name: each.shape for each in outputs}
    for name, shape, _, column in outputs:
        if column and shapes.setdefault(column, shape) != shape:
            raise ValueError(f"output {name!r}: its axis {column!r} has another length elsewhere in this file")
    return {each.name: each.column for each in outputs if each.column}


def _whole(value: Any) -> Any:
    """TOML reads 1e3 and 3.0 as floats. Anything else is left for `Study` to judge."""
    if isinstance(value, list):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read(content: dict[str, Any], folder: Path) -> StudyFile:
    known = ("outputs", "inputs", "samples", "correlation", "solver", "rule", *_SETTINGS, *_OPTIONS)
    if unknown := [key for key in content if key not in known]:
        raise ValueError(f"{unknown[0]!r} is no setting; the settings are {', '.join(known)}")
    inputs, outputs = content.get("inputs", {}), content.get("outputs", ["value"])
    outputs = [outputs] if isinstance(outputs, str | dict) else outputs
    if not isinstance(inputs, dict) or not (inputs or "samples" in content):
        raise ValueError("there are no inputs; add a table [inputs.NAME] for each, or a table [samples]")
    samples = [read_samples(content["samples"], folder)] if "samples" in content else []
    sampled = [name for each in samples for name in each.names]
    if not isinstance(outputs, list) or not outputs:
        raise ValueError(f'outputs = {outputs!r} must be a list of names, such as ["flow"]')
    outputs = list(map(_output, outputs))
    shapes, columns = [(each.name, each.shape) for each in outputs], {"id"}
    entries = [column for name, shape in shapes if shape for column in entry_columns(name, shape)]
    for name in (*inputs, *sampled, *(name for name, _ in shapes), *entries):
        if canonical(name) in columns or not canonical(name) or not name.isprintable():
            raise ValueError(
                f"{name!r} cannot name a column; names are one line, "
                "and differ from 'id' and each other in more than case"
                + ". To leave out a column of [samples], list the others in its columns"
                * (name in sampled)
            )
        columns.add(canonical(name))
    if "order" in content and "rtol" in content:
        raise ValueError("order fixes the grid, so rtol would have no effect; remove one of them")
    if "rule" in content:
        content = content | {"method": method_of_rule(content["rule"], content.get("method"))}
    if content.get("method") == "kernel" and "rtol" in content:
        raise ValueError("the kernel rule makes all its runs at once, so rtol would have no effect; remove rtol")
    if not isinstance(solver := content.get("solver"), dict | None):
        raise ValueError("solver must be a table; start it with the line [solver]")

    dist = []
    for name, table in inputs.items():
        try:
            dist.append(read_distribution(table))
        except (OverflowError, ValueError) as error:
            raise ValueError(f"input {name!r}: {error}") from None
    if not samples and all(table["distribution"].strip().lower() == "fixed" for table in inputs.values()):
        raise ValueError("every input is fixed; give at least one a distribution")
    joint = read_inputs(dict(zip([*inputs, tuple(sampled)], dist + samples)))
    # A law's values keep their decimal point, without which a solver that reads fixed columns would scale them.
    joint = replace(joint, whole=[axis for axis in joint.whole if axis >= len(dist) or is_whole(dist[axis])])
    if "correlation" in content:
        joint = correlate(joint, content["correlation"], sampled)
    content = content | {key: _whole(content[key]) for key in _COUNTS if key in content}
    settings, options = ({key: content[key] for key in keys if key in content} for keys in (_SETTINGS, _OPTIONS))
    if "threshold" in content:
        Threshold.read(content["threshold"]).for_outputs(((fields := Fields(*zip(*shapes))).size,), fields)
    return StudyFile(
        joint.names,
        list(dict(shapes)),
        joint if joint.blocks or samples else dist,
        settings,
        options,
        joint,
        dict(shapes),
        solver,
        [each.caption for each in outputs],
        _axes(outputs, joint.names),
        bool(samples),
    )


def read_config(path: Path) -> StudyFile:
    data = path.read_bytes()
    if data.startswith(b"SQLite format 3"):
        raise ValueError(f"{path} holds a study's runs; pass the study's TOML file")
    try:
        return _read(tomllib.loads(decode(data, "it")), path.parent)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
