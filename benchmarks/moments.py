"""The reference moments of borehole and otl, from tensor Gauss rules of two sizes. It uses no MLSKI code."""

from functools import reduce

import numpy as np

from mlski_plugin.comparison.catalogue import named


def uniform(count, lower, upper):
    points, weights = np.polynomial.legendre.leggauss(count)
    return lower + (upper - lower) * (points + 1) / 2, weights / 2


def normal(count, mean, std, function=np.asarray):
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return function(mean + std * points), weights / weights.sum()


def moments(model, rules):
    points, weights = zip(*rules)
    values = model(np.meshgrid(*points, indexing="ij", sparse=True))
    mass = reduce(np.multiply.outer, weights)
    mean = (mass * values).sum()
    return mean, (mass * (values - mean) ** 2).sum()


def borehole(extra):
    # More than 14 Gauss–Hermite nodes would reach a negative radius.
    bounds = named("borehole").dist.lower[2:], named("borehole").dist.upper[2:]
    scores = [normal(13 + extra, 0.1, 0.0161812), normal(13 + extra, 7.71, 1.0056, np.exp)]
    return moments(named("borehole").model, scores + [uniform(6 + extra, *pair) for pair in zip(*bounds)])


def otl(extra):
    return moments(named("otl").model, [uniform(14 + 2 * extra, *pair) for pair in named("otl").dist])


if __name__ == "__main__":
    for compute in (borehole, otl):
        problem = named(compute.__name__)
        for label, (mean, variance) in (
            ("stored", (problem.mean, problem.variance)),
            ("computed", compute(0)),
            ("finer", compute(1)),
        ):
            print(f"{problem.name:9} {label:9} mean {mean:.13g}  variance {variance:.13g}")
