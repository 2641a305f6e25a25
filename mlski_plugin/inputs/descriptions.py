"""The inputs in words, for a reader who has not seen the code.

All of it comes from what every saved surrogate holds, so old files are described as well as new ones.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, cast

import numpy as np

from mlski_plugin.inputs.categories import Categorical
from mlski_plugin.inputs.dependence import LinearMap
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.support.arrays import Array

#: A discrete input with more values than this is given by its range.
_LISTED = 12


def _number(value: float) -> str:
    """Twelve digits undo the rounding of a parameter that was converted for SciPy and back."""
    return f"{value:.12g}"


def _sum(first: float, second: float) -> str:
    """Terms that cancel but for rounding give 0."""
    return _number(0 if abs(first + second) < 1e-12 * abs(first) else first + second)


def _between(lower: float, upper: float) -> str:
    return f"uniform from {_number(lower)} to {_number(upper)}"


def _uniform(loc: float = 0, scale: float = 1) -> str:
    return f"uniform from {_number(loc)} to {_sum(loc, scale)}"


def _normal(loc: float = 0, scale: float = 1) -> str:
    return f"normal (mean {_number(loc)}, std {_number(scale)})"


def _truncated_normal(a: float, b: float, loc: float = 0, scale: float = 1) -> str:
    cuts = [f"{side} {_sum(loc, scale * end)}" for side, end in (("below", a), ("above", b)) if math.isfinite(end)]
    return _normal(loc, scale) + f", cut off {' and '.join(cuts)}" * bool(cuts)


def _lognormal(s: float, loc: float = 0, scale: float = 1) -> str:
    logarithm = f"mean {_number(round(math.log(scale), 13))}, std {_number(s)}"
    return f"log-normal (its logarithm has {logarithm})" + f", shifted by {_number(loc)}" * bool(loc)


def _triangular(c: float, loc: float = 0, scale: float = 1) -> str:
    return f"triangular from {_number(loc)} to {_sum(loc, scale)}, with its peak at {_sum(loc, c * scale)}"


#: The SciPy families that stand for those of a study file or a SALib problem, with SciPy's parameters. A pair of
#: bounds has no name. Any other label is already what the user wrote.
_FAMILIES: dict[str, Callable[..., str]] = {
    "": _between,
    "uniform": _uniform,
    "norm": _normal,
    "truncnorm": _truncated_normal,
    "lognorm": _lognormal,
    "triang": _triangular,
}


def _respelled(label: str) -> str:
    if (call := re.fullmatch(r"(\w*)\((.*)\)", label)) and call[1] in _FAMILIES:
        arguments = [each.rpartition("=") for each in call[2].split(", ") if each]
        with suppress(TypeError, ValueError):
            named = {name: float(value) for name, _, value in arguments if name}
            return _FAMILIES[call[1]](*(float(value) for name, _, value in arguments if not name), **named)
    return label


def _listed(values: list[str], chances: Array) -> str:
    if np.ptp(chances) < 1e-12:
        return f"{', '.join(values[:-1])} or {values[-1]}, equally likely"
    return ", ".join(f"{value} ({100 * chance:.3g}%)" for value, chance in zip(values, chances))


def describe_values(marginal: Marginal) -> str:
    """A discrete input, value by value."""
    atoms = cast(Atoms, marginal.distribution)
    if isinstance(atoms, Categorical):
        values = list(map(str, atoms.labels))
    else:
        values = list(map(_number, marginal.shift + marginal.scale * atoms.values))
        if len(values) > _LISTED:
            return f"{len(values):,} values from {values[0]} to {values[-1]}"
    return f"fixed at {values[0]}" if len(values) == 1 else _listed(values, atoms.probabilities)


def _described(marginal: Marginal) -> str:
    atoms, label = marginal.distribution, marginal.label.removeprefix("dependent ")
    # These labels are a list, a mapping, a constant or the class of SciPy's tabulated laws.
    if isinstance(atoms, Atoms) and label.startswith(("[", "{", "fixed at", "rv_")):
        return describe_values(marginal)
    return _respelled(label)


def describe_inputs(inputs: Inputs) -> list[str]:
    """Each input's own distribution, such as "normal (mean 3, std 0.3), cut off below 2.5"."""
    found = list(map(_described, inputs.marginals))
    for block in inputs.blocks:
        # The label of a component of chaospy's MvNormal or MvLogNormal holds the whole covariance matrix.
        if isinstance(block, LinearMap) and block.score_factor(inputs.variables_of(block)) is not None:
            rows = zip(block.axes, block.shift, block.scale, block.mean, np.linalg.norm(block.factor, axis=1))
            for axis, shift, scale, mean, std in rows:
                if "Mv" in found[axis] and not block.exponential:
                    found[axis] = _normal(shift + scale * mean, abs(scale) * std)
                elif "Mv" in found[axis] and scale > 0:
                    found[axis] = _lognormal(std, shift, scale * math.exp(mean))
    return found


class RankCorrelations(NamedTuple):
    """Of one group of dependent inputs."""

    axes: list[int]
    #: Spearman's, with NaN for a categorical input. None if a file does not hold them.
    matrix: Array | None
    #: What joins the inputs, such as "a normal copula".
    kind: str


def rank_correlations(inputs: Inputs) -> list[RankCorrelations]:
    found = []
    for block in inputs.blocks:
        axes, variables = block.axes.tolist(), inputs.variables_of(block)
        if (matrix := block.rank_correlations(variables)) is not None:
            unordered = np.isin(axes, list(inputs.categories))
            matrix = np.where(unordered | unordered[:, None], np.nan, matrix)
        kind = block.kind if block.score_factor(variables) is None else "a normal copula"
        found.append(RankCorrelations(axes, matrix, kind))
    return found
