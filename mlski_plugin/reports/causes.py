"""Why a run failed, in one line for a reader who has neither the logs nor the machine."""

from __future__ import annotations

import re

from mlski_plugin.reports.text import printable

_LONGEST = 240
#: The folders of an absolute path: in quotes, where they may hold blanks, and bare. A URL's are left alone.
_FOLDERS = re.compile(
    r"""(?<=['"])(?:/|[A-Za-z]:\\)[^'"\n]*[/\\](?=[^'"\n]*['"])"""
    r"""|(?<![^\s(\[='",])(?:/|[A-Za-z]:\\)(?:[^\s/\\'"]+[/\\]+)+"""
)
_FOLDER_OF_RUN = re.compile(r" \(see [^\n]*/[\d.]+\)$")
#: Lines of a Python, Fortran, C or Java backtrace, and the marks under a line of source.
_FRAME = re.compile(r'\s*(Traceback \(|File ".*", line \d|#\d+\s+0x|at \S+[(:]|[~^\s]+$)|.*\bBacktrace\b')
_EXCEPTION = re.compile(r"[\w.]*(Error|Exception|Warning)\b:?")
_COMPLAINT = re.compile(r"error|fail|fatal|abort|diverg|converge|singular|too small|cannot|invalid", re.IGNORECASE)


def without_folders(text: str) -> str:
    """Absolute paths are cut down to their last name."""
    return _FOLDERS.sub("", text)


def _telling(log: list[str]) -> str | None:
    """Of the log's last lines, the one that is likeliest to name the fault."""
    lines = [line for line in log if line.strip() and not _FRAME.match(line)]
    if any(re.match(r'\s*File ".*", line \d', line) for line in log):
        # Python indents the source in a traceback, and what follows it is the exception.
        lines = [line for line in lines if not line.startswith(" ")]
        lines = [line for line in lines if _EXCEPTION.match(line)][-1:] or lines[-1:]
    return next(filter(_COMPLAINT.search, lines), lines[-1] if lines else None)


def in_a_line(cause: str) -> str:
    """From a stored cause: its first line says how the run ended, and any others are the end of its log."""
    ending, *log = cause.expandtabs().splitlines() or [""]
    if _FRAME.match(ending):
        ending, log = "", [ending, *log]
    line = ": ".join(filter(None, [_FOLDER_OF_RUN.sub("", ending), _telling(log)]))
    line = printable(" ".join(without_folders(line).split()))
    return line if len(line) <= _LONGEST else f"{line[: _LONGEST - 1]}…"
