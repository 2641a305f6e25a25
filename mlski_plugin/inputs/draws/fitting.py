"""From columns of draws to inputs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mlski_plugin.inputs.categories import read_constant, read_listed
from mlski_plugin.inputs.conditioning import truncated_normal
from mlski_plugin.inputs.copula import SINGULAR, NormalCopulaMap, join_by_normal_copula
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.descriptions import describe_values
from mlski_plugin.inputs.draws.columns import Column, read_columns
from mlski_plugin.inputs.draws.contradictions import ROWS, contradictions, thickened
from mlski_plugin.inputs.draws.links import IDENTITY, links_of
from mlski_plugin.inputs.draws.marginal import atoms_of, fit_marginal
from mlski_plugin.inputs.draws.regression import Factor, RegressionMap, regress
from mlski_plugin.inputs.joined import Joined
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Marginal, Normal
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.arrays import Array

#: The share of tables in which independent discrete and continuous columns would be taken to be related.
_SIGNIFICANCE = 0.02


def _discrete(column: Column) -> Marginal:
    values, counts = np.unique(column.values, return_counts=True)
    if len(values) == 1 and not column.labels:
        return read_constant(float(values[0]))
    keys = [column.labels[int(code)] for code in values] if column.labels else values.tolist()
    marginal = read_listed(dict(zip(keys, (counts / counts.sum()).tolist())))
    drawn = f"{counts.sum():,} draws: " * (len(values) > 1)
    return replace(marginal, label=drawn + describe_values(marginal))


class _Continuous:
    """A continuous column. If discrete ones act on it, the marginal and the scores are those of its residuals."""

    def __init__(self, column: Column, factors: list[Factor], significance: float) -> None:
        x, self.name = column.values, column.name
        self.values, self.atoms, link = x, atoms_of(x), links_of(x)[-1]
        digits = 4 + max(0, math.floor(math.log10(abs(x.mean()) / x.std() + 1)) - 1)
        self.label = f"{len(x):,} draws (mean {x.mean():.{digits}g}, std {x.std(ddof=1):.3g})"
        try:
            # A level or a spread would move the atoms.
            self.regression = None if len(self.atoms) else regress(link.to_line(x), factors, significance)
            self.link = link if self.regression else IDENTITY
            fitted = self.regression.residuals if self.regression else x
            self.marginal, self.spans, self.distance = fit_marginal(fitted, self.atoms, self.label, not self.regression)
        except ValueError as error:
            raise ValueError(f"column {self.name!r}: {error}") from None
        self.scores = np.clip(0, *self.spans)

    def doubts(self) -> Iterator[str]:
        others = self.values[~np.isin(self.values, self.atoms)]
        for atom in self.atoms[np.abs(self.atoms - self.atoms.clip(others.min(), others.max())) > others.std()]:
            if atom:
                yield (
                    f"{self.name!r} is {atom:g} in {(self.values == atom).sum():,} draws, far from its others, and "
                    "keeps that probability. If it is a code for a missing value, make it NaN"
                )
        if self.distance > 0.02 + 1.5 / math.sqrt(len(self.values)):
            yield (
                f"no smooth distribution follows the draws of {self.name!r} closely: a probability is off by "
                f"{self.distance:.2f}. If it has separate clusters, add a column that labels them"
            )


def _fill_in_scores(columns: list[_Continuous]) -> None:
    """Draw the unknown scores of atoms from their distribution given the others, in turns, as stochastic EM does."""
    unknown = {row: np.ptp(each.spans, axis=0) > 0 for row, each in enumerate(columns) if len(each.atoms)}
    scores, random = np.array([each.scores for each in columns]), np.random.default_rng(0)
    for row, at in [*unknown.items()] * 10:
        precision = np.linalg.pinv(np.atleast_2d(np.corrcoef(scores)))[row]
        mean, std = scores[row, at] - precision @ scores[:, at] / precision[row], precision[row] ** -0.5
        drawn = truncated_normal((columns[row].spans[:, at] - mean) / std, random.random(len(mean)))
        columns[row].scores[at] = scores[row, at] = mean + std * drawn


def _correlations(columns: list[_Continuous]) -> Array:
    """Of the normal scores."""
    from scipy.stats import rankdata

    if len(columns) < 2:
        return np.eye(len(columns))
    if 2 * len(columns) > (count := len(columns[0].values)):
        raise ValueError(
            f"{count} draws cannot show the correlations of {len(columns)} continuous columns; that takes at least "
            f"{2 * len(columns)}. If some columns are independent, pass them to a from_samples of their own"
        )
    values, scores = np.array([each.values for each in columns]), np.array([each.scores for each in columns])
    ranks, found = np.corrcoef(rankdata(values[:, :ROWS], axis=1)), np.corrcoef(scores)
    for matrix in (np.corrcoef(values), ranks, found):
        sizes, directions = np.linalg.eigh(matrix)
        if sizes[0] < SINGULAR:
            names = [each.name for each, weight in zip(columns, directions[:, 0]) if abs(weight) > 1e-3]
            raise ValueError(
                f"one of the columns {names} follows from the others, as when shares sum to 1 or one is a function of "
                "another; leave it out, and compute it in the model"
            )
    return found


def _regression_map(axes: list[int], factors: list[Factor], columns: list[_Continuous], matrix: Array) -> Block:
    """``axes`` are those of the factors, and then of the continuous columns."""
    levels = [each.regression.levels if each.regression else {} for each in columns]
    spreads = [each.regression.spreads if each.regression else {} for each in columns]
    used = sorted({at for tables in (*levels, *spreads) for at in tables})
    own, zeros = np.array([*(axes[at] for at in used), *axes[len(factors) :]]), np.zeros(len(columns))
    parts = [each.marginal for each in columns]
    return RegressionMap(
        own,
        np.zeros(len(own)),
        np.ones(len(own)),
        [factors[at].values for at in used],
        [np.array([each.get(at, np.zeros_like(factors[at].values)) for each in levels]) for at in used],
        [np.array([each.get(at, np.ones_like(factors[at].values)) for each in spreads]) for at in used],
        [each.link.name for each in columns],
        NormalCopulaMap(np.arange(len(columns)), zeros, zeros + 1, parts, np.linalg.cholesky(matrix).astype(float)),
        np.array([factors[at].codes.mean() for at in used]),
    )


def _fitted_draws(inputs: Inputs) -> Array:
    z = np.random.default_rng(0).standard_normal((len(inputs), ROWS))
    return inputs.to_physical(inputs.at_scores(z))


def fit_table(columns: list[Column]) -> Joined:
    """What `from_samples` does, before it names the result."""
    factors = {axis: Factor(each) for axis, each in enumerate(columns) if each.discrete and np.ptp(each.values)}
    axes = [axis for axis, each in enumerate(columns) if not each.discrete]
    if not factors and not axes:
        raise ValueError("every column is constant, so there is nothing to study")
    significance = _SIGNIFICANCE / max(2 * len(factors) * len(axes), 1)
    smooth = {axis: _Continuous(columns[axis], list(factors.values()), significance) for axis in axes}
    parts = list(smooth.values())
    marginals = [smooth[axis].marginal if axis in smooth else _discrete(each) for axis, each in enumerate(columns)]

    _fill_in_scores(parts)
    correlations = _correlations(parts)
    if any(each.regression for each in parts):
        blocks = [_regression_map([*factors, *axes], list(factors.values()), parts, correlations)]
        for axis in axes:
            marginals[axis] = Reader().marginal(Source(Normal()), f"dependent {smooth[axis].label}")
    else:
        marginals, blocks = join_by_normal_copula(marginals, axes, correlations)

    doubts = [doubt for each in parts for doubt in each.doubts()]
    discrete = {columns[axis].name: each for axis, each in factors.items()}
    doubts += contradictions({each.name: each.scores for each in parts}, discrete)
    if len(parts) > 1 and not doubts:
        draws = np.array([each.values[:ROWS] for each in parts])
        doubts += thickened([each.name for each in parts], draws, _fitted_draws(Inputs(marginals, blocks))[axes])
    for doubt in (doubts := [doubt for each in columns for doubt in each.doubts] + doubts):
        warnings.warn(doubt, stacklevel=3)

    kinds = [block.kind if isinstance(block, RegressionMap) else "a normal copula" for block in blocks[:1]]
    label = ", joined by ".join([f"inputs fitted to {len(columns[0].values):,} draws", *kinds])
    names = [each.name for each in columns if isinstance(each.name, str)]
    return Joined(marginals, blocks, label, names, [axis for axis, each in enumerate(columns) if each.whole], doubts)


def from_samples(table: Any, *, continuous: Collection[str | int] = ()) -> Any:
    """A ``dist`` that is fitted to draws of the inputs, such as measurements or a posterior sample.

    Each continuous column gets a smooth distribution that follows its draws, and a normal copula joins those columns.
    A value that is far commoner than the others, such as no rain or a cap, keeps its probability.
    Integers and labels keep their frequencies. Discrete columns are independent of each other, but may change the
    level and the spread of a continuous one. A column keeps its sign, and stays below 1 if it lies between 0 and 1.

    Parameters
    ----------
    table
        A DataFrame or a mapping of names to columns, a ``(d, N)`` array, or the N draws of one input. It needs 20
        complete rows. Rows with a missing value are left out, with a warning. A constant column is a fixed input.
    continuous
        The names or positions of columns that would count as discrete, but are rounded measurements.

    Returns
    -------
    dist
        It can also be an entry of a list or mapping of inputs. If the columns have names, it is a mapping of them:
        the model gets them by name, and ``|`` adds further inputs.

    Warns
    -----
    UserWarning
        If the draws contradict the assumed dependence, as a banana shape does.

    Notes
    -----
    Error estimates are those of a statistic of the fitted distribution. They leave out the sampling error of the
    draws, which for a mean is the output's standard deviation over √N.

    Examples
    --------
    >>> import numpy as np, mlski_plugin as mlski
    >>> a, b = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]], 5000).T
    >>> dist = mlski.from_samples({"a": a, "b": b}) | {"c": (0, 2)}
    >>> s = mlski.fit(lambda x: x["a"] * x["b"] + x["c"], 3, dist)
    >>> print(f"{s.mean():.2f} {np.mean(a * b) + 1:.2f}")
    1.80 1.80
    """
    joined = fit_table(read_columns(table, [continuous] if isinstance(continuous, str | int) else list(continuous)))
    return {tuple(joined.names): joined} if joined.names else joined
