"""One-dimensional multilevel rules in 40-digit arithmetic, written without the product's code."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 40


class Level:
    """Cardinal functions of Gaussians and a polynomial, on equispaced nodes."""

    def __init__(self, nodes, shape, degree, normal=False):
        self.nodes, self.degree = nodes, min(degree, len(nodes) - 1)
        self.rate = mp.mpf(shape) / (nodes[1] - nodes[0]) if len(nodes) > 1 else mp.one
        rows = [self.terms(x) for x in nodes]
        rows += [[x**p for x in nodes] + [0] * (self.degree + 1) for p in range(self.degree + 1)]
        self.inverse, r = mp.inverse(mp.matrix(rows)), self.rate
        if normal:
            means = [mp.exp(-((r * y) ** 2) / (1 + 2 * r**2)) / mp.sqrt(1 + 2 * r**2) for y in nodes]
            means += [0 if p % 2 else mp.fac2(p - 1) for p in range(self.degree + 1)]
        else:
            means = [mp.sqrt(mp.pi) / (2 * r) * (mp.erf(r * (1 - y)) + mp.erf(r * y)) for y in nodes]
            means += [mp.one / (p + 1) for p in range(self.degree + 1)]
        self.integrals = self._apply(means)

    def terms(self, x):
        return [mp.exp(-((self.rate * (x - y)) ** 2)) for y in self.nodes] + [x**p for p in range(self.degree + 1)]

    def _apply(self, vector):
        return np.array(list(self.inverse * mp.matrix(vector))[: len(self.nodes)])

    def cardinals(self, x):
        return self._apply(self.terms(mp.mpf(x)))


def dyadic(level):
    return [mp.mpf(k) / 2**level for k in range(2**level + 1)] if level else [mp.mpf(0.5)]


def multilevel_weights(levels):
    """Weights at the last level's nodes, by running the residual loop backwards."""
    nodes = levels[-1].nodes
    weights = np.array([mp.zero] * len(nodes))
    for level in reversed(levels):
        spent = sum(weight * level.cardinals(x) for weight, x in zip(weights, nodes))
        weights[[min(range(len(nodes)), key=lambda i, x=x: abs(nodes[i] - x)) for x in level.nodes]] += (
            level.integrals - spent
        )
    return weights.astype(float)
