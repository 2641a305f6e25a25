"""Find the outputs in what a solver printed. Of lines that differ only in their numbers, the last one counts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mlski_plugin.studies.sheets.numbers import marks_failure, read_number
from mlski_plugin.studies.sheets.text import decode
from mlski_plugin.studies.solving.mentions import Mention, in_json, in_lines, in_tables, is_value, split

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
#: Text that would belong to the number before it: more digits, an exponent, or a power of ten.
_GOES_ON = re.compile(r"[.,]?\d|\.?[edq][+-]?\d|[+-]\d{3}(?![\d.])", re.IGNORECASE)
_REMEDY = "say where it is under [solver.patterns]"


def as_text(data: bytes, name: str) -> str:
    return _COLOUR.sub("", decode(data, name, guess=True)).replace("\0", " ")


def _number(name: str, cell: str) -> float:
    if marks_failure(cell):
        raise ValueError(f"it gave {cell} for {name}")
    try:
        # Programs do not group digits with points, so 1.234 is plain. 1,234 could be either.
        return read_number(re.sub(r"^([+-]?)\.", r"\g<1>0.", cell), None if "," in cell else ".").value
    except ValueError as error:
        raise ValueError(f"it gave {cell[:60]!r} for {name}, which {str(error).partition(';')[0]}") from None


def _matched(name: str, pattern: re.Pattern[str], text: str, size: int) -> list[str]:
    matches = list(pattern.finditer(text))
    if not matches:
        raise ValueError(f"nothing that it printed matches the pattern of {name}")
    whole = size == 1 or len(split(matches[-1][1] or "", size)) == size
    cells = []
    for match in matches[-1:] if whole else matches:
        cell, (start, end) = match[1] or "", match.span(1)
        before = re.search(r"(\d|\d?\.|(?<!-)[-−]|\d[eEdD]\+?)\Z", text[max(start - 3, 0) : start])
        cut_before = before and cell[:1].isdigit() and text[max(start - 2, 0) : start] != ".."
        if cut_before or (cell[-1:].strip() and _GOES_ON.match(text, end) and text[end] != ","):
            raise ValueError(f"the pattern of {name} takes only {cell!r} of a longer number; capture it with (\\S+)")
        cells += split(cell, size)
    return cells


def _quoted(mention: Mention) -> str:
    return f"line {mention.line + 1} ({mention.shown[:60]!r})"


def _agree(name: str, first: Mention, second: Mention) -> bool:
    try:
        return [_number(name, cell) for cell in first.cells] == [_number(name, cell) for cell in second.cells]
    except ValueError:
        return first.cells == second.cells


def _chosen(name: str, mentions: Sequence[Mention], size: int) -> list[str]:
    """The cells on which the last mentions of every wording agree."""
    mentions = sorted(mentions, key=lambda each: each.line)
    # Before the first number, "area: by Gauss's rule" is a remark. After it, it may say that the number is void.
    first = next((at for at, each in enumerate(mentions) if any(map(is_value, each.cells))), 0)
    repeats: dict[tuple[Any, ...], list[Mention]] = {}
    for each in mentions[first:]:
        repeats.setdefault(each.wording, []).append(each)
    lasts = [
        group[-1]._replace(cells=[cell for each in group for cell in each.cells])
        if len(group[-1].cells) == 1 < size
        else group[-1]
        for group in repeats.values()
    ]
    if not (chosen := next((each for each in lasts if each.certain), None)):
        raise ValueError(f"it gave no result for {name}, unless that is on {_quoted(lasts[-1])}; {_REMEDY}")
    if rival := next((each for each in lasts if not _agree(name, chosen, each)), None):
        both = " and ".join(map(_quoted, sorted([chosen, rival], key=lambda each: each.line)))
        raise ValueError(f"it gave two results for {name}, on {both}; {_REMEDY}")
    return chosen.cells


def _unmatched(text: str, sizes: dict[str, int], outputs: Sequence[str]) -> dict[str, list[str]]:
    """The cells of the outputs that have no pattern."""
    total = sum(sizes.values())
    filled = [line for line in text.split("\n") if re.search(r"[^\s,;=|-]", line)]
    if len(filled) == 1 and len(row := split(filled[0], total)) == total and all(map(is_value, row)):
        return {name: [row.pop(0) for _ in range(size)] for name, size in sizes.items()}
    mentions, lines = in_json(text, sizes)
    for name, size in sizes.items():
        try:
            mentions[name] += [*in_lines(lines, name, size, outputs), *in_tables(lines, name, size)]
        except ValueError as error:
            raise ValueError(f"it gave no clear result for {name}: {error}; {_REMEDY}") from None
    return {name: _chosen(name, mentions[name], size) for name, size in sizes.items() if mentions[name]}


@dataclass(frozen=True)
class Reader:
    shapes: dict[str, tuple[int, ...]]
    patterns: dict[str, re.Pattern[str]]

    def read(self, text: str) -> dict[str, Any]:
        """Every output, finite and of its shape. Otherwise `ValueError` gives the cause."""
        sizes = {name: shape[0] if shape else 1 for name, shape in self.shapes.items()}
        found = {name: _matched(name, pattern, text, sizes[name]) for name, pattern in self.patterns.items()}
        if rest := {name: size for name, size in sizes.items() if name not in found}:
            found |= _unmatched(text, rest, list(sizes))
        outputs: dict[str, Any] = {}
        for name, size in sizes.items():
            if not any(cells := found.get(name, [])):
                raise ValueError(f"it gave no result for {name}; print it as '{name} = 1.5', or {_REMEDY}")
            values = [_number(name, cell) for cell in cells]
            if len(values) != size:
                raise ValueError(f"it gave {len(values):,} values for {name}, not {size:,}")
            outputs[name] = values if self.shapes[name] else values[0]
        return outputs
