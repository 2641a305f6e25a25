"""Read one independent chaospy input.

chaospy's public ``inv`` clips the tails, loses digits to large shifts and is sometimes random. So
the reader takes the distribution apart, down to the standard distribution inside, and asks that directly.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import chaospy
import numpy as np
from scipy import stats

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters.chaospy_internals import Chaospy
from mlski_plugin.inputs.adapters.chaospy_transforms import apply, truncate, truncated_normal
from mlski_plugin.inputs.adapters.from_scipy import read_scipy
from mlski_plugin.inputs.marginals import Atoms, Normal, Uniform, require_bounds, require_few_atoms
from mlski_plugin.inputs.sources import Continuous, Function, Source, from_cdf, from_ppf
from mlski_plugin.support.arrays import Array


def _pick(value: Any, index: int) -> float:
    flat = np.ravel(value)
    return float(flat[index if len(flat) > 1 else 0])


def affine_layer(dist: Chaospy, index: int) -> tuple[Chaospy, float, float] | None:
    """``(inner, shift, scale)`` if component ``index`` is ``shift + scale·inner`` for constants."""
    given = internals.parameters(dist)
    random = [name for name, value in given.items() if internals.is_distribution(value)]
    if isinstance(dist, chaospy.Negative):
        return given["left"], 0.0, -1.0
    if isinstance(dist, chaospy.Add | chaospy.Multiply) and len(random) == 1:
        constant = _pick(given["right" if random == ["left"] else "left"], index)
        return (given[random[0]], constant, 1.0) if isinstance(dist, chaospy.Add) else (given[random[0]], 0.0, constant)
    if isinstance(dist, chaospy.ShiftScaleDistribution) and not random:
        scale = _pick(given["scale"], index)
        if scale < 0:
            raise ValueError(f"its scale {scale:g} is negative; pass a positive one")
        return internals.wrapped(dist), _pick(given["shift"], index), scale
    return None


def inverse_is_random(dist: Chaospy) -> bool:
    """Whether ``inv`` falls back on chaospy's randomised root finder."""
    before = np.random.get_state()  # noqa: NPY002
    # Any probabilities will do, but for 1/2, which the search may hit with its first guess.
    dist.inv(np.tile([0.137, 0.682], (len(dist), 1)))
    return internals.state_key(before) != internals.state_key(np.random.get_state())  # noqa: NPY002


def _real_bounds(cutoffs: Array, quantile: Function, ppf: Function | None) -> Array:
    """The support. chaospy reports finite bounds for every distribution, so the quantiles must confirm them."""
    far, inward = quantile(np.array([-7.0, -1.0, 1.0, 7.0])), np.array([1, -1])
    # A bound is real if the quantile at 7σ has all but reached it: to 1% of the central range, and not past it by
    # more than rounding. An unbounded tail has a good part of that range still to go between 7σ and the cut-off.
    gap = inward * (far[[0, 3]] - cutoffs) / (far[2] - far[1])
    bounds = np.where((cutoffs == 0) | ((gap > -1e-12) & (gap < 1e-2)), cutoffs, -math.inf * inward)
    if ppf is None:
        return bounds
    ends, before = ppf(np.array([0.0, 1.0])), ppf(np.array([2.0**-53, 1 - 2.0**-53]))
    reached = np.isclose(ends, cutoffs, rtol=1e-12, atol=0) & (inward * (before - cutoffs) > 0)
    return np.where(ends == 0, 0.0, np.where(reached, cutoffs, bounds))


def _read_continuous(dist: Chaospy) -> Source:
    if any(part.interpret_as_integer for part in internals.walk(dist)):
        raise ValueError("it is discrete, or built on a discrete input, in an unknown way; use scipy.stats.rv_discrete")
    cutoffs = np.array([dist.lower[0], dist.upper[0]])
    if not cutoffs[0] < cutoffs[1]:
        raise ValueError(f"chaospy gives it the range {cutoffs.tolist()}; check its parameters")

    ppf: Function | None
    if isinstance(dist, chaospy.SimpleDistribution):
        cdf, ppf, *_ = internals.formulas(dist, dist.get_parameters(0, {}, True))
        try:
            ppf(np.array([0.5]))
        except chaospy.UnsupportedFeature:
            ppf = None
        quantile = from_ppf(ppf) if ppf else from_cdf(cdf, *cutoffs)
    else:
        searched = isinstance(dist, chaospy.GaussianKDE) or inverse_is_random(dist)
        quantile, ppf = from_cdf(dist.fwd, *cutoffs) if searched else from_ppf(dist.inv), None

    lower, upper = _real_bounds(cutoffs, quantile, ppf).tolist()
    built_in = all(
        type(part).__module__.startswith("chaospy.distributions") and not isinstance(part, chaospy.UserDistribution)
        for part in internals.walk(dist)
    )
    return Source(Continuous(internals.state_key(dist), quantile, lower, upper, built_in, tuple(cutoffs)))


def _read_named(dist: Chaospy, index: int) -> Source | None:
    """The distributions that are known by name: exactly, or from SciPy where chaospy's formulas fail."""
    if not type(dist).__module__.startswith("chaospy."):
        return None
    name, given = type(dist).__name__, internals.parameters(dist)
    if name == "normal":
        return Source(Normal())
    if name == "uniform":
        return Source(Uniform(), -1.0, 2.0)
    if name == "ScipyStatsDist":
        return read_scipy(dist.distribution)
    if name == "trunc_normal":
        a, b, mu, sigma = (_pick(given[key], index) for key in ("a", "b", "mu", "sigma"))
        if not (a < b and sigma > 0):
            raise ValueError("it needs lower < upper and sigma > 0; check its parameters")
        return truncated_normal((a - mu) / sigma, (b - mu) / sigma).moved(mu, sigma)
    if name == "beta_":
        return read_scipy(stats.beta(_pick(given["a"], index), _pick(given["b"], index)))
    if name == "binomial":
        return read_scipy(stats.binom(round(_pick(given["size"], index)), _pick(given["prob"], index)))
    if name == "DiscreteUniform":
        lower, upper = (round(_pick(given[key], index)) for key in ("lower", "upper"))
        require_few_atoms(upper - lower + 1)
        values = np.arange(upper - lower + 1.0)
        return Source(Atoms.of(values, np.ones_like(values)), lower)
    return None


def _function_of(dist: Chaospy, index: int) -> tuple[Function, Hashable] | None:
    """The function that a power or a logarithm applies to its one random operand, and a key for it."""
    if not isinstance(dist, chaospy.Power | chaospy.Logn):
        return None
    left, right = internals.parameters(dist)["left"], internals.parameters(dist)["right"]
    constant = _pick(right if internals.is_distribution(left) else left, index)
    if isinstance(dist, chaospy.Logn):
        return lambda x: np.log(x) / np.log(constant), ("log", constant)
    if internals.is_distribution(left):
        return lambda x: x**constant, ("power", constant)
    return lambda x: constant**x, ("exponential", constant)


def read_chaospy(dist: Chaospy, index: int = 0) -> Source:
    """Component ``index`` of ``dist``, which must depend on no other."""
    given = internals.parameters(dist)
    if isinstance(dist, chaospy.J):
        return read_chaospy(*internals.joint_parts(dist)[index])
    if isinstance(dist, chaospy.ItemDistribution):
        return read_chaospy(given["parent"], int(given["index"]))
    if layer := affine_layer(dist, index):
        inner, shift, scale = layer
        return read_chaospy(inner, min(index, len(inner) - 1)).moved(shift, scale)
    if isinstance(dist, chaospy.LowerUpperDistribution):
        lower, upper = _pick(given["lower"], index), _pick(given["upper"], index)
        require_bounds(lower, upper)
        low, high = float(internals.wrapped(dist).lower[0]), float(internals.wrapped(dist).upper[0])
        standard = read_chaospy(internals.wrapped(dist)).moved(-low / (high - low), 1 / (high - low))
        return standard.moved(lower, upper - lower)
    if isinstance(dist, chaospy.Trunc):
        lower, upper = _pick(given["lower"], index), _pick(given["upper"], index)
        # A bound that the user left out is filled in with chaospy's cut-off.
        lower = -math.inf if lower == internals.wrapped(dist).lower[index] else lower
        upper = math.inf if upper == internals.wrapped(dist).upper[index] else upper
        return truncate(read_chaospy(internals.wrapped(dist), index), lower, upper)
    if function := _function_of(dist, index):
        inner = next(filter(internals.is_distribution, given.values()))
        inner = inner if len(inner) == 1 else inner[index]
        return apply(*function, read_chaospy(inner), inner.fwd)
    if named := _read_named(dist, index):
        return named
    if len(dist) > 1 and isinstance(dist, chaospy.SimpleDistribution):
        raise ValueError("its parameters are arrays; join one distribution for each input with chaospy.J")
    return _read_continuous(dist if len(dist) == 1 else dist[index])
