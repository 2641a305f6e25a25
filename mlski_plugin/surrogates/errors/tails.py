"""What a model may hold beyond its outermost runs, judged by how fast it grows there.

An input's *normal score* is z = Φ⁻¹(F(x)). Beyond z = 6 lies a probability of 1e-9, but also 2% of the variance of
exp(2z), and half that of exp(3z). Nothing here knows of grids: it serves any kind of surrogate.
"""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.inputs.profile import gauss_panels
from mlski_plugin.support.arrays import Array, Index, Values

#: An error has this many times what a tail may hold: that is extrapolated, and a fit may be off in either direction.
TAIL_MARGIN = 2
#: The tail is integrated on panels that end this far beyond its start. Only a divergent one matters further out.
PANELS = np.array([0.0, 4.0, 30.0])
#: A growth rate this many times that of the step before is a jump or a kink, which does not go on.
_MOST_ACCELERATION = 2
#: Integrands are capped at e³⁰⁰, so that products of the results are still floats.
_LARGEST_LOG = 300.0
#: Growth is read from nodes at least this far apart in score, so that noise in the values does not pass for it.
_SPACING = 0.8


def outermost(scores: Array, count: int) -> Index:
    """Up to ``count`` well-spaced nodes, from the highest score downwards."""
    chosen: list[int] = []
    for node in np.argsort(-scores).tolist():
        if len(chosen) == count:
            break
        if not chosen or scores[chosen[-1]] - scores[node] >= _SPACING:
            chosen.append(node)
    return np.array(chosen, dtype=np.intp)


def beyond(scores: Array, deviations: Values, start: float | None = None) -> tuple[Array, Array]:
    """E[|g|; z > start] and E[|g|²; z > start] in one tail of one input, for the deviation g = f − f(centre).

    The growth rate of |g| is continued as a power of the score, d log|g|/dz = a·zᵞ with −1 ≤ γ ≤ 1. That is exact for
    a power of z (γ = −1), an exponential (0), and exp(z²), which is how a Pareto tail grows (1). The running maximum
    of |g| is used, so that an oscillation or a decay counts as no growth.

    Parameters
    ----------
    scores
        Three increasing, positive scores, about 1 apart. For the lower tail, pass their absolute values.
    deviations
        g at those scores, ``(3, ...)``, real or complex. The results have the shape ``...``.
    start
        Where the tail begins, at or past the last score, which is the default.

    Examples
    --------
    >>> z = np.array([4.0, 5.0, 6.0])
    >>> first, second = beyond(z, np.exp(3 * z))
    >>> print(f"{second / np.exp(18):.3f}")
    0.500
    """
    return continued(scores, deviations, *rule_beyond(scores[-1] if start is None else start))


def rule_beyond(start: float) -> tuple[Array, Array]:
    """The points and log weights of a rule for the standard normal tail from this score on."""
    z, weights = gauss_panels(start + PANELS)
    return z, np.log(weights / np.sqrt(2 * np.pi)) - z * z / 2


def log_growth(scores: Array, deviations: Values, z: Array) -> Array:
    """log|g| at the scores ``z``, ``(len(z), outputs)``, continued as in `beyond` from ``(3, outputs)`` deviations."""
    size = np.log(np.maximum.accumulate(np.abs(deviations), axis=0).clip(min=1e-300))
    inner, outer = (np.maximum(size[k + 1] - size[k], 1e-12) / (scores[k + 1] - scores[k]) for k in (0, 1))
    near, far = (scores[:-1] + scores[1:]) / 2
    outer = np.minimum(outer, _MOST_ACCELERATION * inner * far / near)
    # γ + 1, which is kept off 0 because the integral of the rate divides by it.
    power = (1 + np.log(outer / inner) / np.log(far / near)).clip(1e-6, 2)
    return size[-1] + outer * far / power * (np.exp(np.log(z[:, None] / far) * power) - (scores[-1] / far) ** power)


def weighted_moments(logs: Array, log_weights: Array) -> Array:
    """Σ weights·|g| and Σ weights·|g|² over the first axis, from log|g|."""
    return np.array([np.exp((k * logs + log_weights[:, None]).clip(max=_LARGEST_LOG)).sum(axis=0) for k in (1, 2)])


def continued(scores: Array, deviations: Values, z: Array, log_weights: Array) -> tuple[Array, Array]:
    """Weighted sums of |g| and |g|² over the scores ``z``, to which g is continued as in `beyond`."""
    flat = deviations.reshape(len(deviations), -1)
    # In pieces of outputs, since there may be a million of them.
    sums = np.hstack(
        [
            weighted_moments(log_growth(scores, flat[:, k : k + 4096], z), log_weights)
            for k in range(0, flat.shape[1], 4096)
        ]
    )
    return sums[0].reshape(deviations.shape[1:]), sums[1].reshape(deviations.shape[1:])


def warn_if_dominant(statistic: str, tails: Array, scale: Array) -> None:
    """Warn where the error that is put down to the ``tails`` exceeds the ``scale`` of a statistic."""
    if np.any(tails > scale):
        warnings.warn(
            f"the tails dominate the {statistic}: the model grows so fast at the outermost runs that much of its "
            f"{statistic} lies beyond them, or it has none. Go further out, with a higher order, more runs or a larger "
            "reach; or bound the inputs, or study the logarithm of the output",
            stacklevel=2,
        )
