"""Samples, quantiles and probabilities of the output."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.support.arguments import Thresholds
from mlski_plugin.support.arrays import Array, blocks
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates.answers.base import Answers
from mlski_plugin.surrogates.outputs import Answer
from mlski_plugin.surrogates.sampling.probability import Probability, probabilities
from mlski_plugin.surrogates.sampling.quantiles import quantiles, warn_of_doubts

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None


def _named_limits(fields: Fields, what: str, given: Thresholds, asked: list[str], default: float) -> Array:
    """One threshold for each column, and NaN for the outputs that are not asked about."""
    row = np.full(fields.size, np.nan)
    if not isinstance(given, Mapping):
        if np.asarray(given).ndim:
            raise ValueError(f"{what} must be one number, or map some of {fields} to their thresholds")
        given = {} if given is None else dict.fromkeys(asked, given)
    for name in asked:
        place, limit = fields.place(name), np.asarray(given.get(name, default), dtype=float)
        shape = fields.shapes[fields.names.index(name)]
        try:
            row[place] = np.broadcast_to(limit, shape).ravel()
        except ValueError:
            raise ValueError(f"{what}[{name!r}] has shape {limit.shape}, but that output {shape}") from None
    return row


def _limits(shape: tuple[int, ...], what: str, given: Thresholds, default: float) -> Array:
    limit = np.asarray(default if given is None else given, dtype=float)
    if np.isnan(limit).all():
        raise ValueError(f"{what} is NaN; pass a number")
    try:
        return np.broadcast_to(limit, shape).ravel()
    except ValueError:
        raise ValueError(f"{what} has shape {limit.shape}, but an output has shape {shape}") from None


class Distribution(Answers):
    #: The levels that were last asked for, and their quantiles and errors.
    _last_quantiles: tuple[Array, Array] | None = None

    def sample(self, n: int, seed: Seed = None) -> Answer:
        """The surrogate at random inputs, drawn from their distribution.

        Parameters
        ----------
        n
            The size of the sample.
        seed
            Anything that `numpy.random.default_rng` takes. The same seed gives the same sample.

        Returns
        -------
        numpy.ndarray
            ``(n, ...)`` values.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> mlski.fit(lambda x: [x[0], x[0] * x[1]], 2, 2).sample(1000, seed=1).shape
        (1000, 2)
        """
        if not isinstance(n, Integral) or isinstance(n, bool) or n < 0:
            raise ValueError(f"n={n!r} must be a whole number of samples, such as 10_000")
        require_room(8 * int(n) * self._fit.columns, f"a sample of {n:,}", "draw it in parts")
        random, result = np.random.default_rng(seed), np.empty((n, self._fit.columns))
        for rows in blocks(n, len(self._fit.inputs)):
            z = random.standard_normal((len(result[rows]), len(self._fit.inputs))).T
            self._fit.write_values(self._fit.inputs.at_scores(z), result[rows])
        return self._by_name(self._fit.outputs.values(result))

    def _with_left_out(self, levels: Array) -> Array:
        """Quantiles and their errors. A region that the fit leaves out may shift each level by its probability."""
        if not (shift := self._fit.left_out):
            return quantiles(self._response(), levels)
        inner = np.abs(levels - 0.5) + shift < 0.5
        shifted = (levels + np.array([[0], [-shift], [shift]]) * inner).ravel()
        (value, *others), (error, *_) = quantiles(self._response(), shifted).reshape(2, 3, len(levels), -1)
        return np.array([value, np.where(inner[:, None], error + np.abs(others - value).max(axis=0), np.inf)])

    def _quantiles(self, q: ArrayLike) -> Array:
        levels = np.asarray(q, dtype=float)
        if (bad := ~((levels >= 0) & (levels <= 1))).any():
            raise ValueError(f"q={levels[bad][0]:g} is no probability; write the 95th percentile as 0.95")
        if self._last_quantiles is None or not np.array_equal(self._last_quantiles[0], levels.ravel()):
            self._last_quantiles = levels.flatten(), self._with_left_out(levels.ravel())
        found = self._last_quantiles[1]
        warn_of_doubts(self._response(), levels.ravel(), *found)
        return found.reshape(2, *levels.shape, *self._fit.outputs.shape).copy()

    def quantile(self, q: ArrayLike) -> Answer:
        """The value that each output stays below with probability ``q``.

        Every call gives the same answer. A warning says if it lies beyond the values of all runs.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            ``(*q.shape, ...)``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> mlski.fit(lambda x: x[0] + x[1], 2, 2).quantile([0.125, 0.5]).round(2)
        array([0.5, 1. ])
        """
        return self._by_name(self._quantiles(q)[0])

    def quantile_error(self, q: ArrayLike) -> Answer:
        """About three standard errors of `quantile`, from the sampling and from the surrogate's own error.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            ``(*q.shape, ...)``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(abs(s.quantile(0.5) - 1.5) <= s.quantile_error(0.5) < 0.01)
        True
        """
        return self._by_name(self._flatness.widen(self._quantiles(q)[1]))

    def probability(self, above: Thresholds = None, below: Thresholds = None) -> Probability:
        """The probability that each output is above a threshold, below one, or between the two.

        Rare events are reached by subset simulation. Every call gives the same answer. A warning says if the event
        lies where no run supports it.

        Parameters
        ----------
        above, below
            A number, or one for each output. NaN leaves that output out.

        Returns
        -------
        Probability
            Its ``value``, and an ``error`` that includes the surrogate's own.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> p = mlski.fit(lambda x: x[0] + x[1], 3, 2).probability(above=1.5)
        >>> print(f"{p.value:.3f}", p.error < 1e-3)
        0.125 True
        """
        if above is None and below is None:
            raise TypeError("probability needs a threshold: above=, below=, or both")
        if (fields := self._fields) is None:
            return self._probability(above, below)
        mappings = [each for each in (above, below) if isinstance(each, Mapping)]
        asked = list(dict.fromkeys(name for each in mappings for name in each) if mappings else fields.names)
        if not asked:
            raise ValueError(f"the thresholds name no output; the model returns {fields}")
        found = self._probability(
            _named_limits(fields, "above", above, asked, -np.inf), _named_limits(fields, "below", below, asked, np.inf)
        )
        value, error = fields.split(found.value), fields.split(found.error)
        return Probability({name: value[name] for name in asked}, {name: error[name] for name in asked})

    def _probability(self, above: Thresholds, below: Thresholds) -> Probability:
        shape = self._fit.outputs.shape
        limits = _limits(shape, "above", above, -np.inf), _limits(shape, "below", below, np.inf)
        value, error = probabilities(self._response(), *limits).reshape(2, *shape)
        return Probability(
            value,
            np.maximum(
                np.maximum(error, np.minimum(error + self._fit.left_out, 1)),
                self._flatness.flat * self._flatness.missed,
            ),
        )
