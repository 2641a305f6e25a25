"""Fit every output to the runs so far, by a Gaussian process or, past its limit, by least squares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mlski_plugin.methods.tuned.constants.kernel import (
    COMPONENT_OUTPUTS,
    MOST_SCATTERED,
    MOST_SPLITS,
    NEGLECTED_ERROR,
    NEGLECTED_RATIO,
    PILOT_RUNS,
    SEPARATE_KERNELS,
)
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part
from mlski_plugin.methods.tuned.fitting.regression import regression_part
from mlski_plugin.methods.tuned.fitting.scattered import scattered_part
from mlski_plugin.methods.tuned.process.posterior import Posterior
from mlski_plugin.methods.tuned.process.tuning import Tuning, learn
from mlski_plugin.support.arrays import Index, Mask
from mlski_plugin.surrogates.fit import ROUNDING


@dataclass(frozen=True, eq=False)
class Group:
    """Outputs that share a kernel."""

    tuning: Tuning
    posterior: Posterior
    #: The runs behind the posterior, and the columns that tuned its kernel.
    data: Data
    steering: Index
    part: Part

    @property
    def columns(self) -> Index:
        return self.part.series.columns

    def neglected(self) -> Index:
        errors = self.part.relative_error
        best = errors[np.isin(self.columns, self.steering)].min()
        return self.columns[errors > max(NEGLECTED_RATIO * best, NEGLECTED_ERROR)]


def _steering(data: Data, columns: Index) -> Index:
    """The outputs that are closest to each leading principal component, and some that are evenly spaced."""
    if len(columns) == 1:
        return columns
    sample = columns[:: -(-len(columns) // COMPONENT_OUTPUTS)]
    values = data.take(sample)
    varies = np.ptp(values, axis=0) > 0
    if not varies.any():
        return columns[:1]
    sample, values = sample[varies], values[:, varies] - values[:, varies].mean(axis=0)
    values /= np.abs(values).max(axis=0)
    _, singular, components = np.linalg.svd(values / np.linalg.norm(values, axis=0), full_matrices=False)
    leading = np.abs(components[:SEPARATE_KERNELS][singular[:SEPARATE_KERNELS] > 1e-8 * singular[0]]).argmax(axis=1)
    return sample[np.union1d(leading, np.linspace(0, len(sample) - 1, 2 * SEPARATE_KERNELS + 1).astype(np.intp)[1::2])]


def _group(tuning: Tuning, data: Data, columns: Index, wanted: Mask, last: bool, logarithm: bool) -> Group:
    # The runs that it has not seen come in a random order, since a user's may be sorted.
    seen = min(tuning.runs, len(data))
    order = np.append(np.arange(seen), seen + np.random.default_rng(0).permutation(len(data) - seen))
    dense = data.at(order if len(data) <= MOST_SCATTERED else order[:PILOT_RUNS])
    steering = _steering(dense, columns[wanted[columns]] if wanted[columns].any() else columns)
    values = dense.take(steering)
    varies = (np.ptp(values, axis=0) > ROUNDING * np.abs(values[0])).any()
    if varies and (tuning.runs < len(dense) or len(dense) == len(data) != tuning.runs):
        tuning, posterior = learn(replace(tuning, runs=seen), dense.x, values, last, logarithm and len(columns) == 1)
    else:
        posterior = Posterior(tuning.kernel, dense.x)
    return _solve(tuning, posterior, dense, data, columns, steering)


def _solve(tuning: Tuning, posterior: Posterior, dense: Data, data: Data, columns: Index, steering: Index) -> Group:
    part = scattered_part(tuning, posterior, dense, columns, steering)
    if len(dense) < len(data):
        part = regression_part(tuning, part, data)
    return Group(tuning, posterior, dense, steering, part)


def fit_groups(
    data: Data,
    known: Mapping[int, Tuning],
    initial: Callable[[Index], Tuning],
    wanted: Mask,
    last: bool,
    logarithm: bool,
) -> dict[int, Group]:
    """Groups and their ``known`` tunings go by a number from their first column. ``wanted`` columns may steer."""
    columns, groups = np.arange(count := data.table.shape[1]), {}

    def add(key: int, own: Index) -> Group:
        groups[key] = _group(known.get(key) or initial(own), data, own, wanted, last, logarithm)
        return groups[key]

    for split in range(MOST_SPLITS + 1):
        if len(columns) <= SEPARATE_KERNELS:
            for column in columns.tolist():
                add(-1 - column if split else column, np.array([column]))
            break
        group = add(key := -1 - int(columns[0]) - split * count if split else 0, columns)
        if split == MOST_SPLITS or not len(columns := group.neglected()):
            break
        tuning, posterior, dense = group.tuning, group.posterior, group.data
        served, steering = np.setdiff1d(group.columns, columns), np.setdiff1d(group.steering, columns)
        del group, groups[key]  # So that a large field is not held twice.
        groups[key] = _solve(tuning, posterior, dense, data, served, steering)
    return groups
