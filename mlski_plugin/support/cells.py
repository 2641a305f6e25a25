"""Keep text as text in a spreadsheet."""

from __future__ import annotations

import re

_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH_NAME = "january|february|march|april|june|july|august|sept|september|october|november|december"
_CONVERTED = re.compile(rf"true|false|({_MONTH}|{_MONTH_NAME})[-/ .]*\d[-/ .,\d]*", re.IGNORECASE)

#: What a table that we write may hold.
Cell = str | float


def as_text(text: str) -> str:
    """Prefix an apostrophe to whatever a spreadsheet would read as a formula, number, date or truth value."""
    # A spreadsheet that splits on semicolons or tabs starts a new cell after each.
    text = re.sub(r"([;\t\r\n] *)(?=[=+@-])", r"\1'", text)
    safe = not text or ((text[0].isalpha() or text[0] == "_") and not _CONVERTED.fullmatch(text))
    return text if safe else "'" + text
