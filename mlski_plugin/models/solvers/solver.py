"""Solvers: what to put in a run's folder, and what to start there."""

from __future__ import annotations

import hashlib
import json
import shutil
import stat
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from mlski_plugin.models.solvers import caller, supervisor
from mlski_plugin.models.solvers.launcher import supervised
from mlski_plugin.models.solvers.templates import Point, Template


def _digest(source: Path) -> str:
    """Of the contents of a file or folder, so that moving or touching it changes nothing."""
    digest = hashlib.sha256()
    for file in sorted((source, *source.rglob("*"))):
        if file.is_file() and "__pycache__" not in (place := file.relative_to(source)).parts:
            with file.open("rb") as stream:
                digest.update(bytes(place) + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


@dataclass(frozen=True)
class Solver(ABC):
    #: The keys of ``templates`` and ``copies`` are places in a run's folder.
    templates: dict[Path, tuple[Path, Template]]
    copies: dict[Path, Path]
    results: str
    timeout: float | None
    #: Whether the results are whole once the command exits, even if it leaves processes behind.
    returns: ClassVar[bool] = False

    @abstractmethod
    def command(self, inputs: Point) -> list[str]: ...

    def is_misfit(self, status: int | None) -> bool:
        """Whether this exit status says that there was a result, but not of the form that the study declares."""
        return False

    def _sources(self) -> list[Path]:
        return list(self.copies.values())

    @cached_property
    def _stamps(self) -> list[tuple[str, int, int]]:
        files = sorted(file for source in self._sources() for file in (source, *source.rglob("*")) if file.is_file())
        return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]

    def fingerprint(self, inputs: Point) -> str:
        """It differs for another point, deck, command or copied file. Raises if a placeholder cannot be filled."""
        decks = {str(place): template.fill(inputs) for place, (_, template) in self.templates.items()}
        return hashlib.sha256(json.dumps([inputs, decks, self.command(inputs), self._stamps]).encode()).hexdigest()

    def version(self) -> dict[str, object]:
        """What decides the results, wherever the study lies, by the names that a user knows."""
        files = self.copies | {place: source for place, (source, _) in self.templates.items()}
        return {str(place): _digest(source) for place, source in files.items()}

    def _furnish(self, folder: Path, inputs: Point) -> None:
        for place, source in self.copies.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, folder / place, dirs_exist_ok=True)
            else:
                shutil.copy2(source, folder / place)
        for place, (source, template) in self.templates.items():
            (target := folder / place).parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            target.write_bytes(template.fill_bytes(inputs))
            target.chmod(source.stat().st_mode | stat.S_IWUSR)
        (folder / self.results).unlink(missing_ok=True)  # A copied folder may hold the results of a trial.
        (folder / caller.INPUTS).write_text(json.dumps(inputs))

    def execute(self, folder: Path, inputs: Point) -> None:
        """Make one run in a new folder, perhaps on a worker. The folder then says how it ended."""
        if not (folder / supervisor.RECORDS).is_dir():
            raise OSError(f"the worker cannot see {folder}; keep the study on a file system that the workers share")
        if (folder / supervisor.STOP).exists():
            return
        try:
            (folder / supervisor.SESSION).touch(exist_ok=False)
        except FileExistsError:  # Dask repeats the task of a lost worker, but this folder is used.
            raise OSError("its worker was lost") from None
        self._furnish(folder, inputs)
        job = {"command": self.command(inputs), "timeout": self.timeout, "results": self.results}
        supervised(folder, job | {"returns": self.returns})


@dataclass(frozen=True)
class Command(Solver):
    arguments: list[Template]

    def command(self, inputs: Point) -> list[str]:
        return [each.fill(inputs) for each in self.arguments]

    def version(self) -> dict[str, object]:
        return super().version() | {
            "the command": [each.text for each in self.arguments],
            "the results file": self.results,
        }


@dataclass(frozen=True)
class _Called(Solver):
    #: How many numbers each output has.
    sizes: dict[str, int]
    returns = True

    def is_misfit(self, status: int | None) -> bool:
        return status == caller.MISFIT

    def _call(self, kind: str, *arguments: object) -> list[str]:
        # -P keeps the script's neighbours from shadowing the user's modules.
        return [sys.executable, "-P", caller.__file__, json.dumps([kind, arguments, self.sizes])]


@dataclass(frozen=True)
class Function(_Called):
    file: Path
    name: str
    #: Entries of its result that are kept beside the outputs.
    axes: Sequence[str] = ()

    def _sources(self) -> list[Path]:
        return [*super()._sources(), self.file]

    def command(self, inputs: Point) -> list[str]:
        return self._call("python", str(self.file), self.name, *self.axes)

    def version(self) -> dict[str, object]:
        return super().version() | {"the function": [self.name, _digest(self.file)]}


@dataclass(frozen=True)
class Server(_Called):
    url: str
    model: str
    config: dict[str, object]

    def command(self, inputs: Point) -> list[str]:
        return self._call("umbridge", self.url, self.model, self.config)

    def version(self) -> dict[str, object]:
        return {"the UM-Bridge model or its config": [self.model, self.config]}
