"""A task is one call of the model: at one point or, if it is vectorized, at several."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mlski_plugin.models.interrupts import shield
from mlski_plugin.support.arrays import Array

#: Its argument has the form of the inputs: an array, a list or a mapping.
Model = Callable[[Any], object]
#: The task's points among all, and the model's argument.
Task = tuple[slice, object]


class Naming(Protocol):
    """How points are put to the model, and to the reader of a message. `Inputs` is one."""

    @property
    def output_names(self) -> Sequence[str]: ...

    def argument(self, points: Array) -> object: ...

    def spell(self, point: Array) -> str | None: ...


@dataclass(frozen=True)
class Raised:
    """What a task gave instead of a result."""

    cause: str
    exception: BaseException | None = None
    #: False if the executor failed, and not the model.
    certain: bool = True

    @classmethod
    def of(cls, error: BaseException, certain: bool = True) -> Raised:
        return cls(f"{type(error).__name__}: {error}", error, certain)

    def __reduce__(self) -> tuple[type[Raised], tuple[str]]:
        # Only the text leaves a worker. An exception that cannot be rebuilt would break its whole pool.
        return Raised, (self.cause,)


class TaskFailed(Exception):
    """Carries a `Raised` through an executor, which retries only a task that raises."""

    @property
    def raised(self) -> Raised:
        return self.args[0]

    def __str__(self) -> str:
        return self.raised.cause


@dataclass(frozen=True)
class Guarded:
    """The model, returning what it raises."""

    model: Model
    _home: int = field(default_factory=os.getpid)
    #: An executor that takes equal calls for one would answer a retry with the remembered failure.
    _attempt: bytes = field(default_factory=lambda: os.urandom(16))

    def __call__(self, x: object) -> object:
        try:
            return self.model(x) if os.getpid() == self._home else shield.run(self.model, x)
        except (Exception, SystemExit) as error:
            return Raised.of(error)

    def task(self, x: object) -> object:
        """The call for an executor to make."""
        if isinstance(result := self(x), Raised):
            raise TaskFailed(result)
        return result
