"""Compute the shipped tables in 40-digit arithmetic."""

from __future__ import annotations

import numpy as np

from mlski_tables.extended import Array, precise, to_pair
from mlski_tables.interval import SHIPPED, define, table_path


def compute(points: int, shape: float, degree: int) -> Array:
    """One table: a pair of matrices, with a row per cardinal function and a last row of integrals."""
    mp = precise()
    level = define(points, shape, degree)
    system = mp.zeros(len(level.means))
    for i in range(points):
        for k in range(points):
            system[i, k] = mp.exp(-((mp.mpf(shape) * (i - k)) ** 2))
        for power, term in enumerate(level.terms[i]):
            system[i, points + power] = system[points + power, i] = term
    inverse = mp.inverse(system)
    rows = [*inverse.tolist()[:points], list(inverse * mp.matrix(level.means))]
    return np.stack(to_pair(rows))


def rebuild() -> None:
    for key in SHIPPED:
        np.save(table_path(*key), compute(*key))
        print("wrote", table_path(*key).name)
