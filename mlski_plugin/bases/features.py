"""The Gaussians of several levels at many points, in a handful of passes over one array."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.arrays import Array

#: Beyond this many widths a Gaussian is below e⁻⁶⁴, and its exact size does not matter.
_REACH = 8
#: A Gaussian is never evaluated farther out than this: subnormal numbers would slow every later step.
_LIMIT = 24
#: Up to this many runs, one matrix product forms the distances sooner than broadcasting does.
_FEW_RUNS = 24


class Features:
    """For each level, given as (lattice, Gaussians, powers): its Gaussians and then its powers.

    The centres are cut into short runs, and each run sees the position clipped to its neighbourhood.
    That bounds the exponents at the cost of one row a run, not one pass over the whole array.
    """

    def __init__(self, shape: float, levels: Sequence[tuple[range, int, int]]) -> None:
        self._exponent = -(shape**2)
        self.powers = max(powers for *_, powers in levels)
        margin, length = _REACH / shape, max(int((_LIMIT - _REACH) / shape), 1)
        runs, run_of, centres = [(0.0, 0.0, 0.0, 0.0)], [], []
        self._rows: list[tuple[slice, slice]] = []
        for lattice, gaussians, powers in levels:
            start = len(centres)
            for first in range(0, gaussians, length):
                last = min(first + length, gaussians)
                run_of += [len(runs)] * (last - first)
                runs.append((lattice.start, 1 / lattice.step, first - margin, last - 1 + margin))
            run_of += [0] * powers
            centres += [*range(gaussians), *[0] * powers]
            self._rows.append((slice(start, len(centres)), slice(start + gaussians, len(centres))))
        self._start, self._scale, self._low, self._high = np.array(runs).T[:, :, None]
        self._run_of, self._centres = np.array(run_of), np.array(centres, dtype=float)[:, None]
        # Run 0 is a row of ones. Each product is a position minus an integer, so it is rounded only once.
        self._low[0] = self._high[0] = 1
        self._select = None
        if len(runs) <= _FEW_RUNS:
            self._select = np.eye(len(runs))[self._run_of]
            self._select[:, :1] = -self._centres

    def __call__(self, position: Array, powers: Array) -> list[Array]:
        local = (position - self._start) * self._scale
        np.minimum(np.maximum(local, self._low, out=local), self._high, out=local)
        features = local[self._run_of] - self._centres if self._select is None else self._select @ local
        np.square(features, out=features)
        features *= self._exponent
        np.exp(features, out=features)
        for _, rows in self._rows:
            features[rows] = powers[: rows.stop - rows.start]
        return [features[rows] for rows, _ in self._rows]
