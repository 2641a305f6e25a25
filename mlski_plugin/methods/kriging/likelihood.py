"""The most probable kernel, warp and nugget for some runs.

The warped values t are taken for N(0, σ²·(K + nugget·I)), with σ at its likeliest. So the parameters minimise

    N/2·log(tᵀ·K⁻¹·t) + ½·log det K − Σ log(∂t/∂y) − log(their prior),

whose gradient is exact. The priors were chosen on the tuning models of benchmarks/real_models.py.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mlski_plugin.methods.kriging.kernel import JITTER, Kernel, Terms, bow, paired
from mlski_plugin.methods.kriging.warp import Warp
from mlski_plugin.support.arrays import Array, Index

#: How many axes mix the inputs. One follows an oblique kink, and the other its curve, or a second kink.
OBLIQUE = 2
#: An input's entries in those follow Student's t with this scale and freedom. So most stay near 0 while runs are few.
_ENTRY_SCALE, _ENTRY_FREEDOM = 0.025, 2
#: The logarithms of the inputs' own scales: the mean and the standard deviation of their average, and their spread.
_LEVEL, _LEVEL_DEVIATION, _SCALE_DEVIATION = -2.5, 2.0, 0.8
_BEND_DEVIATION = 0.2
#: For each further parameter: the mean and the standard deviation of its prior, a typical step, and its bounds.
_SINGLES = np.transpose(
    [
        (0, 1.5, 0.5, -6, 4),  # The logarithms of the sphere's curvature,
        (-4, 5, 1, -25, 8),  # of the rough term's share
        (0.75, 0.5, 0.5, -4, 4),  # and its rate,
        (-12, 1e3, 2, -32, 0),  # and of the nugget.
        (1e-3, 2, 0.5, -25, 25),  # The warp's curvature.
    ]
)
#: Added to a variance, since the runs of one fold may all be equal.
_TINY = 1e-30


class Parameters(NamedTuple):
    kernel: Kernel
    warp: Warp
    nugget: float


class Likelihood:
    """``owners`` numbers the input of each feature. An input with several has labels, whose order must not matter."""

    def __init__(self, u: Array, owners: Index, y: Array) -> None:
        self._u, self._owners, self._sizes, self._y = u, owners, np.bincount(owners), y
        # A pole just beside an extreme run would make that run infinitely likely. It counts as its neighbour does.
        levels = np.unique(y)
        self._inner = y.clip(levels[1], levels[-2]) if len(levels) > 3 else np.full(len(y), 0.5)
        self._bendable = self._sizes[owners] == 1
        self._cuts = np.cumsum([len(self._sizes), len(owners) * OBLIQUE, len(owners)])

    def start(self) -> Array:
        """The warp that suits a linear fit. The oblique axes are that fit's slope, and where it misses most."""
        u, design = self._u, np.column_stack([np.ones(len(self._u)), self._u])
        solver = np.linalg.solve(design.T @ design + 0.1 * np.eye(design.shape[1]), design.T)

        def misfit(curvature: float) -> float:
            t, _, stretch, _ = self._warped(curvature)
            prior = (curvature / _SINGLES[1, -1]) ** 2
            return (len(t) * np.log(np.sum((t - design @ (solver @ t)) ** 2) + _TINY) + prior) / 2 + stretch

        curvature = min(_SINGLES[0, -1] + np.arange(-20.0, 21), key=misfit)
        t = self._warped(curvature)[0]
        slope = solver[1:] @ t / np.sqrt(t.var() + _TINY)
        sizes, directions = np.linalg.eigh((u.T * (t - design @ (solver @ t))) @ u)
        axes = 0.15 * slope / (np.linalg.norm(slope) or 1), 0.05 * directions[:, np.abs(sizes).argmax()]
        scales = 0.05 + 0.2 * np.sqrt(np.bincount(self._owners, slope**2))
        return np.hstack([np.log(scales), np.ravel(axes, "F"), 0 * slope, _SINGLES[0, :-1], curvature])

    def parameters(self, vector: Array) -> Parameters:
        logs, oblique, bends, singles = np.split(vector, self._cuts)
        axes = np.hstack([np.diag(np.exp(logs[self._owners])), oblique.reshape(-1, OBLIQUE)])
        *others, nugget = np.exp(singles[:-1]).tolist()
        return Parameters(Kernel(bends * self._bendable, axes, *others), Warp(float(singles[-1]) or 1e-9), nugget)

    def _prior(self, vector: Array) -> tuple[float, Array]:
        logs, oblique, bends, singles = np.split(vector, self._cuts)
        oblique, level = oblique.reshape(-1, OBLIQUE), (logs.mean() - _LEVEL) / _LEVEL_DEVIATION
        spread, apart = (logs - logs.mean()) / _SCALE_DEVIATION, (singles - _SINGLES[0]) / _SINGLES[1]
        squares = np.bincount(self._owners, (oblique**2).sum(axis=1)) + _ENTRY_FREEDOM * _ENTRY_SCALE**2
        powers = _ENTRY_FREEDOM + OBLIQUE * self._sizes
        cost = (
            level**2 + spread @ spread + powers @ np.log(squares) + bends @ bends / _BEND_DEVIATION**2 + apart @ apart
        )
        slopes = [
            spread / _SCALE_DEVIATION + level / _LEVEL_DEVIATION / len(logs),
            (oblique * (powers / squares)[self._owners, None]).ravel(),
            bends / _BEND_DEVIATION**2,
            apart / _SINGLES[1],
        ]
        return cost / 2, np.concatenate(slopes)

    def _warped(self, curvature: float) -> tuple[Array, Array, float, float]:
        """The centred t and −Σ log(∂t/∂y), each with its derivative by the curvature."""
        y, inner, growth = self._y, self._inner, np.expm1(curvature)
        t = np.log1p(growth * y) / curvature
        rates = ((growth + 1) * y / (1 + growth * y) - t) / curvature
        stretch = np.log((1 + growth * inner) * curvature / growth).sum()
        rate = ((growth + 1) * inner / (1 + growth * inner) + 1 / curvature - (growth + 1) / growth).sum()
        return t - t.mean(), rates - rates.mean(), stretch, rate

    def cost(self, vector: Array) -> tuple[float, Array]:
        """With its gradient. Large products are SciPy's, as the search is: two BLAS would fight for the cores."""
        from scipy.linalg.blas import dgemm
        from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

        (kernel, warp, nugget), u, count = self.parameters(vector), self._u, len(self._u)
        s, gains = mapped = kernel.mapped(u)
        terms, products = Terms(squares := dgemm(1, *paired(s, s)).T, kernel.rate), np.outer(gains, gains)
        terms.smooth.flat[:: count + 1] = terms.rough.flat[:: count + 1] = 1 + JITTER
        shape = terms.smooth + kernel.share * terms.rough
        matrix = shape * products + 1
        matrix.flat[:: count + 1] += nugget
        factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            return 1e10, 0 * vector
        t, t_rates, stretch, stretch_rate = self._warped(warp.curvature)
        multipliers = dpotrs(factor, t, lower=True)[0]
        variance = t @ multipliers / count + _TINY
        cost = count / 2 * np.log(variance) + np.log(factor.diagonal()).sum() + stretch

        # Twice the derivative by each entry of K.
        lower = dpotri(factor, lower=True, overwrite_c=True)[0]
        weights = lower + lower.T - np.outer(multipliers, multipliers / variance)
        weights.flat[:: count + 1] -= lower.diagonal()
        by_gains, by_nugget = np.einsum("ij,ij,j->i", weights, shape, gains), nugget * weights.trace() / 2
        weights *= products
        rough = weights * terms.rough_slope() * kernel.share
        pulls = rough + weights * terms.smooth_slope()
        by_s = 2 * (pulls.sum(axis=1)[:, None] * s - dgemm(1, pulls.T, s))
        by_z = kernel.by_z(mapped, by_s, by_gains)
        by_axes, features = kernel.bent(u).T @ by_z, u.shape[1]
        slopes = [
            np.bincount(self._owners, (by_axes * kernel.axes).diagonal()),
            by_axes[:, features:].ravel(),
            (by_z @ kernel.axes.T * bow(u)).sum(axis=0) * self._bendable,
            [
                # Stretching z is the same as stretching s and the sphere's curvature.
                (by_axes * kernel.axes).sum() - (by_s * s).sum(),
                kernel.share * np.einsum("ij,ij", weights, terms.rough) / 2,
                np.einsum("ij,ij", rough, squares),
                by_nugget,
                multipliers @ t_rates / variance + stretch_rate,
            ],
        ]
        prior, prior_slopes = self._prior(vector)
        return cost + prior, np.hstack(slopes, dtype=np.float64) + prior_slopes

    def minimised(self, start: Array, steps: int) -> Array:
        from scipy.optimize import minimize

        counts = np.diff(self._cuts, prepend=0)
        # The search goes in units of a typical step.
        units = np.append(np.repeat([1, 0.05, 0.1], counts), _SINGLES[2])
        bounds = np.hstack([np.repeat([[-8, -20, -2], [3, 20, 2]], counts, axis=1), _SINGLES[3:]]) / units

        def scaled(position: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(position * units)
            return cost, gradient * units

        options = {"maxiter": steps, "maxcor": 30}
        return units * minimize(scaled, start / units, jac=True, method="L-BFGS-B", bounds=bounds.T, options=options).x
