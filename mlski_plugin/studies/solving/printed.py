"""Find the outputs in what a solver printed. Where a value is printed repeatedly, the last one counts."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mlski_plugin.studies.sheets.numbers import marks_failure, read_number
from mlski_plugin.studies.sheets.text import canonical, decode

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_UNIT = re.compile(r"\s*(\[[^\]]*[^\d\]][^\]]*\]|\([^)]*[^\d)][^)]*\))$")
#: Text that would belong to the number before it: more digits, an exponent, or a power of ten.
_GOES_ON = re.compile(r"[.,]?\d|\.?[edq][+-]?\d|[+-]\d{3}(?![\d.])", re.IGNORECASE)
_GOES_ON_APART = re.compile(r"[-+]?\.?\d|[edq][+-]?\d|[x×*·]\s*10", re.IGNORECASE)


def as_text(data: bytes, name: str) -> str:
    return _COLOUR.sub("", decode(data, name, guess=True))


def _number(name: str, cell: str) -> float:
    if marks_failure(cell):
        raise ValueError(f"it gave {cell} for {name}")
    try:
        # Programs do not group digits with points, so 1.234 is plain. 1,234 could be either.
        return read_number(re.sub(r"^([+-]?)\.", r"\g<1>0.", cell), None if "," in cell else ".").value
    except ValueError as error:
        raise ValueError(f"it gave {cell[:60]!r} for {name}, which {str(error).partition(';')[0]}") from None


def _split(text: str, count: int) -> list[str]:
    # In fixed columns, a minus sign may touch the number before it.
    text = re.sub(r"(?<=\d)(?=-\d*\.\d)", " ", text.strip().strip("[]()"))
    cells = [cell for each in re.split(r"[\s;]+", text) if (cell := each.strip(","))]
    return cells if len(cells) == count or count == 1 else [part for each in cells for part in each.split(",")]


def _is_value(cell: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d", cell)) or marks_failure(cell)


def _matched(name: str, pattern: re.Pattern[str], text: str, size: int) -> list[str]:
    matches = list(pattern.finditer(text))
    if not matches:
        raise ValueError(f"nothing that it printed matches the pattern of {name}")
    whole = size == 1 or len(_split(matches[-1][1] or "", size)) == size
    cells = []
    for match in matches[-1:] if whole else matches:
        cell, (start, end) = match[1] or "", match.span(1)
        before = re.search(r"(\d|\d?\.|(?<!-)[-−]|\d[eEdD]\+?)\Z", text[max(start - 3, 0) : start])
        cut_before = before and cell[:1].isdigit() and text[max(start - 2, 0) : start] != ".."
        if cut_before or (cell[-1:].strip() and _GOES_ON.match(text, end) and text[end] != ","):
            raise ValueError(f"the pattern of {name} takes only {cell!r} of a longer number; capture it with (\\S+)")
        cells += _split(cell, size)
    return cells


def _json(text: str, names: list[str]) -> dict[str, list[str]]:
    found: dict[str, Any] = {}
    decoder, end = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str), 0
    for start in re.finditer(r'(?m)^[ \t]*(?=\{\s*")', text):
        if start.end() < end:
            continue
        try:
            content, end = decoder.raw_decode(text, start.end())
        except (ValueError, RecursionError):
            # An earlier object must not stand in for a final one that holds, say, a bare nan.
            if any(f'"{name}"' in text[start.end() :].partition("}")[0] for name in names):
                found = dict.fromkeys(names, "invalid JSON")
            continue
        keyed = {canonical(key): value for key, value in content.items()}
        found = {name: keyed[canonical(name)] for name in names if canonical(name) in keyed} or found
    return {name: list(map(str, each if isinstance(each, list) else [each])) for name, each in found.items()}


def _assigned(text: str, name: str, size: int) -> list[str] | None:
    """``name = value``, or Dakota's ``value name``. A longer name that ends in this one does not count."""
    spelled = r"[ \t]+".join(map(re.escape, name.split()))
    label = rf"""["']?{spelled}["']?(?:[ \t]*[\[(][^\])\d\n][^\])\n]*[\])])?"""
    pattern = rf"(?:^|[,;]|[=:][ \t]*\S+[ \t])[ \t]*{label}[ \t]*[=:](?=(.*))|^[ \t]*(\S+)[ \t]+{spelled}[ \t]*$"
    matches = [
        match
        for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE)
        if match[2] is None or _is_value(match[2])
    ]
    rows = []
    for match in matches:
        cells = _split(match[2] or match[1], size) or [""]
        count = next((at for at, cell in enumerate(cells) if at and not _is_value(cell)), len(cells))
        rows.append(cells[: count + bool(_GOES_ON_APART.match(" ".join(cells[count:])))])
    if not rows:
        return None
    return rows[-1] if size == 1 or len(rows[-1]) > 1 else [cell for row in rows for cell in row]


def _cells(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in row]
    return []


def _table(text: str, sizes: Mapping[str, int]) -> dict[str, list[str]]:
    """Under the last header: a number is in the last row, and a series is a column, or a column for each entry."""
    lines = [line for line in text.splitlines() if re.search(r"[^\s,;=|-]", line)]
    first = canonical(next(iter(sizes)))
    for at in reversed(range(len(lines))):
        for separator in "\t;, " if first in canonical(lines[at]) else "":
            header = [canonical(_UNIT.sub("", cell)) for cell in _cells(lines[at].lstrip("# "), separator)]
            columns = {
                name: [key] if (key := canonical(name)) in header else [f"{key}[{entry}]" for entry in range(size)]
                for name, size in sizes.items()
            }
            if not all(header.count(key) == 1 for keys in columns.values() for key in keys):
                continue
            rows = []
            for line in lines[at + 1 :]:
                if any(map(_is_value, row := _cells(line, separator))):
                    if len(row) != len(header):
                        raise ValueError(f"the row {line[:60]!r} does not fit its header; add [solver.patterns]")
                    rows.append(row)
            return {
                name: [
                    row[header.index(key)] for row in (rows if len(keys) < sizes[name] else rows[-1:]) for key in keys
                ]
                for name, keys in columns.items()
            }
    total = sum(sizes.values())
    if len(lines) == 1 and len(row := _split(lines[0], total)) == total and all(map(_is_value, row)):
        return {name: [row.pop(0) for _ in range(size)] for name, size in sizes.items()}
    return {}


@dataclass(frozen=True)
class Reader:
    shapes: dict[str, tuple[int, ...]]
    patterns: dict[str, re.Pattern[str]]

    def read(self, text: str) -> dict[str, Any]:
        """Every output, finite and of its shape. Otherwise `ValueError` gives the cause."""
        sizes = {name: shape[0] if shape else 1 for name, shape in self.shapes.items()}
        found = {name: _matched(name, pattern, text, sizes[name]) for name, pattern in self.patterns.items()}
        if rest := {name: size for name, size in sizes.items() if name not in found}:
            found |= (
                _json(text, list(rest))
                or {name: cells for name, size in rest.items() if (cells := _assigned(text, name, size))}
                or _table(text, rest)
            )
        outputs: dict[str, Any] = {}
        for name, size in sizes.items():
            if not any(cells := found.get(name, [])):
                raise ValueError(f"it gave no result for {name}")
            values = [_number(name, cell) for cell in cells]
            if len(values) != size:
                raise ValueError(f"it gave {len(values):,} values for {name}, not {size:,}")
            outputs[name] = values if self.shapes[name] else values[0]
        return outputs
