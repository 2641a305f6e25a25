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

#: A fit that is bent by less than this share of the output's standard deviation draws no warning.
_HARMLESS = 0.01


def _sizes(columns: Values, masses: Array) -> Array:
    return np.sqrt(masses @ np.abs(columns) ** 2)


def _looks_like_a_grid(nodes: Array) -> bool:
    """A sample of one input may step outward by chance, but it does not end in a whole level in ascending order."""
    last = nodes[0, -max(nodes.shape[1] // 3, 4) :]
    is_level = nodes.shape[1] > 8 and nodes[0, 0] == np.median(nodes) and (np.diff(last) > 0).all()
    return known_rules.steps_outward(nodes) and (len(nodes) > 1 or bool(is_level))


def warn_if_bent(nodes: Array, polynomials: Array, values: ArrayLike, coefficients: Values) -> None:
    """Compare the fit with one that counts each node by the size of its weight. ``polynomials`` is ``(N, P)``."""
    weights = known_rules.weights_of(nodes)
    if weights is None and not _looks_like_a_grid(nodes):
        return
    values = np.reshape(values, (len(polynomials), -1))
    finite = np.isfinite(values).all(axis=0)
    values, fitted = values[:, finite], polynomials @ np.reshape(coefficients, (polynomials.shape[1], -1))[:, finite]
    masses = np.ones(len(values)) if weights is None else np.abs(weights)
    masses = masses / masses.sum()
    harmless = _HARMLESS * _sizes(values - masses @ values, masses) + 1e-9 * _sizes(values, masses)
    if weights is None:  # The rule is from another process, so any misfit may be due to the far nodes.
        bent = _sizes(fitted - values, masses) > harmless
    else:
        root = np.sqrt(masses)[:, None]
        weighted = polynomials @ np.linalg.lstsq(root * polynomials, root * values, rcond=None)[0]
        bent = _sizes(fitted - weighted, masses) > np.maximum(harmless, _sizes(weighted - values, masses))
    if bent.any():
        warnings.warn(
            "fit_regression counts all nodes alike, but these are a quadrature rule's, and the outer ones stand for "
            "far less probability. The fit leans to them, so its mean and variance may be far off; use "
            "chaospy.fit_quadrature with the rule's weights, or mlski.fit",
            stacklevel=4,
        )
