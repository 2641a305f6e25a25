"""What the layout of a rule's nodes tells of its kind. All of it holds when the numbers are kept to six digits."""

from __future__ import annotations

import math

import numpy as np

from mlski_registry.known_rules import Array


def _varying(nodes: Array) -> Array:
    return nodes[np.ptp(nodes, axis=1) > 0]


def is_scattered(nodes: Array) -> bool:
    """On a grid, full or sparse, even a continuous input takes the same values again and again."""
    rows = _varying(nodes)
    fewest = min((len(np.unique(row)) for row in rows if (row % 1).any()), default=0)
    return len(rows) > 1 and fewest > 0.8 * rows.shape[1]


def _is_sorted_grid(rows: Array) -> bool:
    if math.prod(len(np.unique(row)) for row in rows) == rows.shape[1]:
        # A full grid. An input that is a negative multiple of a distribution runs backwards.
        ascending = rows * np.sign(rows[:, -1:] - rows[:, :1])
        return bool(ascending.any(axis=1).all() and (np.diff(np.lexsort(ascending[::-1])) == 1).all())
    # A sparse grid has values a last bit apart. Rounding joins them, and leaves only the first input in order.
    return bool((np.diff(rows[0]) >= 0).all()) and not is_scattered(rows)


def _marginal(row: Array, weights: Array) -> tuple[Array, Array]:
    """The rule on one input alone."""
    order = np.argsort(row)
    starts = np.flatnonzero(np.diff(row[order], prepend=-np.inf) > 1e-9 * np.ptp(row))
    return row[order][starts], np.add.reduceat(weights[order], starts)


def _is_mapped(x: Array, w: Array) -> bool:
    """Whether a symmetric rule was carried to a skewed input by quantiles: its weights mirror, and its nodes do not."""
    skewed = np.ptp(x + x[::-1]) > 1e-3 * np.ptp(x) + 2e-5 * np.abs(x).max()
    return bool(skewed and np.abs(w - w[::-1]).max() < 1e-5 and (x % 1).any())


def _is_genz_keister(w: Array) -> bool:
    from chaospy.quadrature.genz_keister import GENZ_KEISTER_STORE

    peaks = {size: max(half) / math.sqrt(math.pi) for size, (_, half) in GENZ_KEISTER_STORE.items()}
    return any(len(w) <= size and abs(w.max() - peak) < 1e-4 for size, peak in peaks.items())


def may_be_chaospys(nodes: Array, weights: Array) -> bool:
    """chaospy's rules are sorted grids, and the only ones that it maps by quantiles are Genz and Keister's."""
    if not len(rows := _varying(nodes)):
        return True
    if not _is_sorted_grid(rows):
        return False
    marginals = [_marginal(row, weights) for row in rows]
    return not any(_is_mapped(x, w) for x, w in marginals) or any(_is_genz_keister(w) for _, w in marginals)
