"""Watch one run of a solver, and record how it ended.

This is a script, started in the run's folder, and imports only the standard library. It is a process of its own so
that it outlives ``kill -9`` of its parent: its standard input then closes, and it ends the solver.

It leads a session, whose other processes are the run's. A process group would miss some: GNU timeout starts its own.
"""

from __future__ import annotations

import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

#: Our records, inside a run's folder. The solver's processes inherit a lock on SESSION, which says who they are.
RECORDS = Path(".mlski")
SESSION, STOP, ENDED = RECORDS / "session", RECORDS / "stop", RECORDS / "ended"
STDOUT, STDERR = "stdout.log", "stderr.log"
#: Seconds between SIGTERM and SIGKILL, in which an MPI launcher can end its ranks, or a solver return its licence.
GRACE = 2.0
_POLL = 0.1
_STOPPED = "it was stopped"


def members(session: int) -> dict[int, int]:
    """The group of each process in a session, but for its leader's group."""
    if sys.platform == "linux":
        listed = os.listdir("/proc")
    else:
        listed = subprocess.check_output(["/bin/ps", "-A", "-o", "pid="], text=True).split()
    groups = {}
    for process in map(int, filter(str.isdigit, listed)):
        with suppress(OSError):
            if process and os.getsid(process) == session and (group := os.getpgid(process)) != session:
                groups[process] = group
    return groups


def signal_session(session: int, number: int) -> bool:
    """Signal each group once, including any that starts meanwhile if they are killed. Returns whether there was one."""
    signalled: set[int] = set()
    while groups := set(members(session).values()) - signalled:
        for group in groups:
            with suppress(ProcessLookupError, PermissionError):  # macOS gives the latter for a group of zombies.
                os.killpg(group, number)
        signalled |= groups
        if number != signal.SIGKILL:
            break
    return bool(signalled)


def _closed(pipe: int, seconds: float) -> bool:
    """Nothing is written to our pipes, so one is readable only once all its writers have gone."""
    return bool(select.select([pipe], [], [], seconds)[0])


def _wait(solver: subprocess.Popen[bytes], timeout: float | None, stop: threading.Event) -> str | None:
    """Returns why the solver must be ended, or None once it has exited."""
    start, waiter = time.monotonic(), threading.Thread(target=solver.wait, daemon=True)
    waiter.start()
    while True:
        waiter.join(_POLL)
        if not waiter.is_alive():
            # A batch system signals the solver too, which may then exit as if it had finished.
            return _STOPPED if stop.is_set() else None
        if stop.is_set() or _closed(sys.stdin.fileno(), 0) or STOP.exists():
            return _STOPPED
        if timeout and time.monotonic() - start > timeout:
            return f"it timed out after {timeout:g} s"


def _supervise(command: list[str], timeout: float | None, results: str) -> dict[str, Any]:
    import fcntl

    stop, session = threading.Event(), os.getpid()
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    family, held = os.pipe()
    with SESSION.open("w") as record, open(STDOUT, "wb") as out, open(STDERR, "wb") as err:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(record, fcntl.LOCK_EX)
        print(session, os.uname().nodename, file=record, flush=True)
        try:
            solver = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env={**os.environ, "PWD": os.getcwd()},
                process_group=0,
                pass_fds=(held, record.fileno()),
            )
        except OSError as error:
            return {"cause": f"{command[0]} could not start: {error.strerror}", "outage": True}
        try:
            os.close(held)
            cause = _wait(solver, timeout, stop)
            if not (cause or solver.returncode or _closed(family, GRACE)) and members(session):
                cause = "it exited while processes that it started were still running; make it wait for them"
        finally:
            if signal_session(session, signal.SIGTERM):
                _closed(family, GRACE)
                signal_session(session, signal.SIGKILL)
    if (status := solver.wait()) and not cause:
        cause = f"it exited with status {status}" if status > 0 else f"a signal ended it: {signal.strsignal(-status)}"
    # The results reach the disk before the record that vouches for them.
    with suppress(OSError), open(results, "rb") as file:
        os.fsync(file.fileno())
    return {"cause": cause, "status": status, "outage": cause == _STOPPED}


if __name__ == "__main__":
    _draft = ENDED.with_suffix(".tmp")
    _draft.write_text(json.dumps(_supervise(**json.loads(sys.argv[1]))))
    _draft.replace(ENDED)
