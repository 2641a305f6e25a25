"""Read scipy.stats distributions, frozen and new-style."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.inputs.adapters import scipy_internals as internals
from mlski_plugin.inputs.density import from_pdf
from mlski_plugin.inputs.marginals import MAX_ATOMS, Atoms, Normal, Uniform, require_few_atoms
from mlski_plugin.inputs.sources import Continuous, Function, Source, from_cdf, from_ppf

#: A tail of this probability does not show in a sum of weights that is 1.
_NEGLIGIBLE = 1e-17
#: Families whose own CDF is a numerical integral from the bound, which misses the mass when asked far out.
_INTEGRATED = ("genhyperbolic", "geninvgauss")


def is_scipy(dist: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(dist).__mro__)


def describe(dist: Any) -> str:
    if hasattr(dist, "kwds"):
        arguments = [*map(str, dist.args), *(f"{key}={value}" for key, value in dist.kwds.items())]
        return f"{dist.dist.name}({', '.join(arguments)})"
    return str(dist) if hasattr(dist, "icdf") else type(dist).__name__


@dataclass(frozen=True, eq=False)
class _Member:
    """A family at its shape parameters. SciPy's ``freeze`` builds the family anew, without a subclass's arguments."""

    family: Any
    shapes: tuple[Any, ...]

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *x: getattr(self.family, method)(*x, *self.shapes)


def _support(dist: Any) -> tuple[float, float]:
    lower, upper = dist.support()
    if np.size(lower) > 1:
        raise ValueError("its parameters are arrays; pass a list with one distribution for each input")
    if not lower <= upper:
        raise ValueError("SciPy rejects its parameters; check their signs and their order")
    return np.asarray(lower, dtype=float).item(), np.asarray(upper, dtype=float).item()


def _integer_atoms(dist: Any, survival: Function) -> Atoms:
    lower, upper = first, last = _support(dist)
    if upper - lower >= MAX_ATOMS:
        median = float(dist.median())
        # Steps of a fifth keep few needless atoms, and 70 of them pass `MAX_ATOMS`.
        distances = np.ceil(1.2 ** np.arange(70))
        # A tail's mass is judged by its last atom too, because a survival function may stall at rounding.
        below, above = (
            distances[(tail(at) < 1e-14) & (dist.pmf(at) * distances < _NEGLIGIBLE)]
            for tail, at in ((dist.cdf, median - distances), (survival, median + distances))
        )
        lower = max(lower, median - below.min(initial=math.inf))
        upper = min(upper, median + above.min(initial=math.inf))
    require_few_atoms(upper - lower + 1)
    values = np.arange(lower, upper + 1)
    return Atoms.of(values, dist.pmf(values), (first < lower, upper < last))


def _needs_density(standard: _Member, built_in: bool) -> bool:
    """Whether the quantiles must come from the density, as there is no formula for them and no sound CDF."""
    family = standard.family
    if internals.has_formula(family, "ppf"):
        return False
    if not internals.has_formula(family, "cdf"):
        return True
    if built_in:
        return family.name in _INTEGRATED
    # A CDF that the user integrates numerically gives itself away by falling back to 0 far out.
    return internals.has_formula(family, "pdf") and bool(standard.cdf(1e100) < 0.5)


def _read_classic(family: Any, shapes: tuple[float, ...] = (), shift: float = 0.0, scale: float = 1.0) -> Source:
    from scipy import stats

    if hasattr(family, "xk"):
        return Source(Atoms.of(family.xk, family.pk), shift)
    standard = _Member(family, (shapes,) if family.name == "poisson_binom" else shapes)
    if isinstance(family, stats.rv_discrete):
        return Source(_integer_atoms(standard, standard.sf), shift)
    built_in = type(family) is type(getattr(stats, family.name, None))
    if built_in and family.name in ("norm", "uniform"):
        return Source(Normal() if family.name == "norm" else Uniform(), shift, scale)

    lower, upper = _support(standard)
    if _needs_density(standard, built_in):
        quantile = from_pdf(internals.density(family, shapes), lower, upper)
    elif not internals.has_formula(family, "ppf"):
        quantile = from_cdf(standard.cdf, lower, upper)
    else:
        quantile = from_ppf(standard.ppf, standard.isf if internals.has_formula(family, "isf") else None)
    key = (family.name if built_in else family, shapes, lower, upper)
    return Source(Continuous(key, quantile, lower, upper, built_in), shift, scale)


def _read_new_style(dist: Any) -> Source:
    from scipy import stats

    lower, upper = _support(dist)
    if (inner := internals.unshifted(dist)) is not None:
        return read_scipy(inner).moved(float(dist.loc), float(dist.scale))
    if isinstance(dist, stats.Normal):
        return Source(Normal(), float(dist.mu), float(dist.sigma))
    if isinstance(dist, stats.Uniform):
        return Source(Uniform(), lower, upper - lower)
    if internals.is_discrete(dist):
        return Source(_integer_atoms(dist, dist.ccdf))
    return Source(Continuous(dist, from_ppf(dist.icdf, dist.iccdf), lower, upper))


def read_scipy(dist: Any) -> Source:
    if hasattr(dist, "icdf"):
        return _read_new_style(dist)
    if hasattr(dist, "freeze"):
        if dist.numargs:
            raise ValueError(f"it lacks its parameters; call it with {dist.shapes}")
        return _read_classic(dist)
    if not hasattr(dist, "kwds"):
        raise TypeError(
            "it has no quantile function; pass a one-dimensional distribution, a multivariate_normal, dirichlet or "
            "gaussian_kde with its parameters, or use chaospy"
        )
    _support(dist)
    return _read_classic(dist.dist, *internals.arguments(dist))
