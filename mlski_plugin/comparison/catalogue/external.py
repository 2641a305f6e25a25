"""Problems from the ``uqtestfuns`` package."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlski_plugin.comparison.problems import Problem


def _as_chaospy(marginal: Any) -> Any:
    import chaospy

    # The families that chaospy knows keep their names, so that its own rules can do their best.
    known = {
        "uniform": chaospy.Uniform,
        "normal": chaospy.Normal,
        "lognormal": chaospy.LogNormal,
        "beta": chaospy.Beta,
        "triangular": lambda lower, upper, mode: chaospy.Triangle(lower, mode, upper),
        "trunc-normal": lambda mu, sigma, lower, upper: chaospy.TruncNormal(lower, upper, mu, sigma),
    }
    if marginal.distribution in known:
        return known[marginal.distribution](*map(float, marginal.parameters))
    return chaospy.UserDistribution(
        cdf=lambda x: marginal.cdf(x),
        pdf=lambda x: marginal.pdf(x),
        lower=lambda: marginal.lower,
        upper=lambda: marginal.upper,
        ppf=lambda q: marginal.icdf(q),
    )


def from_uqtestfuns(name: str) -> Problem:
    """``uqtestfuns:NAME`` or, where the dimension is free, ``uqtestfuns:NAME:DIMENSION``."""
    try:
        import uqtestfuns
    except ImportError:
        raise ImportError(
            f"problem {name!r} needs uqtestfuns; install it, or this package's extra 'problems'"
        ) from None
    _, function, *dimension = name.split(":")
    try:
        made = getattr(uqtestfuns, function)(*map(int, dimension))
        return from_function(made, name)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"problem {name!r}: {error}; uqtestfuns.list_functions() shows the names") from None


def from_function(made: Any, name: str) -> Problem:
    """From an instance of one of the package's test functions."""
    import chaospy

    marginals = made.prob_input.marginals
    dist = chaospy.J(*map(_as_chaospy, marginals))
    lower, upper = np.array([(marginal.lower, marginal.upper) for marginal in marginals]).T
    # The package refuses points past its bounds, even by rounding.
    return Problem(lambda x: made(x.T.clip(lower, upper)), dist, vectorized=True, name=name)
