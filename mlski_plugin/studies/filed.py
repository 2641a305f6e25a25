"""A study on disk: its TOML file, the checkpoint beside it, and the sheets that go out and come back."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.sheets.results import NoHeader, Result, read_results
from mlski_plugin.studies.study import Study


class FiledStudy:
    def __init__(self, config: Path, create: bool = False, salvage: bool = False) -> None:
        self._config_path = config
        self.config = read_config(config)
        self.path = config.with_suffix(".sqlite")
        if not create and not self.path.exists():
            raise ValueError(f"there is no {self.path}; start the study with: mlski study init {config}")
        self.study = Study(
            self.config.dist, checkpoint=self.path, salvage=salvage, **self.config.settings, **self.config.options
        )
        self._ledger = self.study._ledger
        names = {"inputs": self.config.inputs, "outputs": self.config.outputs}
        with self._ledger.current():
            stored = self._ledger.meta.get("names")
            if stored is None and self._ledger.shape in (None, (len(self.config.outputs),)):
                self._ledger.store.set("names", stored := names)
        if stored != names:
            theirs = "it was made from Python" if stored is None else f"its columns are {stored}, not {names}"
            raise ValueError(f"{self.path} belongs to another study: {theirs}. Restore those, or use a new file")

    def progress(self) -> str:
        self._ledger.refresh()
        return f"{len(self._ledger.results):,} runs finished, {len(self._ledger.pending()):,} pending"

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
