"""One Gaussian process on some runs, whose values y lie between 0 and 1.

A run on a plateau says only that the unclipped model lies beyond that level. So the process learns the smooth function
underneath: such a run takes the likeliest value on its side, and counts in the tuning only if that is the level itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.methods.kriging.kernel import JITTER, Kernel, paired
from mlski_plugin.methods.kriging.likelihood import Likelihood, Parameters
from mlski_plugin.methods.kriging.warp import Warp
from mlski_plugin.support.arrays import Array, Index

#: The steps of the search. More make the runs likelier, and the fit between them no better.
_STEPS = 45
#: At most this many runs tune the kernel, since each step's time grows as their cube.
MOST_TUNING_RUNS = 400
#: How often the runs on a plateau are sorted anew.
_PLATEAU_ROUNDS = 3
#: How many runs tell the roughness at a point, and the least share of the average that it is taken to have.
_NEIGHBOURS, _LEAST_SHARE = 3, 0.1


@dataclass(frozen=True, eq=False)
class Process:
    """t(u) = centre + Σᵢ multiplierᵢ·k(u, runᵢ). It is part of the file format."""

    kernel: Kernel
    warp: Warp
    #: The features of the runs.
    runs: Array
    multipliers: Array
    centre: float

    def warped(self, u: Array) -> Array:
        return self.centre + self.kernel.sums(u, self.runs, self.multipliers[:, None])[:, 0]

    def values(self, u: Array) -> Array:
        return self.warp.backward(self.warped(u))

    def gradients(self, u: Array) -> Array:
        """By the features, ``(d, M)``."""
        return self.kernel.gradients(u, self.runs, self.multipliers) * self.warp.slope(self.warped(u))


class Conditioned:
    """``sides`` is −1 for a run on a lower plateau, 1 on an upper one, and otherwise 0."""

    def __init__(self, parameters: Parameters, u: Array, y: Array, sides: Array) -> None:
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        kernel, warp, self.nugget = self.parameters = parameters
        t = warp.forward(y)
        matrix = kernel.between(u, u)
        self._factor = cholesky(matrix + np.diag(self.nugget + JITTER * (matrix.diagonal() - 1)), lower=True)
        centre, beyond = float(t.mean()), np.zeros(len(t))
        if (clipped := sides != 0).any():
            whitened = solve_triangular(
                self._factor, np.column_stack([centre - t, np.diag(sides)[:, clipped]]), lower=True
            )
            beyond[clipped] = nnls(whitened[:, 1:], whitened[:, 0], maxiter=30 * len(t))[0]
        #: The warped values, and which of them bear on the fit.
        self.targets, self.binding = t + sides * beyond, beyond == 0
        self.process = Process(kernel, warp, u, self.solve(self.targets - centre), centre)

    def solve(self, values: Array) -> Array:
        from scipy.linalg import cho_solve

        return cho_solve((self._factor, True), values)

    @cached_property
    def _precisions(self) -> Array:
        return self.solve(np.eye(len(self.targets))).diagonal()

    def leave_one_out(self) -> Array:
        """Each warped value minus its prediction from the others."""
        return self.process.multipliers / self._precisions

    def covariance(self, u: Array) -> Array:
        """Of the warped values at some points, given the runs, up to a factor."""
        kernel = self.process.kernel
        with_runs = kernel.between(self.process.runs, u)
        return kernel.between(u, u) - with_runs.T @ self.solve(with_runs)

    def roughness(self, u: Array) -> Array:
        """How much more than elsewhere the runs nearest to each point surprise the process, as a variance."""
        kernel, surprises = self.process.kernel, self.process.multipliers**2 / self._precisions
        squares = np.matmul(*paired(kernel.mapped(u).s, kernel.mapped(self.process.runs).s))
        nearest = np.argpartition(squares, _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
        return surprises[nearest].mean(axis=1) / (surprises.mean() or 1) + _LEAST_SHARE

    @property
    def noise(self) -> float:
        """Its standard deviation in the warped values."""
        squares = (self.targets - self.process.centre) @ self.process.multipliers
        return float(np.sqrt(self.nugget * abs(squares) / self.binding.sum()))


def learned(u: Array, owners: Index, y: Array, sides: Array) -> Conditioned:
    rows, vector = np.random.default_rng(0).permutation(len(y)), None
    binding = sides == 0
    for _ in range(_PLATEAU_ROUNDS if sides.any() else 1):
        some = rows[binding[rows]][:MOST_TUNING_RUNS]
        likelihood = Likelihood(u[some], owners, y[some])
        vector = likelihood.minimised(likelihood.start() if vector is None else vector, _STEPS)
        conditioned = Conditioned(likelihood.parameters(vector), u, y, sides)
        binding = conditioned.binding
    return conditioned
