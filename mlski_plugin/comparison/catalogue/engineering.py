"""Standard test models of uncertainty quantification."""

from __future__ import annotations

import numpy as np

from mlski_plugin.comparison.problems import Problem
from mlski_plugin.support.arrays import Array


def borehole() -> Problem:
    """Water flow through a borehole. benchmarks/moments.py computes the moments."""
    import chaospy

    def flow(x: Array) -> Array:
        rw, r, tu, hu, tl, hl, length, kw = x
        g = np.log(r / rw)
        return 2 * np.pi * tu * (hu - hl) / (g * (1 + 2 * length * tu / (g * rw**2 * kw) + tu / tl))

    ranges = [(63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045)]
    dist = chaospy.J(
        chaospy.Normal(0.1, 0.0161812), chaospy.LogNormal(7.71, 1.0056), *(chaospy.Uniform(*pair) for pair in ranges)
    )
    return Problem(flow, dist, mean=73.7389364703, variance=817.7226623, vectorized=True)


def otl() -> Problem:
    """The midpoint voltage of a push-pull circuit. benchmarks/moments.py computes the moments."""

    def voltage(x: Array) -> Array:
        b1, b2, rf, c1, c2, beta = x
        q = beta * (c2 + 9)
        return ((12 * b2 / (b1 + b2) + 0.74) * q + 11.35 * rf + 0.74 * rf * q / c1) / (q + rf)

    ranges = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]
    return Problem(voltage, ranges, mean=5.434054096165, variance=1.306909362, vectorized=True)


def ishigami() -> Problem:
    def model(x: Array) -> Array:
        return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2

    variance = 1 / 2 + 49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18
    return Problem(model, [(-np.pi, np.pi)] * 3, mean=3.5, variance=variance, vectorized=True)


def normal_peak() -> Problem:
    """A smooth peak over five normal inputs. The moments are products of 1-D integrals."""
    import chaospy

    def model(x: Array) -> Array:
        return np.prod(1 / (1 + (0.45 * (x - 0.3)) ** 2), axis=0)

    dist = chaospy.Iid(chaospy.Normal(0, 1), 5)
    return Problem(model, dist, mean=0.4583811890257173, variance=0.03443080371279908, vectorized=True)


PROBLEMS = (borehole, otl, ishigami, normal_peak)
