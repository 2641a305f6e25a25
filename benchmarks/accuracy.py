"""How often the error estimates fall short, and how the variance fares on skewed inputs."""

from collections import defaultdict

import numpy as np
from scipy import integrate, stats

import mlski_plugin as mlski
from measuring import markdown, publish
from mlski_plugin.comparison.catalogue import genz, named


def problems():
    for family in genz.FAMILIES:
        for dimension in (2, 3, 5, 8):
            for seed in range(5):
                yield f"Genz {family}", genz.problem(family, dimension, seed)
    for name in ("borehole", "otl", "ishigami", "normal_peak"):
        yield "reference models", named(name)


def fixed(problem):
    for order in range(2, 9):
        if mlski.count_nodes(order, problem.dist) <= 20_000:
            yield mlski.fit(problem.model, order, problem.dist, vectorized=True)


def adaptive(problem):
    for budget in (100, 300, 1000):
        yield mlski.adapt(
            problem.model, problem.dist, rtol=1e-8, max_evaluations=budget, vectorized=True, method="mlski"
        )


def estimates(surrogates):
    ratios = defaultdict(list)
    for group, problem in problems():
        for s in surrogates(problem):
            true = np.abs([s.mean() - problem.mean, s.variance() - problem.variance])
            ratio = [s.error, s.variance_error] / true.clip(min=1e-300)
            ratios[group].append(ratio)
    ratios["all"] = [ratio for group in ratios.values() for ratio in group]
    for group, found in ratios.items():
        short, typical = np.mean(np.less(found, 1), axis=0), np.median(found, axis=0)
        yield group, len(found), f"{short[0]:.1%}", f"{typical[0]:.0f}", f"{short[1]:.1%}", f"{typical[1]:.0f}"


def skewed():
    def response(x):
        return x / (1 + x)

    for sigma in (0.5, 1, 2):

        def moment(power, sigma=sigma):
            return integrate.quad(
                lambda z: response(np.exp(sigma * z)) ** power * stats.norm.pdf(z), -12, 12, epsrel=1e-13, epsabs=0
            )[0]

        dist, exact = stats.lognorm(sigma), moment(2) - moment(1) ** 2
        for order in (1, 2, 3, 4):
            (nodes,), weights = mlski.quadrature(order, dist)
            values = response(nodes)
            found = [weights @ (values - weights @ values) ** 2]
            found += [mlski.fit(values, order, dist, degree=degree).variance() for degree in (None, 0)]
            yield sigma, order, *(f"{abs(each / exact - 1):.0e}" for each in found)


if __name__ == "__main__":
    headers = [
        "problems",
        "cases",
        "mean: too low",
        "median estimate / error",
        "variance: too low",
        "median estimate / error",
    ]
    publish("surrogates", "fixed order", markdown(estimates(fixed), headers))
    publish("surrogates", "adaptive", markdown(estimates(adaptive), headers))
    headers = ["σ", "order", "weights", "surrogate", "surrogate, `degree=0`"]
    publish("surrogates", "skewed", markdown(skewed(), headers))
