"""The study file's ``[solver]`` table. Reading it checks all that can be checked, and executes nothing."""

from __future__ import annotations

import importlib.util
import json
import math
import os
import re
import shutil
import warnings
from itertools import pairwise
from pathlib import Path

from mlski_plugin.models.solvers.caller import INPUTS, RESULTS
from mlski_plugin.models.solvers.solver import Command, Function, Server, Solver
from mlski_plugin.models.solvers.supervisor import RECORDS, STDERR, STDOUT
from mlski_plugin.models.solvers.templates import Template, require_digits
from mlski_plugin.studies.config import StudyFile
from mlski_plugin.studies.solving.reader import Reader
from mlski_plugin.studies.solving.units import Units

_KEYS = {
    "command": ("templates", "copy", "results", "patterns", "units", "timeout"),
    "python": ("templates", "copy", "timeout"),
    "umbridge": ("model", "config", "timeout"),
}
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish")
#: A pipe, "&&" or a redirection, which may touch its file's name.
_SHELL_SYNTAX = re.compile(r"\|[|&]?|&&|(<|[12&]?>>?)(&[12]|[A-Za-z_./][\w./-]*)?")


def runs_folder(path: Path) -> Path:
    return path.with_suffix(".runs")


def _text(table: dict[str, object], key: str, default: str = "") -> str:
    if not isinstance(value := table.get(key, default), str) or not value:
        raise ValueError(f"{key} = {value!r} must be text in quotes")
    return value


def _texts(table: dict[str, object], key: str) -> list[str]:
    value = table.get(key, [])
    if not isinstance(value, list) or not all(isinstance(each, str) for each in value):
        raise ValueError(f'{key} = {value!r} must be a list of quoted words, such as ["./beam", "deck.in"]')
    return value


def _seconds(timeout: object) -> float | None:
    if timeout is None or (isinstance(timeout, int | float) and timeout is not True and 0 < timeout < math.inf):
        return timeout
    raise ValueError(f"timeout = {timeout!r} must be a positive number of seconds")


def _is_inside(place: Path) -> bool:
    return bool(place.parts) and not place.is_absolute() and ".." not in place.parts


def _files(table: dict[str, object], key: str, path: Path) -> dict[Path, Path]:
    """Sources by their place in a run's folder. What lies outside the study's folder keeps only its last name."""
    files: dict[Path, Path] = {}
    for name in _texts(table, key):
        source = Path(os.path.abspath(path.parent / name))
        place = Path(name) if _is_inside(Path(name)) else Path(source.name)
        if not (source.is_file() if key == "templates" else source.exists()):
            raise ValueError(f"{key}: there is no file {source}; paths are relative to the study file")
        if runs_folder(path).resolve().is_relative_to(source.resolve()):
            raise ValueError(f"{key}: {name!r} holds the runs' own folders; list the files that the solver needs")
        if place in files or str(place) in (INPUTS, STDOUT, STDERR, str(RECORDS)):
            raise ValueError(f"{key}: the name {place} is taken in a run's folder; rename the file")
        files[place] = source
    return files


def _check_program(program: str, files: dict[Path, Path], home: Path) -> None:
    place = Path(program)
    if "/" not in program or place.is_absolute():
        if not shutil.which(program):
            hint = f'; write "./{program}", and list it under copy' if (home / place.name).is_file() else ""
            raise ValueError(f"command: there is no program {program!r}{hint}")
        return
    sources = [source / place.relative_to(at) for at, source in files.items() if place.is_relative_to(at)]
    if not sources:
        raise ValueError(f"command: {program} is not in a run's folder; list it under copy, or give its full path")
    if not shutil.which(sources[0]):
        raise ValueError(f"command: {sources[0]} is missing or not executable; see chmod +x")


def _check_syntax(words: list[str]) -> None:
    for before, word in pairwise(words):
        if _SHELL_SYNTAX.fullmatch(word):
            message = (
                f'command: no shell reads it, so the program would get "{word}" as an argument; to redirect or pipe, '
                'write command = ["sh", "-c", "./solver < deck.in"]'
            )
            if word != "|" or not before.startswith("-"):
                raise ValueError(message)
            warnings.warn(f"{message}. If it is the value of {before}, join the two in one word", stacklevel=2)


def _arguments(words: list[str], inputs: list[str], templates: list[Template]) -> list[Template]:
    if not words:
        raise ValueError("command is empty")
    _check_syntax(words)
    arguments = [Template(word, "command", inputs) for word in words]
    shell = next((at for at, word in enumerate(words) if Path(word).name in _SHELLS), len(words))
    for at in range(shell + 1, len(words) - 1):
        if re.fullmatch(r"-[a-z]*c[a-z]*", words[at]) and arguments[at + 1].names:
            raise ValueError('command: a shell would interpret the values; pass them after the script, and use "$1"')
    used = set().union(*(each.names for each in (*arguments, *templates)))
    if (unused := [name for name in inputs if name not in used]) and not any(INPUTS in word for word in words):
        raise ValueError(
            f"the solver never gets {', '.join(unused)}; put {{{{ {unused[0]} }}}} in a template or the command, "
            f"or pass it {INPUTS}"
        )
    return arguments


def _by_output(solver: dict[str, object], key: str, outputs: list[str]) -> dict[str, object]:
    if not isinstance(table := solver.get(key, {}), dict):
        raise ValueError(f"{key} must be a table; start it with the line [solver.{key}]")
    if unknown := [name for name in table if name not in outputs]:
        raise ValueError(f"{key}: {unknown[0]!r} is no output; the outputs are {', '.join(outputs)}")
    return table


def _patterns(table: dict[str, object]) -> dict[str, re.Pattern[str]]:
    patterns = {}
    for name in table:
        try:
            patterns[name] = re.compile(_text(table, name), re.MULTILINE)
        except re.error as error:
            raise ValueError(f"the pattern of {name} is no regular expression: {error}") from None
        if patterns[name].groups != 1:
            raise ValueError(f"the pattern of {name} needs just one group, such as (\\S+); write others as (?:...)")
    return patterns


def _server(table: dict[str, object], config: StudyFile) -> tuple[str, str, dict[str, object]]:
    if not re.match(r"https?://[^/]", url := _text(table, "umbridge").rstrip("/")):
        raise ValueError(f'umbridge = {url!r} must be an address such as "http://127.0.0.1:4242"')
    if config.joint.categories:
        raise ValueError("UM-Bridge takes only numbers; make each categorical input a discrete one")
    if not isinstance(settings := table.get("config", {}), dict):
        raise ValueError("config must be a table, such as { level = 2 }")
    if not importlib.util.find_spec("umbridge"):
        raise ImportError("a UM-Bridge solver needs: pip install 'mlski-plugin[umbridge]'")
    return url, _text(table, "model", "forward"), json.loads(json.dumps(settings, default=str))


def _solver(table: dict[str, object], config: StudyFile, path: Path) -> Solver:
    if len(kinds := [kind for kind in _KEYS if kind in table]) != 1:
        raise ValueError(f"it needs just one of {', '.join(_KEYS)}")
    kind = kinds[0]
    if unknown := [key for key in table if key not in (kind, *_KEYS[kind])]:
        raise ValueError(f"{unknown[0]!r} is no setting beside {kind}; those are {', '.join(_KEYS[kind])}")
    timeout = _seconds(table.get("timeout"))
    decks, copies = _files(table, "templates", path), _files(table, "copy", path)
    templates = {at: (file, Template(file.read_bytes(), str(at), config.inputs)) for at, file in decks.items()}
    results = _text(table, "results", STDOUT if kind == "command" else RESULTS)
    if not _is_inside(Path(results)) or Path(results) in (*decks, *copies, Path(INPUTS)):
        raise ValueError(f"{results} cannot hold the results; it must be a new file inside the run's folder")
    common = templates, copies, results, timeout
    sizes = {name: math.prod(shape) for name, shape in config.output_shapes.items()}
    if kind == "umbridge":
        return Server(*common, sizes, *_server(table, config))
    if kind == "python":
        file, _, name = _text(table, kind).rpartition(":")
        if not name.isidentifier() or not (path.parent / file).is_file():
            raise ValueError(f'python = {table[kind]!r} must name an existing file and its function: "model.py:run"')
        return Function(*common, sizes, (path.parent / file).absolute(), name, list(config.axis_shapes))
    words = _texts(table, kind)
    arguments = _arguments(words, config.inputs, [template for _, template in templates.values()])
    _check_program(words[0], decks | copies, path.parent)
    return Command(*common, arguments)


def read_solver(config: StudyFile, path: Path) -> tuple[Solver, Reader]:
    """The solver of the study file at ``path``, and the reader of its results."""
    if config.solver is None:
        raise ValueError(f"{path} has no [solver] table; add one, or make the runs yourself with ask and tell")
    try:
        solver = _solver(config.solver, config, path)
        arguments = solver.arguments if isinstance(solver, Command) else []
        require_digits([*(deck for _, deck in solver.templates.values()), *arguments], config.joint)
        columns = list(config.output_shapes | config.axis_shapes)
        patterns, units = (_by_output(config.solver, key, columns) for key in ("patterns", "units"))
        factors = {name: Units.read(name, entry) for name, entry in units.items()}
        return solver, Reader(config.output_shapes, _patterns(patterns), factors)
    except ValueError as error:
        raise ValueError(f"{path}: [solver]: {error}") from None
