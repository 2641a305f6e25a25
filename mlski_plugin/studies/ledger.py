"""The runs of a study: an in-memory view of its checkpoint, and the only way to change it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from mlski_plugin.adaptive.rounds import Round
from mlski_plugin.models.failures import Failure
from mlski_plugin.models.memo import point_keys
from mlski_plugin.studies.checkpoint import Checkpoint
from mlski_plugin.support.arrays import Array, Index, Values


def _agree(first: Values, second: Values) -> bool:
    """Whether two values are the same, but for the 15 digits to which a spreadsheet rounds."""
    return bool((np.abs(first - second) <= 1e-14 * np.abs(first)).all())


class Ledger:
    """Runs are numbered from 0 as they are planned. A point that is planned twice is one run."""

    def __init__(self, checkpoint: Checkpoint, dimension: int) -> None:
        self.checkpoint = checkpoint
        self._dimension = dimension
        self.rounds: list[Round] = []
        #: The run behind each point of each round.
        self._slots: list[Index] = []
        self._run_of: dict[bytes, int] = {}
        self._points: list[bytes] = []
        self.results: dict[int, Values] = {}
        self._arrival = 0
        self.shape: tuple[int, ...] | None = None

    def __len__(self) -> int:
        return len(self._points)

    def _catch_up(self) -> None:
        for plan, points in self.checkpoint.rounds(len(self.rounds)):
            keys = point_keys(points)
            slots = np.array([self._run_of.setdefault(key, len(self._run_of)) for key in keys], dtype=np.intp)
            self._points = list(self._run_of)
            self._slots[len(self.rounds) :] = [slots]
            self.rounds.append(plan)
        for arrival, run, value in self.checkpoint.results(self._arrival):
            self.results[run], self._arrival = value, arrival
        if self.shape is None and self.results:
            self.shape = tuple(self.checkpoint.get("shape"))

    @contextmanager
    def current(self) -> Iterator[None]:
        """A transaction, in which the view is up to date with what other processes have stored."""
        with self.checkpoint.transaction():
            self._catch_up()
            yield

    def refresh(self) -> None:
        with self.current():
            pass

    def points(self, runs: Sequence[int] | Index) -> Array:
        flat = np.frombuffer(b"".join([self._points[run] for run in runs]))
        return flat.reshape(-1, self._dimension).T.copy()

    def find(self, points: Array) -> list[int]:
        """The run at each point, or −1."""
        return [self._run_of.get(key, -1) for key in point_keys(points)]

    def pending(self) -> list[int]:
        """The runs without a value. Only the last round can have any."""
        last = self._slots[-1].tolist() if self._slots else []
        return [run for run in dict.fromkeys(last) if run not in self.results]

    def values(self, runs: Index) -> Values:
        flat = np.concatenate([np.empty(0), *(self.results[run] for run in runs.tolist())])
        return flat.reshape(len(runs), *(self.shape or ()))

    def runs(self, rounds: int) -> tuple[Index, Index]:
        """The runs at the nodes, and those at the probes, of the first rounds."""
        parts = [
            np.split(slots, [len(slots) - plan.probes.shape[1]])
            for plan, slots in zip(self.rounds[:rounds], self._slots)
        ]
        return np.concatenate([nodes for nodes, _ in parts]), np.concatenate([probes for _, probes in parts])

    def failures(self) -> list[Failure]:
        with self.current():
            return [Failure(run, self.points([run])[:, 0], cause) for run, cause in self.checkpoint.failures()]

    def record(self, results: Sequence[tuple[int, Values]], failures: Sequence[tuple[int, str]]) -> None:
        """Store finite values of one shape, and failures. Call it within `current`."""
        if results and self.shape is None:
            self.checkpoint.set("shape", results[0][1].shape)
        self.checkpoint.add_results(results)
        self.checkpoint.add_failures(failures)

    def accept(
        self, runs: Sequence[int], values: Values, causes: Mapping[int, str], where: Callable[[int], str]
    ) -> int:
        """Store what a user tells, all or nothing, and return how many values were new.

        ``causes`` holds the rows that failed, and ``where`` names a row in an error.
        """
        with self.current():
            new: dict[int, Values] = {}
            for row, (run, value) in enumerate(zip(runs, values)):
                if row in causes:
                    continue
                known = self.results[run] if run in self.results else new.setdefault(run, value)
                if known is not value and known.size == value.size and not _agree(known.ravel(), value.ravel()):
                    raise ValueError(
                        f"{where(row)} gives the value {value} for a run that already has "
                        f"{known.reshape(value.shape)}; remove one of them. Nothing was stored"
                    )
            if len(causes) < len(runs) and self.shape not in (None, values.shape[1:]):
                raise ValueError(f"each value has shape {values.shape[1:]}, but the earlier ones have {self.shape}")
            self.record(list(new.items()), [(runs[row], cause) for row, cause in causes.items()])
        return len(new)
