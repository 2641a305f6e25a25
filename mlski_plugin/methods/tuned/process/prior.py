"""The kernel k(x, y) = Σₖ λₖ·Φₖ(x)·Φₖ(y), over products Φₖ = Πⱼ φ[kⱼ] of orthonormal polynomials.

λₖ is the prior variance of Φₖ's coefficient. Its logarithm is linear in the parameters θ:

    log λₖ = Σⱼ fⱼ(kⱼ) + (Σ pairs[i, j] over the raised inputs)/(r − 1) + terms in r and in the multinomial of k,

where r is the number of inputs with kⱼ > 0. With fⱼ(n) = log γⱼ + (n − 1)·log ρⱼ alone, this is a tensor-product
kernel, and for normal inputs Mehler's form of the Gaussian kernel. The other terms learn which inputs
interact, and they matter most for models that are sums of a few products.
"""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from mlski_plugin.grids.index_sets import nonzero
from mlski_plugin.methods.tuned.bases.polynomials import MOST
from mlski_plugin.methods.tuned.constants.kernel import (
    JOINT_DEVIATIONS,
    LARGEST_MULTINOMIAL,
    LEAST_DECAY,
    MOST_PAIRED_INPUTS,
    PAIR_DEVIATION,
    PARAMETER_FREEDOM,
)
from mlski_plugin.methods.tuned.constants.tuning import STEP_DAMPING
from mlski_plugin.support.arrays import Array, Index, MultiIndices

_DEGREES = np.arange(MOST)
#: Past this degree fⱼ must fall. Up to it each degree has a parameter, so it is part of the checkpoint's format.
_FREE = 8
#: The terms of fⱼ(n): its level, geometric and algebraic decay, parity, a correction for each low degree, and
#: changes of slope at high ones. With each come the mean and the standard deviation of the part that all inputs
#: share, and the standard deviation of each input's own part. They were chosen on the league of benchmarks/league.py.
_TERMS = [
    (_DEGREES > 0, -1.5, 3.0, 3.0),
    (np.maximum(_DEGREES - 1, 0), -1.0, 2.0, 1.0),
    (np.log(np.maximum(_DEGREES, 1)), -1.0, 3.0, 1.0),
    ((_DEGREES > 0) & (_DEGREES % 2 == 0), 0.0, 0.5, 1.0),
    *((n == _DEGREES, 0.0, 0.5, 1.0) for n in range(1, _FREE + 1)),
    *((np.maximum(_DEGREES - n, 0) / n**0.5, 0.0, 0.5, 1.0) for n in (8, 14, 24, 40, 70)),
]
_SHAPES = np.array([term for term, *_ in _TERMS], dtype=float).T
#: Variances are kept within e^±this of the largest, which is past the reach of floats.
_RANGE = 90.0


@cache
def _log_factorials(count: int) -> Array:
    return np.append(0, np.cumsum(np.log(np.arange(1, count))))


def _log_multinomial(indices: MultiIndices) -> Array:
    """log(|k|!/Πkⱼ!), by which a function of one linear combination of the inputs favours mixed terms."""
    (rows, axes), factorial = nonzero(indices), _log_factorials(2048)
    own = np.bincount(rows, factorial[indices[rows, axes]], len(indices))
    return factorial[indices.sum(axis=1).clip(max=2047)] - own


def _joint_terms(raised: Any, multinomial: Array) -> Array:
    return np.array([raised > 1, raised > 2, np.maximum(raised - 3.0, 0), np.minimum(multinomial, LARGEST_MULTINOMIAL)])


class Prior:
    """θ is the shared terms, each input's terms, and the joint terms. ``pairs`` is symmetric."""

    def __init__(self, dimension: int, theta: Array | None = None, pairs: Array | None = None) -> None:
        self.dimension = dimension
        _, means, shared, own = zip(*_TERMS)
        self._mean = np.concatenate([means, np.zeros(dimension * len(own) + len(JOINT_DEVIATIONS))])
        self._mean[0] -= np.log(dimension)
        self._deviation = np.concatenate([shared, np.tile(own, dimension), JOINT_DEVIATIONS])
        self.theta = self._mean if theta is None else theta
        #: Rows (i, j, value), with i < j.
        self.pairs = np.empty((0, 3)) if pairs is None else pairs.reshape(-1, 3)

    def with_weights(self, logs: Array) -> Prior:
        """With these added to each input's log γ."""
        theta = self.theta.copy()
        theta[len(_TERMS) : -len(JOINT_DEVIATIONS) : len(_TERMS)] += logs
        return Prior(self.dimension, theta, self.pairs)

    @property
    def penalty(self) -> float:
        """−log of the parameters' own prior density, up to a constant. Each follows Student's t."""
        units = np.append((self.theta - self._mean) / self._deviation, self.pairs[:, 2] / PAIR_DEVIATION)
        return float((PARAMETER_FREEDOM + 1) / 2 * np.log1p(units**2 / PARAMETER_FREEDOM).sum())

    @cached_property
    def decay(self) -> Array:
        """fⱼ(n), ``(d, MOST)``."""
        terms = self.theta[: -len(JOINT_DEVIATIONS)].reshape(-1, len(_TERMS))
        lifted = (terms[0] + terms[1:]) @ _SHAPES.T + LEAST_DECAY * _DEGREES
        for first in (_FREE - 1, _FREE):
            lifted[:, first::2] = np.minimum.accumulate(lifted[:, first::2], axis=1)
        return lifted - LEAST_DECAY * _DEGREES

    def _pair_matrix(self, inputs: Index) -> Array:
        """The pairs' terms among some inputs."""
        place = np.full(self.dimension, len(inputs))
        place[inputs] = np.arange(len(inputs))
        matrix = np.zeros((len(inputs) + 1,) * 2)
        first, second = place[self.pairs[:, :2].astype(np.intp).T]
        matrix[first, second] = matrix[second, first] = self.pairs[:, 2]
        return matrix[:-1, :-1]

    @cached_property
    def _by_strength(self) -> Index:
        return np.argsort(-self.decay[:, 1:12].max(axis=1), kind="stable")

    def largest(self, count: int, limits: Index) -> MultiIndices:
        """About the ``count`` multi-indices of largest variance below ``limits``, zero first.

        It is a beam search, one input at a time. Degrees 1 and 2 of every input are always among them.
        """
        order, factorial, joint = self._by_strength, _log_factorials(2048), self.theta[-len(JOINT_DEVIATIONS) :]
        # The search goes by an envelope that falls with the degree, so that it reaches a peak at a high one.
        envelope = np.maximum.accumulate(self.decay[:, :0:-1], axis=1)[:, ::-1] - 0.02 * _DEGREES[1:]
        paired = np.unique(self.pairs[:, :2]).astype(np.intp)
        matrix = self._pair_matrix(paired)
        indices, rank = np.zeros((1, self.dimension), dtype=np.uint8), np.full(1, np.inf)
        # For each row: Σ envelope, Σ pairs, Σ log kⱼ!, Σ kⱼ, and r.
        sums = np.zeros((5, 1))
        for axis in order:
            degrees, floor = _DEGREES[1 : limits[axis]], rank.min() if len(rank) >= count else -np.inf
            if not len(degrees):
                continue
            own, pairs, logs, total, raised = sums
            if axis in paired:
                pairs = pairs + (indices[:, paired] > 0) @ matrix[np.searchsorted(paired, axis)]
            fixed = own + pairs / np.maximum(raised, 1) + joint[:3] @ _joint_terms(raised + 1, own)[:3]

            # Only rows and degrees that stand a chance are paired up.
            leeway = max(joint[3], 0) * LARGEST_MULTINOMIAL * (raised > 0)
            rows = np.flatnonzero((fixed + envelope[axis, 0] + leeway > floor) | (raised == 0))
            best = rows[np.argsort(-fixed[rows], kind="stable")]
            depth = np.minimum(np.maximum(4 * count // np.arange(1, len(best) + 1), 1), len(degrees))
            rows, n = np.repeat(best, depth), 1 + np.arange(depth.sum()) - np.repeat(np.cumsum(depth) - depth, depth)
            multinomial = factorial[(total[rows] + n).astype(np.intp).clip(max=2047)] - factorial[n] - logs[rows]
            new = fixed[rows] + envelope[axis, n - 1] + joint[3] * np.minimum(multinomial, LARGEST_MULTINOMIAL)
            new[(raised[rows] == 0) & (n <= 2)] = 1e9
            rows, n, new = (each[new > floor] for each in (rows, n, new))
            rank = np.append(rank, new)
            kept = np.sort(np.argpartition(-rank, count - 1)[:count]) if len(rank) > count else np.arange(len(rank))
            old, chosen = kept[kept < len(indices)], kept[kept >= len(indices)] - len(indices)
            rows, n, rank = rows[chosen], n[chosen], rank[kept]
            added = indices[rows]
            added[:, axis] = n
            grown = [
                own[rows] + envelope[axis, n - 1],
                pairs[rows],
                logs[rows] + factorial[n],
                total[rows] + n,
                raised[rows] + 1,
            ]
            indices, sums = np.vstack([indices[old], added]), np.hstack([sums[:, old], grown])
        return indices

    def variances(self, indices: MultiIndices) -> Array:
        """λₖ/λ₀, for multi-indices from zero on. λ₀ is 20 times the largest other, so the mean is all but free."""
        rows, axes = nonzero(indices)
        paired = np.unique(self.pairs[:, :2]).astype(np.intp)
        active, raised = (indices[:, paired] > 0).astype(float), np.bincount(rows, minlength=len(indices))
        log = np.bincount(rows, self.decay[axes, indices[rows, axes]], len(indices))
        log = log + (active @ self._pair_matrix(paired) * active).sum(axis=1) / 2 / np.maximum(raised - 1, 1)
        log += self.theta[-len(JOINT_DEVIATIONS) :] @ _joint_terms(raised, _log_multinomial(indices))
        log[0] = log[1:].max(initial=-_RANGE) + 3
        return np.exp((log - log[0]).clip(min=-_RANGE))

    def _regressors(self, indices: MultiIndices, strongest: Index) -> Any:
        """The sparse matrix that maps θ, the pairs among ``strongest``, and a free scale to log λ."""
        from scipy import sparse

        rows, axes = nonzero(indices)
        degrees, count, width = indices[rows, axes], len(indices), len(_TERMS)
        entry, term = nonzero(_SHAPES[degrees])
        values, at = _SHAPES[degrees[entry], term], rows[entry]
        raised = np.bincount(rows, minlength=count)
        joint = _joint_terms(raised, _log_multinomial(indices))
        joint_term, joint_row = nonzero(joint)
        first, second = np.triu_indices(len(strongest), 1)
        active = indices[:, strongest] > 0
        pair_row, pair = nonzero(active[:, first] & active[:, second])
        size = len(self.theta)
        parts = [
            (values, at, term),
            (values, at, term + width * (1 + axes[entry])),
            (joint[joint_term, joint_row], joint_row, size - len(JOINT_DEVIATIONS) + joint_term),
            (1 / (raised[pair_row] - 1), pair_row, size + pair),
            (np.ones(count), np.arange(count), np.full(count, size + len(first))),
        ]
        data, row, column = map(np.concatenate, zip(*parts))
        return sparse.csr_matrix((data, (row, column)), shape=(count, size + len(first) + 1))

    def updated(self, indices: MultiIndices, determined: Array, excess: Array) -> Prior:
        """One step towards the most likely parameters, after MacKay (1992), doi:10.1162/neco.1992.4.3.415.

        With gₖ ∈ [0, 1] the share of coefficient k that the runs determine, and eₖ its posterior mean squared over
        λₖ, the gradient of the log-likelihood in log λₖ is (eₖ − gₖ)/2. The step δ to log λ minimises
        Σ gₖ·δₖ + eₖ·exp(−δₖ), which has that gradient and is convex, plus the parameters' own prior.
        """
        strongest = np.sort(self._by_strength[:MOST_PAIRED_INPUTS])
        first, second = np.triu_indices(len(strongest), 1)
        start = np.concatenate([self.theta, self._pair_matrix(strongest)[first, second], [0]])
        mean = np.append(self._mean, np.zeros(len(first) + 1))
        deviation = np.concatenate([self._deviation, np.full(len(first), PAIR_DEVIATION), [10]])
        # The normal prior that touches Student's here, doubled as the objective is.
        precision = 2 * (PARAMETER_FREEDOM + 1) / (PARAMETER_FREEDOM * deviation**2 + (start - mean) ** 2)
        seen = (determined > 1e-5) & indices.any(axis=1)
        matrix, g, e = self._regressors(indices[seen], strongest), determined[seen], excess[seen]
        # A parameter that the runs hardly bear on returns to its mean.
        used = np.flatnonzero(matrix.multiply(matrix).T @ (g + e) > 0.01 * precision)
        matrix, offset, precision = matrix[:, used].toarray(), (start - mean)[used], precision[used]

        def objective(step: Array) -> float:
            change = (matrix @ step).clip(-200, 200)
            misfit = g @ change + (e + STEP_DAMPING * g) @ np.exp(-change) + STEP_DAMPING * g @ np.exp(change)
            return misfit + precision @ (offset + step) ** 2 / 2

        step = np.zeros(len(used))
        for _ in range(3):
            change = matrix @ step
            down, up = (e + STEP_DAMPING * g) * np.exp(-change), STEP_DAMPING * g * np.exp(change)
            weighted = matrix * np.sqrt(down + up)[:, None]
            hessian = weighted.T @ weighted + np.diag(precision)
            newton = np.linalg.solve(hessian, (g - down + up) @ matrix + precision * (offset + step))
            now = objective(step)
            trials = (step - newton / 2**halvings for halvings in range(10))
            step = next((trial for trial in trials if objective(trial) <= now), step)
        result = mean.copy()
        result[used] += offset + step
        pairs = np.column_stack([strongest[first], strongest[second], result[len(self.theta) : -1]])
        return Prior(self.dimension, result[: len(self.theta)], pairs[pairs[:, 2] != 0])
