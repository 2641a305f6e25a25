"""Where the draws contradict what was assumed of their dependence.

Two things are independent if no function of one is correlated with a function of the other. The test takes the first
three Legendre polynomials of their ranks. N times the sum of the squared correlations is then χ²-distributed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mlski_plugin.inputs.draws.regression import Factor
from mlski_plugin.support.arrays import Array

#: The draws that are tested. These suffice to show any dependence that is reported.
ROWS = 5000
#: A dependence is reported if chance would show it in under this share of tables, and the sum is over the second.
_SIGNIFICANCE, _STRENGTH = 1e-3, 0.01
_LISTED = 4


def _features(x: Array) -> Array:
    """``(3, N)``, orthonormal if no values are equal."""
    from scipy.stats import rankdata

    ranks = (2 * rankdata(x) - 1) / len(x) - 1
    found = np.polynomial.legendre.legvander(ranks, 3).T[1:] * np.sqrt([[3], [5], [7]])
    return found - found.mean(axis=1, keepdims=True)


def _strength(first: Array, second: Array, tests: int) -> float:
    """The sum of the squared correlations, or 0 if it is not worth a warning."""
    from scipy.special import chdtrc

    count, freedom = first.shape[1], len(first) * len(second)
    total = float(((first @ second.T / count) ** 2).sum())
    clear = total - freedom / count > _STRENGTH and chdtrc(freedom, count * total) < _SIGNIFICANCE / tests
    return total if clear else 0.0


def _worst(strengths: dict[tuple[object, object], float]) -> str:
    pairs = sorted((pair for pair in strengths if strengths[pair]), key=lambda pair: -strengths[pair])
    listed = "; ".join(f"{first!r} and {second!r}" for first, second in pairs[:_LISTED])
    return listed + f"; and {len(pairs) - _LISTED} more pairs" * (len(pairs) > _LISTED)


def contradictions(scores: dict[str | int, Array], factors: dict[str | int, Factor]) -> Iterator[str]:
    """Sentences, from the continuous columns' normal scores and the discrete columns."""
    tests = max(len(scores) + len(factors), 2) ** 2
    own = {name: row[:ROWS] - row[:ROWS].mean() for name, row in scores.items()}
    smooth = {name: _features(row) for name, row in own.items()}
    # A rare label would match another by chance far more often than χ² has it.
    steps = {name: each.basis(max(len(each.codes) // 200, 5))[each.codes[:ROWS]].T for name, each in factors.items()}

    def bend(given: str | int, other: str | int) -> float:
        """Under a normal copula, what a line in one score leaves of another is independent of it."""
        x, y = own[given], own[other]
        return _strength(smooth[given], _features(y - x * (x @ y) / (x @ x)), tests)

    if pairs := _worst({(a, b): max(bend(a, b), bend(b, a)) for a, b in combinations(own, 2)}):
        yield (
            f"the draws of {pairs} depend on each other in a way that a normal copula does not have, such as a banana, "
            "a funnel or clusters. Statistics may be wrong by more than their error estimates. Evaluate the surrogate "
            "at the draws themselves, choose inputs that straighten the shape, or use scipy.stats.gaussian_kde"
        )
    if pairs := _worst({(a, b): _strength(steps[a], smooth[b], tests) for a in steps for b in smooth}):
        yield (
            f"the draws of {pairs} depend on each other by more than the level and the spread of the second, which is "
            "all that is kept. Evaluate the surrogate at the draws themselves, or make a study for each discrete value"
        )
    if pairs := _worst({(a, b): _strength(steps[a], steps[b], tests) for a, b in combinations(steps, 2)}):
        yield (
            f"the draws of {pairs} depend on each other, but discrete columns are taken to be independent of each "
            "other. Merge them into one column of labels or, if they are rounded measurements, list them in continuous"
        )


def thickened(names: Sequence[str | int], draws: Array, fitted: Array) -> Iterator[str]:
    """A sentence, if the draws lie close to a plane and those of the fitted distribution do not."""
    std = draws.std(axis=1, keepdims=True)
    direction = np.linalg.eigh(np.corrcoef(draws))[1][:, 0]
    given, got = (np.ptp(np.quantile(direction @ (each / std), [0.1, 0.9])) for each in (draws, fitted))
    if got > given * (1.15 + 6 * np.sqrt(len(draws) / draws.shape[1])):
        involved = [name for name, weight in zip(names, np.abs(direction)) if weight > 0.2 * np.abs(direction).max()]
        yield (
            f"a weighted sum of {involved} hardly varies among the draws, but varies {got / given:.2g} times as much "
            "in the fitted distribution. If the model depends on that sum, make it a column in place of one of those"
        )
