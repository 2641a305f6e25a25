"""What a backend's declarations mean, one function each. They raise `AssertionError`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from mlski_registry.backends import Interpolation, Quadrature, Rule
from mlski_registry.known_rules import Array
from mlski_registry.testing.strategies import Case, Input


def _require(condition: object, message: str) -> None:
    # Not ``assert``, which python -O would remove.
    if not condition:
        raise AssertionError(message)


@dataclass(frozen=True)
class Trial:
    """A backend on one case."""

    quadrature: Quadrature
    interpolation: Interpolation | None
    case: Case

    @cached_property
    def rule(self) -> Rule:
        return self.quadrature(self.case.order, self.case.dist, **self.case.options)

    def standardised(self, nodes: Array) -> Array:
        return np.array([(row - each.shift) / each.scale for row, each in zip(nodes, self.case.inputs)])

    def fit_noise(self) -> tuple[Array, Any]:
        """Arbitrary values at the nodes, and their interpolant."""
        return self._fit(np.random.default_rng(self.case.seed).uniform(-1, 1, len(self.rule[1])))

    def fit_smooth(self) -> tuple[Array, Any]:
        """The same for a fit that learns from the values, and would take arbitrary ones for noise."""
        nodes = self.standardised(self.rule[0])
        slopes = np.random.default_rng(self.case.seed).uniform(0.5, 1, len(nodes)) / (np.ptp(nodes, axis=1) + 1)
        return self._fit(slopes @ nodes)

    def _fit(self, values: Array) -> tuple[Array, Any]:
        if self.interpolation is None:
            raise ValueError(f"rule {self.quadrature.name!r} has no interpolation")
        return values, self.interpolation.fit(values.copy(), self.case.order, self.case.dist, **self.case.options)


def shapes(trial: Trial) -> None:
    (nodes, weights), case = trial.rule, trial.case
    fits = weights.ndim == 1 and weights.size and nodes.shape == (len(case.inputs), weights.size)
    _require(
        fits, f"nodes {nodes.shape} and weights {weights.shape} are not (d, N) and (N,) with d = {len(case.inputs)}"
    )
    _require(np.isfinite(nodes).all() and np.isfinite(weights).all(), "a node or a weight is not finite")
    if trial.quadrature.count:
        count = trial.quadrature.count(case.order, case.dist, **case.options)
        _require(count == len(weights), f"count says {count} nodes, but there are {len(weights)}")


def support(trial: Trial) -> None:
    for index, (row, each) in enumerate(zip(trial.standardised(trial.rule[0]), trial.case.inputs)):
        lower, upper = each.standard().support()
        inside = (row >= lower - 1e-12) & (row <= upper + 1e-12) & (not each.discrete or row == row.round())
        _require(inside.all(), f"nodes {trial.rule[0][index, ~inside][:3]} are outside the support of input {index}")


def weight_sum(trial: Trial) -> None:
    weights = trial.rule[1]
    _require(abs(weights.sum() - 1) <= 1e-12 * np.abs(weights).sum(), f"the weights sum to {weights.sum():.15g}")


def positive(trial: Trial) -> None:
    nodes, weights = trial.rule
    _require(weights.min() >= 0, f"node {nodes[:, weights.argmin()]} has the weight {weights.min():.3g}")


def exactness(trial: Trial) -> None:
    case, declared = trial.case, trial.quadrature.exactness
    nodes, weights = trial.standardised(trial.rule[0]), trial.rule[1]
    degree = declared(int(np.min(case.order))) if declared else 0
    moments = [[_moment(each, power) for power in range(degree + 1)] for each in case.inputs]
    for factors in combinations_with_replacement(range(len(nodes) + 1), degree):
        powers = np.bincount(factors, minlength=len(nodes) + 1)[1:]
        values = (nodes ** powers[:, None]).prod(axis=0)
        found, exact = weights @ values, math.prod(row[power] for row, power in zip(moments, powers))
        close = abs(found - exact) <= 1e-8 * np.abs(weights) @ np.abs(values) + 1e-12
        _require(close, f"the monomial with powers {powers.tolist()} integrates to {found:.12g}, not {exact:.12g}")


def _moment(each: Input, power: int) -> float:
    if each.discrete:
        points, weights = reference_rule(each)
        return float(weights @ points**power)
    if each.family == "lognorm":
        return math.exp((power * each.shapes[0]) ** 2 / 2)
    return each.standard().moment(power)


def nesting(trial: Trial) -> None:
    from scipy.spatial import KDTree

    order = trial.case.order
    higher = tuple(each + 1 for each in order) if isinstance(order, tuple) else order + 1
    finer = replace(trial, case=replace(trial.case, order=higher)).rule[0]
    distance, _ = KDTree(trial.standardised(finer).T).query(trial.standardised(trial.rule[0]).T)
    _require(distance.max() <= 1e-11, f"node {trial.rule[0][:, distance.argmax()]} is no node of order {higher}")


def _beside(nodes: Array, inputs: tuple[Input, ...]) -> Array:
    """Each node, moved a billionth of the way to a neighbouring coordinate, as far as floats allow."""
    moved = nodes.copy()
    for row, each in zip(moved, inputs):
        levels, which = np.unique(row, return_inverse=True)
        if len(levels) > 1 and not each.discrete:
            row += 1e-9 * (levels[np.where(which, which - 1, 1)] - row)
    return moved


def interpolation(trial: Trial) -> None:
    """At the nodes and just beside them, so that looking the values up cannot pass for interpolating."""
    nodes, (values, interpolant) = trial.rule[0], trial.fit_noise()
    for where, points, tolerance in (("at", nodes, 1e-8), ("beside", _beside(nodes, trial.case.inputs), 1e-4)):
        found = np.asarray(interpolant(points))
        _require(found.shape == values.shape, f"the interpolant returns shape {found.shape}, not {values.shape}")
        miss = np.abs(found - values)
        _require(
            miss.max() <= tolerance,
            f"{where} node {nodes[:, miss.argmax()]} the interpolant is off by {miss.max():.2g}",
        )


def reference_rule(each: Input, reach: float = 6) -> Rule:
    """A fine rule for the standard law, from SciPy alone. An interpolant may have a kink at the ``reach``."""
    from scipy import stats

    law = each.standard()
    if each.discrete:
        atoms = np.arange(law.support()[0], law.support()[1] + 1.0)
        return atoms, law.pmf(atoms)
    edges = np.linspace(0, 1, 33) if each.family == "uniform" else np.union1d(np.linspace(-7, 7, 57), [-reach, reach])
    if each.family == "triang":
        edges = np.union1d(edges, stats.norm.ppf(each.shapes))
    t, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    z, weights = (edges[:-1, None] + half * (t + 1)).ravel(), (half * weights).ravel()
    if each.family == "uniform":
        return z, weights
    return np.where(z < 0, law.ppf(stats.norm.cdf(z)), law.isf(stats.norm.sf(z))), weights * stats.norm.pdf(z)


def integral(trial: Trial) -> None:
    """The weights, and ``mean()``, against the interpolant integrated on a fine tensor grid of two inputs."""
    order, inputs = trial.case.order, trial.case.inputs[:2]
    trial = replace(
        trial, case=replace(trial.case, inputs=inputs, order=order[:2] if isinstance(order, tuple) else order)
    )
    values, interpolant = trial.fit_smooth() if trial.quadrature.tuned else trial.fit_noise()
    points, weights = zip(*(reference_rule(each, trial.case.options.get("reach", 6)) for each in inputs))
    grid = np.meshgrid(*(each.shift + each.scale * x for each, x in zip(inputs, points)))
    exact = np.prod(np.meshgrid(*weights), axis=0).ravel() @ interpolant(np.reshape(grid, (len(inputs), -1)))
    means = {"mean() gives": interpolant.mean()}
    means = means if trial.quadrature.tuned else {"the weights give": trial.rule[1] @ values} | means
    # Such a fit's mean may be sampled, and then it is good to the error that it states.
    allowed = 1e-6 * np.abs(trial.rule[1]).sum() + (getattr(interpolant, "error", 0) if trial.quadrature.tuned else 0)
    for name, found in means.items():
        close = abs(found - exact) <= allowed
        _require(close, f"{name} {found:.10g}, but the interpolant integrates to {exact:.10g}")
