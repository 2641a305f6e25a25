"""Exact counts of multi-indices and nodes, without building a grid.

The paper's Lemma 1:    card {j ∈ ℕᵈ : j ≥ k, |j| = p} = C(p − |k| + d − 1, d − 1).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import comb


def count_indices(total: int, lower: Sequence[int]) -> int:
    """The paper's counting lemma: how many multi-indices j ≥ ``lower`` have |j| = ``total``."""
    slack = total - sum(lower)
    return comb(slack + len(lower) - 1, slack) if slack >= 0 else 0


def _power(series: Sequence[int], exponent: int) -> list[int]:
    """``series ** exponent``, truncated to the same length.

    J. C. P. Miller's recurrence (Knuth, TAOCP 2, section 4.7): n·s₀·pₙ = Σₖ ((exponent + 1)·k − n)·sₖ·pₙ₋ₖ.
    """
    result = [series[0] ** exponent]
    for n in range(1, len(series)):
        total = sum(((exponent + 1) * k - n) * series[k] * result[n - k] for k in range(1, n + 1))
        result.append(total // (n * series[0]))
    return result


def count_nodes(axes: Mapping[tuple[int, ...], int]) -> int:
    """The size of a total-degree grid.

    Each key lists the nodes that an axis adds at order 0, 1, …, and its value says how many axes
    do so. The nodes added at order t are the coefficient of xᵗ in the product of those series.
    """
    first, *others = (_power(series, copies) for series, copies in axes.items())
    for other in others:
        first = [sum(first[k] * other[n - k] for k in range(n + 1)) for n in range(len(first))]
    return sum(first)
