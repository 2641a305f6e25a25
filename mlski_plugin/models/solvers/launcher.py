"""Start supervisors by forking one idle Python, since a new one would take longer than a quick solver does."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mlski_plugin.models.solvers import supervisor

_own = threading.local()


def _close(process: subprocess.Popen[bytes]) -> None:
    """It exits when its input ends."""
    with suppress(OSError):
        process.__exit__(None, None, None)


class _Launcher:
    """The script `supervisor`, for one thread. It ends with that thread."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-I", "-S", supervisor.__file__], subprocess.PIPE
        self._process = subprocess.Popen(command, cwd="/", stdin=pipe, stdout=pipe, start_new_session=True)
        self.close = weakref.finalize(self, _close, self._process)
        self._owner = os.getpid()

    @property
    def usable(self) -> bool:
        return self._owner == os.getpid() and self._process.poll() is None

    def run(self, job: Mapping[str, object]) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(json.dumps(job).encode() + b"\n")
            self._process.stdin.flush()
            # If it is killed, its output still ends only with the supervisor.
            self._process.stdout.readline()
        except BaseException:
            self.close()
            raise


def supervised(folder: Path, job: Mapping[str, object]) -> None:
    """Make one run in its folder, with this process's environment. Returns when its supervisor has exited."""
    if not (hasattr(_own, "launcher") and _own.launcher.usable):
        _own.launcher = _Launcher()
    _own.launcher.run({"folder": str(folder.absolute()), "environment": dict(os.environ), **job})
