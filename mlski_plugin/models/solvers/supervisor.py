"""Watch one run of a solver, and record how it ended.

This is a script, and imports only the standard library. For each line of its standard input it forks a supervisor, and
answers with a line once that has exited. A supervisor is a process of its own so that it outlives ``kill -9`` of the
study: its standard input then closes, and it ends the solver.

It leads a session, whose other processes are the run's. A process group would miss some: GNU timeout starts its own.
"""

from __future__ import annotations

import json
import os
import select
import signal
import stat
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NotRequired, TypedDict

#: Our records, inside a run's folder. The solver's processes inherit a lock on SESSION, which says who they are.
RECORDS = Path(".mlski")
SESSION, STOP, ENDED = RECORDS / "session", RECORDS / "stop", RECORDS / "ended"
#: Each byte that is added to it starts the time-out anew.
PATIENCE = RECORDS / "patience"
STDOUT, STDERR = "stdout.log", "stderr.log"
#: Seconds between SIGTERM and SIGKILL, in which an MPI launcher can end its ranks, or a solver return its licence.
GRACE = 2.0
_POLL = 0.1


class Ending(TypedDict):
    """How an attempt ended: the contents of `ENDED`."""

    #: Why it failed, if it did.
    cause: str | None
    status: NotRequired[int]
    #: Whether it timed out.
    late: NotRequired[bool]
    #: Whether the solver was denied its chance, so that the point is not to blame.
    outage: NotRequired[bool]


_STOPPED = Ending(cause="it was stopped", outage=True)
_LEFT = Ending(cause="it exited while processes that it started were still running; make it wait for them", outage=True)


def _processes() -> Iterator[int]:
    if sys.platform == "linux":
        listed = os.listdir("/proc")
    else:
        listed = subprocess.check_output(["/bin/ps", "-A", "-o", "pid="], text=True).split()
    return filter(None, map(int, filter(str.isdigit, listed)))


def _has_ended(process: int) -> bool:
    """Where nothing reaps orphans, as in many containers, Linux lists them for ever."""
    return sys.platform == "linux" and Path(f"/proc/{process}/stat").read_bytes().rpartition(b") ")[2][:1] == b"Z"


def members(session: int) -> dict[int, int]:
    """The group of each live process in a session, but for its leader's group."""
    groups = {}
    for process in _processes():
        with suppress(OSError):
            if os.getsid(process) == session and (group := os.getpgid(process)) != session and not _has_ended(process):
                groups[process] = group
    return groups


def writes(process: int, file: Path) -> bool:
    """Whether a process has a file open for writing. Only Linux tells."""
    target = os.path.realpath(file)
    with suppress(OSError), os.scandir(f"/proc/{process}/fd") as links:
        for link in links:
            with suppress(OSError):  # The link is not followed, since it may lead to a mount that hangs.
                if os.readlink(link) == target and link.stat(follow_symlinks=False).st_mode & stat.S_IWUSR:
                    return True
    return False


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


def _lasts(condition: Callable[[], object]) -> bool:
    """Whether it still holds after the grace period. Returns as soon as it does not."""
    end = time.monotonic() + GRACE
    while condition():
        if time.monotonic() > end:
            return True
        time.sleep(_POLL / 5)
    return False


def _is_orphaned() -> bool:
    """Nothing is written to our standard input during a run, so it is readable only once the study has gone."""
    return bool(select.select([sys.stdin], [], [], 0)[0])


def _wait(solver: subprocess.Popen[bytes], timeout: float | None, stop: threading.Event) -> Ending | None:
    """Returns why the solver must be ended, or None once it has exited."""
    start, patience, waiter = time.monotonic(), 0, threading.Thread(target=solver.wait, daemon=True)
    waiter.start()
    while True:
        waiter.join(_POLL)
        if not waiter.is_alive():
            return None
        if stop.is_set() or _is_orphaned() or STOP.exists():
            return _STOPPED
        with suppress(OSError):
            if (size := PATIENCE.stat().st_size) > patience:
                start, patience = time.monotonic(), size
        if timeout and time.monotonic() - start > timeout:
            return {"cause": f"it timed out after {timeout:g} s", "late": True}


def _is_unfinished(session: int, results: Path) -> bool:
    """A process that has left the session may be any daemon. It is the solver if it writes the results."""
    return bool(members(session)) or any(writes(process, results) for process in _processes())


def _exit(status: int) -> Ending:
    if status < 0:
        return {"cause": f"a signal ended it: {signal.strsignal(-status)}", "status": status}
    return {"cause": f"it exited with status {status}" if status else None, "status": status}


def _supervise(command: list[str], timeout: float | None, results: str, returns: bool) -> Ending:
    import fcntl

    stop, session = threading.Event(), os.getpid()
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with SESSION.open("w") as record:
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(record, fcntl.LOCK_EX)
        print(session, os.uname().nodename, file=record, flush=True)
        with open(STDOUT, "wb") as out, open(STDERR, "wb") as err:
            try:
                solver = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    env={**os.environ, "PWD": os.getcwd()},
                    process_group=0,
                    pass_fds=(record.fileno(),),
                )
            except OSError as error:
                return {"cause": f"{command[0]} could not start: {error.strerror}", "outage": True}
        try:
            ending = _wait(solver, timeout, stop)
            if not (ending or solver.returncode or returns) and _lasts(lambda: _is_unfinished(session, Path(results))):
                ending = _LEFT
            if stop.is_set():  # A batch system signals the solver too, which may then exit as if it had finished.
                ending = _STOPPED
        finally:
            if signal_session(session, signal.SIGTERM):
                _lasts(lambda: members(session))
                signal_session(session, signal.SIGKILL)
    status = solver.wait()
    # The results reach the disk before the record that vouches for them.
    with suppress(OSError), open(results, "rb") as file:
        os.fsync(file.fileno())
    return ending or _exit(status)


def _become_supervisor(line: bytes) -> None:
    job = json.loads(line)
    os.setsid()
    os.chdir(job.pop("folder"))
    os.environ.clear()
    os.environ.update(job.pop("environment"))
    draft = ENDED.with_suffix(".tmp")
    draft.write_text(json.dumps(_supervise(**job)))
    draft.replace(ENDED)


def _serve() -> None:
    while line := sys.stdin.buffer.readline():
        if not (child := os.fork()):
            try:
                _become_supervisor(line)
            except BaseException:
                sys.excepthook(*sys.exc_info())
            finally:
                os._exit(0)  # Python's own clean-up would take longer than all the rest.
        os.waitpid(child, 0)
        with suppress(BrokenPipeError):
            os.write(sys.stdout.fileno(), b"\n")


if __name__ == "__main__":
    _serve()
