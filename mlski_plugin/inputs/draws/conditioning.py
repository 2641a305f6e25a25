"""Redraw some inputs of a regression on discrete ones, given the others. Bayes' rule gives the discrete ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.inputs.copula import NormalCopulaMap
from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.support.arrays import Array, Index, Mask, blocks

#: Every combination of the discrete inputs' values is weighed for every point, so there may be at most this many.
MOST_COMBINATIONS = 1024
#: The residuals' quantiles are interpolated between these scores.
_SCORES = np.linspace(-8, 8, 2**12 + 1)


class RegressionRedraw:
    """A `Redraw` for a `RegressionMap`, from its ``variables``, its tables and its residuals."""

    def __init__(
        self, variables: Sequence[Marginal], levels: Sequence[Array], spreads: Sequence[Array], rest: NormalCopulaMap
    ) -> None:
        laws = [(each, each.distribution) for each in variables[: len(levels)]]
        self._values = [each.shift + each.scale * law.values for each, law in laws if isinstance(law, Atoms)]
        self._chances = [law.probabilities for _, law in laws if isinstance(law, Atoms)]
        self._levels, self._spreads, self._factor = levels, spreads, rest.factor
        self._depends = np.any([np.ptp(table, axis=1) > 0 for table in (*levels, *spreads)], axis=0)
        self._quantiles = np.array([each.at_scores(_SCORES) for each in rest.marginals])
        self._log_slopes = np.log(np.gradient(self._quantiles, axis=1).clip(min=1e-300))

    def _level_and_spread(self, column: int, codes: Sequence[Index]) -> tuple[Array, Array]:
        level, spread = np.zeros(()), np.ones(())
        for levels, spreads, at in zip(self._levels, self._spreads, codes):
            level, spread = level + levels[column, at], spread * spreads[column, at]
        return level, spread

    def _candidates(self, z: Array, held: Mask) -> tuple[list[Index], Array, Array]:
        """For each of C combinations of the free discrete inputs, at M points with these held inputs.

        They are the discrete inputs' codes, the own scores of the held continuous ones, and the log-probabilities.
        """
        given = len(self._values)
        actual = [np.searchsorted((each[:-1] + each[1:]) / 2, row) for each, row in zip(self._values, z)]
        counts = [1 if kept else len(each) for kept, each in zip(held, self._values)]
        free = np.indices(counts).reshape(given, -1, 1)
        codes = [own[None] if kept else each for kept, own, each in zip(held, actual, free)]
        columns, shape = np.flatnonzero(held[given:]).tolist(), (free.shape[1], z.shape[1])
        logs, scores = np.zeros(shape), np.empty((len(columns), *shape))
        for chances, at in zip(self._chances, codes):
            logs += np.log(chances[at])
        for column, y in zip(columns, scores):
            y[:] = own = self._factor[column] @ z[given:]
            if not self._depends[column]:
                continue
            quantiles, (level, spread) = self._quantiles[column], self._level_and_spread(column, actual)
            line = level + spread * np.interp(own, _SCORES, quantiles)
            level, spread = self._level_and_spread(column, codes)
            y[:] = np.interp((line - level) / spread, quantiles, _SCORES)
            logs -= np.log(spread) + np.interp(y, _SCORES, self._log_slopes[column])
        # A residual beyond the table is impossible, or as good as that.
        logs -= 1e4 * (np.abs(scores) >= _SCORES[-1]).sum(axis=0)
        return [np.broadcast_to(each, shape) for each in codes], scores, logs

    def _redraw(self, z: Array, held: Mask, fresh: Array) -> Array:
        from scipy.special import ndtr

        given, points = len(self._values), np.arange(z.shape[1])
        codes, scores, logs = self._candidates(z, held)
        # The held continuous inputs fix the part of their variables in this span, and nothing else.
        span, triangle = np.linalg.qr(self._factor[held[given:]].T)
        parts = np.tensordot(np.linalg.inv(triangle.T), scores, 1)
        logs -= (parts**2).sum(axis=0) / 2
        cumulative, spare = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0), span.T @ fresh[given:]
        # The fresh draw's own part in the span is not used otherwise, so it can choose the combination.
        chosen = (cumulative[:-1] < ndtr(spare[0]) * cumulative[-1]).sum(axis=0)
        discrete = [values[each[chosen, points]] for values, each in zip(self._values, codes)]
        return np.vstack([*discrete, fresh[given:] + span @ (parts[:, chosen, points] - spare)])

    def __call__(self, z: Array, held: Mask, fresh: Array) -> Array:
        if not held[len(self._values) :].any():
            return np.where(held[:, None], z, fresh)
        pieces = blocks(z.shape[1], len(z) * int(np.prod([len(each) for each in self._values])))
        return np.hstack([self._redraw(z[:, piece], held, fresh[:, piece]) for piece in pieces])
