"""What the finished rounds say: the gain of each level, the errors, and what the probes still miss."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.arrays import Array, Index, Mask, Values
from mlski_plugin.design import Design
from mlski_plugin.spectrum import Spectrum
from mlski_plugin.studies.rounds import Round
from mlski_plugin.surrogate import real_columns

#: A probe is unexplained if the surrogate misses it by this many times the frontier's L² size.
_SURPRISE = 10


class Assessment:
    """Errors are per output, flat. Gains are relative to each output's standard deviation.

    Parameters
    ----------
    open_levels
        A mask of the levels whose successors are unknown. Their contributions estimate the error.
    """

    def __init__(
        self,
        design: Design,
        rounds: Sequence[Round],
        values: Values,
        probe_values: Values,
        open_levels: Mask,
    ) -> None:
        self._rounds = rounds
        self._parts = 2 if values.dtype.kind == "c" else 1
        columns, grid = real_columns(values), design.grid
        (term,) = design.expansions(columns - columns[0])
        spectrum = Spectrum(grid, design.hierarchies, term.coefficients)
        means = grid.block_sums(grid.product([each.means for each in design.hierarchies])[:, None] * term.coefficients)
        # Removing a level changes the variance by 2·Cov(surrogate, level), to first order.
        pulled = grid.sweep(spectrum.coefficients, [factor.T for factor in spectrum.factors])
        covariances = self._join(grid.block_sums(pulled * term.coefficients))
        energy = self._join(spectrum.energy) + self._join(means**2)
        energy[0] = 0

        self.variance = self._join(spectrum.variance())
        self.mean_size = self._size(columns[0] + means.sum(axis=0))
        self._rounding = 16 * np.finfo(float).eps * max(np.abs(values).max(), np.abs(probe_values).max(initial=1e-150))
        signal = open_levels[:, None] & (np.sqrt(energy) > self._rounding)
        self._scale = np.maximum(np.sqrt(self.variance), self._rounding)
        #: Each level's L² size, over all outputs; 0 if it is rounding or the level is not open.
        self.gains = (signal * np.sqrt(energy) / self._scale).max(axis=1)
        self._mean_error = (signal * self._size(means)).sum(axis=0)
        self._variance_error = (signal * (2 * np.abs(covariances) + energy)).sum(axis=0)

        probes = np.hstack([each.probes for each in rounds])
        self._residuals = (
            (columns[0] - real_columns(probe_values)) if len(probe_values) else np.empty((0, columns.shape[1]))
        )
        term.add_values(probes, self._residuals)
        self._explained = _SURPRISE * np.sqrt((signal * energy).sum(axis=0)) + 1e-9 * self._scale + 100 * self._rounding
        #: The positions of the probes that test the surrogate, as opposed to screening one of those.
        self.tests = np.flatnonzero(np.repeat([r.screens is None for r in rounds], [r.probes.shape[1] for r in rounds]))
        misses = self._size(self._residuals[self.tests])
        self._missed = np.where(misses > self._explained, misses, 0.0)

    def _join(self, columns: Array) -> Array:
        """Add up the real and imaginary part of each output."""
        return columns.reshape(*columns.shape[:-1], columns.shape[-1] // self._parts, self._parts).sum(axis=-1)

    def _size(self, columns: Array) -> Array:
        return np.sqrt(self._join(columns**2))

    def _errors(self) -> tuple[Array, Array]:
        missed = self._missed.max(axis=0) if len(self.tests) else np.inf
        return self._mean_error + missed, self._variance_error + missed * (missed + 2 * self._scale)

    def errors(self) -> tuple[Array, Array]:
        """The estimated absolute errors of the mean and the variance."""
        mean, variance = self._errors()
        return mean + self._rounding, variance + self._rounding * np.sqrt(self.variance)

    def meets(self, rtol: float) -> bool:
        mean, variance = self._errors()
        scale = np.maximum(self.mean_size, np.sqrt(self.variance))
        return bool((mean <= rtol * scale).all() and (variance <= rtol * self.variance).all())

    def unexplained(self) -> list[int]:
        """The probes that the surrogate misses by far more than its frontier accounts for, worst first."""
        severity = (self._missed / self._scale).max(axis=1)
        return [int(self.tests[at]) for at in np.argsort(-severity, kind="stable") if severity[at] > 0]

    def suspects(self, probe: int) -> Index | None:
        """The inputs on which the miss at this probe depends, or None if it has not been screened."""
        start = 0
        for each in self._rounds:
            count = each.probes.shape[1]
            if each.screens == probe:
                change = self._size(self._residuals[start : start + count] - self._residuals[probe])
                effect = (change / self._explained).max(axis=1)
                return np.flatnonzero(effect >= 0.01 * effect.max())
            start += count
        return None
