"""The ``[correlation]`` table of a study file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from mlski_plugin.inputs.copula import SINGULAR, join_by_normal_copula
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.studies.distributions import is_number
from mlski_plugin.support.arrays import Array

#: From each kind of correlation to that of the normal scores. These are exact for a normal copula.
_KINDS: dict[str, Callable[[float], float]] = {
    "normal_scores": lambda r: r,
    "spearman": lambda r: 2 * math.sin(math.pi * r / 6),
    "kendall": lambda r: math.sin(math.pi * r / 2),
}


def _axes(inputs: Inputs, names: object, sampled: Sequence[str]) -> list[int]:
    if not isinstance(names, list) or len(names) < 2:
        raise ValueError(f"inputs = {names!r} must list two or more names")
    for name in names:
        if name not in inputs.names:
            raise ValueError(f"there is no input {name!r}; the inputs are {', '.join(inputs.names)}")
        if names.count(name) > 1:
            raise ValueError(f"inputs lists {name!r} twice")
        if name in sampled:
            raise ValueError(f"{name!r} is a column of [samples], whose draws give its dependence")
        if inputs.distributions[inputs.names.index(name)].discrete:
            raise ValueError(f"{name!r} is fixed, discrete or categorical; only continuous inputs can be correlated")
    return [inputs.names.index(name) for name in names]


def _matrix(rows: Any, names: list[str], kind: str) -> Array:
    """The correlations of the normal scores."""
    size = len(names)
    square = isinstance(rows, list) and [isinstance(row, list) and len(row) for row in rows] == [size] * size
    if not square or not all(is_number(each) for row in rows for each in row):
        raise ValueError(f"matrix must have {size} rows of {size} numbers, in the order of inputs")
    for at, name in enumerate(names):
        if rows[at][at] != 1:
            raise ValueError(f"matrix has {rows[at][at]} for {name!r} with itself; give correlations, with 1 there")
    matrix = np.eye(size)
    for i, j in combinations(range(size), 2):
        pair = f"{names[i]!r} and {names[j]!r}"
        if not math.isclose(rows[i][j], rows[j][i], abs_tol=1e-12):
            raise ValueError(f"matrix has both {rows[i][j]} and {rows[j][i]} for {pair}; make it symmetric")
        if not abs(rows[i][j]) < 1:
            raise ValueError(
                f"matrix has {rows[i][j]} for {pair}; it must lie strictly between -1 and 1. "
                "If one input determines the other, compute it in the solver"
            )
        matrix[i, j] = matrix[j, i] = _KINDS[kind](rows[i][j])
    for count in range(2, size + 1):
        if (least := np.linalg.eigvalsh(matrix[:count, :count])[0]) < SINGULAR:
            raise ValueError(
                f"the correlations among {', '.join(names[:count])} cannot all hold: the matrix of their normal scores "
                f"is not positive definite (it has the eigenvalue {least:.2g}); check their signs, or weaken them"
            )
    return matrix


def correlate(inputs: Inputs, table: object, sampled: Sequence[str] = ()) -> Inputs:
    try:
        if not isinstance(table, dict) or table.keys() != {"kind", "inputs", "matrix"}:
            raise ValueError(f"it must be one table, with kind ({', '.join(_KINDS)}), inputs and matrix")
        if (kind := str(table["kind"]).strip().lower()) not in _KINDS:
            hint = ". Between normal inputs, Pearson's correlation is normal_scores" * (kind == "pearson")
            raise ValueError(f"kind = {table['kind']!r} must be one of {', '.join(_KINDS)}{hint}")
        axes = _axes(inputs, table["inputs"], sampled)
        matrix = _matrix(table["matrix"], table["inputs"], kind)
        marginals, blocks = join_by_normal_copula(inputs.marginals, axes, matrix)
        return replace(inputs, marginals=marginals, blocks=[*inputs.blocks, *blocks])
    except ValueError as error:
        raise ValueError(f"[correlation]: {error}") from None
