"""The Newton basis of a 1-D kernel on nested nodes, one a level.

The kernel is k(x, y) = 1 + γ·Σₘ ρᵐ⁻¹·eₘ(x)·eₘ(y), with eₘ = φₘ − φₘ(x₀). Since every eₘ vanishes at the first node,
the first Newton function is the constant, and γ only scales the others. As ρ → 0 they become Newton's polynomials.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from mlski_plugin.grids.leja import leja
from mlski_plugin.methods.tuned.bases.polynomials import MOST, Polynomials
from mlski_plugin.support.arrays import Array

#: The kernel has this many terms beyond the nodes. At ρ = 0.5 the rest is 1e-7 of what a node adds.
EXTRA_TERMS = 24


def leja_nodes(basis: Polynomials, reach: float) -> Array:
    """Standard points within the reach, from the median on, weighted by the root of the density in the variable."""
    rule = basis.rule
    inside = basis.within(reach)
    t = basis.map(rule.points[inside])[0]
    count = min(basis.available(MOST), len(np.unique(t)))
    chosen = leja(t, int(np.abs(rule.scores[inside]).round(10).argmin()), basis.log_density(inside) / 2, count)
    return rule.points[inside[chosen]]


class NewtonBasis:
    """Function n is 1 at node n and 0 at those before it. At γ = 1, k = Σₙ scales[n]²·functionₙ(x)·functionₙ(y) there.

    The Cholesky factor of k at the nodes comes from the QR factorisation of the weighted eₘ. That stays accurate
    for flat kernels, where k itself is singular to rounding (Fasshauer and McCourt, doi:10.1137/110824784).
    """

    def __init__(self, basis: Polynomials, nodes: Array, rho: float) -> None:
        count, values = len(nodes), basis.values(nodes, len(nodes) + EXTRA_TERMS)
        # Floored, so that their squares are floats.
        weights = np.maximum(rho ** (np.arange(len(values) - 1) / 2), 1e-140)[:, None]
        orthogonal, triangle = np.linalg.qr(weights * (values[1:, 1:] - values[1:, :1]))
        #: Row n is function n in the polynomials.
        self.series = np.eye(count, len(values))
        self.series[1:, 1:] = (weights * orthogonal / np.diag(triangle)).T
        self.series[1:, 0] = -self.series[1:, 1:] @ values[1:, 0]
        #: Entry (p, n) is function n at node p. It is unit lower triangular.
        self.at_nodes = np.ones((count, count))
        self.at_nodes[0, 1:], self.at_nodes[1:, 1:] = 0, triangle.T / np.diag(triangle)
        self.scales = np.append(1, np.abs(np.diag(triangle)))

    @cached_property
    def to_surpluses(self) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self.at_nodes, np.eye(len(self.scales)), lower=True, unit_diagonal=True)

    @cached_property
    def orthonormalising(self) -> tuple[Array, Array]:
        """The upper triangular R, and the orthonormal functions in the polynomials, with series = Rᵀ·those."""
        mixing, factor = np.eye(*self.series.shape), np.eye(len(self.series))
        orthogonal, factor[1:, 1:] = np.linalg.qr(self.series[1:, 1:].T)
        mixing[1:, 1:], factor[0] = orthogonal.T, self.series[:, 0]
        return factor, mixing


@lru_cache(maxsize=2048)
def _shared(basis: Polynomials, nodes: bytes, rho: float) -> NewtonBasis:
    return NewtonBasis(basis, np.frombuffer(nodes), rho)


def newton_basis(basis: Polynomials, nodes: Array, rho: float) -> NewtonBasis:
    """Like inputs, and successive rounds, share it."""
    return _shared(basis, nodes.tobytes(), float(rho))
