"""Find the outputs in what a solver printed. Of lines that differ only in their numbers, the last one counts.

No result, or a mark such as NaN, is a failure of the model. Any other fault is `Unreadable`.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from mlski_plugin.studies.sheets.numbers import marks_failure, read_number
from mlski_plugin.studies.sheets.text import decode
from mlski_plugin.studies.solving.named_values import Mention, in_json, in_lines, in_tables
from mlski_plugin.studies.solving.notation import COMPLEX, SHARED_POWER, entries, is_value, without_error
from mlski_plugin.studies.solving.units import Cell, Seen, Units, Unreadable, unit_around
from mlski_plugin.support.wording import counted

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
#: Text that would belong to the number before it: more digits, an exponent, or a power of ten.
_GOES_ON = re.compile(r"[.,]?\d|\.?[edq][+-]?\d|[+-]\d{3}(?![\d.])", re.IGNORECASE)
#: Characters after a number in which its unit must lie.
_UNIT_REACH = 100
#: Numbers, and perhaps a unit after the last.
_BARE_ROW = re.compile(r"[\s\[(]*[-+]?\.?\d[-+\d.,;eEdD\s]*+\S*\s*")
#: Nearly every number is written so. It cannot overflow, and is read many times faster than the general form.
_PLAIN = re.compile(r"[-+]?\d{1,99}(\.\d*)?([eE][-+]?\d\d?)?", re.ASCII)
_REMEDY = "say where it is under [solver.patterns]"


def as_text(data: bytes, name: str) -> str:
    try:
        return _COLOUR.sub("", decode(data, name, guess=True)).replace("\0", " ")
    except ValueError as error:
        raise Unreadable(error) from None


def _real(name: str, cell: Cell) -> Cell:
    if is_value(cell.text) and COMPLEX.search(cell.text):
        raise Unreadable(f"it gave {cell.text[:60]!r} for {name}, which is complex; print one part, or {_REMEDY}")
    return cell


def _number(name: str, cell: str) -> float:
    if _PLAIN.fullmatch(cell):
        return float(cell)
    if set(cell) == {"*"}:
        raise Unreadable(f"it gave {cell} for {name}, as Fortran does for a number that is too wide for its field")
    if marks_failure(cell):
        raise ValueError(f"it gave {cell} for {name}")
    try:
        # Programs do not group digits with points, so 1.234 is plain. 1,234 could be either.
        return read_number(re.sub(r"^([+-]?)\.", r"\g<1>0.", cell), None if "," in cell else ".").value
    except ValueError as error:
        fault = Unreadable if re.search(r"\d", cell) else ValueError
        raise fault(f"it gave {cell[:60]!r} for {name}, which {str(error).partition(';')[0]}") from None


def _near_miss(pattern: re.Pattern[str], text: str) -> str | None:
    """A line with a number where the pattern's group would start, such as ``y = 1.02 ns`` for ``y = (\\S+) ps``."""
    for bracket in reversed(list(re.finditer(r"\(", pattern.pattern))):
        with suppress(re.error):
            lead = re.compile(rf"{pattern.pattern[: bracket.start()]}(?=[ \t]*[-+]?\.?\d)", pattern.flags)
            if not lead.groups:
                ends = [match.end() for match in lead.finditer(text) if any(map(str.isalpha, match[0]))]
                return text[text.rfind("\n", 0, ends[-1]) + 1 :].partition("\n")[0].strip() if ends else None
    return None


def _matched(name: str, pattern: re.Pattern[str], text: str, size: int) -> list[Cell]:
    matches = list(pattern.finditer(text))
    if not matches:
        if line := _near_miss(pattern, text):
            raise Unreadable(f"it gave {line[:60]!r}, which matches only the start of the pattern of {name}")
        raise ValueError(f"nothing that it printed matches the pattern of {name}")
    whole = size == 1 or len(entries(matches[-1][1] or "", size)) == size
    cells = []
    for match in matches[-1:] if whole else matches:
        cell, (start, end) = match[1] or "", match.span(1)
        before = re.search(r"(\d|\d?\.|(?<!-)[-−]|\d[eEdD]\+?)\Z", text[max(start - 3, 0) : start])
        cut_before = before and cell[:1].isdigit() and text[max(start - 2, 0) : start] != ".."
        if cut_before or (cell[-1:].strip() and _GOES_ON.match(text, end) and text[end] != ","):
            raise Unreadable(f"the pattern of {name} takes only {cell!r} of a longer number; capture it with (\\S+)")
        if SHARED_POWER.match(text, end):
            raise Unreadable(f"the pattern of {name} takes {cell!r} without its power of ten; capture both with (.+)")
        unit = unit_around(text[match.start() : start], text[end : end + _UNIT_REACH]) if cell else ""
        cells += [Cell(each, unit) for each in entries(without_error(cell), size)]
    return cells


def _quoted(mention: Mention) -> str:
    return f"line {mention.line + 1} ({mention.shown[:60]!r})"


def _agree(name: str, first: Mention, second: Mention) -> bool:
    one, other = ([cell.text for cell in each.cells] for each in (first, second))
    try:
        return [_number(name, text) for text in one] == [_number(name, text) for text in other]
    except ValueError:
        return one == other


def _without_comments(mentions: Sequence[Mention]) -> list[Mention]:
    """A comment gives way to a result on its own line, or to one that is introduced in the same words."""
    stated = [each for each in mentions if not each.in_comment and each.cells]
    lines = {each.line for each in stated}
    leads = {each.wording[0] for each in stated if is_value(each.cells[0].text) or not each.cells[0].text.isalpha()}
    return [each for each in mentions if not (each.in_comment and (each.line in lines or each.wording[0] in leads))]


def _chosen(name: str, mentions: Sequence[Mention], size: int) -> list[Cell]:
    """The cells on which the last mentions of every wording agree."""
    mentions = sorted(_without_comments(mentions), key=lambda each: each.line)
    # Before the first number, "area: by Gauss's rule" is a remark. After it, it may say that the number is void.
    first = next((at for at, each in enumerate(mentions) if any(is_value(cell.text) for cell in each.cells)), 0)
    repeats: dict[Hashable, list[Mention]] = {}
    for each in mentions[first:]:
        repeats.setdefault(each.wording, []).append(each)
    lasts = [
        group[-1]._replace(cells=[cell for each in group for cell in each.cells])
        if len(group[-1].cells) == 1 < size
        else group[-1]
        for group in repeats.values()
    ]
    if not (chosen := next((each for each in lasts if each.certain), None)):
        raise Unreadable(f"it gave no result for {name}, unless that is on {_quoted(lasts[-1])}; {_REMEDY}")
    if rival := next((each for each in lasts if each is not chosen and not _agree(name, chosen, each)), None):
        both = " and ".join(map(_quoted, sorted([chosen, rival], key=lambda each: each.line)))
        later = max(chosen, rival, key=lambda each: each.line).cells
        void = len(later) in (1, size) and any(marks_failure(cell.text) for cell in later)
        raise (ValueError if void else Unreadable)(f"it gave two results for {name}, on {both}; {_REMEDY}")
    return chosen.cells


def _unmatched(text: str, sizes: dict[str, int], outputs: Sequence[str]) -> dict[str, list[Cell]]:
    """The cells of the outputs that have no pattern."""
    total = sum(sizes.values())
    filled = list(islice(filter(re.compile(r"[^\s,;=|-]").search, text.split("\n")), 2))
    if len(filled) == 1 and len(row := entries(without_error(filled[0]), total)) == total and all(map(is_value, row)):
        return {name: [Cell(row.pop(0)) for _ in range(size)] for name, size in sizes.items()}
    found = _named(text, sizes, outputs)
    if len(filled) == 1 and not found and _BARE_ROW.fullmatch(filled[0]):
        raise Unreadable(f"it gave {filled[0].strip()[:60]!r}, which is no row of {counted(total, 'number')}")
    return found


def _named(text: str, sizes: dict[str, int], outputs: Sequence[str]) -> dict[str, list[Cell]]:
    """The cells that stand beside or below these names."""
    mentions, lines = in_json(text, sizes)
    for name, size in sizes.items():
        try:
            mentions[name] += [*in_lines(lines, name, size, outputs), *in_tables(lines, name, size)]
        except ValueError as error:
            raise Unreadable(f"it gave no clear result for {name}: {error}; {_REMEDY}") from None
    return {name: _chosen(name, mentions[name], size) for name, size in sizes.items() if mentions[name]}


@dataclass(frozen=True)
class Reader:
    shapes: dict[str, tuple[int, ...]]
    patterns: dict[str, re.Pattern[str]]
    #: For the outputs that the study file lists under ``[solver.units]``.
    units: dict[str, Units] = field(default_factory=dict)

    def units_of(self, name: str) -> Units:
        return self.units.get(name, Units(name))

    def axis(self, text: str, name: str, size: int) -> list[float] | None:
        """The positions in the column of this name, or None if the text has no such column that can be read."""
        with suppress(ValueError):
            if pattern := self.patterns.get(name):
                cells = _matched(name, pattern, text, size)
            else:
                cells = _named(text, {name: size}, [*self.shapes, name]).get(name, [])
            units, seen = self.units_of(name), Seen()
            values = [units.converted(_number(name, each.text), each.unit, seen) for each in map(units.parted, cells)]
            return values if len(values) == size else None
        return None

    def read(self, text: str, seen: Seen | None = None) -> dict[str, float | list[float]]:
        """Every output, finite and of its shape. Otherwise `ValueError` gives the cause.

        The units must suit those ``seen`` in other runs, which gain any new ones.
        """
        seen = {} if seen is None else seen
        sizes = {name: shape[0] if shape else 1 for name, shape in self.shapes.items()}
        found = {name: _matched(name, each, text, sizes[name]) for name, each in self.patterns.items() if name in sizes}
        if rest := {name: size for name, size in sizes.items() if name not in found}:
            found |= _unmatched(text, rest, list(sizes))
        outputs: dict[str, float | list[float]] = {}
        for name, size in sizes.items():
            units = self.units_of(name)
            cells = [units.parted(_real(name, cell)) for cell in found.get(name, [])]
            if not any(cell.text for cell in cells):
                raise ValueError(f"it gave no result for {name}; print it as '{name} = 1.5', or {_REMEDY}")
            values = [units.converted(_number(name, cell.text), cell.unit, seen) for cell in cells]
            if len(values) != size:
                raise Unreadable(f"it gave {len(values):,} values for {name}, not {size:,}")
            outputs[name] = values if self.shapes[name] else values[0]
        return outputs
