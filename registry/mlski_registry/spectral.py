"""``chaospy.fit_quadrature`` on a registered rule.

chaospy takes the coefficient of a polynomial φ to be Σ w·f·φ / E φ². That presumes weights which integrate products
of the polynomials. Where they do not, the model's mean leaks into every coefficient, by mean·Σ w·φ. So a rule that
can project its interpolant exactly is asked to, and for any other the mean is kept out of the sums.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mlski_registry.known_rules import Array, KnownRule, Values, arrangement

if TYPE_CHECKING:
    from numpoly import ndpoly

#: Under weights that suit an expansion, the cosine between two of its polynomials is below this.
_ORTHOGONAL = 1e-8


def _exact(
    rule: KnownRule | None, expansion: ndpoly, nodes: Array, weights: Array, values: Values, mean: Values
) -> tuple[Values, Values]:
    """The coefficients, and the part of the mean that they lack."""
    if rule is None:
        raise ValueError(
            "these look like the nodes of an MLSKI rule, but not of one that this process has made; "
            "call generate_quadrature again first, and pass its nodes and weights unrounded"
        )
    if rule.origin is None:
        raise ValueError("a mix of rules has no interpolant to project; pass one rule for all inputs")
    offset = mean * rule.origin.linear
    return rule.origin.project(expansion, values[arrangement(rule.origin, nodes, weights)] - offset), offset


def _summed(polynomials: Array, weights: Array, values: Values, norms: ArrayLike | None) -> tuple[Values, bool]:
    """chaospy's coefficients, and whether the weights keep the polynomials orthogonal and of these norms."""
    gram = (polynomials * weights) @ polynomials.T
    norms = np.diag(gram) if norms is None else np.asarray(norms, dtype=float)
    sound = (np.abs(gram - np.diag(norms)) < _ORTHOGONAL * np.sqrt(np.outer(norms, norms).clip(min=0))).all()
    return (polynomials * weights) @ values / norms[:, None], bool(sound)


def fit(
    rule: KnownRule | None,
    orth: ndpoly,
    nodes: Array,
    weights: Array,
    solves: ArrayLike,
    retall: int,
    norms: ArrayLike | None,
) -> object:
    """What ``fit_quadrature`` returns. ``rule`` is None for one that only looks like a registered rule."""
    import numpoly

    expansion, solves = numpoly.polynomial(orth), np.asarray(solves)
    if expansion.ndim != 1:
        raise ValueError(f"the expansion has shape {expansion.shape}; pass a flat one, from generate_expansion")
    if solves.shape[:1] != weights.shape:
        raise ValueError(f"the values have shape {solves.shape} for {len(weights):,} nodes; pass one row for each node")
    if retall not in (0, 1, 2):
        raise ValueError(f"retall={retall!r} must be 0, 1 or 2")
    values = solves.reshape(len(weights), -1).astype(complex if np.iscomplexobj(solves) else float)
    # As in chaospy, an output with a failed run has NaN for coefficients, and the others are unaffected.
    failed = ~np.isfinite(values).all(axis=0)
    values[:, failed] = 0
    mean = values[0] + weights @ (values - values[0]) / weights.sum()

    try:
        coefficients, mean = _exact(rule, expansion, nodes, weights, values, mean)
    except ValueError as obstacle:
        coefficients, sound = _summed(expansion(*nodes), weights, values - mean, norms)
        if not sound:
            warnings.warn(
                f"fit_quadrature cannot project exactly: {obstacle}. It kept the mean out of its weighted sums, but "
                "the weights do not integrate this expansion, so the higher coefficients and the variance may be far "
                "off. Lower the expansion's order, or take the statistics from mlski.fit",
                stacklevel=4,
            )

    terms = np.reshape(expansion.coefficients, (-1, len(expansion)))
    for constant in np.flatnonzero(~terms[expansion.exponents.any(axis=1)].any(axis=0))[:1]:
        coefficients[constant] += mean / terms[:, constant].sum()
    coefficients[:, failed] = np.nan
    coefficients = coefficients.reshape(len(expansion), *solves.shape[1:])
    polynomial = numpoly.sum(expansion * coefficients.T, -1).T
    if retall == 2:
        return polynomial, coefficients, expansion(*nodes)
    return (polynomial, coefficients) if retall else polynomial
