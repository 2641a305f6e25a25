"""The places where a solver's text gives a value under an output's name: JSON objects, lines and tables."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from mlski_plugin.studies.sheets.layout import names_totals
from mlski_plugin.studies.sheets.numbers import marks_failure
from mlski_plugin.studies.solving.units import Cell, joined, unit_around
from mlski_plugin.support.names import UNIT, canonical

#: A name this short is a symbol, whose case has meaning: T and t, dT and dt.
_SYMBOL = 2
#: So much of a line around a name tells it from other lines. The bound keeps very long lines quick.
_CONTEXT = 200
#: Unlike an entry's [2], a unit is not all digits.
_UNIT = rf"(?![\[(]\d+[\])]){UNIT}"
_WORD = re.compile(r"(?<!\w)(?<!\d\.)(?!(?i:nan|inf|infinity)\b)[^\W\d]+|%")
#: What may stand before a whole name: no word, punctuation, a number, or a number with its unit and a wide gap.
_BEFORE_NAME = re.compile(
    r"""(^\W* | ([:;,|\]>{] | \s-\s)[\s"'*#-]* | (?<![^\s=:])[-+]?\.?\d\S*(\s+ | \s+\S+(\t|\s\s)\s*)) \Z""", re.VERBOSE
)
#: Text after a gap that would belong to the number before it: more digits, an exponent, or a factor.
_GOES_ON_APART = re.compile(r"[-+]?\.?\d|[edq][+-]?\d|[x×*·/^]\s*\d", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\.?\d[\d.,edq+-]*", re.IGNORECASE)
_STARTS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
#: A line with this gives a value of its own, so it is no header, and no row unless it starts with a number.
_OWN_VALUE = re.compile(r"=|:(\s|$)")


class Mention(NamedTuple):
    #: Mentions that differ only in their numbers have the same wording, and are repeats.
    wording: Hashable
    line: int
    shown: str
    cells: list[Cell]
    #: False if it may be of something else, such as "max area". It can then contradict a result, but not give one.
    certain: bool = True


def split(text: str, count: int) -> list[str]:
    # In fixed columns, a minus sign may touch the number before it.
    text = re.sub(r"(?<=\d)(?=-\d*\.\d)", " ", text.strip().strip("[]()"))
    cells = [cell for each in re.split(r"[\s;]+", text) if (cell := each.strip(","))]
    return cells[0].split(",") if len(cells) == 1 < count else cells


def is_value(cell: str) -> bool:
    return bool(_STARTS_NUMBER.match(cell)) or marks_failure(cell)


def _in_unit(texts: Sequence[str], unit: str) -> list[Cell]:
    return [Cell(text, unit) for text in texts]


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(text))


def _is_called(text: str, name: str) -> bool:
    if len(name) <= _SYMBOL:
        return normalize("NFKC", text.strip("' ")) == normalize("NFKC", name)
    return canonical(text) == canonical(name)


def _is_unit_label(text: str, name: str) -> bool:
    """Whether a column or a JSON member of this name holds the output's unit."""
    return bool(re.fullmatch(rf"({re.escape(canonical(name))}[ _]?)?units?", canonical(text)))


def _unit_among(members: dict[str, object], name: str) -> str:
    """From ``"unit": "ps"``, ``"y_unit": "ps"`` or ``"units": {"y": "ps"}``."""
    labelled = [each for key, each in members.items() if _is_unit_label(key, name)]
    units = [each.get(name) if isinstance(each, dict) else each for each in labelled]
    return joined(*(each for each in units if isinstance(each, str)))


def _members(
    content: object, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], tuple[str, ...], dict[str, object]]]:
    """The path of each member at any depth, the words of the texts beside it, and its object."""
    if isinstance(content, list):
        for each in content:
            yield from _members(each, path)
    elif isinstance(content, dict):
        beside = _words(" ".join(each for each in content.values() if isinstance(each, str)))
        for key, value in content.items():
            yield (*path, key), beside, content
            yield from _members(value, (*path, key))


def in_json(text: str, names: Collection[str]) -> tuple[dict[str, list[Mention]], list[str]]:
    """The mentions of each name in valid objects, and the text's lines without those objects."""
    found: dict[str, list[Mention]] = {name: [] for name in names}
    decoder, end, line, rest = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), 0, 0, []
    for start in (match.start() for match in re.finditer(r'\{\s*"', text)):
        if start < end:
            continue
        try:
            content, stop = decoder.raw_decode(text, start)
            members = list(_members(content, ()))
        except (ValueError, RecursionError):
            continue
        line += text.count("\n", end, start)
        before = _words(text[max(start - _CONTEXT, 0) : start].rpartition("\n")[2])
        for path, beside, owner in members:
            value = owner[path[-1]]
            for name in (name for name in names if _is_called(path[-1], name) and not isinstance(value, dict)):
                cells = list(map(str, value if isinstance(value, list) else [value]))
                if len(path) == 1 or all(map(is_value, cells)):  # Further in, a text may be the output's unit.
                    shown = f"{'.'.join(path)}: {', '.join(cells)}"
                    unit = _unit_among(owner, path[-1]) or _unit_among(content, path[-1])
                    found[name].append(Mention((before, path, beside), line, shown, _in_unit(cells, unit)))
        rest += [text[end:start], "{}", "\n" * (inside := text.count("\n", start, stop))]
        end, line = stop, line + inside
    return found, "".join([*rest, text[end:]]).split("\n")


def _under_headings(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each line with those that it is indented under, as in YAML."""
    above: list[tuple[int, str]] = []
    for at, line in enumerate(lines):
        if text := line.strip():
            indent = len(line) - len(line.lstrip())
            while above and above[-1][0] >= indent:
                above.pop()
            yield at, text, [heading for _, heading in above]
            if text.endswith((":", "{")):
                above.append((indent, text))


def _values(label: str, text: str, size: int) -> list[Cell]:
    """The cells that the text after a label starts with."""
    cells = split(re.split(r"[,;](?=[^\W\d]\w*\s*[=:])|}", text, maxsplit=1)[0], size) or [""]
    count = next((at for at, cell in enumerate(cells) if at and not is_value(cell)), len(cells))
    count += bool(_GOES_ON_APART.match(" ".join(cells[count:])))
    end = 0
    for cell in cells[:count]:
        end = text.index(cell, end) + len(cell)
    return _in_unit(cells[:count], unit_around(label, text[end:].removeprefix("]")))


def _spelled(name: str) -> str:
    return r"\s+".join(map(re.escape, name.split()))


def in_lines(lines: Sequence[str], name: str, size: int, outputs: Collection[str]) -> Iterator[Mention]:
    """``name = value``, ``name: value``, or Dakota's ``value name``."""
    # In "max stress = 4", the longest of the outputs' names is the one that matches.
    longer = [each for each in outputs if canonical(each).endswith(f" {canonical(name)}")]
    assigned = re.compile(
        rf"""(?<!\w)(?<!\w[./-])({"|".join(map(_spelled, [*longer, name]))})["']?(?:\s*{_UNIT})?\s*[=:]""",
        re.IGNORECASE,
    )
    dakota, sought = re.compile(rf"(\S+)\s+({_spelled(name)})", re.IGNORECASE), name.split()[0].lower()
    last = max((at for at, line in enumerate(lines) if sought in line.lower()), default=-1)
    for at, shown, headings in _under_headings(lines[: last + 1]):
        if sought not in shown.lower():
            continue
        line, under = re.sub(r"^(\*+)\s(.*)\s\1$", r"\2", shown), _words(" ".join(headings))  # It may be in a box.
        if (match := dakota.fullmatch(line)) and is_value(match[1]) and _is_called(match[2], name):
            yield Mention((under, _words(line)), at, shown, _in_unit(split(match[1], size), ""))
        for match in assigned.finditer(line):
            before, after = line[max(match.start() - _CONTEXT, 0) : match.start()], line[match.end() :]
            cells, whole = _values(line[match.end(1) : match.end()], after, size), bool(_BEFORE_NAME.search(before))
            if _is_called(match[1], name) and (whole or is_value(cells[0].text)):
                wording = under, _words(before), _words(f"{match[0]} {after[:_CONTEXT]}")
                yield Mention(wording, at, shown, cells, whole)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " " and '"' not in line:
        return [cell for cell in line.split() if cell != "|"] if "|" in line else line.split()
    line = " ".join(line.split()) if separator == " " else line.strip(" |")
    with suppress(csv.Error):
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in row if separator != " " or cell != "|"]
    return []


class _Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]
    #: Where the output is: in one column, or in one for each entry.
    columns: list[int]
    #: What the header has in brackets after the output's name.
    unit: str
    #: Any column that has the unit for each row.
    unit_columns: list[int]


def _fully_named(line: str, below: str) -> str:
    """gnucap's first column has no name but the header's ``#``. Each other name starts where its number does."""
    names, cells = ([match.start() for match in re.finditer(r"\S+", each)][1:] for each in (line, below))
    aligned = len(names) == len(cells) and all(0 <= name - cell <= 1 for name, cell in zip(names, cells))
    return f"_{line[1:]}" if aligned and line.startswith("#   ") else line


def _header(lines: Sequence[str], at: int, name: str, size: int) -> _Header | None:
    line = _fully_named(lines[at], "".join(lines[at + 1 : at + 2]))
    bracketed = re.search(rf"(?<!\w)(?i:{_spelled(name)})(?:\[\d+\])? *({_UNIT})", line)
    # Between blanks, a unit would pass for a column. One that is part of the name stays.
    line = re.sub(rf"((?i:{_spelled(name)}))|(?<=\S)[ ]*{_UNIT}", r"\1", line).lstrip("# ")
    for separator in "" if _OWN_VALUE.search(line) else "\t;,| ":
        cells = _cells(line, separator)
        place = {canonical(cell): column for column, cell in enumerate(cells)}
        entries = [place.get(canonical(f"{name}[{entry}]"), -1) for entry in range(min(size, len(cells) + 1))]
        named = [column for column, cell in enumerate(cells) if _is_called(cell, name)]
        if (named or min(entries) >= 0) and not (separator == " " and any(map(_NUMBER.fullmatch, cells))):
            units = [column for column, cell in enumerate(cells) if _is_unit_label(cell, name)]
            return _Header(at, separator, cells, named or entries, bracketed[1] if bracketed else "", units)
    return None


def _units_in(line: str, header: _Header) -> list[str] | None:
    """The unit of each column, if this line below the header may give them."""
    if _OWN_VALUE.search(line) or not _words(line):
        return None
    if len(cells := _cells(line.lstrip("# "), header.separator)) == len(header.cells):
        return cells
    # Some columns have none, and we cannot tell which. So each gets them all.
    return None if _words(re.sub(UNIT, "", line)) else [joined(*re.findall(UNIT, line))] * len(header.cells)


class _Row(NamedTuple):
    mention: Mention
    #: Its first cell, such as an index or a time, unless that is the output's.
    key: str


def _rows(lines: Sequence[str], header: _Header, stop: int, is_column: bool) -> list[_Row]:
    """A row below other text has another wording than those above it."""
    width = len(header.cells)
    # Words between single blanks may be a sentence, so they need numbers right below them.
    prose = header.separator == " " and not re.search(r"\S\s\s+\S", lines[header.line])
    rows: list[_Row] = []
    numbered, ended, between, below = False, False, 0, [""] * width
    for at in range(header.line + 1, stop):
        if not (line := lines[at].strip()):
            continue
        cells = _cells(lines[at], header.separator)
        # Nearly all lines of a long table start with a number, which spares them the other tests.
        if numeric := bool(cells and _NUMBER.fullmatch(cells[0].rstrip(":"))):
            is_text = line.startswith("#")
        else:
            is_text = bool(line.startswith("#") or _OWN_VALUE.search(line) or not any(map(is_value, cells)))
        starts, fits = not is_text and (numeric or is_value(cells[0] or "0")), len(cells) == width
        if not rows:
            if is_text:
                between += bool(_words(re.sub(UNIT, "", line)))
                if prose and between > 1:
                    return []
                below = _units_in(line, header) or below
                continue
            if not (starts if prose else fits or starts) or (prose and not fits and _words(line)):
                return []
            numbered = starts
        elif (
            is_text
            or (not numeric and names_totals(cells[0]))
            or (not starts and (not fits or (numbered and (ended or is_column))))
        ):
            ended = True
            continue
        if ended and (is_column or not fits):
            continue
        if not fits:
            raise ValueError(f"the row {line[:60]!r} does not fit its header {lines[header.line].strip()[:60]!r}")
        if not rows and len({canonical(header.cells[each]) for each in header.columns}) < len(header.columns):
            raise ValueError(f"the header {lines[header.line].strip()[:60]!r} names it twice")
        wording = tuple(header.cells), () if is_column else _words(line), ended
        beside = [cells[each] for each in header.unit_columns]
        found = [Cell(cells[each], joined(header.unit, below[each], *beside)) for each in header.columns]
        mention = Mention(wording, at, line, found, not (prose and between))
        rows.append(_Row(mention, "" if 0 in header.columns else cells[0]))
    return rows


def _continues(rows: list[_Row], page: list[_Row]) -> bool:
    """Whether the first column runs on in one direction. A table that is printed anew starts again."""
    try:
        keys = [float(row.key.lower().replace("d", "e")) for row in (rows[0], rows[-1], page[0], page[-1])]
    except ValueError:
        return False
    steps = [after - before for before, after in pairwise(keys)]
    return all(step * steps[1] > 0 or (not step and len(part) == 1) for step, part in zip(steps, (rows, [], page)))


def in_tables(lines: Sequence[str], name: str, size: int) -> Iterator[Mention]:
    """Each row, or for a series the column. That may go on below a repeat of the header, as on a new page."""
    sought = canonical(name)
    named = (at for at, line in enumerate(lines) if sought in canonical(line))
    headers = [header for at in named if (header := _header(lines, at, name, size))]
    columns: list[tuple[tuple[str, ...], list[_Row]]] = []
    for header, stop in zip(headers, [*(each.line for each in headers[1:]), len(lines)]):
        is_column, wording = len(header.columns) < size, tuple(header.cells)
        rows = _rows(lines, header, stop, is_column)
        if not (is_column and rows):
            yield from (row.mention for row in rows)
        elif columns and columns[-1][0] == wording and _continues(columns[-1][1], rows):
            columns[-1][1].extend(rows)
        else:
            columns.append((wording, rows))
    for wording, rows in columns:
        yield rows[-1].mention._replace(wording=wording, cells=[row.mention.cells[0] for row in rows])
