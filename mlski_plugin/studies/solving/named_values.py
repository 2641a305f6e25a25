"""The places where a solver's text gives a value under an output's name: JSON objects, lines and tables."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple
from unicodedata import normalize

from mlski_plugin.studies.sheets.header import OWN_VALUE, Header, readings, split
from mlski_plugin.studies.sheets.layout import names_totals
from mlski_plugin.studies.solving.notation import entries, is_value, leading, without_error
from mlski_plugin.studies.solving.units import Cell, joined, unit_around
from mlski_plugin.support.names import UNIT, canonical, without_unit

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
_NUMBER = re.compile(r"[-+]?\.?\d[\d.,edq+-]*", re.IGNORECASE)
#: "#3" is a number, and Quantum ESPRESSO marks its final result by "!" and a wide gap.
_COMMENT = re.compile(r"(?<!\S)(#+(?!\d)|%+|/[/*]|<!--|!(?!\s\s))|^;")


class Mention(NamedTuple):
    #: Mentions that differ only in their numbers have the same wording, and are repeats. First comes what leads
    #: up to the name.
    wording: tuple[Hashable, ...]
    line: int
    shown: str
    cells: list[Cell]
    #: False if it may be of something else, such as "max area". It can then contradict a result, but not give one.
    certain: bool = True
    in_comment: bool = False


def _in_unit(texts: Sequence[str], unit: str) -> list[Cell]:
    return [Cell(text, unit) for text in texts]


def _words(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(text))


def _lead(before: str) -> tuple[tuple[str, ...], bool]:
    """The words before a name, and whether it is in a comment."""
    return _words(before.lstrip("% ")), bool(_COMMENT.search(before))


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
        before, in_comment = _lead(text[max(start - _CONTEXT, 0) : start].rpartition("\n")[2])
        for path, beside, owner in members:
            value = owner[path[-1]]
            for name in (name for name in names if _is_called(path[-1], name) and not isinstance(value, dict)):
                cells = list(map(str, value if isinstance(value, list) else [value]))
                if len(path) == 1 or all(map(is_value, cells)):  # Further in, a text may be the output's unit.
                    shown = f"{'.'.join(path)}: {', '.join(cells)}"
                    unit = _unit_among(owner, path[-1]) or _unit_among(content, path[-1])
                    wording = (before, path), beside
                    found[name].append(Mention(wording, line, shown, _in_unit(cells, unit), in_comment=in_comment))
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
        line, under = re.sub(r"^([*#%!]+)\s(.*)\s\1$", r"\2", shown), _words(" ".join(headings))  # It may be in a box.
        if (match := dakota.fullmatch(line)) and is_value(match[1]) and _is_called(match[2], name):
            yield Mention((under, _words(line)), at, shown, _in_unit(entries(match[1], size), ""))
        for match in assigned.finditer(line):
            before, after = line[max(match.start() - _CONTEXT, 0) : match.start()], line[match.end() :]
            (texts, rest), whole = leading(after, size), bool(_BEFORE_NAME.search(before))
            if _is_called(match[1], name) and (whole or is_value(texts[0])):
                cells = _in_unit(texts, unit_around(line[match.end(1) : match.end()], rest))
                lead, in_comment = _lead(before)
                wording = (under, lead), _words(f"{match[0]} {without_error(after[:_CONTEXT])}")
                yield Mention(wording, at, shown, cells, whole, in_comment)


class _Place(NamedTuple):
    header: Header
    #: Where the output is: in one column, or in one for each entry.
    columns: list[int]
    #: What the header has in brackets after the output's name.
    unit: str


def _place(header: Header, name: str, size: int) -> _Place | None:
    # A unit that is part of the name stays.
    parts = [re.fullmatch(rf"((?i:{_spelled(name)})|.*?)((?:\s*{_UNIT})*)", cell) for cell in header.cells]
    names = [each[1] for each in parts if each]
    at = {canonical(each): column for column, each in enumerate(names)}
    indexed = [at.get(canonical(f"{name}[{entry}]"), -1) for entry in range(min(size, len(names) + 1))]
    columns = [column for column, each in enumerate(names) if _is_called(each, name)] or indexed
    if min(columns) < 0 or (header.delimiter == " " and any(map(_NUMBER.fullmatch, names))):
        return None
    return _Place(header, columns, joined(*re.findall(_UNIT, header.cells[columns[0]][len(names[columns[0]]) :])[:1]))


def _units_in(line: str, header: Header) -> list[str] | None:
    """The unit of each column, if this line below the header may give them."""
    if OWN_VALUE.search(line) or not _words(line):
        return None
    if len(cells := split(line.lstrip("# "), header.delimiter)) == len(header.cells):
        return cells
    # Some columns have none, and we cannot tell which. So each gets them all.
    return None if _words(re.sub(UNIT, "", line)) else [joined(*re.findall(UNIT, line))] * len(header.cells)


class _Row(NamedTuple):
    mention: Mention
    #: Its first cell, such as an index or a time, unless that is the output's.
    key: str


def _rows(lines: Sequence[str], place: _Place, name: str, stop: int, is_column: bool) -> list[_Row]:
    """A row below other text has another wording than those above it."""
    (header, columns, unit), width = place, len(place.header.cells)
    unit_columns = [column for column, cell in enumerate(header.cells) if _is_unit_label(cell, name)]
    # Words between single blanks may be a sentence, so they need numbers right below them.
    prose = header.delimiter == " " and all(header.cells) and not re.search(r"\S\s\s+\S", lines[header.at])
    rows: list[_Row] = []
    numbered, ended, between, below = False, False, 0, [""] * width
    for at in range(header.at + 1, stop):
        if not (line := lines[at].strip()):
            continue
        cells = header.row(lines, at)
        is_framed = header.delimiter == "|" and line[0] in "|│┃║"
        first = "".join(cells[is_framed:][:1])
        # Nearly all lines of a long table start with a number, which spares them the other tests.
        numeric = bool(_NUMBER.fullmatch(first.rstrip(":")))
        is_text = not numeric and bool(
            line[0] == "#" or _COMMENT.match(line) or OWN_VALUE.search(line) or not any(map(is_value, cells))
        )
        starts = not is_text and (numeric or is_value(first or "0"))
        fits = len(cells) == width and not (width == 1 and re.search(r"\d \d", cells[0]))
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
            or (not numeric and names_totals(first))
            or (
                not starts
                and at not in header.block
                and (not fits or (numbered and (ended or is_column or not is_value(cells[columns[0]]))))
            )
        ):
            ended = True
            continue
        if ended and (is_column or not fits):
            continue
        if not fits:
            raise ValueError(f"the row {line[:60]!r} does not fit its header {lines[header.at].strip()[:60]!r}")
        if not rows and len(columns) > 1 and _is_called(without_unit(header.cells[columns[1]]), without_unit(name)):
            raise ValueError(f"the header {lines[header.at].strip()[:60]!r} names it twice")
        wording = tuple(header.cells), () if is_column else _words(line), ended
        beside = [cells[each] for each in unit_columns]
        found = [Cell(without_error(cells[each]), joined(unit, below[each], *beside)) for each in columns]
        mention = Mention(wording, at, line, found, not (prose and between))
        rows.append(_Row(mention, "" if is_framed in columns else first))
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
    sought = re.compile(rf"(?<!\w){re.escape(canonical(name))}(?!\w)")
    named = [
        at
        for at, line in enumerate(lines)
        if sought.search(canonical(line)) and not OWN_VALUE.search(re.sub(UNIT, "", line))
    ]
    places: list[_Place] = []
    for at, stop in pairwise([*named, len(lines)]):
        places += islice(filter(None, (_place(each, name, size) for each in readings(lines, at, stop, "\t"))), 1)
    columns: list[tuple[tuple[str, ...], list[_Row]]] = []
    for place, stop in zip(places, [*(each.header.at for each in places[1:]), len(lines)]):
        is_column, wording = len(place.columns) < size, tuple(place.header.cells)
        rows = _rows(lines, place, name, stop, is_column)
        if not (is_column and rows):
            yield from (row.mention for row in rows)
        elif columns and columns[-1][0] == wording and _continues(columns[-1][1], rows):
            columns[-1][1].extend(rows)
        else:
            columns.append((wording, rows))
    for wording, rows in columns:
        yield rows[-1].mention._replace(wording=wording, cells=[row.mention.cells[0] for row in rows])
