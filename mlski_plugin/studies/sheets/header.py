"""Find the header of a table whose columns are not known in advance."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from mlski_plugin.studies.sheets.layout import is_numeric
from mlski_plugin.studies.sheets.table import HEADER_WITHIN, split_rows, splittings
from mlski_plugin.support.names import UNIT

#: A comma may also be a decimal mark, and a blank part of a label, so those are tried last.
_DELIMITERS = ";\t|, "


def _body(lines: Sequence[str], delimiter: str) -> tuple[int, int] | None:
    """The first line of the data and its number of cells, if most rows have one such number. 0 if all are labels."""
    with suppress(csv.Error):
        rows = [(number, cells) for number, cells in split_rows(lines, 0, delimiter) if any(cells)]
        shapes = [tuple(map(is_numeric, cells)) for _, cells in rows]
        for width, count in Counter(map(len, shapes)).most_common(1):
            usual = Counter(each for each in shapes if len(each) == width).most_common(1)[0][0]
            if 2 * count > len(rows):
                return rows[shapes.index(usual)][0] * any(usual), width
    return None


def _header(lines: Sequence[str], delimiter: str, start: int, width: int) -> list[str]:
    """The fullest row of words above the data. Of two, the second holds units, unless the first is a title."""
    found = []
    for number, line in enumerate(lines[: start - 1] if start else lines):
        cells = dict(splittings(line)).get(delimiter, [])
        names = [each for each in cells if re.search(r"[^\W_]", each) and not re.fullmatch(UNIT, each)]
        if names and len(cells) <= width + (not cells[-1]) and not any(map(_is_number, cells)):
            is_comment = line.lstrip().startswith("#")
            latest = is_comment or (len(names) == 1 and start > 0)
            found.append(((len(names), not is_comment, number if latest else -number), cells))
    return max(found)[1] if found else []


def _is_number(cell: str) -> bool:
    """A name may start with a digit, as "2theta" does."""
    return is_numeric(cell) and not re.search(r"[^\W\d_]", re.sub(r"(?i)[ed][-+]?\d+$", "", cell))


def guess_header(lines: Sequence[str]) -> list[str]:
    """Its cells, as they are spelled. It is empty if there is none."""
    top = lines[: 3 * HEADER_WITHIN]
    for delimiter in _DELIMITERS:
        body = _body(top, delimiter)
        if body and body[1] > 1 and (found := _header(top, delimiter, *body)):
            return found
    body = _body(top, ";")
    return _header(top, ";", *body) if body else []
