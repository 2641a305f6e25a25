"""Bytes to text, and names for columns of our own."""

from __future__ import annotations

import codecs
from collections.abc import Sequence

from mlski_plugin.support.names import canonical as canonical

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, name: str, guess: bool = False) -> str:
    """Text with plain line ends.

    With ``guess``, what is not Unicode is read as Windows-1252. That suits a sheet of results: its
    numbers do not depend on the code page, and a misread name matches no column.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{name} is an archive or a binary document, not text; if it is a table, save it as CSV or .xlsx"
        )
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    # In UTF-16 the zeros are every other byte. Fortran's unset strings have them in a row.
    if encoding == "utf-8" and 4 * abs(odd := data[1::2].count(0) - data[::2].count(0)) > len(data):
        encoding = "utf-16-le" if odd > 0 else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ValueError(f"{name} is cut off or damaged: {error}") from None
        if not guess:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(f"{name} has a byte on line {line} that is not UTF-8; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def unused_name(name: str, header: Sequence[str]) -> str:
    """A name for a column of our own, beside the user's."""
    return unused_name(f"{name}_", header) if canonical(name) in map(canonical, header) else name
