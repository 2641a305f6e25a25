"""A Gaussian process on scattered runs, with each output's scale and noise at their most likely values.

With K the kernel at the runs, the values are y ~ N(centre, σ²·(K + η²·I)), where η is the *nugget*. For each η on a
ladder, the likeliest σ² is (y − centre)ᵀ·(K + η²·I)⁻¹·(y − centre)/N, and the likeliest η is taken. The coefficients'
posterior mean is diag(λ)·Φ·(K + η²·I)⁻¹·(y − centre).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlski_plugin.methods.tuned.constants.kernel import FEWEST_TERMS, KEPT_INTERACTIONS, RELATIVE_NUGGETS, TERMS_PER_RUN
from mlski_plugin.methods.tuned.constants.noise import MOST_NOISE_WHILE_TUNING, NOISE_EVIDENCE
from mlski_plugin.methods.tuned.process.kernel import Kernel
from mlski_plugin.support.arrays import Array, Index, MultiIndices


def _decompose(matrix: Array, variances: Array) -> tuple[Array, Array, Array]:
    """V, s and U with matrix = V·diag(s)·Uᵀ, where U is square.

    All by NumPy: SciPy brings a BLAS of its own, whose threads would fight with NumPy's for the cores.
    """
    terms, runs = matrix.shape
    if terms > runs and variances[runs] > 1e-11:
        # Three times as quick, but it squares the condition number.
        squares, right = np.linalg.eigh(matrix.T @ matrix)
        if squares[0] > 1e-11 * squares[-1]:
            return matrix @ (right / np.sqrt(squares)), np.sqrt(squares), right
    orthogonal, triangle = np.linalg.qr(np.pad(matrix, ((0, max(runs - terms, 0)), (0, 0))))
    try:
        left, singular, right = np.linalg.svd(triangle)
    except np.linalg.LinAlgError:  # Divide and conquer very rarely fails to converge.
        from scipy.linalg import svd

        left, singular, right = svd(triangle, lapack_driver="gesvd")
    return orthogonal[:terms] @ left, singular, right.T


@dataclass(frozen=True)
class Solution:
    """Some outputs under one kernel. Each array has a column for each."""

    centre: Array
    #: The centred values, along the right singular vectors.
    projected: Array
    #: The position in the ladder of nuggets, where 0 means no noise.
    rung: Index
    nugget: Array
    #: σ: the values' covariance is σ²·(K + nugget²).
    scale: Array
    #: −log of the likelihood, up to a constant.
    misfit: Array

    @property
    def noise(self) -> Array:
        return (self.rung > 0) * self.scale * self.nugget


class Posterior:
    """With A = diag(√λ)·Φ = V·diag(s)·Uᵀ at the runs, K = AᵀA = U·diag(s²)·Uᵀ. So any nugget costs O(N).

    Working on A, and not on K, keeps all sixteen digits where a Cholesky factor of K would keep eight.
    """

    def __init__(self, kernel: Kernel, x: Array, terms: tuple[MultiIndices, Array] | None = None) -> None:
        self.kernel, self.x = kernel, x
        count = max(TERMS_PER_RUN * x.shape[1], FEWEST_TERMS, 4 * len(x))
        self.indices, self.variances = terms or kernel.largest(count)
        #: Whether these are all the terms that there are.
        self.exhausted = len(self.indices) < count
        if terms is None and not self.exhausted:
            # The terms that are cut off are counted in with the last that are not.
            self.variances = (
                self.variances + (np.arange(len(self.indices)) >= x.shape[1]) * self.variances[2 * count // 3 :].mean()
            )
        self.roots = np.sqrt(self.variances)
        features = kernel.features(self.indices, x)
        #: Each run's share in a mean over the inputs' distribution: the Christoffel function of the leading terms.
        self.weights = 1 / (features[: max(x.shape[1] // 2, 1)] ** 2).sum(axis=0)
        self.weights /= self.weights.sum()
        features *= self.roots[:, None]
        self.left, self.singular, self.right = _decompose(features, self.variances)
        self.nuggets = RELATIVE_NUGGETS * self.singular.max()

    def interpolating(self, nugget: float) -> Posterior:
        """With the nugget shared out among the trailing terms, as detail that the runs do not resolve.

        It predicts much the same, but passes through the runs, and counts that detail as its own error.
        """
        variances, runs = self.variances.copy(), self.x.shape[1]
        if len(variances) < 2 * runs:
            return self
        variances[runs:] += nugget**2 / (len(variances) - runs)
        return Posterior(self.kernel, self.x, (self.indices, variances))

    def solve(self, values: Array, cautious: bool = False, clean: bool = False) -> Solution:
        """For ``(N, Q)`` values. If ``cautious``, noise may not explain all of them.

        If ``clean``, it takes as much evidence as two runs give that disagree at one point.
        """
        centre = values[0] + self.weights @ (values - values[0])
        projected, count = self.right.T @ (values - centre), len(values)
        size = np.abs(projected).max(axis=0).clip(min=1e-300)
        spectra = self.singular**2 + self.nuggets[:, None] ** 2
        squares = ((1 / spectra) @ (projected / size) ** 2 / count).clip(min=1e-300)
        misfit = count * (np.log(squares) / 2 + np.log(size)) + np.log(spectra).sum(axis=1)[:, None] / 2
        misfit[1:] += NOISE_EVIDENCE + clean * count
        if cautious:
            misfit[1:][self.nuggets[1:] > MOST_NOISE_WHILE_TUNING * np.sqrt(self.variances[1:].sum())] = np.inf
        rung, each = misfit.argmin(axis=0), np.arange(len(size))
        varies = projected.any(axis=0)
        rung *= varies
        return Solution(
            centre,
            projected,
            rung,
            self.nuggets[rung],
            varies * size * np.sqrt(squares[rung, each]),
            misfit[rung, each],
        )

    def _spectra(self, nugget: Array) -> Array:
        return self.singular[:, None] ** 2 + nugget**2

    def loadings(self, solution: Solution) -> Array:
        """The posterior mean of the coefficients is diag(√λ)·V·loadings."""
        return self.singular[:, None] * solution.projected / self._spectra(solution.nugget)

    def coefficients(self, solution: Solution) -> Array:
        return self.roots[:, None] * (self.left @ self.loadings(solution))

    @cached_property
    def _left_squares(self) -> Array:
        return self.left**2

    def determined(self, nugget: Array) -> Array:
        """The share of each coefficient's prior variance that the runs remove, ``(terms, Q)``."""
        return self._left_squares @ (self.singular[:, None] ** 2 / self._spectra(nugget))

    def improved(self, solution: Solution) -> Kernel:
        """The kernel after one step towards a higher likelihood. Outputs count as one between them."""
        excess = (self.left @ (self.loadings(solution) / solution.scale.clip(min=1e-300))) ** 2
        weight = len(solution.scale) ** -0.5
        determined = self.determined(solution.nugget)
        prior = self.kernel.prior.updated(
            self.kernel.degrees(self.indices), weight * determined.sum(axis=1), weight * excess.sum(axis=1)
        )
        sizes = self.variances * excess.sum(axis=1) * (determined[:, 0] > 0.5) * ((self.indices > 0).sum(axis=1) > 1)
        strongest = np.argsort(-sizes, kind="stable")[:KEPT_INTERACTIONS]
        proven = self.indices[strongest[sizes[strongest] > 0]].tolist()
        return replace(self.kernel, prior=prior, kept=proven)

    def cost(self, solution: Solution) -> float:
        """What `improved` lowers."""
        return float(solution.misfit.sum() * len(solution.scale) ** -0.5 + self.kernel.prior.penalty)

    def leave_one_out(self, solution: Solution) -> tuple[Array, Array]:
        """Each value minus its prediction from the other runs, and that over its standard deviation at σ = 1."""
        inverse = 1 / self._spectra(solution.nugget)
        multipliers, diagonal = self.right @ (inverse * solution.projected), self.right**2 @ inverse
        return multipliers / diagonal, multipliers / np.sqrt(diagonal)

    def unexplained(self, vectors: Array, nugget: float) -> Array:
        """C·vectors, where diag(√λ)·C·Cᵀ·diag(√λ) is the posterior covariance of the coefficients at σ = 1."""
        along = self.left.T @ vectors
        across = vectors - self.left @ along
        # Twice, because what remains may be 1e-14 of what was there.
        return across + self.left @ (nugget / np.hypot(self.singular, nugget)[:, None] * along - self.left.T @ across)
