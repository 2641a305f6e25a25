"""Continuous columns whose level and spread depend on discrete ones, as a strength does on the material.

The discrete inputs stay variables of the grid, which can then run each of their values. Were they steps in a copula,
every model would have jumps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from mlski_plugin.inputs.conditioning import Redraw, with_atoms
from mlski_plugin.inputs.copula import NormalCopulaMap
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.draws.columns import Column
from mlski_plugin.inputs.draws.conditioning import MOST_COMBINATIONS, RegressionRedraw
from mlski_plugin.inputs.draws.links import LINKS
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.support.arrays import Array, Index

#: Numbers with more values than this have an effect that is smooth in them.
_SEPARATE_VALUES = 12
#: A label has a level of its own from this many draws on, and a spread of its own from the second number.
_FOR_A_LEVEL, _FOR_A_SPREAD = 2, 8


@dataclass(frozen=True, eq=False)
class RegressionMap(Block):
    """xⱼ = linkⱼ(Σᵢ levelsᵢ[j] + Πᵢ spreadsᵢ[j]·rⱼ), with the tables taken at the values of the discrete inputs i.

    The discrete inputs are the first axes, and pass through unchanged. The r are the ``residuals`` of the others.
    """

    #: For each discrete input, its increasing values, and two ``(continuous inputs, values)`` tables.
    values: Sequence[Array]
    levels: Sequence[Array]
    spreads: Sequence[Array]
    links: Sequence[str]
    residuals: NormalCopulaMap
    #: Tells other draws of the discrete inputs from these: each one's mean position among its values.
    mean_positions: Array
    kind: ClassVar[str] = "a regression on the discrete ones, with a normal copula for what is left"

    def _level_and_spread(self, x: Array) -> tuple[Array, Array]:
        codes = [np.searchsorted((each[:-1] + each[1:]) / 2, row) for each, row in zip(self.values, x)]
        level, spread = ([table[:, at] for table, at in zip(each, codes)] for each in (self.levels, self.spreads))
        return sum(level[1:], level[0]), np.prod(spread, axis=0)

    def to_physical(self, z: Array) -> Array:
        (level, spread), given = self._level_and_spread(z), len(self.values)
        lines = level + spread * self.residuals.to_physical(z[given:])
        return np.vstack([z[:given], *(LINKS[link].from_line(row) for link, row in zip(self.links, lines))])

    def _residuals(self, x: Array) -> Array:
        level, spread = self._level_and_spread(x)
        with np.errstate(all="ignore"):
            lines = np.array([LINKS[link].to_line(row) for link, row in zip(self.links, x[len(self.values) :])])
            return (lines - level) / spread

    def to_scores(self, x: Array) -> Array:
        return np.vstack([x[: len(self.values)], self.residuals.to_scores(self._residuals(x))])

    @property
    def own_marginals(self) -> Sequence[Marginal]:
        return self.residuals.marginals

    def spread_scores(self, x: Array) -> Array:
        return np.vstack([x[: len(self.values)], self.residuals.spread_scores(self._residuals(x))])

    def jacobian(self, x: Array) -> Array:
        given, found = len(self.values), np.zeros((len(x), *x.shape))
        rates = np.array([LINKS[link].rate(row) for link, row in zip(self.links, x[given:])])
        found[given:, given:] = self.residuals.jacobian(self._residuals(x)) * rates / self._level_and_spread(x)[1]
        return found

    def conditioning(self, variables: Sequence[Marginal]) -> Redraw | None:
        if math.prod(map(len, self.values)) > MOST_COMBINATIONS:
            return None
        redraw = RegressionRedraw(variables, self.levels, self.spreads, self.residuals)
        return with_atoms(redraw, self.residuals.marginals, self.residuals.factor)

    @property
    def affordable_points(self) -> int:
        combinations = math.prod(map(len, self.values))
        return 2**28 // (len(self.axes) ** 2 * (combinations if combinations <= MOST_COMBINATIONS else 1))

    def signature(self) -> Array:
        found, given = self.residuals.signature(), len(self.values)
        picks = np.array([np.quantile(each, [0, 0.3, 0.7, 1], method="nearest") for each in self.values])
        level, spread = self._level_and_spread(picks)
        picks[:given, 1] = self.mean_positions
        return np.vstack([picks, level + spread * found])


class Factor:
    """A discrete column, as something that may explain a continuous one."""

    def __init__(self, column: Column) -> None:
        self.codes: Index
        self.values, self.codes, self.counts = np.unique(column.values, return_inverse=True, return_counts=True)
        self._ordered = not column.labels

    def basis(self, fewest: int) -> Array:
        """``(values, k)`` functions, orthonormal over the draws and with mean 0, each resting on ``fewest`` of them."""
        from scipy.special import ndtri

        count, shares = len(self.codes), self.counts / len(self.codes)
        if self._ordered and (len(shares) > _SEPARATE_VALUES or self.counts.min() < fewest):
            # A count may act in proportion, or through a copula.
            value, score = (self.values - self.values[0]) / np.ptp(self.values), ndtri(np.cumsum(shares) - shares / 2)
            columns = np.array([value, score, score**2][: max(count // (8 * fewest), 1)]).T
        else:
            columns = np.eye(len(shares))[:, self.counts >= fewest]
        weighted = np.sqrt(shares)[:, None] * (columns - shares @ columns)
        vectors, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        return vectors[:, sizes > 1e-9] / np.sqrt(shares)[:, None]

    def explained(self, y: Array, fewest: int) -> Array:
        """The least-squares fit to y, less its mean, at each value."""
        basis = self.basis(fewest)
        return basis @ (basis.T @ np.bincount(self.codes, y) / len(y))

    def p_value(self, y: Array, fewest: int) -> float:
        """Of the F-test that it explains nothing of y."""
        from scipy.special import betainc

        used, share = self.basis(fewest).shape[1], self.explained(y, fewest)[self.codes].var() / y.var()
        return float(betainc((len(y) - used - 1) / 2, used / 2, max(1 - share, 0))) if used else 1.0


class Regression(NamedTuple):
    """Of one continuous column. The tables go by the position of a factor that acts on it."""

    levels: dict[int, Array]
    spreads: dict[int, Array]
    residuals: Array


def _levels(y: Array, factors: dict[int, Factor]) -> tuple[dict[int, Array], Array]:
    """Additive effects, by fitting each factor in turn to what the others leave, and the rest with the mean."""
    tables = {at: np.zeros(len(each.values)) for at, each in factors.items()}
    for _ in range(1 if len(factors) == 1 else 30):
        for at, each in factors.items():
            step = each.explained(y, _FOR_A_LEVEL)
            tables[at], y = tables[at] + step, y - step[each.codes]
    return tables, y


def _spreads(y: Array, factors: dict[int, Factor]) -> tuple[dict[int, Array], Array]:
    """Factors that even out the variance of y, by Fisher's scoring, and y without them."""
    tables = {at: np.ones(len(each.values)) for at, each in factors.items()}
    for _ in range(30):
        for at, each in factors.items():
            step = np.exp(each.explained(y**2 / np.mean(y**2), _FOR_A_SPREAD).clip(-0.5, 0.5) / 2)
            tables[at], y = tables[at] * step, y / step[each.codes]
    return tables, y


def regress(y: Array, factors: Sequence[Factor], significance: float) -> Regression | None:
    """None if no factor changes the level or the spread of y by more than chance would."""
    acting: dict[int, Factor] = {}
    levels: dict[int, Array] = {}
    rest = y - y.mean()
    # A strong factor hides a weak one, so each is tested on what the stronger ones leave.
    while chances := {at: each.p_value(rest, _FOR_A_LEVEL) for at, each in enumerate(factors) if at not in acting}:
        if chances[best := min(chances, key=chances.__getitem__)] >= significance:
            break
        levels, rest = _levels(y - y.mean(), acting := acting | {best: factors[best]})
        if rest.std() < 1e-7 * y.std():
            raise ValueError("it follows from the discrete columns; leave it out, and compute it in the model")
    varying = {at: each for at, each in enumerate(factors) if each.p_value(np.abs(rest), _FOR_A_SPREAD) < significance}
    if not acting and not varying:
        return None
    spreads, rest = _spreads(rest, varying)
    first = min(acting | varying)
    return Regression(
        levels | {first: levels.get(first, np.zeros(len(factors[first].values))) + y.mean()}, spreads, rest
    )
