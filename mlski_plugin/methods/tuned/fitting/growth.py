"""Grow a downward-closed index set of single nodes, where its outermost coefficients are largest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.grids.index_sets import hash_steps, linear_hash, nonzero
from mlski_plugin.support.arrays import Array, Index, MultiIndices, blocks

#: The size of the table that rules out most look-ups, as a power of two.
_BITS = 24
#: How many forward neighbours are examined for each multi-index. About three of them are in the set already.
_SHORTLIST = 8
#: Every candidate is expected to hold at least this share of the mean energy, so that no direction is given up.
_FLOOR = 1e-3


@dataclass(frozen=True)
class Candidates:
    """Admissible multi-indices, with the energy α² that each is expected to have, and the logarithm of its gain."""

    indices: MultiIndices
    energy: Array
    gain: Array

    def __getitem__(self, rows: Any) -> Candidates:
        return Candidates(self.indices[rows], self.energy[rows], self.gain[rows])


class Growth:
    """The candidates of an index set.

    Parameters
    ----------
    energy
        α² for each multi-index: its coefficient squared, in units of the kernel's own expectation.
    sizes
        For each input and level, the logarithm of that expectation's L² norm. Their number limits the levels.
    barred
        Multi-indices that must not be added.
    """

    def __init__(self, indices: MultiIndices, energy: Array, sizes: Sequence[Array], barred: MultiIndices) -> None:
        self._steps = hash_steps(len(sizes))
        self._limits = np.array([len(each) for each in sizes])
        self._sizes = np.array([np.pad(each, (0, self._limits.max() - len(each))) for each in sizes])
        self._rises = np.diff(self._sizes, append=0)
        self._floor, self._barred = _FLOOR * energy.mean() + 1e-300, linear_hash(barred, self._steps)
        self._keys, self._energy = np.empty(0, dtype=np.uint64), np.empty(0)
        self._maybe = np.zeros(2**_BITS, dtype=bool)
        self.candidates = self._add(indices, energy)

    def _find(self, keys: Any) -> Index:
        """The position of each among the sorted keys, or −1."""
        found = np.full(keys.shape, -1)
        likely = self._maybe[keys >> np.uint64(64 - _BITS)]
        at = np.searchsorted(self._keys, keys[likely]).clip(max=len(self._keys) - 1)
        found[likely] = np.where(self._keys[at] == keys[likely], at, -1)
        return found

    def _add(self, indices: MultiIndices, energy: Array) -> Candidates:
        """Returns the multi-indices that these make admissible."""
        keys = linear_hash(indices, self._steps)
        order = np.argsort(joined := np.append(self._keys, keys), kind="stable")
        self._keys, self._energy = joined[order], np.append(self._energy, energy)[order]
        self._maybe[keys >> np.uint64(64 - _BITS)] = True

        # One backward neighbour rules out most of the forward neighbours, before any of them is spelled out.
        own_rows, own_axes = nonzero(indices)
        aside = keys.copy()
        aside[own_rows] = keys[own_rows] - self._steps[own_axes]
        own = np.bincount(own_rows, self._sizes[own_axes, indices[own_rows, own_axes]], len(indices))
        size, found = np.log(energy + self._floor) / 2 + own, []
        for part in blocks(len(indices), 8 * len(self._steps)):
            likely: Any = self._maybe[((aside[part, None] + self._steps) >> np.uint64(64 - _BITS)).view(np.int64)]
            likely[keys[part] == 0] = True
            rows, axes = nonzero(likely & (indices[part] < self._limits - 1))
            promise = size[part][rows] + self._rises[axes, indices[part][rows, axes]]
            found.append((rows + part.start, axes, promise))
        rows, axes, promise = map(np.concatenate, zip(*found))
        # Of the rest, only those go on that look best from this one neighbour.
        if len(rows) > (most := _SHORTLIST * max(len(indices), 2000)):
            best = np.argpartition(-promise, most)[:most]
            rows, axes = rows[best], axes[best]
        keys, first = np.unique(keys[rows] + self._steps[axes], return_index=True)
        fresh = (self._find(keys) < 0) & ~np.isin(keys, self._barred)
        keys, new = keys[fresh], indices[rows[first[fresh]]]
        new[np.arange(len(new)), axes[first[fresh]]] += 1

        rows, axes = nonzero(new)
        below = self._find(keys[rows] - self._steps[axes])
        # Two nodes down, because a symmetric model has every other coefficient zero.
        further = np.where(new[rows, axes] > 1, self._find(keys[rows] - 2 * self._steps[axes]), below)
        logs = np.log((self._energy[below] + self._energy[further]) / 2 + 1e-300)
        local = np.exp(np.bincount(rows, logs, len(new)) / np.bincount(rows, minlength=len(new)))
        gain = np.log(local + self._floor) / 2 + np.bincount(rows, self._sizes[axes, new[rows, axes]], len(new))
        return Candidates(new, local, gain)[np.bincount(rows, below < 0, len(new)) == 0]

    def take(self, count: int) -> MultiIndices:
        """Add up to ``count`` multi-indices, a layer at a time. Each layer takes the expected energies for true."""
        taken = [self.candidates.indices[:0]]
        while count > 0 and len(self.candidates.gain):
            order = np.argsort(-self.candidates.gain, kind="stable")
            share = min(max(count // 2, min(count, 16)), -(-len(order) // 2))
            best, rest = self.candidates[order[:share]], self.candidates[order[share : share + count]]
            new = self._add(best.indices, best.energy)
            self.candidates = Candidates(*map(np.concatenate, zip(vars(rest).values(), vars(new).values())))
            taken.append(best.indices)
            count -= share
        return np.vstack(taken)
