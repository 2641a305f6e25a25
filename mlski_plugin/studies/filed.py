"""A study on disk: its TOML file, the checkpoint beside it, and the sheets that go out and come back."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.models.failures import unusable
from mlski_plugin.models.packing import pack
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.ledger import as_declared
from mlski_plugin.studies.sheets.results import NoHeader, Result, read_results
from mlski_plugin.studies.study import Study

_USE_TUNED = 'set method = "tuned" in the study file, without order, shape or degree. That keeps the finished runs'


class FiledStudy:
    def __init__(self, config: Path, create: bool = False, salvage: bool = False, batch: int | None = None) -> None:
        """``batch`` is used if the file sets none."""
        self._config_path = config
        self.config = read_config(config)
        self.path = config.with_suffix(".sqlite")
        if not create and not self.path.exists():
            raise ValueError(f"there is no {self.path}; start the study with: mlski study init {config}")
        settings: dict[str, Any] = ({"batch": batch} if batch else {}) | self.config.settings | self.config.options
        self.study = Study(self.config.joint, checkpoint=self.path, salvage=salvage, **settings)
        self._ledger = self.study._ledger
        names = {"inputs": self.config.inputs, "outputs": self.config.columns}
        with self._ledger.current():
            stored = self._ledger.meta.get("names")
            if stored is None and self._ledger.shape in (None, (self.config.fields.size,)):
                self._ledger.store.set("names", stored := names)
        if stored != names:
            theirs = "it was made from Python" if stored is None else f"its columns are {stored}, not {names}"
            raise ValueError(f"{self.path} belongs to another study: {theirs}. Restore those, or use a new file")

    def progress(self) -> str:
        self._ledger.refresh()
        return f"{len(self._ledger.results):,} runs finished, {len(self._ledger.pending()):,} pending"

    def pending(self) -> list[tuple[int, dict[str, Any]]]:
        """The id and the inputs of each run that needs a value, after planning a round if there is none."""
        with self._ledger.lock:
            points = self.study.ask()
            runs = self._ledger.find(points)
        columns = {name: column.tolist() for name, column in self.config.joint.by_name(points).items()}
        return [(run, {name: column[row] for name, column in columns.items()}) for row, run in enumerate(runs)]

    def store(self, run: int, outputs: Mapping[str, Any]) -> None:
        """Store one run's outputs. NaN and the like are recorded as a failure, and the run stays pending."""
        self._require_run(run)
        fields = self.config.fields
        values = as_declared(*pack(outputs, None, f"the result of run {run}"), fields)
        causes = {each.index: each.cause for each in unusable(values, self._ledger.points([run]), 0, fields)}
        self._ledger.accept([run], values, causes, lambda _: f"run {run}")
        self._ledger.refresh()

    def fail(self, run: int, cause: str) -> None:
        """Record a failure. The run stays pending."""
        with self._ledger.current():
            self._require_run(run)
            self._ledger.record([], [(run, cause)])
        self._ledger.refresh()

    def skip(self, runs: Sequence[int]) -> None:
        """Go on without those of these runs that have no value."""
        if runs and not self.study._planner.takes_any_runs and "order" not in self.config.settings:
            raise ValueError(f"the multilevel method cannot skip runs; {_USE_TUNED}")
        self._ledger.refresh()
        for run in runs:
            self._require_run(run)
        self._ledger.skip(runs)

    def sheet(self) -> tuple[list[str], list[list[Any]]]:
        """The header and rows of the pending runs, with blank cells for their results."""
        points, blanks = self.study.ask(), [""] * len(self.config.outputs)
        rows = [[run, *point, *blanks] for run, point in zip(self._ledger.find(points), points.T.tolist())]
        return ["id", *self.config.inputs, *self.config.outputs], rows

    def protect(self, target: Path, only_sheets: bool = False) -> None:
        """Refuse to overwrite the study, a sheet with results that it lacks, or, if asked, any other file."""
        if not target.is_file():
            return
        if target.samefile(self.path) or target.samefile(self._config_path):
            raise ValueError(f"{target} is part of the study; write to another file")
        data, config = target.read_bytes(), self.config
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = read_results(str(target), data, config.inputs, config.outputs, "point")
            untold = any(not row.failure and row.run not in self._ledger.results for row in rows)
        except NoHeader:
            untold = only_sheets and bool(data.strip())
        except ValueError:  # A sheet with a faulty row may still hold good ones.
            untold = True
        if untold:
            raise ValueError(
                f"{target} may hold results that are not stored; tell them first, or delete or move the file"
            )

    def _require_run(self, run: int, where: str = "") -> None:
        if run not in self._ledger:
            raise ValueError(f"{where}id {run} is unknown; the ids so far are 0 to {self._ledger.next_run - 1}")

    def forget(self, runs: Sequence[int]) -> None:
        for run in runs:
            self._require_run(run)
        self._ledger.forget(runs)

    def _check(self, result: Result) -> None:
        self._require_run(result.run, f"{result.where}: ")
        point = self._ledger.points([result.run])[:, 0]
        for index, given in result.coordinates.items():
            # Rounded to the digits shown, perhaps by way of single precision.
            if abs(given.value - point[index]) > 0.51 * given.unit + 1e-7 * abs(point[index]):
                raise ValueError(
                    f"{result.where}: {self.config.inputs[index]} = {given.value!r}, but run {result.run} is at "
                    f"{float(point[index])!r}; is the row from another study, or was one column sorted alone?"
                )

    def tell(self, files: Sequence[tuple[str, bytes]], decimal: str | None) -> tuple[int, int]:
        """Store the results in these named files, all or none. Returns the number of new values and of failures."""
        config = self.config
        results = [
            row for name, data in files for row in read_results(name, data, config.inputs, config.outputs, decimal)
        ]
        if not results:
            raise ValueError(f"{files[0][0]} holds no result; fill in the columns {', '.join(config.outputs)}")
        self._ledger.refresh()  # In a pipeline, ask may have planned these runs after this command began.
        for result in results:
            self._check(result)
        causes = {row: f"{each.where} says {each.failure}" for row, each in enumerate(results) if each.failure}
        values = np.array([each.values for each in results])
        new = self._ledger.accept([each.run for each in results], values, causes, lambda row: results[row].where)
        return new, len(causes)
