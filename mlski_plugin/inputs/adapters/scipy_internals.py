"""All that is read from the private attributes of scipy.stats."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def arguments(frozen: Any) -> tuple[tuple[float, ...], float, float]:
    """The shape parameters, location and scale, however they were passed."""
    shapes, shift, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    return tuple(map(float, shapes)), float(shift), float(scale)


def has_formula(family: Any, method: str) -> bool:
    """Whether a continuous family defines a method such as ``"cdf"``, or leaves it to SciPy's numerics."""
    from scipy.stats import rv_continuous

    return getattr(type(family), f"_{method}") is not getattr(rv_continuous, f"_{method}")


def density(family: Any, shapes: tuple[float, ...]) -> Callable[[Any], Any]:
    """The standard density inside its support. Unlike ``pdf``, it passes a single number on as one."""
    return lambda x: family._pdf(x, *shapes)


def unshifted(dist: Any) -> Any:
    """The X of a new-style ``loc + scale·X``, or None for any other new-style distribution."""
    return dist._dist if _is_a(dist, "ShiftedScaledDistribution") else None


def is_discrete(dist: Any) -> bool:
    """Whether a new-style distribution is discrete."""
    return _is_a(dist, "DiscreteDistribution")


def _is_a(dist: Any, unexported_class: str) -> bool:
    return any(kind.__name__ == unexported_class for kind in type(dist).__mro__)
