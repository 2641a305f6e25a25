"""``chaospy.fit_regression`` on the nodes of a registered rule.

Least squares counts every point alike, which suits a sample of the inputs. A rule's nodes are no sample: one at 6σ has
a weight near 1e-8, and counted fully it bends the polynomial where the probability is.
"""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from mlski_registry import known_rules
from mlski_registry.known_rules import Array, Values
from mlski_registry.spectral import finite_columns, rms, spread

#: A fit that is bent by less than this share of the output's standard deviation draws no warning.
_HARMLESS = 0.01


def _is_nested_grid(nodes: Array) -> bool:
    """Ours step from the centre to both sides along one input. Saltelli's and Morris's samples step to one side."""
    if nodes.shape[1] < 3 or np.count_nonzero(steps := nodes[:, 1:3] - nodes[:, :1]) != 2 or steps.prod(1).min() >= 0:
        return False
    # A sample of one input may do so by chance, but it does not end in a whole level in ascending order.
    last = nodes[0, -max(nodes.shape[1] // 3, 4) :]
    return len(nodes) > 1 or bool(nodes.shape[1] > 8 and nodes[0, 0] == np.median(nodes) and (np.diff(last) > 0).all())


def warn_if_bent(nodes: Array, polynomials: Array, evals: ArrayLike, coefficients: Values) -> None:
    """Compare least squares with a fit that counts each node by the size of its weight. ``polynomials``: ``(N, P)``."""
    if not (match := known_rules.recall(nodes)) and not _is_nested_grid(nodes):
        return
    values, alike = finite_columns(evals)[0], np.ones(len(polynomials))
    masses = np.abs(match.weights[np.argsort(match.positions)]) if match else alike
    plain, weighted = (
        polynomials @ np.linalg.lstsq(root * polynomials, root * values, rcond=None)[0]
        for root in np.sqrt([alike, masses])[:, :, None]
    )
    harmless = _HARMLESS * spread(values, masses) + 1e-9 * rms(values, masses)
    # Without the weights, any misfit may be due to the far nodes.
    best = weighted if match else values
    # The user's estimator may differ for reasons of its own, such as a ridge. So plain least squares must be bent too.
    fitted = polynomials @ np.reshape(coefficients, (polynomials.shape[1], -1))
    bend = np.minimum(rms(plain - best, masses), rms(fitted - best, masses))
    if (bend > np.maximum(harmless, rms(best - values, masses))).any():
        warnings.warn(
            "fit_regression counts all nodes alike, but these are a quadrature rule's, and the outer ones stand for "
            "far less probability. The fit leans to them, so its mean and variance may be far off; use "
            "chaospy.fit_quadrature with the rule's weights, or mlski.fit",
            stacklevel=4,
        )
