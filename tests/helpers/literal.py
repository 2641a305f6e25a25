"""The paper, word for word: dense solves on each sub-grid, the combination formula, the residual loop."""

from itertools import product
from math import comb

import numpy as np
from scipy.spatial.distance import cdist


def gaussian(r):
    return np.exp(-(r**2))


def sub_grid(level):
    return np.array(list(product(*(np.linspace(0, 1, 2**each + 1) for each in level))))


def levels_of_sum(total, dimension):
    return [level for level in product(range(1, total + 1), repeat=dimension) if sum(level) == total]


def ski(function, n, dimension, shape, kernel=gaussian):
    """Functions take and return one point a row."""
    terms = []
    for q in range(dimension):
        for level in levels_of_sum(n + dimension - 1 - q, dimension):
            nodes, stretch = sub_grid(level), shape * 2.0 ** np.array(level)
            coefficients = np.linalg.solve(kernel(cdist(nodes * stretch, nodes * stretch)), function(nodes))
            terms.append(((-1) ** q * comb(dimension - 1, q), stretch, nodes, coefficients))
    return lambda x: sum(sign * kernel(cdist(x * a, nodes * a)) @ c for sign, a, nodes, c in terms)


def mlski(function, n, dimension, shapes, start=1, kernel=gaussian):
    steps = []

    def total(x):
        return sum(step(x) for step in steps)

    for level, shape in zip(range(start, n + 1), shapes):
        steps.append(ski(lambda x: function(x) - total(x), level, dimension, shape, kernel))
    return total
