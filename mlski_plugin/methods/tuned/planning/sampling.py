"""Scattered points, drawn where a set of polynomials is large, and then picked for what they would teach."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.methods.tuned.bases.polynomials import Polynomials
from mlski_plugin.methods.tuned.blend.contest import Contest
from mlski_plugin.methods.tuned.process.posterior import Posterior
from mlski_plugin.support.arrays import Array, Index, MultiIndices


def draw(bases: Sequence[Polynomials], degrees: Index | MultiIndices, chances: Array, reach: float) -> Array:
    """For each multi-index k, the standard point at these ``(d, M)`` quantiles of the density Φₖ² within the reach.

    Mixed over k, that is the best density for least squares (Cohen and Migliorati, arXiv:1608.00512).
    """
    points = np.empty(chances.shape)
    for basis, wanted, chance, row in zip(bases, degrees.T, chances, points):
        inside = basis.within(reach)
        for degree in np.unique(wanted).tolist():
            mass, at = np.cumsum(basis.samples(degree + 1)[-1, inside] ** 2), wanted == degree
            row[at] = basis.spread(inside, mass / mass[-1], chance[at])
    return points


def wide_points(
    bases: Sequence[Polynomials], ranks: Index, count: int, reach: float, random: np.random.Generator
) -> Array:
    """A Latin hypercube. In a few points each input follows φ₃², which reaches its ends, 3σ, and its rare atoms."""
    wide = min(max(2 * count // len(bases), 4), count // 4)
    degrees = np.repeat([3, 0], [wide, count - wide])
    strata = np.append(np.arange(wide), np.arange(count - wide)) + random.uniform(0.2, 0.8, (len(bases), count))
    order = random.permuted(np.tile(np.arange(count), (len(bases), 1)), axis=1)
    chances = np.take_along_axis(strata / np.where(degrees, wide, count - wide), order, axis=1)
    return draw(bases, degrees[order[ranks]].T, chances[ranks], reach)


def most_informative(covariance: Array, noise: float, weights: Array, count: int, first: Sequence[int] = ()) -> Index:
    """Greedily, the candidates that most lower the posterior variance, summed over all candidates with these weights.

    With G the posterior covariance and H(x, y) = Σ G(x, t)·weight(t)·G(t, y), running x lowers that sum by
    H(x, x)/(G(x, x) + noise). Each pick changes G by −u·uᵀ, and H by −u·wᵀ − w·uᵀ. The ``first`` picks are given.
    """
    weighted = covariance * np.sqrt(weights)[:, None]
    overlap, covariance = weighted.T @ weighted, covariance + noise * np.eye(len(weights))
    variance, gain = covariance.diagonal().copy(), overlap.diagonal().copy()
    (u, w), chosen = np.zeros((2, count, len(gain))), list[int]()
    for step in range(min(count, len(gain))):
        # A candidate whose variance is used up has only rounding left in its gain.
        useful = variance > 1e-10 * np.abs(covariance.diagonal())
        merit = np.divide(gain, variance.clip(min=1e-300), out=np.full_like(gain, -1e300), where=useful)
        merit[chosen] = -np.inf
        chosen.append(best := first[step] if step < len(first) else int(merit.argmax()))
        if merit[best] > 0:
            root = np.sqrt(variance[best])
            u[step] = (covariance[best] - u[:step, best] @ u[:step]) / root
            shared = overlap[best] - u[:step, best] @ w[:step] - w[:step, best] @ u[:step]
            w[step] = shared / root - merit[best] * u[step] / 2
            variance -= u[step] ** 2
            gain -= 2 * u[step] * w[step]
    return np.array(chosen, dtype=np.intp)


def pick(
    posterior: Posterior, nugget: float, candidates: Array, chances: Array, count: int, contest: Contest | None
) -> Index:
    """The best candidates for the tuned fit and then, as far as it wins a ``contest``, for kriging.

    They were drawn from the density Σ chances[k]·Φₖ², and themselves serve as the rule for the integral over the
    inputs, which so keeps within the reach.
    """
    features, chosen = posterior.kernel.features(posterior.indices, candidates), np.empty(0, dtype=np.intp)
    weights = 1 / (chances @ features**2)
    if own := count - (round(count * contest.shares[1]) if contest else 0):
        factor = posterior.unexplained(posterior.roots[:, None] * features, nugget)
        factor /= (size := max(np.abs(factor).max(), 1e-300))
        chosen = most_informative(factor.T @ factor, (nugget / size) ** 2, weights, own)
    if contest and own < count:
        covariance, noise, local = contest.candidate.doubts(contest.features(candidates))
        chosen = most_informative(covariance, noise, weights * local, count, chosen.tolist())
    return chosen
