"""What a ledger asks of the place where its rows are kept, and the place for a study without a file."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from mlski_plugin.studies.checkpoint.rows import Meta, Row, as_json

Kind = TypeVar("Kind", bound=Row)


class Store(ABC):
    #: Whether the rows outlive the process.
    durable: bool

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]:
        """No other process writes meanwhile. Every other method is called within one."""

    @abstractmethod
    def add(self, kind: type[Kind], rows: Iterable[Kind]) -> None: ...

    @abstractmethod
    def read(self, kind: type[Kind], after: int = 0) -> Iterator[tuple[int, Kind]]:
        """The rows that arrived after a given one, each with its number of arrival."""

    @abstractmethod
    def remove(self, kind: type[Kind], runs: Iterable[int]) -> None: ...

    def meta(self) -> dict[str, Any]:
        return {row.key: json.loads(row.value) for _, row in self.read(Meta)}

    def set(self, key: str, value: object) -> None:
        self.add(Meta, [Meta(key, as_json(value))])


class MemoryStore(Store):
    durable = False

    def __init__(self) -> None:
        self._tables: defaultdict[type, list[Any]] = defaultdict(list)

    def transaction(self) -> AbstractContextManager[None]:
        return nullcontext()

    def add(self, kind: type[Kind], rows: Iterable[Kind]) -> None:
        self._tables[kind] += list(rows)

    def read(self, kind: type[Kind], after: int = 0) -> Iterator[tuple[int, Kind]]:
        return enumerate(self._tables[kind][after:], after + 1)

    def remove(self, kind: type[Kind], runs: Iterable[int]) -> None:
        unwanted = set(runs)
        self._tables[kind] = [row for row in self._tables[kind] if row.run not in unwanted]
