"""Recognise values that a solver has printed with few digits."""

from __future__ import annotations

import numpy as np

from mlski_plugin.methods.tuned.constants.noise import FEWEST_DIGITS, MOST_DIGITS, RUNS_READ_FOR_DIGITS
from mlski_plugin.support.arrays import Array, Mask


def _has_digits(sample: Array, leading: Array, count: int) -> Mask:
    units = sample * 10.0 ** (count - 1 - leading)
    return np.abs(units - units.round()) <= 1e-15 * units


def _last_digit(sample: Array) -> Array:
    """The RMS place value of each column's last digit, for columns that show at most `MOST_DIGITS`."""
    leading, digits = np.floor(np.log10(sample.clip(min=1e-280))), np.full(sample.shape, MOST_DIGITS)
    for count in range(MOST_DIGITS - 1, 0, -1):
        digits[_has_digits(sample, leading, count)] = count
    # One value in ten ends in a zero by chance, so a column goes by its longer ones. Zeros say nothing.
    shown = np.where(sample > 0, digits, 0).max(axis=0)
    finest = np.where(sample > 0, leading + 1 - digits, np.inf).min(axis=0)
    # A format keeps either its significant digits or its decimal places.
    last = np.maximum(leading + 1 - shown, finest).clip(-140, 140)
    return (shown >= FEWEST_DIGITS) * np.sqrt((100.0**last).mean(axis=0))


def _lattice_step(values: Array) -> Array:
    """The step of each column whose values repeat and lie on a fine lattice, as printed ones do in another unit."""
    gaps = np.diff(np.sort(values, axis=0), axis=0)
    step = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    fine = (gaps == 0).any(axis=0) & (step <= 10.0 ** (1 - FEWEST_DIGITS) * np.abs(values).max(axis=0))
    steps = gaps[:, fine] / step[fine]
    fine[fine] = (np.abs(steps - steps.round()) < 1e-3).all(axis=0) & (steps < 1e9).all(axis=0)
    return np.where(fine, step, 0.0)


def rounding_noise(values: Array) -> Array:
    """For each column, the standard deviation of rounding to its last digit, or 0 at full precision."""
    sample, step = np.abs(values[:: -(-len(values) // RUNS_READ_FOR_DIGITS)]), _lattice_step(values)
    short = np.ones(len(step), dtype=bool)
    for rows in (sample[:2], sample):  # Two rows rule out nearly every column at full precision.
        short[short] = _has_digits(
            rows[:, short], np.floor(np.log10(rows[:, short].clip(min=1e-280))), MOST_DIGITS
        ).all(axis=0)
    step[short] = _last_digit(sample[:, short])
    return step / 12**0.5
