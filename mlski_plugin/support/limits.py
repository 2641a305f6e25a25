"""The memory limit, which is checked before anything large is allocated."""

from __future__ import annotations

import math
import os
from numbers import Real

DEFAULT_MAX_BYTES = 4 * 2**30
MAX_DIMENSION = 1_000_000
MAX_ORDER = 1_000


def spell(count: int) -> str:
    """An integer of any size, readably."""
    if count < 10**30:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"{10**fraction:.2f}e{exponent:.0f}"


def memory_limit(max_bytes: float | None) -> float:
    """The limit in force: the argument, else ``MLSKI_MAX_BYTES``, else 4 GiB."""
    name, given = "max_bytes", max_bytes
    if max_bytes is None:
        name, text = "MLSKI_MAX_BYTES", os.environ.get("MLSKI_MAX_BYTES", str(DEFAULT_MAX_BYTES))
        try:
            given = float(text)
        except ValueError:
            raise ValueError(f"{name}={text!r} is not a number of bytes; write it like 8e9") from None
    if not isinstance(given, Real) or not given > 0:
        raise ValueError(f"{name}={given!r} must be a positive number of bytes, such as 8e9")
    return float(given)


def require_memory(needed: int, nodes: int, max_bytes: float | None) -> None:
    limit = memory_limit(max_bytes)
    if needed > limit:
        raise ValueError(
            f"this grid has {spell(nodes)} nodes and needs about {spell(needed)} bytes, over the limit of "
            f"{spell(int(limit))}; lower the order, or raise max_bytes= (or MLSKI_MAX_BYTES)"
        )


def require_room(needed: int, what: str, remedy: str) -> None:
    """For a result that is no grid."""
    if needed > (limit := memory_limit(None)):
        raise ValueError(
            f"{what} needs {spell(needed)} bytes, over the limit of {spell(int(limit))}; {remedy}, or raise "
            "MLSKI_MAX_BYTES"
        )
