"""Clenshaw–Curtis as a one-dimensional basis on the MLSKI engine."""

import numpy as np

from mlski_plugin import Basis, sparse_grid_backends
from mlski_registry import hookimpl


class Chebyshev(Basis):
    """Polynomials on 1, 3, 5, 9, … Chebyshev extrema, for a uniform input."""

    def __init__(self, dist):
        self.lower, self.upper = dist.lower[0], dist.upper[0]
        share = np.linspace(0, 1, 12)
        if not np.allclose(dist.fwd(self.lower + (self.upper - self.lower) * share), share):
            raise ValueError(f"rule 'chebyshev' needs uniform inputs, and {dist} is not")

    def size(self, level):
        return 2**level + 1 if level else 1

    def nodes(self, level):
        # Old nodes come first: the centre, the ends, and then each level's odd multiples.
        angles = [[0.5], [0.0, 1.0], *(np.arange(1, 2**k, 2) / 2**k for k in range(2, level + 1))]
        return self._place(np.sin(np.pi * (np.concatenate(angles[: level + 1]) - 0.5)))

    def cardinals(self, level, x):
        return np.linalg.solve(self._polynomials(level, self.nodes(level)), self._polynomials(level, x))

    def integrals(self, level):
        x, weights = self.measure(level)
        return self.cardinals(level, x) @ weights

    def measure(self, level):
        t, weights = np.polynomial.legendre.leggauss(self.size(level))
        return self._place(t), weights / 2

    def _place(self, t):
        return (self.lower * (1 - t) + self.upper * (1 + t)) / 2

    def _polynomials(self, level, x):
        t = (2 * x - self.lower - self.upper) / (self.upper - self.lower)
        return np.polynomial.chebyshev.chebvander(t, self.size(level) - 1).T


QUADRATURE, INTERPOLATION = sparse_grid_backends(
    "chebyshev",
    Chebyshev,
    "Clenshaw–Curtis on the MLSKI engine",
    inputs="uniform",
    exactness=lambda order: 2 * order + 1,
)


@hookimpl
def mlski_quadratures():
    return [QUADRATURE]


@hookimpl
def mlski_interpolations():
    return [INTERPOLATION]
