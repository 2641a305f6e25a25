"""The kernel rule as a polynomial chaos expansion, beside chaospy's recipes at equal runs.

All work in standard variables: uniform on ±1, or the normal score. Each rival keeps its best rule, order and degree on
each case, in hindsight. Ours has no choice. The rivals' coefficients are chaospy's formulas, on one table of the
polynomials: ``fit_quadrature`` and ``fit_regression`` would evaluate them again for each degree, for hours.
"""

import math
from functools import partial
from itertools import count, takewhile

import chaospy
import numpy as np
from scipy.special import ndtri

import mlski_plugin as mlski
from league_problems import DESIGN_SEED, Case
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.inputs.marginals import Uniform
from rule_problems import ladder

RUNS = (100, 300)
MOST_TERMS, MOST_DEGREE = 500, 12
SPARSE = ("gauss_hermite_scores", "gauss_hermite_odd", "genz_keister_scores")


def standardised(case):
    inputs = read_inputs(case.dist)
    uniform = np.array([isinstance(each, Uniform) for each in inputs.distributions])

    def model(x):
        return case.model(inputs.at_scores(np.where(uniform[:, None], ndtri((x.clip(-1, 1) + 1) / 2), x.clip(-6, 6))))

    return Case(model, chaospy.J(*(chaospy.Uniform(-1, 1) if each else chaospy.Normal(0, 1) for each in uniform)))


class Basis:
    """Orthonormal polynomials, by total degree. ``sizes`` counts them up to each degree."""

    def __init__(self, dist):
        sizes = (math.comb(len(dist) + degree, degree) for degree in range(MOST_DEGREE + 1))
        self.sizes = [size for size in sizes if size <= MOST_TERMS]
        self.expansion = chaospy.generate_expansion(len(self.sizes) - 1, dist, normed=True)
        self._exponents, self._monomials = self.expansion.exponents.astype(int), np.array(self.expansion.coefficients)
        self._rows = [int(name[1:]) for name in self.expansion.names]

    def __call__(self, x):
        """``(N, terms)``"""
        monomials = 1
        for row, powers in zip(x[self._rows], self._exponents.T):
            monomials = monomials * np.vander(row, powers.max() + 1, increasing=True)[:, powers]
        return monomials @ self._monomials


def pseudo_spectral(case, basis, runs):
    """From sparse and full Gauss grids of every order within the runs. The mean is taken out first, which helps."""
    ladders = [ladder(partial(mlski.quadrature, rule=rule), case.dist, runs) for rule in SPARSE]
    orders = takewhile(lambda order: (order + 1) ** case.dimension <= runs, count(1))
    ladders.append(chaospy.generate_quadrature(order, case.dist, rule="gaussian") for order in orders)
    for rules in ladders:
        for nodes, weights in rules:
            values = case.model(nodes)
            coefficients = (weights * (values - weights @ values)) @ basis(nodes)
            coefficients[0] = weights @ values
            yield from (coefficients[:size] for size in basis.sizes)


def regression(case, basis, runs):
    """Least squares on Sobol' points, and scikit-learn's least-angle regression, which chaospy takes as ``model``."""
    from sklearn.linear_model import LassoLarsCV

    points, values = case.sobol(runs, DESIGN_SEED)
    table, mean, std = basis(points), values.mean(), values.std()
    for size in basis.sizes[1:]:
        yield np.linalg.lstsq(table[:, :size], values)[0]
        # Its path ends at an absolute tolerance, so the values are scaled far above that.
        sparse = LassoLarsCV().fit(table[:, 1:size], 1e6 * (values - mean) / std)
        yield np.append(mean + sparse.intercept_ * std / 1e6, sparse.coef_ * std / 1e6)


def chaos_scores(given, known):
    """Digits of each expansion and surrogate, and the estimates over the true errors of ours, at each of `RUNS`."""
    if any(each.discrete for each in read_inputs(given.dist).distributions):
        return {}
    mlski.install()
    case, found = standardised(given), {}
    basis = Basis(case.dist)
    points, values = case._judged
    table = basis(points)

    def best(candidates):
        errors = [np.sqrt(np.mean((table[:, : len(each)] @ each - values) ** 2)) for each in candidates]
        return -np.log10(max(np.nanmin(errors) / values.std(), 1e-16))

    for runs in RUNS:
        nodes, weights = mlski.kernel_rule(runs, case.dist)
        arguments = basis.expansion, nodes, weights, case.model(nodes)
        ours = mlski.adapt(given.model, given.dist, method="kernel", max_evaluations=runs, vectorized=True)
        order = max(takewhile(lambda order, runs=runs: mlski.count_nodes(order, given.dist) <= runs, count()))
        scores = {
            "chaos kernel": best([chaospy.fit_quadrature(*arguments, retall=True)[1]]),
            "chaos pseudo-spectral": best(pseudo_spectral(case, basis, runs)),
            "chaos regression": best(regression(case, basis, runs)),
            "fit kernel": given.score(ours),
            "fit mlski": given.score(mlski.fit(given.model, order, given.dist, vectorized=True)),
            "fit sobol": given.score(mlski.fit_runs(*given.sobol(runs, DESIGN_SEED), given.dist)),
        }
        for name, score in scores.items():
            found.setdefault(name, []).append(round(float(score), 2))
        floors = 3 * np.array(known["standard_errors"]) * known["std"] + 1e-12 * abs(known["mean"])
        errors = abs(ours.mean() - known["mean"]), abs(ours.std() - known["std"])
        estimates = ours.error, ours.variance_error / (2 * ours.std())
        found.setdefault("estimates", []).extend(
            float(f"{(estimate + floor) / error:.3g}")
            for estimate, error, floor in zip(estimates, errors, floors)
            if error > floor
        )
    return found
