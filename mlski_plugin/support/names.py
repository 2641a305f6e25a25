"""Names as people vary them: in case, in padding, and by a unit."""

from __future__ import annotations

import re
import unicodedata

#: A unit after a column's name, as in "stress (Pa)", "k [W/(m K)]" or "k (W/(m K))".
UNIT = r"(?:\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\])"


def canonical(name: str) -> str:
    """A column's name without case, padding, or the apostrophes that keep it text."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("'", "").replace("’", "").casefold().split())


def without_unit(name: str) -> str:
    return re.sub(rf"\s*{UNIT}$", "", name)
