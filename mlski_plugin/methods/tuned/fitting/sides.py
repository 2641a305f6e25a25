"""A fit along each input that has tails, from the median outwards, beside what the runs say of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.marginals import Atoms, Marginal
from mlski_plugin.methods.tuned.bases.functions import Functions
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.diagnostics import evenly
from mlski_plugin.surrogates.errors.atom_tails import atom_tails
from mlski_plugin.surrogates.errors.tails import log_growth

#: The normal scores of a side, and the probability of each. The rule that integrates a fit has panel edges at them.
_STEP = 0.25
SCORES = np.arange(0, 10 + _STEP, _STEP)
WEIGHTS = np.where(SCORES > 0, _STEP, _STEP / 2) * np.exp(-(SCORES**2) / 2) / np.sqrt(2 * np.pi)
#: The other inputs' scores on each line, off the centre so that no product vanishes.
_ASIDE = np.array([0.6, -0.5])
#: Growth is read out to this row at least, even if the runs end before it.
_NEAREST = 4
#: How many runs measure the misfit.
_CHECKED = 64
#: The runs establish a change whose error is below this share of it.
_ESTABLISHED = 0.03
#: Sizes are capped here, so that their squares are floats.
_LARGEST = 1e140


class Side(NamedTuple):
    """Arrays are ``(scores, columns)``, and hold the RMS over a few parallel lines."""

    #: How far the fit is from its value at the median.
    change: Array
    #: The change that the runs account for: the range of their values, and beyond them their growth continued.
    envelope: Array
    #: The posterior's standard error, and a further error that the posterior knows nothing of.
    error: Array
    doubt: Array
    #: The first row beyond the runs.
    end: int


def has_tails(marginal: Marginal) -> bool:
    law = marginal.distribution
    return bool(atom_tails(law)) if isinstance(law, Atoms) else law.has_tails


def standard(marginal: Marginal, scores: Array) -> Array:
    return (marginal.at_scores(scores) - marginal.shift) / marginal.scale


def _rms(values: Array, axis: int | tuple[int, int] = 0) -> Array:
    return np.sqrt((values.clip(-_LARGEST, _LARGEST) ** 2).mean(axis=axis))


def _envelope(change: Array, doubt: Array, end: int, width: Array) -> Array:
    """Growth is continued from the ``end`` of the runs, or from as far beyond as they establish the fit."""
    established = np.logical_and.accumulate(doubt[end + 1 :] <= _ESTABLISHED * change[end + 1 :])
    ends = end + established.sum(axis=0)
    so_far, result = np.maximum.accumulate(change), np.empty_like(change)
    for last in np.unique(ends).tolist():
        own, anchors = ends == last, np.array([last // 2, 3 * last // 4, last])
        result[: last + 1, own] = np.maximum(width[own], so_far[: last + 1, own] * (last > end))
        seen = np.minimum(so_far[:, own], result[last, own])[anchors]
        result[last + 1 :, own] = np.exp(
            log_growth(SCORES[anchors], seen, SCORES[last + 1 :]).clip(max=np.log(_LARGEST))
        )
    return result


def _next_polynomial(functions: Functions, at: Array, runs: Array) -> Array:
    """Where a long tail cuts the polynomials short: how large the next one may be beyond the runs, if it is 1 at them.

    The posterior lacks that term, and takes its trace at the runs for noise. Chebyshev's polynomial is the worst case.
    """
    basis = functions.polynomials
    lowest, highest = basis.map(np.array([runs.min(), runs.max()]))[0]
    outside = np.abs(2 * basis.map(at)[0] - lowest - highest) / (highest - lowest or 1.0)
    return np.cosh((functions.count * np.arccosh(outside.clip(min=1))).clip(max=100)) - 1


def sides(part: Part, marginals: Sequence[Marginal], data: Data) -> Iterator[tuple[int, list[Side]]]:
    """For each input with tails: its position, and its lower and its upper side."""
    from scipy import sparse

    series, width = part.series, np.ptp(data.take(part.series.columns), axis=0)
    factors = [f.values(standard(each, _ASIDE))[k] for f, each, k in zip(series.functions, marginals, series.indices.T)]
    ones, terms = np.ones_like(factors[0]), np.arange(len(series.indices))
    before, after = np.cumprod([ones, *factors[:-1]], axis=0), np.cumprod([ones, *factors[:0:-1]], axis=0)[::-1]

    @cache
    def misfit() -> Array:
        some = data.at(evenly(len(data), _CHECKED))
        return _rms(series.values_once(some.x) - some.take(series.columns))

    for axis, (marginal, functions, runs) in enumerate(zip(marginals, series.functions, data.x)):
        if not has_tails(marginal):
            continue
        cells, shape = (series.indices[:, axis], terms), (functions.count, len(terms))
        lines = [sparse.csr_matrix((others, cells), shape) for others in (before[axis] * after[axis]).T]
        fits = np.array([line @ series.coefficients for line in lines])
        draws = np.array([line @ series.draws.reshape(len(terms), -1) for line in lines])
        both = []
        for sign in (-1, 1):
            at = standard(marginal, sign * SCORES)
            table = functions.values(at).T
            values = series.loaded(table @ fits)
            change = _rms(values - values[:, :1])
            errors = _rms((table @ draws).reshape(len(lines), len(at), *series.draws.shape[1:]), axis=(0, 3))
            doubt = np.zeros_like(change)
            if functions.polynomials.is_cut_short(functions.count):
                # The next term is no larger than the misfit allows, nor than the last two, which a polynomial lacks.
                last = _rms(series.loaded(table[:, -2:] @ fits[:, -2:]))
                doubt += np.minimum(np.outer(_next_polynomial(functions, at, runs), misfit()), last)
            if functions.trend:
                doubt += functions.trend.restraint(functions.distribution, at)[:, None] * _rms(values)
            end = max(int(np.searchsorted(sign * at[:-2], (sign * runs).max())), _NEAREST)
            error = errors[:, series.draw_kind] * series.draw_scale
            both.append(Side(change, _envelope(change, error + doubt, end, width), error, doubt, end))
        yield axis, both
