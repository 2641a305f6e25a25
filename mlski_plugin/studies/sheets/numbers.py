"""Numbers as spreadsheets and Fortran write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

# Fortran drops the letter from a three-digit exponent: 1.0-103.
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(?:[edq]([+-]?\d{1,4})|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)
_FAILED = re.compile(
    r"""
    [+-]?(s?nan(\(.*\)|q)?|inf|infinity|1\.\#\w+) | n/?a | \#n/a | \#[\w/]+[!?] | \*+ | null | none | missing
    | (
        fail(ed|ure)? | err(or)? | diverge[ds]? | divergen(t|ce) | timed?[ _-]?out | crash(ed)? | abort(ed)?
        | killed | cancell?ed | segfault | oom | out[ _-]of[ _-]memory | overflow
        | (un|non?|not|did[ _-]not)[ _-]?converge(d|nce|nt)?
    ) ([.!] | \s*[:(].*)?  # A reason may follow.
    """,
    re.IGNORECASE | re.VERBOSE,
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans("−’\u00a0\u202f\u2009", "-'   ")
#: What the option ``--decimal`` stands for.
MARKS = {"point": ".", "comma": ",", None: None}
_OTHER = {".": ",", ",": "."}


class Number(NamedTuple):
    value: float
    #: The place value of the last digit that is not a trailing zero of an integer.
    unit: float


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.translate(_TYPOGRAPHY).removeprefix("'"))


def marks_failure(cell: str) -> bool:
    return bool(_FAILED.fullmatch(cell))


def _evident_mark(match: re.Match[str]) -> str | None:
    """The decimal mark, if this number alone shows it."""
    marks = re.findall("[.,]", match[2])
    if not marks or (_EITHER.fullmatch(match[2]) and not (match[3] or match[4])):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER[marks[-1]]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    return {mark for match in map(_match, cells) if match and (mark := _evident_mark(match))}


def read_number(cell: str, decimal: str | None) -> Number:
    """``decimal`` settles numbers such as 1,234. Raises `ValueError` with the rest of a sentence about the cell."""
    if not (match := _match(cell)):
        raise ValueError("is not a number")
    sign, digits, exponent = match[1], match[2], int(match[3] or match[4] or 0)
    mark = _evident_mark(match) or decimal
    if mark is None and _EITHER.fullmatch(digits):
        readings = f"{digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}"
        raise ValueError(f"could mean {readings}; say which with --decimal point or --decimal comma")
    whole, point, fraction = digits.partition(mark or ".")
    if not re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", whole) or not re.fullmatch(r"\d*", fraction):
        raise ValueError("is not a number")
    if match[4] and not point:
        raise ValueError("is not a number")
    whole = re.sub(r"\D", "", whole)
    value = float(f"{sign}{whole}.{fraction}e{exponent}")
    if math.isinf(value):
        raise ValueError("is too large for a float")
    zeros = len(whole) - len(whole.rstrip("0")) if value and not point else 0
    return Number(value, float(f"1e{exponent - len(fraction) + zeros}"))
