"""Maps from the real line onto the range to which a column is kept. Files store their names."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlski_plugin.support.arrays import Array


class Link(NamedTuple):
    name: str
    #: Both increase. The first takes values to the real line, and the second back.
    to_line: Callable[[Array], Array]
    from_line: Callable[[Array], Array]
    #: The derivative of ``to_line``.
    rate: Callable[[Array], Array]
    lower: float
    upper: float

    def holds(self, x: Array) -> bool:
        return bool(self.lower < x.min() and x.max() < self.upper)


def _exp(t: Array) -> Array:
    return np.exp(t.clip(-300, 300))


def _logistic(t: Array) -> Array:
    return np.minimum(1 / (1 + _exp(-t)), 1 - 2.0**-53)


IDENTITY = Link("identity", np.positive, np.positive, np.ones_like, -np.inf, np.inf)
#: From the widest range to the narrowest.
LINKS = {
    link.name: link
    for link in (
        IDENTITY,
        Link("log", np.log, _exp, np.reciprocal, 0, np.inf),
        Link("negative_log", lambda x: -np.log(-x), lambda t: -_exp(-t), lambda x: -1 / x, -np.inf, 0),
        Link("logit", lambda x: np.log(x / (1 - x)), _logistic, lambda x: 1 / (x * (1 - x)), 0, 1),
    )
}


def links_of(x: Array) -> list[Link]:
    """Those whose range holds all of x. The last has the narrowest."""
    return [link for link in LINKS.values() if link.holds(x)]
