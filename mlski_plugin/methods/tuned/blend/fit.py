"""The fit in which some outputs are mixtures. Their statistics are sampled, and those of the others stay exact."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.kriging.jackknife import Kriging
from mlski_plugin.methods.kriging.kernel import Kernel
from mlski_plugin.methods.kriging.process import Process
from mlski_plugin.methods.kriging.warp import Warp
from mlski_plugin.methods.tuned.blend.mixture import Features, Mixture
from mlski_plugin.methods.tuned.blend.networks import Ensemble, NetworkMixture
from mlski_plugin.methods.tuned.constants.blend import MAIN_EFFECT_POINTS, PROJECTION_POINTS
from mlski_plugin.methods.tuned.fit import TunedFit, TunedParts
from mlski_plugin.support.arrays import Array, Index, blocks
from mlski_plugin.surrogates.fit import Anova
from mlski_plugin.surrogates.projection import Sample, TensorSum
from mlski_plugin.surrogates.sampled_anova import SampledAnova
from mlski_plugin.surrogates.sampling.response import Columns
from mlski_plugin.surrogates.sampling.scores import sobol_scores

#: About how many numbers are held for each point. Points go in blocks, so that those stay in cache.
_WIDTH = 2**8


class _Overlaid:
    """The tuned fit's parts of the variance, with sampled ones in some columns."""

    def __init__(self, exact: Anova, sampled: SampledAnova, columns: Index) -> None:
        self._exact, self.sampled, self._columns = exact, sampled, columns

    def _both(self, statistic: Callable[[Anova], Array]) -> Array:
        result = statistic(self._exact).copy()
        result[..., self._columns] = statistic(self.sampled)
        return result

    def variance(self) -> Array:
        return self._both(lambda each: each.variance())

    def first(self) -> Array:
        return self._both(lambda each: each.first())

    def second(self) -> Array:
        return self._both(lambda each: each.second())

    def total(self) -> Array:
        return self._both(lambda each: each.total())

    def closed(self, axes: Sequence[int]) -> Array:
        return self._both(lambda each: each.closed(axes))


class BlendedParts(TunedParts):
    #: In the order of their columns.
    mixtures: Sequence[Mixture]
    #: Their means and their variances, ``(2, mixtures)``.
    moments: Array


class BlendedFit(TunedFit):
    RECORDS: ClassVar[Mapping[str, type]] = {
        **TunedFit.RECORDS,
        "blend": Mixture,
        "kriging": Kriging,
        "kriging_kernel": Kernel,
        "process": Process,
        "warp": Warp,
        "ensemble": Ensemble,
        "mixture": NetworkMixture,
    }
    KIND = "blend"
    KEYS = tuple(BlendedParts.__annotations__)
    stored: BlendedParts

    def __init__(self, inputs: Inputs, parts: BlendedParts) -> None:
        super().__init__(inputs, parts)
        self._features = Features(inputs)
        self._mixtures = parts["mixtures"]
        self.blended: Index = np.array([each.column for each in self._mixtures])

    def describe(self) -> str:
        others = [other for each in self._mixtures for other in each.others]
        second = "networks" if others and isinstance(others[0], Ensemble) else "kriging"
        return super().describe().replace("tuned", f"tuned with {second}", bool(others))

    def _mix(self, x: Array, tuned: Array, columns: Index) -> Array:
        """Overwrite ``(M, columns)`` values of the tuned fit with those of the mixtures."""
        own = [(int(np.searchsorted(columns, each.column)), each) for each in self._mixtures if each.column in columns]
        for points in blocks(x.shape[1] if own else 0, _WIDTH):
            u = self._features(self.inputs.to_standard(x[:, points]))
            for at, mixture in own:
                tuned[points, at] = mixture.values(tuned[points, at], u)
        return tuned

    def write_values(self, x: Array, out: Array) -> None:
        super().write_values(x, out)
        self._mix(x, out, np.arange(self.columns))

    def write_gradients(self, x: Array, out: Array) -> None:
        super().write_gradients(x, out)
        tuned, scales = super().some_columns(self.blended).values(x), self.inputs.scales
        for mixture, values in zip(self._mixtures, tuned.T):
            slopes = out[..., mixture.column] * scales
            out[..., mixture.column] = (
                mixture.gradients(values, slopes, self._features, self.inputs.to_standard(x)) / scales
            )

    def at_point(self, derivative: bool) -> None:
        return None

    def some_columns(self, columns: Index) -> Columns:
        values, errors = super().some_columns(columns)
        assert errors is not None

        def draws(x: Array) -> Array:
            found, u = errors(x), self._features(self.inputs.to_standard(x))
            for mixture in self._mixtures:
                for at in np.flatnonzero(columns == mixture.column):
                    found[:, at] = mixture.draws(found[:, at], u)
            return found

        return Columns(lambda x: self._mix(x, values(x), columns), draws)

    def write_error_variances(self, x: Array, out: Array) -> None:
        super().write_error_variances(x, out)
        errors, shares = self.some_columns(self.blended).errors, np.zeros(self.columns)
        assert errors is not None
        out[:, self.blended] = (errors(x) ** 2).mean(axis=2) + [each.unseen_variance for each in self._mixtures]
        shares[self.blended] = [each.shares[0] for each in self._mixtures]
        self._add_doubt_beyond_holds(x, out, shares)

    def _sample(self, count: int) -> Array:
        return self.inputs.at_scores(sobol_scores(len(self.inputs), count, np.random.default_rng(0)))

    def conditional_means(self, axis: int, x: Array) -> Array:
        result, points = super().conditional_means(axis, x), np.tile(self._sample(MAIN_EFFECT_POINTS), len(x))
        points[axis] = np.repeat(x, MAIN_EFFECT_POINTS)
        values = self.some_columns(self.blended).values(points)
        result[:, self.blended] = values.reshape(len(x), MAIN_EFFECT_POINTS, -1).mean(axis=1)
        return result

    def missed_variance(self) -> Array:
        result = super().missed_variance()
        result[self.blended] = [each.rms_error**2 + self.noise.flat[each.column] ** 2 for each in self._mixtures]
        return result

    def mean(self) -> Array:
        result = super().mean().copy()
        result[self.blended] = self.stored["moments"][0]
        return result

    def variance(self) -> Array:
        result = super().decompose().variance().copy()
        result[self.blended] = self.stored["moments"][1]
        return self.outputs.squares(result)

    @cached_property
    def _overlaid(self) -> _Overlaid:
        sampled = SampledAnova(self.inputs, self.some_columns(self.blended).values, self.stored["moments"][1])
        return _Overlaid(super().decompose(), sampled, self.blended)

    def decompose(self) -> Anova:
        return self._overlaid

    def share_errors(self) -> Array:
        result = super().share_errors()
        result[self.blended] = self._overlaid.sampled.share_error
        return result

    def shapley_variances(self) -> None:
        return None

    def covariances(self) -> None:
        return None

    def _linear_image(self, image: Callable[[TensorSum], Array]) -> Array:
        """The tuned fit's is exact, and the difference from that is sampled."""
        x, some = self._sample(PROJECTION_POINTS), self._tensor_sums()[0]
        tuned = super().some_columns(self.blended).values(x)
        difference = self._mix(x, tuned.copy(), self.blended) - tuned
        # So that the projection has the very mean that is stated.
        difference += (self.mean() - super().mean())[self.blended] - difference.mean(axis=0)
        nothing = np.zeros((len(some.coefficients), len(self.blended)))
        result = super()._linear_image(image)
        result[:, self.blended] += image(some._replace(coefficients=nothing, plus=Sample(x, difference)))
        return result
