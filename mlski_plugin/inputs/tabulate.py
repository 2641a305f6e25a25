"""Turn a quantile function into a `Profile`, or say why it cannot be trusted."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlski_plugin.inputs.profile import SAMPLES, STEP, Mixed, Profile, Quantiles, tail_terms, to_series
from mlski_plugin.support.arrays import Array

#: x as a function of the normal score z.
Quantile = Callable[[Array], Array]

_EPSILON = float(np.finfo(float).eps)
#: A panel is split while it may move the mean or the variance by this share: near the weights' own accuracy.
_TOLERANCE = 1e-12
#: Enough for the kinks of a histogram with dozens of bins, and still a small file.
_MAX_PANELS = 1200
#: Quantiles beyond this count as overflow: their squares must stay floats, with room for sums.
_HUGE = 1e140
_OVERFLOW = (
    "its quantiles overflow or are not numbers; check its parameters "
    "(those of a log-normal are the mean and standard deviation of the logarithm)"
)


def _tail(quantile: Quantile, sign: int, median: float) -> tuple[float, Array]:
    """The farthest score at which the quantiles are sound, and the model that continues them.

    The model is log|x − centre| = a + b·|z| − c·log Φ(−|z|), through three quantiles. c = 0 is a
    log-normal tail, and b = 0 a Pareto tail of index 1/c. The three lie at probabilities 2⁻³³, 2⁻³⁹
    and 2⁻⁴⁵, or further in if the quantile function overflows or turns back out there.
    """
    from scipy.special import ndtri

    for bits in range(45, 15, -5):
        # Powers of two, because 1 − q is then exact.
        z = -sign * ndtri(2.0 ** -np.array([bits - 12, bits - 6, bits]))
        x = quantile(z)
        if not (np.abs(x) < _HUGE).all() or (sign * np.diff([median, *x]) < -1e-9 * abs(x[0] - median)).any():
            continue
        # A tail that dwarfs the median is measured from 0, which makes log-normal and Pareto tails exact.
        centre = 0.0 if abs(median) < 0.01 * sign * x[0] else median
        size = np.log(np.maximum(sign * (x - centre), 1e-300))
        terms = tail_terms(z)
        model = np.linalg.solve(terms, size)
        # A tail that is noisy or cut off must not pass for one that is heavier than it has been so far.
        slope = max((size[2] - size[1]) / (terms[2, 2] - terms[1, 2]), 0.0)
        if model[2] > slope:
            model = np.array([size[2] - slope * terms[2, 2], 0.0, slope])
        return float(z[-1]), np.append(centre, model)
    raise ValueError(_OVERFLOW)


def _panels(quantile: Quantile, lowest: float, highest: float, median: float) -> tuple[Array, Array]:
    """Edges and samples, split wherever a kink or a gap would spoil the mean or the variance.

    A panel of probability p has an error e, its largest of the last three Chebyshev coefficients, and
    lies a distance D from the median. With m = Σ p·D, it moves the mean and the variance by the shares

        harm = p·(e/m)·(1 + (D/m) / Σ p·(D/m)²).

    Panels whose harm is over the tolerance are cut in four. 22 such cuts reach the spacing of floats.
    """

    def sample(left: Array, width: Array) -> Array:
        x = quantile((left[:, None] + width[:, None] * (SAMPLES + 1) / 2).ravel())
        if not np.isfinite(x).all():
            raise ValueError(_OVERFLOW)
        return x.reshape(len(left), -1)

    # Panels of about 0.75σ resolve a smooth quantile function to rounding. The median is an edge, as kinks favour it.
    edges = np.concatenate([np.linspace(lowest, 0, 11), np.linspace(0, highest, 11)[1:]])
    left, width = edges[:-1], np.diff(edges)
    x = sample(left, width)
    for _ in range(22):
        density = np.exp(-((left + width / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
        mass, distance = density * width, np.abs(x - median).mean(axis=1)
        if not mass @ distance > 0:
            raise ValueError("it has no spread that floating point can hold; drop it, or rescale it")
        error = np.abs(to_series(x - x[:, :1])[:, -3:]).max(axis=1)
        # Rounding of x, and of the probability behind it, is not something that splitting mends:
        # 4ε·(|x| + dx/dq), where the second term may excuse at most 1% of the panel's rise.
        noise = 4 * _EPSILON * (np.abs(x).max(axis=1) + np.ptp(x, axis=1) / (width * density + 1e-9 * density))
        noise = np.minimum(noise, 4 * _EPSILON * np.abs(x).max(axis=1) + 0.01 * np.ptp(x, axis=1))
        relative = distance / (mass @ distance)
        harm = (error > noise) * error / (mass @ distance) * mass * (1 + relative / (mass @ relative**2))
        worst = np.argsort(-harm)[: min((harm > _TOLERANCE).sum(), (_MAX_PANELS - len(left)) // 3)]
        if not len(worst):
            break
        new_width = np.repeat(width[worst] / 4, 4)
        new_left = np.repeat(left[worst], 4) + new_width * np.tile(np.arange(4), len(worst))
        left, width, x = (
            np.concatenate([np.delete(old, worst, axis=0), new])
            for old, new in ((left, new_left), (width, new_width), (x, sample(new_left, new_width)))
        )
    order = np.argsort(left)
    return np.append(left[order], highest), x[order]


def _centre(quantiles: Quantiles, median: float) -> tuple[float, float, float]:
    """The `Profile`'s centre, origin and spread."""
    from scipy.optimize import brentq

    _, x, weights = quantiles.rule(np.empty(0))
    offset = float(weights @ (x - median)) if quantiles.moments >= 1 else 0.0
    if quantiles.moments >= 2:
        spread = float(np.linalg.norm(np.sqrt(weights) * (x - median - offset)))
    else:
        spread = float(np.ptp(quantiles(np.array([-1.0, 1.0])))) / 2
    # A symmetric distribution keeps a symmetric lattice, whatever the rounding of its mean.
    if abs(offset) <= 1e-13 * spread:
        return median, 0.0, spread
    mean = median + offset
    ends = quantiles.edges[[0, -1]]
    if not quantiles(ends)[0] < mean < quantiles(ends)[1]:
        raise ValueError("it is so skewed that its mean lies beyond its quantiles; use its logarithm as the input")
    return mean, brentq(lambda z: quantiles(np.array([z]))[0] - mean, *ends, xtol=1e-15, maxiter=500), spread


def _is_atom(flat: float, knots: Array) -> bool:
    """Quantiles that crowd against a bound stand still too, but they leave it one float at a time."""
    return bool(np.abs(knots[knots != flat] - flat).min() > 1e3 * np.spacing(abs(flat)) + 1e-100 * np.ptp(knots))


def tabulate(quantile: Quantile, lower: float, upper: float, cutoffs: tuple[float, ...]) -> Profile:
    """Tabulate the distribution with this quantile function and support."""
    median = float(quantile(np.zeros(1))[0])
    if not abs(median) < _HUGE:
        raise ValueError(_OVERFLOW)
    (lowest, low_tail), (highest, high_tail) = (_tail(quantile, sign, median) for sign in (-1, 1))
    edges, samples = _panels(quantile, lowest, highest, median)
    series = to_series(samples - samples[:, :1])
    series[:, 0] += samples[:, 0]
    quantiles = Quantiles(edges, series, np.array([low_tail, high_tail]), np.array([lower, upper]))
    centre, origin, spread = _centre(quantiles, median)

    first, last = int((lowest - origin) / STEP), int((highest - origin) / STEP)
    z = origin + np.arange(first, last + 1) * STEP
    knots = quantile(z)
    if not np.isfinite(knots).all():
        raise ValueError(_OVERFLOW)
    # Weighted by the density, because sound quantile functions are noisy in their far tails.
    if (np.diff(knots) * np.exp(-(z[1:] ** 2) / 2) < -1e-6 * spread).any():
        raise ValueError("its quantile function decreases, so it is no distribution; check its parameters")
    knots[-first] = centre
    knots[-first:] = np.maximum.accumulate(knots[-first:])
    knots[-first::-1] = np.minimum.accumulate(knots[-first::-1])
    knots = knots.clip(lower, upper)
    start, stop = int(np.searchsorted(knots, cutoffs[0])), int(np.searchsorted(knots, cutoffs[1], "right"))
    if has_atoms := any(_is_atom(each, knots) for each in quantiles.flats):
        # The narrow panel around a jump would give values in the gap beside an atom.
        narrow = (quantiles.chances < 1e-9) & (np.diff(edges) < 1e-3)
        series[narrow] = samples[narrow, :1] * np.eye(1, series.shape[1])
    return (Mixed if has_atoms else Profile)(quantiles, centre, origin, spread, knots[start:stop], first + start)
