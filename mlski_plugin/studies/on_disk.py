"""A study on disk: its TOML file, the checkpoint beside it, and the sheets that go out and come back."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from mlski_plugin.models.failures import Failure, unusable
from mlski_plugin.models.packing import as_declared, pack
from mlski_plugin.studies import axes
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.doubts import doubts
from mlski_plugin.studies.incomplete_grid import fit_incomplete_grid
from mlski_plugin.studies.sheets.points import spelled
from mlski_plugin.studies.sheets.results import Result, read_results
from mlski_plugin.studies.sheets.table import NoHeader
from mlski_plugin.studies.sheets.text import unused_name
from mlski_plugin.studies.sheets.workbook import is_workbook, read_workbook
from mlski_plugin.studies.study import open_described, rounds_of
from mlski_plugin.support.cells import Cell
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over

USE_TUNED = 'set method = "tuned" in the study file, without order, shape or degree. That keeps the finished runs'


class FiledStudy:
    def __init__(
        self,
        config: Path,
        create: bool = False,
        salvage: bool = False,
        batch: int | None = None,
        checkpoint: Path | None = None,
    ) -> None:
        """``batch`` is used if the file sets none. ``checkpoint`` stands in for the one beside the file."""
        self._config_path = config
        self.config = read_config(config)
        self.path = config.with_suffix(".sqlite")
        if not create and not self.path.exists():
            raise ValueError(f"there is no {self.path}; start the study with: mlski study init {config}")
        arguments = {"checkpoint": checkpoint or self.path, "salvage": salvage}
        spare = {"batch": batch} if batch and "batch" not in self.config.settings else {}
        self.study = open_described(self.config, {**arguments, **spare})
        self._rounds = rounds_of(self.study)
        self.ledger = self._rounds.ledger

    @property
    def takes_any_runs(self) -> bool:
        """Whether its method can use runs at any points, and do without those that fail."""
        return self._rounds.planner.takes_any_runs

    def progress(self) -> str:
        self.ledger.refresh()
        return f"{counted(len(self.ledger.results), 'run')} finished, {len(self.ledger.pending()):,} pending"

    def pending(self) -> list[tuple[int, dict[str, Cell]]]:
        """The id and the inputs of each run that needs a value, after planning a round if there is none."""
        with self.ledger.lock:
            points = self.study.ask()
            runs = self.ledger.find(points)
        return [(run, dict(zip(self.config.inputs, row))) for run, row in zip(runs, spelled(self.config.joint, points))]

    def store(self, run: int, outputs: Mapping[str, object]) -> None:
        """Store one run's outputs. NaN and the like are recorded as a failure, and the run stays pending."""
        self._require_run(run)
        fields = self.config.fields
        values = as_declared(*pack(outputs, None, f"the result of run {run}"), fields)
        causes = {each.index: each.cause for each in unusable(values, self.ledger.points([run]), 0, fields)}
        self.ledger.accept([run], values, causes, lambda _: f"run {run}")
        self.ledger.refresh()

    def fail(self, run: int, cause: str) -> None:
        """Record a failure. The run stays pending."""
        with self.ledger.current():
            self._require_run(run)
            self.ledger.record([], [(run, cause)])
        self.ledger.refresh()

    def skip(self, runs: Sequence[int]) -> None:
        """Go on without those of these runs that have no value."""
        if runs and not self.takes_any_runs and "order" not in self.config.settings:
            raise ValueError(f"adaptive MLSKI cannot skip runs; {USE_TUNED}")
        self.ledger.refresh()
        for run in runs:
            self._require_run(run)
        self.ledger.skip(runs)

    def waiting(self) -> list[int]:
        """The runs that need a value, without planning any."""
        self.ledger.refresh()
        return self.ledger.pending()

    def unfinished(self) -> tuple[list[Failure], list[Failure]]:
        """The runs that failed and are still pending, and those that are skipped."""
        failures, skipped = self.study.failures, set(self.ledger.skipped().tolist())
        return [each for each in failures if each.index not in skipped], [
            each for each in failures if each.index in skipped
        ]

    @property
    def finished(self) -> int:
        return len(self.ledger.results)

    def has_only_imported_runs(self) -> bool:
        """If so, the study is not finished, and it takes no fit to know: a planner trusts only runs that it chose."""
        ledger, distributions = self.ledger, self.config.joint.distributions
        # Imported runs may be all that discrete inputs allow, or all that a planned round asked for.
        waiting = ledger.pending() or not (ledger.rounds or all(each.discrete for each in distributions))
        return bool(waiting) and len(ledger.given()) == self.finished

    def surrogate(self, plan: bool = True) -> Surrogate | None:
        """The surrogate of every finished run, or None if there are too few.

        Unless ``plan`` is set, no round is planned, and the surrogate does not say whether the study is finished.
        """
        study, inputs = self.study, self.config.joint
        with self.ledger.lock:
            self.ledger.refresh()
            if plan and self.finished and not len(study.ask().T):
                return study.surrogate()
            found = self._rounds.fit(None)
            # A grid cannot use part of a round. Its first 2d + 1 runs lie on the axes, and show no interaction.
            unused = not self.takes_any_runs and self.finished > (found.evaluations if found else 0)
            if unused and self.ledger.pending() and self.finished > 2 * inputs.varying + 1:
                found = fit_incomplete_grid(inputs, self.ledger, None) or found
            return hand_over(found, self.config.fields, axes.captions(self.config, self.ledger)) if found else None

    def doubts(self) -> list[str]:
        """The warnings that belong beside any of the study's statistics."""
        return doubts(self.ledger, self.config.joint, self.path) + axes.lacking(self.config, self.ledger)

    def warn_of_doubts(self) -> None:
        """For results that have no place to hold them."""
        for doubt in self.doubts():
            warnings.warn(doubt, stacklevel=2)

    def require_surrogate(self) -> Surrogate:
        return self.surrogate() or self.study.surrogate()  # The latter says what is lacking.

    def sheet(self) -> tuple[list[str], list[list[Cell]]]:
        """The header and rows of the pending runs, with blank cells for their results."""
        columns = self.config.columns
        rows = [[run, *inputs.values(), *[""] * len(columns)] for run, inputs in self.pending()]
        return ["id", *self.config.inputs, *columns], rows

    def all_runs(self) -> tuple[list[str], list[list[Cell]]]:
        """The header and rows of every run that is finished, pending, failed or skipped."""
        ledger, config, (failed, skipped) = self.ledger, self.config, self.unfinished()
        states = dict.fromkeys(ledger.pending(), ("pending", "")) | dict.fromkeys(ledger.results, ("finished", ""))
        for state, runs in (("failed", failed), ("skipped", skipped)):
            states |= {each.index: (state, " | ".join(each.cause.splitlines())) for each in runs}
        header, ids, blank = ["id", *config.inputs, *config.columns], sorted(states), np.full(config.fields.size, "")
        rows = [
            [run, *inputs, *ledger.results.get(run, blank).tolist(), *states[run]]
            for run, inputs in zip(ids, spelled(config.joint, ledger.points(ids)))
        ]
        return [*header, *(unused_name(each, header) for each in ("status", "cause"))], rows

    def _parts(self) -> Iterator[Path]:
        """The study's own files, and the files and folders that its ``[solver]`` table names. That is unchecked."""
        solver, home = self.config.solver or {}, self._config_path.parent

        def texts(key: str) -> list[str]:
            listed = value if isinstance(value := solver.get(key), list) else [value]
            return [each for each in listed if isinstance(each, str)]

        yield from (self.path, self._config_path)
        yield from (home / name for name in (*texts("templates"), *texts("copy")))
        yield from (home / name.rpartition(":")[0] for name in texts("python") if ":" in name)
        # A relative name in the command is of a file in the run's folder.
        words = [part for word in texts("command") for part in (word, word.partition("=")[2])]
        yield from (Path(word) for word in words if os.path.isabs(word) and os.path.isfile(word))

    def protect_parts(self, target: Path) -> None:
        """Refuse to overwrite the study, or a file that its solver needs."""
        places = [target, *target.resolve().parents, *Path(os.path.abspath(target)).parents] if target.is_file() else []
        if any(place.samefile(part) for part in filter(os.path.exists, self._parts()) for place in places):
            raise ValueError(f"{target} is part of the study; write to another file")

    def protect(self, target: Path, only_sheets: bool = False) -> None:
        """Refuse to overwrite the study, a sheet with results that it lacks, or, if asked, any other file."""
        if not target.is_file():
            return
        self.protect_parts(target)
        data, config = target.read_bytes(), self.config
        if is_workbook(data) and len(read_workbook(str(target), data)) > 1:
            raise ValueError(f"{target} has several worksheets, which would be lost; write to another file")
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = read_results(str(target), data, config.inputs, config.columns, "point", config.joint.categories)
            untold = any(not row.failure and row.run not in self.ledger.results for row in rows)
        except NoHeader:
            untold = only_sheets and bool(data.strip())
        except ValueError:  # A sheet with a faulty row may still hold good ones.
            untold = True
        if untold:
            raise ValueError(
                f"{target} may hold results that are not stored; tell them first, or delete or move the file"
            )

    def _require_run(self, run: int, where: str = "") -> None:
        if run not in self.ledger:
            raise ValueError(f"{where}id {run} is unknown; the ids so far are 0 to {self.ledger.next_run - 1}")

    def known(self, spans: Iterable[range]) -> list[int]:
        """The runs in these ranges of ids, each once."""
        runs: dict[int, None] = {}
        for run in chain.from_iterable(spans):
            self._require_run(run)
            runs[run] = None
        return list(runs)

    def forget(self, runs: Sequence[int]) -> None:
        for run in runs:
            self._require_run(run)
        if runs:
            self.ledger.forget(runs)

    def _check(self, result: Result) -> None:
        self._require_run(result.run, f"{result.where}: ")
        point = self.ledger.points([result.run])[:, 0]
        for index, given in result.coordinates.items():
            # Rounded to the digits shown, perhaps by way of single precision.
            if abs(given.value - point[index]) > 0.51 * given.unit + 1e-7 * abs(point[index]):
                labels = self.config.joint.categories.get(index)
                told, true = (labels[round(each)] if labels else float(each) for each in (given.value, point[index]))
                raise ValueError(
                    f"{result.where}: {self.config.inputs[index]} = {told!r}, but run {result.run} is at "
                    f"{true!r}; is the row from another study, or was one column sorted alone?"
                )

    def tell(self, files: Sequence[tuple[str, bytes]], decimal: str | None) -> tuple[int, int]:
        """Store the results in these named files, all or none. Returns the number of new values and of failures."""
        config = self.config
        results = [
            row
            for name, data in files
            for row in read_results(name, data, config.inputs, config.columns, decimal, config.joint.categories)
        ]
        if not results:
            raise ValueError(f"{files[0][0]} holds no result; fill in the columns {', '.join(config.columns):.300}")
        self.ledger.refresh()  # In a pipeline, ask may have planned these runs after this command began.
        for result in results:
            self._check(result)
        causes = {row: f"{each.where} says {each.failure}" for row, each in enumerate(results) if each.failure}
        values = np.array([each.values for each in results])
        positions = axes.known_axes(self.ledger)
        for where, found in (row for name, data in files for row in axes.in_sheet(config, name, data, decimal)):
            try:
                positions = axes.merged(positions, found)
            except ValueError as error:
                raise ValueError(f"{where}: {error}. Nothing was stored") from None
        new = self.ledger.accept([each.run for each in results], values, causes, lambda row: results[row].where)
        axes.keep_axes(self.ledger, positions)
        return new, len(causes)
