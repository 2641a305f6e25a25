"""Recognise a sample that was passed in place of the inputs' distribution."""

from __future__ import annotations

import warnings
from numbers import Real

import numpy as np

from mlski_plugin.support.arrays import Array

_ADVICE = (
    "A sample is no distribution: pass mlski.from_samples(table), which fits one to a DataFrame, a mapping of columns "
    "or a (d, N) array. Runs that were made at the draws go to fit_runs, beside that distribution"
)
#: Fewer numbers than this are not taken for draws.
_FEWEST_DRAWS = 10
#: Few people write this many pairs of bounds that follow no pattern.
_MANY_PAIRS = 30


def _numbers(table: object) -> Array | None:
    """An array, a frame, nested lists or the like, as floats. Tuples are how pairs of bounds are written."""
    listed = isinstance(table, list | tuple) and all(isinstance(each, Real | list | np.ndarray) for each in table)
    try:
        return np.asarray(table, dtype=float) if listed or hasattr(table, "__array__") else None
    except (TypeError, ValueError):
        return None


def advice(table: object) -> str:
    """What to add to the error about something that is no input, if it may hold draws."""
    numbers = _numbers(table)
    return f". {_ADVICE}" if numbers is not None and max(numbers.shape, default=0) >= _FEWEST_DRAWS else ""


def _are_draws(lower: Array, upper: Array) -> bool:
    """Bounds repeat, share an end or follow one rule, such as ±10%. If they are few, they may just lie apart."""
    if 2 * len(set(zip(lower, upper))) <= len(lower):
        return False
    spread = np.array([lower - lower.mean(), upper - upper.mean()])
    if np.linalg.matrix_rank(spread / np.abs([lower, upper]).max(axis=1, keepdims=True).clip(1e-300), 1e-6) < 2:
        return False
    middle = (np.median(lower) + np.median(upper)) / 2
    return len(lower) >= _MANY_PAIRS or float(np.mean((lower < middle) & (middle < upper))) >= 0.8


def check_not_a_sample(dist: object) -> None:
    """``(N, 2)`` draws of two inputs would pass for the bounds of N inputs. Other shapes could pass for nothing."""
    numbers = _numbers(dist)
    if numbers is None or numbers.ndim != 2 or max(numbers.shape) < _FEWEST_DRAWS or not np.isfinite(numbers).all():
        return
    if numbers.shape[1] != 2:
        if isinstance(dist, np.ndarray) and dist.dtype.kind in "iuf":
            raise TypeError(f"dist has shape {dist.shape}, but an array of bounds has two columns. {_ADVICE}")
    elif _are_draws(*numbers.T):
        warnings.warn(
            f"dist is read as the bounds of {len(numbers):,} uniform inputs, but it looks like {len(numbers):,} draws "
            f"of 2 inputs. {_ADVICE}. If these are bounds, pass them as a list of tuples",
            stacklevel=2,
        )
