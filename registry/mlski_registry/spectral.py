"""``chaospy.fit_quadrature`` on any rule.

With the polynomials' values Φ and the weights W, chaospy takes the coefficients to be ΦᵀWf over the diagonal of
G = ΦᵀWΦ. That presumes that G is diagonal. Where it is not, the model's mean leaks into every coefficient. Solving
G c = ΦᵀWf presumes nothing, and needs only nodes and weights. A known rule's exact projection is better still.
"""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mlski_registry.known_rules import Array, Match, Values

if TYPE_CHECKING:
    from numpoly import ndpoly

#: The nodes determine a polynomial if this share of its size on them is no combination of the ones before it.
_DISTINCT = 0.1
#: Negative weights are heeded in those directions in which G has this share of the size that they leave the constant.
_DEFINITE = 0.3
#: chaospy's expansion is materially off if it misses by this share of the output's standard deviation.
_MATERIAL = 0.05


def rms(columns: Values, weights: Array) -> Array:
    """The root mean square of each column, with each node counted by the size of its weight."""
    return np.sqrt(np.abs(weights) @ np.abs(columns) ** 2 / np.abs(weights).sum())


def spread(columns: Values, weights: Array) -> Array:
    return rms(columns - np.average(columns, 0, np.abs(weights)), weights)


def _tabulate(expansion: ndpoly, nodes: Array) -> tuple[Array, Array, NDArray[np.intp]]:
    """The ``(N, P)`` values of the polynomials, a bound on their rounding errors, and their degrees."""
    terms, exponents = np.reshape(expansion.coefficients, (-1, len(expansion))), expansion.exponents.astype(np.intp)
    if exponents[:, len(nodes) :].any():
        raise ValueError(f"the expansion has {exponents.shape[1]} variables, but the nodes have {len(nodes)} rows")
    monomials = np.asarray(math.prod(row[:, None] ** powers for row, powers in zip(nodes, exponents.T)))
    degrees = ((terms != 0) * exponents.sum(axis=1)[:, None]).max(axis=0)
    return monomials @ terms, 1e-15 * np.abs(monomials) @ np.abs(terms), degrees


def _solve(table: Array, rounding: Array, weights: Array, values: Values) -> tuple[Values, list[int]]:
    """Solve G c = ΦᵀWf in the columns of ``table`` that the nodes determine. Returns c, and those columns.

    Gram–Schmidt under |W| finds them, earlier ones first, and a least-squares fit. That is the solution if no weight
    is negative. If one is, G may be indefinite, and the fit is corrected only where G is safely positive.
    """
    root, signs = np.sqrt(np.abs(weights)), np.sign(weights)
    columns, data = table.T * root, values * root[:, None]
    least = np.maximum(_DISTINCT * np.linalg.norm(columns, axis=1), np.linalg.norm(rounding.T * root, axis=1))
    basis, kept = np.empty_like(columns, order="C"), list[int]()
    for index, column in enumerate(columns):
        for earlier in [basis[: len(kept)]] * 2:  # Twice is accurate to rounding.
            column = column - earlier @ column @ earlier
        if (size := np.linalg.norm(column)) > least[index]:
            basis[len(kept)] = column / size
            kept.append(index)
    basis = basis[: len(kept)]

    fitted = basis @ data
    eigenvalues, directions = np.linalg.eigh(basis * signs @ basis.T)
    safe = eigenvalues > _DEFINITE * weights.sum() / np.abs(weights).sum()
    inverse = directions[:, safe] / eigenvalues[safe] @ directions[:, safe].T
    fitted += inverse @ (basis * signs @ (data - basis.T @ fitted))
    coefficients = np.zeros((len(columns), data.shape[1]), dtype=data.dtype)
    coefficients[kept] = np.linalg.solve(np.triu(basis @ columns[kept].T), fitted)
    return coefficients, kept


def _solved(expansion: ndpoly, nodes: Array, weights: Array, values: Values) -> tuple[Values, Values, int]:
    """The coefficients, the constant to add to them, and how many of them the nodes do not determine."""
    table, rounding, degrees = _tabulate(expansion, nodes)
    # A constant of our own comes first, so that the mean has somewhere to go even if the expansion has none.
    by_degree = np.argsort(degrees, kind="stable")
    table, rounding = (np.insert(each[:, by_degree], 0, first, axis=1) for each, first in ((table, 1), (rounding, 0)))
    coefficients, kept = _solve(table, rounding, weights, values)
    return coefficients[1:][np.argsort(by_degree)], coefficients[0], int(np.count_nonzero(degrees)) + 1 - len(kept)


def _coefficients(
    match: Match | None, expansion: ndpoly, nodes: Array, weights: Array, values: Values
) -> tuple[Values, int]:
    """The ``(P, Q)`` coefficients of finite values, and how many of the polynomials were left out."""
    mean, coefficients, missing = values[0] + weights @ (values - values[0]) / weights.sum(), None, 0
    if match and match.origin.project:
        mean = mean * match.origin.linear
        with suppress(ValueError):
            coefficients = match.origin.project(expansion, values[match.positions] - mean)
    if coefficients is None:
        coefficients, constant, missing = _solved(expansion, nodes, weights, values - mean)
        mean = mean + constant
    terms = np.reshape(expansion.coefficients, (-1, len(expansion)))
    for index in np.flatnonzero(terms.any(axis=0) & ~terms[expansion.exponents.any(axis=1)].any(axis=0))[:1]:
        coefficients[index] += mean / terms[:, index].sum()
    return coefficients, missing


def finite_columns(solves: ArrayLike) -> tuple[Values, NDArray[np.bool_]]:
    """``(N, Q)`` values, and which outputs have no failed run. The others are set to 0."""
    values = np.asarray(solves, dtype=complex if np.iscomplexobj(solves) else float)
    finite = np.isfinite(values := values.reshape(len(values), -1)).all(axis=0)
    return np.where(finite, values, 0), finite


def fit(match: Match | None, expansion: ndpoly, nodes: Array, weights: Array, solves: ArrayLike) -> Values:
    """The coefficients, in the shape that chaospy gives them."""
    if expansion.ndim != 1:
        raise ValueError(f"the expansion has shape {expansion.shape}; pass a flat one, from generate_expansion")
    if (shape := np.shape(solves))[:1] != weights.shape:
        raise ValueError(f"the values have shape {shape} for {len(weights):,} nodes; pass one row for each node")
    values, finite = finite_columns(solves)
    coefficients, missing = _coefficients(match, expansion, nodes, weights, values)
    if missing:
        warnings.warn(
            f"these {len(weights):,} nodes cannot tell {missing:,} of the {len(expansion):,} polynomials from lower "
            "ones, so fit_quadrature gave them the coefficient 0. Lower the expansion's order, or raise the rule's",
            stacklevel=4,
        )
    # As in chaospy, an output with a failed run has NaN for coefficients, and the others are unaffected.
    return np.where(finite, coefficients, np.nan).reshape(len(expansion), *shape[1:])


def warn_if_off(expansion: ndpoly, nodes: Array, weights: Array, solves: ArrayLike, theirs: Array) -> None:
    """Warn if chaospy's expansion is materially off the solution, and by more than that misses the values."""
    (values, finite), table = finite_columns(solves), _tabulate(expansion, nodes)[0]
    ours, _ = _coefficients(None, expansion, nodes, weights, values)
    gap = rms(table @ (theirs.reshape(ours.shape) - ours), weights)
    size, std = rms(values, weights), spread(values, weights)
    # An output that is constant has only its size to be measured by.
    harmless = _MATERIAL * np.where(std > 1e-9 * size, std, size)
    if (finite & (gap > np.maximum(harmless, spread(table @ ours - values, weights)))).any():
        warnings.warn(
            "these weights do not keep the expansion orthogonal, so fit_quadrature's coefficients and their variance "
            "are off. The rule may be one of chaospy's, whose numbers are left as they are. Lower the expansion's "
            "order, raise the rule's, or keep more digits of it; if you sorted a registered rule, undo that",
            stacklevel=4,
        )
