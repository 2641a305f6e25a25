"""The folders of a study's runs: ``7`` for run 7, then ``7.2`` for its second attempt.

No folder is used twice, so nothing that an earlier attempt wrote, or still writes, can pass for a later one's result.
"""

from __future__ import annotations

import json
import os
import re
import signal
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from mlski_plugin.models.solvers.supervisor import (
    ENDED,
    PATIENCE,
    RECORDS,
    SESSION,
    STOP,
    Ending,
    members,
    signal_session,
    writes,
)

#: The fingerprint of an attempt, kept until its result is stored.
_CLAIM = RECORDS / "claim"


def _is_locked(file: IO[str]) -> bool:
    """Otherwise we now hold the lock, if the file system has locks."""
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _is_open_in(session: int, file: Path) -> bool:
    """A daemon can keep our lock after it has left the session, whose number may then go to a stranger."""
    return sys.platform != "linux" or any(writes(process, file) for process in members(session))


class Attempt:
    def __init__(self, path: Path) -> None:
        self.path = path

    def ending(self) -> Ending:
        try:
            return json.loads((self.path / ENDED).read_bytes())
        except (OSError, ValueError):
            return {"cause": "it was cut off", "outage": True}

    @property
    def begun(self) -> bool:
        return (self.path / SESSION).exists()

    @property
    def under_way(self) -> bool:
        return self.begun and not (self.path / ENDED).exists()

    def succeeded_at(self, fingerprint: str) -> bool:
        try:
            return (self.path / _CLAIM).read_bytes() == fingerprint.encode() and not self.ending()["cause"]
        except OSError:
            return False

    def retire(self) -> None:
        """Never offer this result again. Otherwise a run that the user forgets would get its old value back."""
        (self.path / _CLAIM).unlink(missing_ok=True)

    def stop(self) -> None:
        """Ask the supervisor, on whichever machine, to end the solver."""
        with suppress(OSError):
            (self.path / STOP).touch()

    def restart_clock(self) -> None:
        """Give the solver its whole time-out again."""
        with suppress(OSError), (self.path / PATIENCE).open("ab") as file:
            file.write(b".")

    def end_orphans(self) -> None:
        """End a solver that may have lost its supervisor. Its lock shows that the recorded session is still its own."""
        if (self.path / ENDED).exists():
            return
        self.stop()
        with suppress(OSError, ValueError), (self.path / SESSION).open("r+") as record:
            number, host = record.read().split()
            here = host == os.uname().nodename and (session := int(number)) > 1
            if here and _is_locked(record) and _is_open_in(session, self.path / SESSION):
                signal_session(session, signal.SIGKILL)


class RunFolders:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._numbers: dict[int, list[int]] = defaultdict(list)
        for path in root.iterdir():
            if match := re.fullmatch(r"(\d+)(?:\.(\d+))?", path.name, re.ASCII):
                self._numbers[int(match[1])].append(int(match[2] or 1))

    def _attempt(self, run: int, number: int) -> Attempt:
        return Attempt(self._root / (f"{run}.{number}" if number > 1 else str(run)))

    def attempts(self, run: int) -> list[Attempt]:
        """The latest comes first."""
        return [self._attempt(run, number) for number in sorted(self._numbers[run], reverse=True)]

    def new(self, run: int, fingerprint: str) -> Attempt:
        self._numbers[run].append(number := max(self._numbers[run], default=0) + 1)
        attempt = self._attempt(run, number)
        (attempt.path / RECORDS).mkdir(parents=True)
        (attempt.path / _CLAIM).write_text(fingerprint)
        return attempt

    def end_orphans(self) -> None:
        for run in self._numbers:
            for attempt in self.attempts(run):
                attempt.end_orphans()


@contextmanager
def claimed(root: Path) -> Iterator[RunFolders]:
    """The folders, for this process alone. The system frees the lock however the process ends."""
    if os.name != "posix":
        raise NotImplementedError("running a solver needs Linux, macOS or WSL; here, use mlski study ask and tell")
    root.mkdir(exist_ok=True)
    with (root / ".lock").open("a") as lock:
        if _is_locked(lock):
            raise ValueError(f"another mlski study run is using {root}; wait for it, or stop it")
        folders = RunFolders(root.absolute())
        folders.end_orphans()
        yield folders
