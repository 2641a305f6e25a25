"""Find the rows that sum up a table's draws, as their mean or standard deviation does, and are none themselves.

Labels come in any language, or not at all, so the test is one of coincidence. For the first and the last few rows it
asks: how likely is a draw to equal a statistic of the other rows, to its last digit, and to be set apart as this is?
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from decimal import Decimal
from functools import cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array, Mask

#: A summary has at most so many rows, and sums up at least so many.
_LONGEST, _FEWEST = 16, 10
#: Rows are left out, or doubted, if draws would look as they do less often than this.
_CLEAR, _DOUBTFUL = 1e-4, 2e-3
#: How often a draw has the name of a statistic, breaks the table's pattern, or just has a label of its own.
_NAMED, _APART, _RARE = 1e-5, 1e-3, 3e-2
#: A draw has about this many separate chances to equal some statistic.
_TRIES = 20
_FRACTILES = np.array([0, 1, 2.5, 5, 10, 25, 50, 75, 90, 95, 97.5, 99, 100])
_NAME = re.compile(
    r"""
    (n | s\.?d | s\.?e\.?m? | c\.?o?\.?v | rsd | std | var | min | max | avg | sum | [μσ] | [\d.,]+\ ?%) \W*
    | .* \b (
        mean | average | median | totals? | count | (min|max)imum | st\w*\.?\ ?(dev|err)\w* | varia(nce|tion)
        | (fract|quant|quart|percent)ile
    ) \b .*
    """,
    re.VERBOSE,
)


class Layout(NamedTuple):
    """What a table shows besides its numbers."""

    #: What messages call the row at a position.
    called: Callable[[int], str]
    #: The text that starts each row, if there is any, and the other columns of text.
    heads: Sequence[str] = ()
    margins: Sequence[Sequence[str]] = ()
    #: The rows that follow a blank line or a rule.
    breaks: Collection[int] = ()


class Summaries(NamedTuple):
    #: Those that are clearly no draws.
    rows: Mask
    #: Sentences that name them, and the doubtful ones.
    doubts: tuple[str, ...] = ()


def _last_place(value: float) -> float:
    """The place value of a number's last digit. Zeros that end a whole number may be rounding, from its third digit."""
    number = Decimal(repr(float(value))).normalize()
    return 10.0 ** min(int(number.as_tuple().exponent), max(number.adjusted() - 1, 0)) * bool(value)


def _statistics(column: Array) -> dict[str, list[float]]:
    """Each in the ways in which it is commonly reckoned."""
    x = np.sort(column[~np.isnan(column)])
    if (count := len(x)) < _FEWEST:
        return {}
    mean, std = x.mean(), x.std() * np.sqrt([count / (count - 1), 1])
    fractiles = np.interp(_FRACTILES / 100 * (count - 1), np.arange(count), x)
    found = {"mean": [mean], "standard deviation": [*std], "count": [count], "sum": [x.sum()], "range": [np.ptp(x)]}
    found |= {"variance": [*std**2], "standard error": [std[0] / math.sqrt(count)]}
    found["coefficient of variation"] = [*std / mean, *100 * std / mean] if mean else []
    for share, value in zip(_FRACTILES, fractiles):
        normal = {5: [mean - 1.645 * std[0]], 95: [mean + 1.645 * std[0]]}.get(share, [])
        found[{0: "minimum", 50: "median", 100: "maximum"}.get(share, f"{share:g}% fractile")] = [value, *normal]
    return found


class _Cell(NamedTuple):
    value: float
    #: How far it may be from a statistic that it was rounded from.
    slack: float
    #: That a draw would come so near to a given number there, and to one of the other draws' order statistics.
    chance: float
    tie: float

    @classmethod
    def of(cls, column: Array, row: int) -> _Cell:
        value, others = column[row], np.delete(column, row)
        others = others[~np.isnan(others)]
        count, span, distances = len(others), max(math.isqrt(len(others)), 5), np.abs(others - value)
        near = others[np.argpartition(distances, span)[:span]]
        place = _last_place(value)
        step = float(np.median([_last_place(each) for each in near[near != 0][:5]] or [place]))
        # The statistic may be that of the draws before they were rounded.
        slack = step / math.sqrt(count) + 1e-12 * abs(value)
        width, ties = min(place, step) + 2 * slack, int((distances == 0).sum())
        repeats = 1 - len(np.unique(others)) / count if ties else 0
        chance = max(span / count * width / (2 * np.abs(near - value).max() + width or 1), repeats * ties / count)
        # A sorted column does not end on just any draw, and neighbours in a Markov chain are often equal.
        middle = column[len(column) // 4 : -len(column) // 4]
        if not middle.min() < value < middle.max() and np.ptp(np.sign(np.diff(middle))) < 2:
            chance = max(chance, width / (2 * distances.min() + width or 1))
        if ties > max(count / 20, 1) or (ties and value in column[max(row - 1, 0) : row + 2 : 2]):
            chance = 1
        return cls(value, place / 2 + slack, chance, count * chance + repeats if ties else chance)

    def equals(self, statistics: dict[str, list[float]]) -> dict[str, float]:
        """The statistics that it equals, each with the chance that a draw would."""
        return {
            name: min(self.tie if name.endswith(("imum", "fractile")) else self.chance, 1)
            for name, values in statistics.items()
            if any(abs(self.value - each) <= self.slack for each in values)
        }


def _coincidences(cells: Iterable[tuple[_Cell, dict[str, list[float]]]]) -> dict[str, float]:
    """The statistics that all of a row's cells equal, each with its chance."""
    found = None
    for cell, statistics in cells:
        own = cell.equals(statistics)
        if not (found := own if found is None else {name: found[name] * own[name] for name in own if name in found}):
            break
    return found or {}


def _is_remote(value: float, statistics: dict[str, list[float]]) -> bool:
    """Whether it is further from the draws than they are wide."""
    [low], [high] = statistics.get("minimum", [value]), statistics.get("maximum", [value])
    return not 2 * low - high <= value <= 2 * high - low


def _oddness(labels: Sequence[str], starts_rows: bool) -> tuple[Array, Mask]:
    """How often a draw would have each of these labels, and which name a statistic among numbered rows."""
    labels = [each.strip().casefold() for each in labels]
    counts, inner = Counter(labels), labels[len(labels) // 4 : len(labels) - len(labels) // 4]
    shapes = {each: re.sub(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", "0", each) for each in counts}
    shapes = {each: re.sub(r"[^\W\d]+", "a", shape) for each, shape in shapes.items()}
    usual = Counter(shapes[each] for each in inner)
    [(pattern, share)], repeating = usual.most_common(1), 2 * len(set(inner)) <= len(inner)
    numbered = "0" in pattern and not repeating

    def odds(label: str) -> float:
        if (shapes[label] != pattern if "0" in pattern else counts[label] == 1) and _NAME.fullmatch(label):
            return _NAMED
        if shapes[label] in usual:
            return _RARE if repeating and counts[label] == 1 else 1
        return _APART if starts_rows and share > 0.9 * len(inner) and (numbered or not label) else _RARE

    of_label = {each: odds(each) for each in counts}
    found = np.array([of_label[each] for each in labels])
    return found, (found == _NAMED) & numbered


def _outermost(numbers: Array, odds: Array, breaks: Collection[int]) -> tuple[float, list[str]]:
    """The last rows that look least like draws: the chance that draws would look so, and what each of them equals."""
    best: tuple[float, list[str]] = (1.0, [])
    known = ~np.isnan(numbers)
    known &= known.sum(axis=0) > _FEWEST
    # In most tables the first column shows that no row is a summary, and the others are never looked at.
    cell = cache(lambda row, at: _Cell.of(numbers[:, at], row))
    statistics = cache(lambda stop, at: _statistics(numbers[:stop, at]))
    for start in range(len(numbers) - 1, max(len(numbers) - _LONGEST, _FEWEST) - 1, -1):
        # A few draws of another batch are all set apart alike, so that counts once.
        follows_break = start == min(breaks, default=0)
        chance = _APART if follows_break else max(odds[start:].max(), _APART)
        equalled: list[str] = []
        for row in range(start, len(numbers)):
            filled = np.flatnonzero(known[row])
            found = _coincidences((cell(row, at), statistics(start, at)) for at in filled)
            if name := min((each for each in found if each not in equalled), key=found.__getitem__, default=""):
                by_value = _TRIES * found[name]
            elif odds[row] <= _APART or (follows_break and start == len(numbers) - 1):
                by_value = _RARE if any(_is_remote(numbers[row, at], statistics(start, at)) for at in filled) else 1.5
            else:  # It speaks against the summary that it would be part of.
                by_value = 1.5 if odds[row] < 1 else 5 * _TRIES
            chance *= min(by_value, 1) * _NAMED if odds[row] == _NAMED else by_value
            equalled.append(name)
        best = min(best, (chance, equalled))
    return best


def _listed(rows: dict[int, str], layout: Layout) -> str:
    return "; ".join(
        layout.called(row) + (f", which equals their {name}" if name else ", which is set apart")
        for row, name in sorted(rows.items())[: 2 * _LONGEST]
    )


def find_summaries(columns: Sequence[Array], count: int, layout: Layout) -> Summaries:
    """``columns`` are those of numbers, in a table of ``count`` rows."""
    numbers, odds, out = np.transpose(columns), np.ones(count), np.zeros(count, bool)
    if count <= _FEWEST or not columns:
        return Summaries(out)
    numbers[np.abs(numbers) > 1e100] = np.nan
    for labels in filter(len, [layout.heads, *layout.margins]):
        own, subtotals = _oddness(labels, labels is layout.heads)
        odds, out = np.minimum(odds, own), out | subtotals
    equalled: dict[int, str] = {}
    for step in (1, -1):  # The first rows are the last of the table upside down.
        rows = np.arange(count)[::step]
        # Those that were found further in are no part of what is summed up.
        rows = rows[~out[rows] | (np.arange(count) >= count - _LONGEST)]
        breaks = np.flatnonzero(np.isin(rows + (step < 0), list(layout.breaks)))
        chance, names = _outermost(numbers[rows], odds[rows], breaks[breaks > 0].tolist())
        block = rows[len(rows) - len(names) :] if chance < _DOUBTFUL else rows[:0]
        equalled |= zip(block.tolist(), names)
        out[block] |= chance < _CLEAR
        if not any(names[: len(block)]):  # No statistic shows where the draws end.
            apart = takewhile(lambda row: odds[row] <= _APART, rows[::-1].tolist())
            equalled = dict.fromkeys(apart, "") | equalled
    clear = {row: equalled.get(row, "") for row in np.flatnonzero(out).tolist()}
    doubted = {row: name for row, name in equalled.items() if not out[row] and not np.isnan(numbers[row]).any()}
    left_out = f"left out of the samples, as a summary of the draws: {_listed(clear, layout)}"
    kept = f"counted among the draws, but perhaps a summary of them: {_listed(doubted, layout)}. If so, remove it"
    return Summaries(out, (left_out,) * bool(clear) + (kept,) * bool(doubted))
