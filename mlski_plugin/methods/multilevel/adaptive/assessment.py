"""What the finished rounds say: the gain of each multi-index, the errors, and what the probes still miss."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlski_plugin.methods.multilevel.adaptive.refinements import Refinement
from mlski_plugin.methods.multilevel.interpolant.evaluation import Expansion
from mlski_plugin.methods.multilevel.interpolant.spectrum import Spectrum
from mlski_plugin.methods.multilevel.interpolant.tail_lines import TailLines
from mlski_plugin.methods.multilevel.rules.design import Design
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.surrogates.divergence import explodes
from mlski_plugin.surrogates.outputs import Outputs, real_columns

#: A probe is unexplained if the surrogate misses it by this many times the unrefined ones' size, there or in L².
_SURPRISE = 10
#: The unrefined multi-indices stand for all those beyond them. These factors allow for slow decay out there;
#: benchmarks/accuracy.py measures how often they do not suffice.
_MEAN_MARGIN, _VARIANCE_MARGIN = 2, 3
#: A variance is lost in the tails if they put it in doubt by this factor.
_LOST = 10


class Contributions:
    """What each multi-index adds to the mean and the variance of each output. Outputs are flattened."""

    def __init__(self, design: Design, values: Values, probe_values: Values) -> None:
        self._join = Outputs((values[0].size,), values.dtype).squares
        self.design = design
        columns, grid = real_columns(values), design.grid
        self._offset = columns[0]
        self._term = Expansion(design.space.axes, *design.terms(columns - self._offset)[0])
        surpluses = self._term.coefficients
        self._values = values.reshape(len(values), -1)
        self._spectrum = spectrum = Spectrum(grid, design.hierarchies, surpluses)
        means = grid.block_sums(grid.product([each.means for each in design.hierarchies])[:, None] * surpluses)
        pulled = grid.sweep(spectrum.coefficients, [factor.T for factor in spectrum.factors])

        self.variance = self._join(spectrum.variance())
        self.mean_size = self.size(self._offset + means.sum(axis=0))
        self.rounding = 16 * np.finfo(float).eps * np.abs(np.append(values, probe_values)).max(initial=1e-150)
        self.scale = np.maximum(np.sqrt(self.variance), self.rounding)
        energy = self._join(spectrum.energy + means**2)
        signal = np.sqrt(energy) > self.rounding
        #: Each multi-index's squared L² size, and how far dropping it would move the mean and the variance.
        self.energy = signal * energy
        self.to_mean = signal * self.size(means)
        self.to_variance = signal * (2 * np.abs(self._join(grid.block_sums(pulled * surpluses))) + energy)
        #: Each multi-index's L² size against the standard deviation, at most over the outputs.
        self.gains = (np.sqrt(self.energy) / self.scale).max(axis=1)

    def size(self, columns: Array) -> Array:
        return np.sqrt(self._join(columns**2))

    @cached_property
    def growth_errors(self) -> tuple[Array, Array]:
        """What the model's growth beyond the outermost nodes adds to the errors of the mean and the variance."""
        lines = TailLines(self.design)
        mean, shares = lines.errors(self._values[lines.positions])
        variance = (shares * self._join(self._spectrum.total())).sum(axis=0) if shares.any() else np.zeros_like(mean)
        return mean, variance

    @cached_property
    def explosive(self) -> Mask:
        design = self.design
        if not design.tail_error:
            return np.zeros(len(self.variance), dtype=bool)
        return explodes(design.space.inputs, design.grid.coordinates(design.nodes), self._values)

    def at_probes(self, points: Array, values: Values, unrefined: Mask) -> tuple[Array, Array]:
        """The surrogate minus the model, as real columns, and about how much the unrefined multi-indices add there."""
        term, (count, width) = self._term, (len(values), len(self._offset))
        # With alternating signs as well as without, since either sum alone may cancel.
        signs = unrefined * np.stack([np.ones(len(unrefined)), (-1) ** np.arange(len(unrefined))])
        parts = [term.coefficients, *(np.repeat(each, term.grid.sizes)[:, None] * term.coefficients for each in signs)]
        found = np.zeros((count, 3 * width))
        if count:
            Expansion(term.axes, term.grid, term.functions, np.hstack(parts)).add_values(points, found)
            found[:, :width] += self._offset - real_columns(values)
        return found[:, :width], self.size(found[:, width:].reshape(count, 2, width)).max(axis=1)


class Assessment:
    """Errors, estimated from the ``unrefined`` multi-indices, whose successors are unknown, and from the probes."""

    def __init__(
        self, contributions: Contributions, unrefined: Mask, rounds: Sequence[Refinement], probe_values: Values
    ) -> None:
        self.contributions = contributions
        self._rounds = rounds
        self._mean_error = _MEAN_MARGIN * contributions.to_mean[unrefined].sum(axis=0)
        self._variance_error = _VARIANCE_MARGIN * contributions.to_variance[unrefined].sum(axis=0)
        outermost = np.sqrt(contributions.energy[unrefined].sum(axis=0))
        #: The share of each output's spread that may hide beyond the reach; none for a polynomial.
        self._tails = contributions.design.tail_error * (outermost > 0)

        probes = np.hstack([each.probes for each in rounds])
        self._residuals, local = contributions.at_probes(probes, probe_values, unrefined)
        self._explained = (
            _SURPRISE * np.maximum(outermost, local) + 1e-9 * contributions.scale + 100 * contributions.rounding
        )
        #: The positions of the probes that test the surrogate, as opposed to screening one of those.
        self.tests = np.flatnonzero(np.repeat([r.screens is None for r in rounds], [r.probes.shape[1] for r in rounds]))
        misses = contributions.size(self._residuals[self.tests])
        self._missed = np.where(misses > self._explained[self.tests], misses, 0.0)

    def _errors(self) -> tuple[Array, Array]:
        missed = self._missed.max(axis=0) if len(self.tests) else np.inf
        return self._mean_error + missed, self._variance_error + missed * (missed + 2 * self.contributions.scale)

    def errors(self) -> tuple[Array, Array]:
        """The estimated absolute errors of the mean and the variance, with what no further run can remove."""
        (mean, variance), rounding, std = (
            self._errors(),
            self.contributions.rounding,
            np.sqrt(self.contributions.variance),
        )
        of_mean, of_variance = self.contributions.growth_errors
        unreached = rounding + self._tails * std
        return mean + unreached + of_mean, variance + unreached * std + of_variance

    def _mean_meets(self, rtol: float) -> Mask:
        contributions = self.contributions
        return self._errors()[0] <= rtol * np.maximum(contributions.mean_size, np.sqrt(contributions.variance))

    def diverging(self, rtol: float) -> Mask:
        """The outputs for which more runs can do nothing. With an ``rtol`` of 0 the whole budget is wanted."""
        contributions = self.contributions
        if not (rtol and contributions.explosive.any()):
            return np.zeros(len(contributions.variance), dtype=bool)
        of_mean, of_variance = contributions.growth_errors
        settled = self._mean_meets(rtol) | (self._errors()[0] <= of_mean)
        return contributions.explosive & settled & (of_variance > _LOST * contributions.variance)

    def meets(self, rtol: float) -> bool:
        met = self._mean_meets(rtol) & (self._errors()[1] <= rtol * self.contributions.variance)
        return bool((met | self.diverging(rtol)).all())

    def unexplained(self) -> list[int]:
        """The probes that the surrogate misses by far more than its estimate allows, worst first."""
        severity = (self._missed / self.contributions.scale).max(axis=1)
        return [int(self.tests[at]) for at in np.argsort(-severity, kind="stable") if severity[at] > 0]

    def suspects(self, probe: int) -> Index | None:
        """The inputs on which the miss at this probe depends, or None if it has not been screened."""
        start = 0
        for each in self._rounds:
            count = each.probes.shape[1]
            if each.screens == probe:
                change = self.contributions.size(self._residuals[start : start + count] - self._residuals[probe])
                effect = (change / self._explained[probe]).max(axis=1)
                return np.flatnonzero(effect >= 0.01 * effect.max())
            start += count
        return None
