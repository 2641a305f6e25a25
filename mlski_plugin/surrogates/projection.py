"""The exact projection of an interpolant onto a space of polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.grids.contraction import Contraction
from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.index_sets import downward_closure
from mlski_plugin.inputs.joint import blaming
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.jit.codegen import LANES
from mlski_plugin.jit.program import Memory
from mlski_plugin.support.arrays import Array, Index, blocks

MAX_DEGREE = 40
#: A ``numpoly.ndpoly``, as ``chaospy.generate_expansion`` returns. numpoly has no annotations.
Polynomials = Any


class Factor(NamedTuple):
    """The functions of one input."""

    marginal: Marginal
    #: For a degree: points, the same points in the physical variable, and weights that integrate up to that degree.
    rule: Callable[[int], tuple[Array, Array, Array]]
    functions: Callable[[Array], Array]


class Sample(NamedTuple):
    """A function that is known only at ``(d, M)`` equally likely points."""

    points: Array
    values: Array


class TensorSum(NamedTuple):
    """Σₚ coefficients[p]·Πⱼ factors[j].functions[pⱼ], and perhaps a sampled function."""

    factors: Sequence[Factor]
    grid: Grid
    coefficients: Array
    plus: Sample | None = None


def _orthonormal(factor: Factor, degree: int, at: Array) -> tuple[Array, Array, Array]:
    """For the input's orthonormal polynomials πₖ: their monomial coefficients, E[πₖ·function], and πₖ(at)."""
    try:
        factor.marginal.distribution.require_polynomials(degree)
    except ValueError as error:
        raise ValueError(f"{error}; lower the expansion's order") from None
    points, x, weights = factor.rule(degree)
    centre, root = weights @ x, np.sqrt(weights)
    samples, monomials = np.zeros((degree + 1, len(x))), np.zeros((degree + 1, degree + 1))
    samples[0], monomials[0, 0], values = root, 1, np.ones((degree + 1, len(at)))
    for k in range(degree):
        sample, monomial = (x - centre) * samples[k], np.roll(monomials[k], 1) - centre * monomials[k]
        value = (at - centre) * values[k]
        for _ in range(2):  # Gram–Schmidt twice is accurate to rounding.
            overlap = samples @ sample
            sample, monomial = sample - overlap @ samples, monomial - overlap @ monomials
            value = value - overlap @ values
        norm = np.linalg.norm(sample)
        samples[k + 1], monomials[k + 1], values[k + 1] = sample / norm, monomial / norm, value / norm
    pieces = [slice(start, start + 4096) for start in range(0, len(x), 4096)]
    moments = [factor.functions(points[..., some]) @ (samples[:, some] * root[some]).T for some in pieces]
    return monomials, np.sum(moments, axis=0), values


def _read(expansion: Polynomials, dimension: int) -> tuple[Index, Array]:
    """The exponents ``(T, d)`` of the expansion's terms, and its coefficients ``(T, polynomials)``."""
    import numpoly

    if not isinstance(expansion, numpoly.ndpoly):
        raise TypeError(f"expansion={expansion!r} is no polynomial array; make one with chaospy.generate_expansion")
    if not expansion.size or not np.any(expansion.coefficients, axis=0).all():
        raise ValueError("expansion is empty or holds the zero polynomial; make one with chaospy.generate_expansion")
    names = [f"q{axis}" for axis in range(dimension)]
    if unknown := [name for name in expansion.names if name not in names]:
        raise ValueError(f"expansion has the variables {unknown}, but the inputs are q0 to {names[-1]}")
    exponents = np.zeros((len(expansion.exponents), dimension), dtype=np.intp)
    exponents[:, [names.index(name) for name in expansion.names]] = expansion.exponents
    if exponents.max() > MAX_DEGREE:
        raise ValueError(f"expansion has degree {exponents.max()}, over the limit of {MAX_DEGREE}; lower its order")
    coefficients = np.array(expansion.coefficients, dtype=float).reshape(len(exponents), expansion.size)
    used = coefficients.any(axis=1)
    return exponents[used], coefficients[used]


def _tensor(matrices: Sequence[Array], rows: Index, columns: Index) -> Array:
    product = np.ones((len(rows), len(columns)))
    for matrix, row, column in zip(matrices, rows.T, columns.T):
        product *= matrix[np.ix_(row, column)]
    return product


def _spectral(interpolant: TensorSum, exponents: Index) -> tuple[Sequence[Array], Array]:
    """Each input's orthonormal polynomials, as monomials, and the interpolant's coefficients in their products."""
    factors, plus = [], interpolant.plus
    for index, factor in enumerate(interpolant.factors):
        with blaming(index, factor.marginal.label):
            factors.append(
                _orthonormal(factor, int(exponents[:, index].max()), plus.points[index] if plus else np.empty(0))
            )
    monomials, moments, tables = zip(*factors)

    # E[interpolant·π] is an evaluation, with moments in place of the functions' values.
    ends = np.cumsum([1, *map(len, moments)])
    rows = [np.arange(start, start + len(each)) for start, each in zip(ends, moments)]
    sums = Contraction(interpolant.grid, interpolant.coefficients, rows, Memory(ends[-1] - 1)).sums
    padded = np.pad(exponents, ((0, -len(exponents) % LANES), (0, 0)))
    strips = padded.reshape(-1, LANES, exponents.shape[1]).transpose(0, 2, 1)
    parts = [sums(np.vstack([each[:, power] for each, power in zip(moments, strip)])) for strip in strips]
    spectral = np.hstack(parts).T[: len(exponents)]
    if plus:
        count = len(plus.values)
        for some in blocks(len(exponents), count):
            spectral[some] += math.prod(table[k] for table, k in zip(tables, exponents[some].T)) @ plus.values / count
    return monomials, spectral


def _span(monomials: Sequence[Array], given: Index, exponents: Index, coefficients: Array) -> tuple[Array, Array]:
    """The expansion's polynomials in the orthonormal ones, as unit columns, and their norms."""
    from scipy.linalg import solve_triangular

    inverses = [solve_triangular(each, np.eye(len(each)), lower=True) for each in monomials]
    span = _tensor(inverses, given, exponents).T @ coefficients
    norms = np.linalg.norm(span, axis=0)
    return span / norms, norms


def exponents_of(expansion: Polynomials, dimension: int) -> Index:
    """Those that `project` returns."""
    return downward_closure(_read(expansion, dimension)[0])


def project(interpolant: TensorSum, expansion: Polynomials) -> tuple[Index, Array]:
    """Exponents and ``(T, Q)`` monomial coefficients of the projection onto the expansion's span."""
    given, coefficients = _read(expansion, len(interpolant.factors))
    exponents = downward_closure(given)
    monomials, spectral = _spectral(interpolant, exponents)
    if coefficients.shape[1] < len(exponents):
        # Not every polynomial with these exponents is in the span, so project once more.
        span, _ = _span(monomials, given, exponents, coefficients)
        spectral = span @ np.linalg.lstsq(span, spectral, rcond=None)[0]
    return exponents, _tensor(monomials, exponents, exponents).T @ spectral


def coefficients_in(expansion: Polynomials, interpolant: TensorSum) -> Array:
    """The same projection, as ``(len(expansion), Q)`` multiples of the expansion's own polynomials."""
    given, coefficients = _read(expansion, len(interpolant.factors))
    exponents = downward_closure(given)
    monomials, spectral = _spectral(interpolant, exponents)
    span, norms = _span(monomials, given, exponents, coefficients)
    return np.linalg.lstsq(span, spectral, rcond=None)[0] / norms[:, None]
