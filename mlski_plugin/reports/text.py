"""Plain-text tables, and users' names as text."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TextIO


def table(rows: Iterable[Sequence[object]], headers: Sequence[str], numeric_from: int | None = None) -> str:
    from tabulate import tabulate

    left = len(headers) if numeric_from is None else numeric_from
    return tabulate(rows, headers, disable_numparse=True, colalign=["left"] * left + ["right"] * (len(headers) - left))


def writable(text: str, stream: TextIO | None) -> str:
    """With the characters spelled out that the stream's encoding lacks. None stands for standard output."""
    encoding = getattr(stream or sys.stdout, "encoding", None)
    return text.encode(encoding, "backslashreplace").decode(encoding) if encoding else text


def sentence(warning: str) -> str:
    text = " ".join(warning.split())
    return printable(text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?"))))


def printable(text: str) -> str:
    """With control characters spelled out, since a terminal obeys them and SVG forbids them."""
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cs", "Cn") else each for each in text)
