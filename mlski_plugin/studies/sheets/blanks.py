"""The columns of a table that has only blanks between them.

Counting words is not enough. A name or a label may have blanks in it, a cell may be empty, and an index has no name.
Two of these can cancel, so that a row seems to fit and every number is read under the wrong name.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from mlski_plugin.support.names import UNIT

#: A quoted name, or a word with any unit.
_NAME = re.compile(rf'"(?:[^"]|"")*"(?!\S)|\S+(?:\s+{UNIT}(?!\S))*')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_TWO_CELLS = re.compile(r"\s\s|(?<!\S)[-+]?[\d.,]+(?:[ed][-+]?\d+)? [-+]?[\d.,]+(?:[ed][-+]?\d+)?(?!\S)", re.IGNORECASE)

#: The names, and the cells of those rows that must not be split at every blank.
Columns = tuple[list[str], list[list[str]]]


def _ink(lines: Sequence[str]) -> str:
    """The lines printed on top of each other."""
    return "".join(" " if set(place) == {" "} else "x" for place in zip_longest(*lines, fillvalue=" "))


def _spans(names: str, cells: str, has_index: bool) -> list[slice]:
    """Cut where all lines are blank. A single blank parts two columns only if each has a name and cells."""
    ink = _ink([names, cells])
    words = [slice(*each.span()) for each in re.finditer("x+", ink)]
    cores = [at for at in words if "x" in cells[at] and ("x" in names[at] or (has_index and at is words[0]))]
    for left, right in pairwise(cores):
        if "  " not in ink[left.stop : right.start]:  # The words between go to the side that is not flush.
            cut = left.stop if "x" not in names[left] or names[left][-1] == cells[left][-1] else right.start - 1
            ink = f"{ink[:cut]}\n{ink[cut + 1 :]}"
    return [slice(*each.span()) for each in _PHRASE.finditer(ink)]


def _is_flush(name: str, cells: str) -> bool:
    """On the left, a sign may stick out."""
    return name[-1] == cells[-1] or name[0] == cells[0] or (name[:2], cells[:2]) == (" x", "xx")


def _by_position(header: str, rows: Sequence[str], has_index: bool) -> Columns | None:
    """Each name must be flush with its cells, which chance rarely brings about in more than one column."""
    width = max(map(len, (header, *rows)))
    names, cells = _NAME.sub(lambda name: "x" * len(name[0]), header).ljust(width), _ink(rows).ljust(width)
    spans = _spans(names, cells, has_index or bool(re.match(r"\S+  ", rows[0])))
    filled = [at for at in spans if "x" in cells[at] and at.stop > names.index("x")]
    found = [[line[at].strip() for at in spans] for line in (header, *rows)]
    is_full = has_index and all(found[0][1:]) and all(map(all, found[1:]))
    is_chance = len(filled) < 2 and spans[0] not in filled and spans[-1] not in filled
    is_flush = all(_is_flush(names[at], cells[at]) for at in filled)
    return (found[0], found[1:]) if is_full or (is_flush and not is_chance) else None


def _by_gaps(header: str, rows: Sequence[str], has_index: bool) -> Columns | None:
    """Cut at two blanks or more, unless the first cell could be either an index or the first name's."""
    names, cells = [""] * has_index + _PHRASE.findall(header), [_PHRASE.findall(row) for row in rows]
    sticks_out = not header[: rows[0].index(cells[0][0]) + len(cells[0][0])].strip()
    words_fit = len(rows[0].split()) == len(_NAME.findall(header))
    is_doubtful = words_fit if has_index else sticks_out and header[:3].isspace()
    return None if is_doubtful or len(names) < 2 or any(len(row) != len(names) for row in cells) else (names, cells)


def _has_index(header: str, rows: Sequence[str]) -> bool:
    """Whether a count stands left of all names, and the next cell by the first name."""
    names, cells = list(_PHRASE.finditer(header)), list(re.finditer(r"\S+", rows[0]))
    if len(cells) < 2 or cells[0].end() > names[0].start() or not all(row.split()[0].isdigit() for row in rows):
        return False
    is_first = rows[0].startswith(("0 ", "1 ")) and all(cells[1].end() <= name.start() for name in names[1:2])
    return is_first or cells[1].end() == names[0].end()


def columns(header: str, rows: Sequence[str], mark: str) -> Columns:
    """``mark`` is what made the header a comment. Rows that can be read in two ways stay whole, and so do not fit."""
    words = [word[1:-1].replace('""', '"') if word[0] == word[-1] == '"' else word for word in _NAME.findall(header)]
    header = " " * len(mark) + header
    is_padded = words and rows and "  " in f"{header.rstrip()}|{rows[0].rstrip()}"
    if not is_padded or "\t" in header + rows[0] or any('"' in line for line in (header, *rows)):
        return words, []
    has_index = not mark and _has_index(header, rows)
    found = [
        each
        for each in (_by_position(header, rows, has_index), _by_gaps(header, rows, has_index))
        if each and not any(_TWO_CELLS.search(cell) for row in (each[0], *each[1]) for cell in row)
    ]
    for names, cells in found[:1]:
        sizes = [len(_NAME.findall(name)) for name in names]
        # A mark may have pushed each name over the next column.
        is_pushed = mark and len(rows[0].split()) == len(words) and not any(row[-1] for row in cells)
        if is_pushed or all([len(cell.split()) for cell in row] == sizes for row in cells):
            return words, []
        if found[-1] == found[0] or not (names[0] or mark):
            return names, cells
    return ([""] * has_index + words, [[row] for row in rows]) if found or has_index else (words, [])
