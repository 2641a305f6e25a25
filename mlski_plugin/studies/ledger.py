"""The runs of a study: a view of its record, and the only way to change it."""

from __future__ import annotations

import json
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mlski_plugin.methods.planner import Plan, Round
from mlski_plugin.models.failures import Failure
from mlski_plugin.models.memo import point_keys
from mlski_plugin.models.packing import Misfit, as_declared, conform
from mlski_plugin.studies.checkpoint.rows import FailedRun, Meta, PlannedRound, Result, Run, as_json, pack, unpack
from mlski_plugin.studies.checkpoint.store import Kind, Store
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.support.fields import Fields

RETRACT = "if the stored one is wrong, retract it with Study.forget or 'mlski study forget'"


def _agree(first: Values, second: Values) -> bool:
    """Whether two values are the same, but for the 15 digits to which a spreadsheet rounds."""
    return bool((np.abs(first - second) <= 1e-14 * np.abs(first)).all())


class Ledger:
    """Runs are numbered from 0 as they are planned. A point that is planned twice is one run.

    Every change is written to the store first, and reaches the view when that is read back. So the
    view is the same whichever process made the change. A thread holds `lock` while it reads the view.
    """

    def __init__(self, store: Store, dimension: int, settings: Mapping[str, object]) -> None:
        self.store = store
        self.lock = threading.RLock()
        self._dimension = dimension
        #: The outputs that a study file names. They are not stored, so the checkpoint holds plain rows.
        self.declared: Fields | None = None
        with store.transaction():
            meta = store.meta()
            if as_json(meta.get("options")) != as_json(settings):
                store.set("options", settings)
        self._settings = as_json({**settings, "replanned": meta["replanned"]} if "replanned" in meta else settings)
        self._reset()
        self.refresh()

    def _reset(self) -> None:
        self._seen: defaultdict[type, int] = defaultdict(int)
        self.meta: dict[str, Any] = {}
        self.rounds: list[Round] = []
        #: The flat value of each finished run. All have the shape of the first.
        self.results: dict[int, Values] = {}
        self.shape: tuple[int, ...] | None = None
        self._shape_text = ""
        self._run_at: dict[bytes, int] = {}
        self._points: dict[int, bytes] = {}
        #: The runs that the user brought along.
        self.added: set[int] = set()
        self._spent: set[int] = set()
        self._pending: dict[int, None] = {}
        self._failed: dict[int, FailedRun] = {}

    @property
    def revision(self) -> int:
        """How often values have been retracted."""
        return self.meta.get("revision", 0)

    @property
    def fields(self) -> Fields | None:
        """The names of the outputs, if the results have any. Results are then flat rows."""
        if self.declared:
            return self.declared
        stored = self.meta.get("fields")
        fields = Fields(tuple(stored[0]), tuple(map(tuple, stored[1]))) if stored else None
        # The named results may all have been retracted, which leaves none, or those of another shape.
        return fields if fields and self.shape == (fields.size,) else None

    def name_outputs(self, fields: Fields | None) -> None:
        """Say what the results hold. Call it within `current`."""
        listed = fields and [list(fields.names), list(map(list, fields.shapes))]
        if not self.declared and listed != self.meta.get("fields"):
            self.store.set("fields", listed)

    def conformed(self, values: Values, fields: Fields | None) -> Values:
        """Rows that are about to be stored, in the order of the earlier ones. Call it within `current`."""
        if self.declared:
            return as_declared(values, fields, self.declared)
        if not self.results:
            self.name_outputs(fields)
        elif fields:
            try:
                return conform(values, fields, self.fields, "each value")
            except Misfit as error:
                raise ValueError(f"{error}; {RETRACT}") from None
        return values

    @property
    def spent(self) -> int:
        """How many runs count against the budget: those made or planned, and not brought along."""
        return len(self._spent)

    def cost(self, points: Array) -> int:
        """What planning these points would add to `spent`."""
        runs = {key: self._run_at.get(key) for key in point_keys(points)}
        return sum(run not in self._spent and run not in self.added for run in runs.values())

    def __contains__(self, run: int) -> bool:
        return run in self._points

    @property
    def next_run(self) -> int:
        return next(reversed(self._points), -1) + 1

    def _new(self, kind: type[Kind]) -> Iterator[Kind]:
        for arrival, row in self.store.read(kind, self._seen[kind]):
            yield row
            self._seen[kind] = arrival

    def _catch_up(self) -> None:
        news = {row.key: json.loads(row.value) for _, row in self.store.read(Meta, self._seen[Meta])}
        if news.get("revision", self.revision) != self.revision:
            self._reset()
        self.meta |= {row.key: json.loads(row.value) for row in self._new(Meta)}
        for run in self._new(Run):
            self._run_at[run.point], self._points[run.run] = run.run, run.point
            self.added.update([run.run] * run.added)
        for planned in self._new(PlannedRound):
            if planned.settings == self._settings:
                runs = np.frombuffer(planned.runs, "<i8")
                self._pending |= {run: None for run in runs.tolist() if not self._is_settled(run)}
                self._spent |= set(runs.tolist()) - self.added
                self.rounds[planned.number :] = [Round(runs, unpack(planned.notes))]
        for failed in self._new(FailedRun):
            if failed.run not in self.results:
                self._failed[failed.run] = failed
                self._count(failed.run)
        for result in self._new(Result):
            if self.shape is None:
                self._shape_text, self.shape = result.shape, tuple(json.loads(result.shape))
            # A value of another shape lies in wait, in case it is the first one that is wrong.
            if result.shape == self._shape_text:
                self.results.setdefault(result.run, result.array())
                self._failed.pop(result.run, None)
                self._count(result.run)

    def _is_settled(self, run: int) -> bool:
        return run in self.results or (run in self._failed and bool(self._failed[run].skipped))

    def _count(self, run: int) -> None:
        if run not in self.added:
            self._spent.add(run)
        if self._is_settled(run):
            self._pending.pop(run, None)

    @contextmanager
    def current(self) -> Iterator[None]:
        """A transaction, in which the view is up to date with what other threads and processes have stored."""
        with self.lock, self.store.transaction():
            self._catch_up()
            yield

    def refresh(self) -> None:
        with self.current():
            pass

    def points(self, runs: Sequence[int] | Index) -> Array:
        flat = np.frombuffer(b"".join([self._points[run] for run in np.asarray(runs).tolist()]))
        return flat.reshape(-1, self._dimension).T.copy()

    def all_points(self) -> Array:
        return self.points(list(self._points))

    def find(self, points: Array) -> list[int]:
        """The run at each point, or −1."""
        return [self._run_at.get(key, -1) for key in point_keys(points)]

    def pending(self) -> list[int]:
        """The planned runs that have no value and are not skipped."""
        return list(self._pending)

    def finished(self) -> Index:
        return np.setdiff1d(np.fromiter(self.results, np.intp), self.meta.get("outside", []))

    def skipped(self) -> Index:
        return np.array(sorted(run for run, row in self._failed.items() if row.skipped), dtype=np.intp)

    @property
    def brought(self) -> int:
        return sum(map(self._is_settled, self.added))

    def given(self) -> list[int]:
        """The runs that were brought along, and have a value."""
        return sorted(self.added & self.results.keys())

    def has_settled(self, points: Array) -> Mask:
        return np.array(list(map(self._is_settled, self.find(points))), dtype=bool)

    def complete_rounds(self) -> int:
        """How many rounds there are before the first with a pending run."""
        waiting = self.pending()
        return next((n for n, each in enumerate(self.rounds) if np.isin(each.runs, waiting).any()), len(self.rounds))

    def values(self, runs: Index) -> Values:
        flat = np.concatenate([np.empty(0), *(self.results[run] for run in runs.tolist())])
        return flat.reshape(len(runs), *(self.shape or ()))

    def failures(self) -> list[Failure]:
        with self.current():
            return [Failure(run, self.points([run])[:, 0], row.cause) for run, row in sorted(self._failed.items())]

    def _number(self, points: Array, added: bool) -> list[int]:
        """The run at each point, storing those that are new. Call it within `current`."""
        keys, new, first = point_keys(points), dict[bytes, int](), self.next_run
        runs = [self._run_at[key] if key in self._run_at else new.setdefault(key, first + len(new)) for key in keys]
        self.store.add(Run, (Run(run, key, int(added)) for key, run in new.items()))
        return runs

    def plan(self, number: int, plan: Plan) -> None:
        """Store a round, unless another process has planned that round meanwhile."""
        with self.current():
            if len(self.rounds) == number:
                runs = np.array(self._number(plan.points, added=False), dtype="<i8")
                self.store.add(PlannedRound, [PlannedRound(self._settings, number, runs.tobytes(), pack(plan.notes))])
        self.refresh()

    def record(self, results: Iterable[tuple[int, Values]], failures: Iterable[tuple[int, str]]) -> None:
        """Store finite values, and failures. A run keeps its first value. Call it within `current`."""
        self.store.add(Result, (Result.of(run, value) for run, value in results if run not in self.results))
        self.store.add(
            FailedRun,
            (
                FailedRun(run, cause.encode(errors="backslashreplace").decode(), int(self._is_settled(run)))
                for run, cause in failures
            ),
        )

    def accept(
        self,
        runs: Sequence[int],
        values: Values,
        causes: Mapping[int, str],
        where: Callable[[int], str],
        fields: Fields | None = None,
    ) -> int:
        """Store what a user tells, all or nothing, and return how many values were new.

        ``causes`` holds the rows that failed, and ``where`` names a row in an error.
        """
        with self.current():
            new: dict[int, Values] = {}
            values = self.conformed(values, fields) if len(causes) < len(runs) else values
            for row, (run, value) in enumerate(zip(runs, values)):
                if row in causes:
                    continue
                known = self.results[run] if run in self.results else new.setdefault(run, value)
                if known is not value and known.size == value.size and not _agree(known.ravel(), value.ravel()):
                    remedy = RETRACT if run in self.results else "remove one of them"
                    raise ValueError(
                        f"{where(row)} gives the value {value} for a run that already has "
                        f"{known.reshape(value.shape)}; {remedy}. Nothing was stored"
                    )
            if len(causes) < len(runs) and self.shape not in (None, values.shape[1:]):
                raise ValueError(
                    f"each value has shape {values.shape[1:]}, but the earlier ones have {self.shape}; {RETRACT}"
                )
            self.record(new.items(), [(runs[row], cause) for row, cause in causes.items()])
        return len(new)

    def bring(
        self, points: Array, values: Values, failures: Sequence[Failure], fields: Fields | None, renew: bool = True
    ) -> None:
        """Store runs that were made elsewhere. Those that failed are skipped.

        Without ``renew``, a run that has failed before keeps its cause, and stays pending if it is.
        """
        with self.lock:
            with self.current():
                runs, kept = self._number(points, added=True), {} if renew else dict(self._failed)
            causes = {
                each.index: kept[run].cause if (run := runs[each.index]) in kept else each.cause for each in failures
            }
            self.accept(runs, values, causes, lambda row: f"points[:, {row}]", fields)
            self.skip([runs[row] for row in causes if runs[row] not in kept])

    def skip(self, runs: Sequence[int]) -> None:
        """Go on without these runs, unless they have a value."""
        with self.current():
            causes = {run: self._failed[run].cause if run in self._failed else "it was skipped" for run in runs}
            self.store.add(FailedRun, (FailedRun(run, causes[run], 1) for run in causes if not self._is_settled(run)))
        self.refresh()

    def forget(self, runs: Sequence[int]) -> None:
        with self.current():
            self.store.remove(Result, runs)
            self.store.remove(FailedRun, runs)
            self.store.set("revision", self.revision + 1)
        self.refresh()
