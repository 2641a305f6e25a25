"""The units beside a solver's numbers. One that prints 987 ps and then 1.02 ns must not be averaged to 494.

No unit is understood: K may be a thousand or a kelvin. They are compared as text, and the study file may give factors.
"""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from mlski_plugin.support.names import UNIT

_AFTER = re.compile(
    r"""(?:[ \t]*(?:±|\+/?-)[ \t]*[\d.]+(?:[eE][-+]?\d+)?)?  # An uncertainty may come between.
    [ \t]*[\[(]?(
        (?:[^\W\d_]|[%‰°]|1?/(?=[^\W\d]))[^\s,;:="'|)\]}]*+  # A word that starts as a unit does,
        (?:(?:[ ][^\W\d_]{1,3}(?:\^?-?\d)?){1,3}(?=[ \t\r]*(?:[,;)\]\n]|\Z)))?  # and any last short ones, as in N mm,
    )(?![ \t]*[=:])  # unless it is the name in a further name = value.""",
    re.VERBOSE,
)
_BEFORE = re.compile(rf"({UNIT})[\"']?\s*[=:]?\s*\Z")
#: With a number of its own, as in ``y (node 17)``, it says where or when, and is no unit.
_COUNTS = re.compile(r"(?<![\w^*-])\d+(?![\w/^*])")
_SUFFIXED = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)((?:[^\W\d_]|[%‰°])\S*)")

#: For each output, the factor with which each unit has entered the stored results.
Seen = dict[str, dict[str, float]]


class Unreadable(ValueError):
    """The solver gave a result, but not in a form that we can trust. That is no failure of the model."""


class Cell(NamedTuple):
    text: str
    unit: str = ""


@lru_cache
def joined(*parts: str) -> str:
    """One unit from what was found in several places, without brackets."""
    bare = (part[1:-1].strip() if re.fullmatch(UNIT, part) else part for part in parts)
    return " ".join(part for part in bare if part and not _COUNTS.search(part))


def unit_around(before: str, after: str) -> str:
    """The unit in ``y (ps) = 987`` or ``y = 987 ps``, from the text on each side of the number."""
    return joined(*(match[1].rstrip(".") for match in (_BEFORE.search(before), _AFTER.match(after)) if match))


def _quoted(unit: str) -> str:
    return json.dumps(unit, ensure_ascii=False)


@dataclass(frozen=True)
class Units:
    """How one output's units are treated. Without factors, all must be the same."""

    name: str
    factors: dict[str, float] | None = None
    #: Whether the words beside its numbers are no units, such as PASS and FAIL.
    ignored: bool = False

    @classmethod
    def read(cls, name: str, entry: object) -> Units:
        """From an entry of ``[solver.units]``."""
        if entry is False:
            return cls(name, ignored=True)
        factors = entry if isinstance(entry, dict) else {}
        if not factors or not all(type(each) in (int, float) and 0 < each < math.inf for each in factors.values()):
            raise ValueError(f"units: {name} needs positive factors, such as {{ ps = 1, ns = 1000 }}, or false")
        return cls(name, factors)

    def _remedy(self, known: dict[str, float], unit: str) -> str:
        entries = ", ".join([*(f"{_quoted(each)} = {known[each]!r}" for each in known), f"{_quoted(unit)} = FACTOR"])
        return f"under [solver.units], write {_quoted(self.name)} = {{ {entries} }}"

    def parted(self, cell: Cell) -> Cell:
        """A suffix, as in SPICE's 1.0266K, becomes a unit. Even if it never changes, it needs a factor."""
        if not (match := _SUFFIXED.fullmatch(cell.text)) or re.fullmatch(r"[edqEDQ][-+]?\d*", match[2]):
            return cell
        unit, known = joined(match[2], cell.unit), self.factors or {cell.unit: 1}
        if unit not in known:
            raise Unreadable(f"it gave {cell.text[:60]!r} for {self.name}; {self._remedy(known, unit)}")
        return Cell(match[1], unit)

    def converted(self, value: float, unit: str, seen: Seen) -> float:
        """The value in the study's unit. ``seen`` gains its unit."""
        if self.ignored or not value:
            return value
        known = self.factors or seen.get(self.name) or {unit: 1}
        if unit not in known:
            new, old = (f"in {each}" if each else "without a unit" for each in (unit, next(iter(known))))
            remedy = f"{self._remedy(known, unit)}, or false if those words are no units"
            raise Unreadable(f"it gave {self.name} {new}, not {old}; {remedy}")
        seen[self.name] = seen.get(self.name, {}) | {unit: known[unit]}
        return value * known[unit]

    def require_kept(self, used: dict[str, float]) -> None:
        """Refuse factors that would put new results in another unit than the stored ones."""
        for unit, factor in used.items():
            if (self.factors or {}).get(unit, None if self.factors else 1) != factor:
                raise ValueError(
                    f"the stored results of {self.name} were read with {_quoted(unit)} = {factor!r}; keep that "
                    "under [solver.units], or move the study's .sqlite file away to start afresh"
                )
