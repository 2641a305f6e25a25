"""Levels on the unit interval: from the shipped tables if they hold them, else on demand."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import numpy as np

from mlski_tables.extended import precise
from mlski_tables.level import Level

DATA = Path(__file__).parent / "data"
#: ``(points, shape, degree)`` of each shipped level. Degree −1 is the paper's rule: no polynomial.
SHIPPED = tuple((2**level + 1, 0.45, min(degree, 2**level)) for degree in (-1, 4) for level in range(1, 8))


def table_path(points: int, shape: float, degree: int) -> Path:
    return DATA / f"points{points}_shape{shape}_terms{degree + 1}.npy"


def define(points: int, shape: float, degree: int) -> Level:
    """The level of equispaced ``points`` on [0, 1], with powers of 2x − 1 up to ``degree``."""
    mp = precise()
    c, cells = mp.mpf(shape), points - 1
    erf = [mp.erf(c * k) if shape * k < 10 else mp.one for k in range(points)]
    # The paper prints this factor as π/(2r); it is √π/(2r).
    factor = mp.sqrt(mp.pi) / (2 * c * cells)
    means = [factor * (erf[k] + erf[cells - k]) for k in range(points)]
    means += [mp.mpf(1 - power % 2) / (power + 1) for power in range(degree + 1)]
    terms = [[(mp.mpf(2 * k) / cells - 1) ** power for power in range(degree + 1)] for k in range(points)]
    return Level(shape, np.array(terms, dtype=object), means)


@lru_cache(maxsize=128)
def load(points: int, shape: float, degree: int) -> Level:
    """The same level as `define` gives, with the shipped numbers filled in where there are any."""
    level = define(points, shape, degree)
    if (points, shape, degree) in SHIPPED:
        high, low = np.load(table_path(points, shape, degree), allow_pickle=False)
        level.coefficients = high[:-1], low[:-1]
        level.integrals = high[-1, :points]
    return level
