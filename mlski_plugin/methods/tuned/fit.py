"""The fit of the tuned method."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, TypedDict, cast

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Marginal
from mlski_plugin.methods.tuned.bases.functions import Functions, Trend
from mlski_plugin.methods.tuned.bases.moments import Moments, moments
from mlski_plugin.methods.tuned.bases.series import Series, joining
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.surrogates.diagnostics import Convergence, CrossValidation, watched
from mlski_plugin.surrogates.fit import Anova, Fit
from mlski_plugin.surrogates.outputs import real_columns
from mlski_plugin.surrogates.projection import Factor, Polynomials, TensorSum, coefficients_in, exponents_of, project
from mlski_plugin.surrogates.sampling.response import Columns
from mlski_plugin.surrogates.stopping import Conclusion, StopReason


@dataclass(frozen=True)
class _Joined:
    """The moments of several series, column by column."""

    parts: Sequence[Moments]

    def _each(self, statistic: Callable[[Moments], Array]) -> Array:
        return joining([each.series for each in self.parts])(list(map(statistic, self.parts)))

    def mean(self) -> Array:
        return self._each(lambda part: part.spread.mean)

    def variance(self) -> Array:
        return self._each(lambda part: part.spread.variance)

    def first(self) -> Array:
        return self._each(lambda part: part.first())

    def second(self) -> Array:
        return self._each(lambda part: part.second())

    def total(self) -> Array:
        return self._each(lambda part: part.total())

    def closed(self, axes: Sequence[int]) -> Array:
        return self._each(lambda part: part.closed([axes])[0] if axes else 0 * part.spread.variance)

    def shapley(self) -> Array:
        return self._each(lambda part: part.shapley())

    def covariances(self) -> Array:
        join = joining([each.series for each in self.parts])
        return join([join([first.covariances(second) for second in self.parts]).T for first in self.parts])

    def missed(self) -> Array:
        return self._each(lambda part: part.spread.rms_error**2)


class TunedParts(TypedDict):
    """What a file holds of a tuned fit. Files before version 3 lack the last three."""

    values: Values
    nodes: Array
    #: The nodes in the independent variables, if those differ.
    scores: Array | None
    series: Sequence[Series]
    conclusion: Conclusion
    noise: Array
    skipped: Array
    skipped_probability: float
    #: Whether the runs were the user's own.
    given: bool
    #: An `Assessment.progress` for each round.
    progress: Array
    #: The result of `cross_validate`.
    cross_validation: tuple[Index, Array]
    threshold: Array | None
    #: A bound on the probability beyond a cliff, and the runs there.
    left_out: float
    runs_left_out: Index


class TunedFit(Fit):
    """All that it needs is data, which its file holds. Loading fits nothing."""

    RECORDS: ClassVar[Mapping[str, type]] = {"functions": Functions, "series": Series, "trend": Trend}
    KIND = "tuned"
    KEYS: tuple[str, ...] = tuple(TunedParts.__annotations__)

    def __init__(self, inputs: Inputs, parts: TunedParts) -> None:
        super().__init__(inputs, parts["values"], parts["nodes"])
        whole = {"threshold": None, "left_out": 0.0, "runs_left_out": np.empty(0, dtype=np.intp), **parts}
        self.stored = cast(TunedParts, {key: whole[key] for key in self.KEYS})
        self._series, self._conclusion = parts["series"], parts["conclusion"]
        if [len(each.functions) for each in self._series] != [len(inputs)] * len(self._series) or not np.array_equal(
            np.sort(np.concatenate([each.columns for each in self._series])), np.arange(self.columns)
        ):
            raise ValueError("its series do not match its inputs and outputs")

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.inputs, self.stored)

    def parts(self) -> dict[str, object]:
        return {"kind": self.KIND, **self.stored}

    def describe(self) -> str:
        ending = (
            "" if self.stored["given"] else f", stopped by {self.stopped_by}" if self.stopped_by else ", unfinished"
        )
        skipped = self.skipped.shape[1]
        return f"tuned{ending}" + f", {skipped:,} failed runs skipped" * bool(skipped)

    @property
    def evaluations(self) -> int:
        return self._conclusion.evaluations

    @property
    def stopped_by(self) -> StopReason | None:
        return StopReason(reason) if (reason := self._conclusion.stopped_by) else None

    @property
    def threshold(self) -> Array | None:
        return self.stored["threshold"]

    @property
    def left_out(self) -> float:
        return self.stored["left_out"]

    @property
    def runs_left_out(self) -> Index:
        return self.stored["runs_left_out"]

    @property
    def noise(self) -> Array:
        return self.stored["noise"][()]

    @property
    def skipped(self) -> Array:
        return self.stored["skipped"]

    @property
    def skipped_probability(self) -> float:
        return self.stored["skipped_probability"]

    def errors_of_mean(self) -> Array:
        return self._conclusion.error

    def errors_of_variance(self) -> Array:
        return self._conclusion.variance_error

    def independent_nodes(self) -> Array:
        return self.nodes if (scores := self.stored["scores"]) is None else scores

    def write_values(self, x: Array, out: Array) -> None:
        standard = self.inputs.to_standard(x)
        for series in self._series:
            out[:, series.columns] = series.values(standard)

    def write_gradients(self, x: Array, out: Array) -> None:
        standard = self.inputs.to_standard(x)
        for series in self._series:
            out[..., series.columns] = series.gradients(standard) / self.inputs.scales[..., None]

    def at_point(self, derivative: bool) -> Callable[[Array], Array] | None:
        found = [(each, each.compiled.gradients if derivative else each.compiled.sums) for each in self._series]
        parts = [(each, program.at_point) for each, program in found if program]
        if len(parts) < len(found):
            return None
        shifts, scales = np.array([(each.shift, each.scale) for each in self.inputs.marginals]).T.copy()
        join = joining(self._series)

        def values(x: Array) -> Array:
            standard = (x - shifts) / scales
            return join([each.loaded(run(standard)) + each.offset for each, run in parts])

        def gradients(x: Array) -> Array:
            standard = (x - shifts) / scales
            joined = join([each.loaded(run(standard).reshape(len(x), -1)) for each, run in parts])
            return (joined / scales[:, None]).ravel()

        return gradients if derivative else values

    def write_error_variances(self, x: Array, out: Array) -> None:
        standard = self.inputs.to_standard(x)
        for series in self._series:
            out[:, series.columns] = series.error_variances(standard)
        self._add_doubt_beyond_holds(x, out, np.ones(self.columns))

    def _add_doubt_beyond_holds(self, x: Array, out: Array, shares: Array) -> None:
        """There a series says nothing of the model, which may be anywhere in the range of its runs."""
        standard = self.inputs.to_standard(x)
        for series in self._series:
            if (held := series.is_held(standard)).any():
                widths = np.ptp(real_columns(self.values)[:, series.columns], axis=0)
                out[np.ix_(held, series.columns)] += (shares[series.columns] * widths) ** 2

    def some_columns(self, columns: Index) -> Columns:
        parts = [each.restricted(columns) for each in self._series if np.isin(each.columns, columns).any()]
        join = joining(parts)

        def joined(function: Callable[[Series, Array], Array], x: Array) -> Array:
            """The columns are the second axis."""
            return join([function(each, self.inputs.to_standard(x)).swapaxes(1, -1) for each in parts]).swapaxes(1, -1)

        return Columns(partial(joined, Series.values), partial(joined, Series.errors))

    def conditional_means(self, axis: int, x: Array) -> Array:
        marginal = self.inputs.marginals[axis]
        standard = (x - marginal.shift) / marginal.scale
        return joining(self._series)([each.conditional_means(axis, standard) for each in self._series])

    def missed_variance(self) -> Array:
        parts = self.columns // self.values[0].size
        return self._moments.missed() + np.repeat(np.ravel(self.noise) ** 2 / parts, parts)

    def convergence(self) -> Convergence:
        runs, mean, std, error = self.stored["progress"].transpose(1, 0, 2)
        return Convergence(runs[:, 0].astype(np.intp), mean, std, error, watched(self.values)[0])

    def cross_validation(self) -> CrossValidation:
        (rows, predicted), (outputs, columns) = self.stored["cross_validation"], watched(self.values)
        observed = real_columns(self.values)[np.ix_(rows, columns)]
        return CrossValidation(observed, predicted, outputs, "each predicted from the other runs, by the same kernel")

    @cached_property
    def _moments(self) -> _Joined:
        return _Joined(list(map(moments, self._series)))

    def mean(self) -> Array:
        return self._moments.mean()

    def decompose(self) -> Anova:
        return self._moments

    def shapley_variances(self) -> Array | None:
        return self._moments.shapley()

    def covariances(self) -> Array | None:
        return self._moments.covariances()

    def _tensor_sums(self) -> list[TensorSum]:
        """One for each series, before its loadings, with one more column for the constant."""

        def rule(marginal: Marginal, _: int) -> tuple[Array, Array, Array]:
            found = variables(marginal.distribution)
            return found.points, marginal.shift + marginal.scale * found.points, found.weights / found.weights.sum()

        return [
            TensorSum(
                [Factor(m, partial(rule, m), f.values) for m, f in zip(self.inputs.marginals, each.functions)],
                each.grid,
                np.hstack([each.coefficients, np.eye(len(each.indices), 1)]),
            )
            for each in self._series
        ]

    def _linear_image(self, image: Callable[[TensorSum], Array]) -> Array:
        """What a linear map makes of the real columns."""
        pairs = zip(self._series, map(image, self._tensor_sums()))
        return joining(self._series)([each.loaded(sums[:, :-1]) + sums[:, -1:] * each.offset for each, sums in pairs])

    def project(self, expansion: Polynomials) -> tuple[Index, Array]:
        return exponents_of(expansion, len(self.inputs)), self._linear_image(lambda each: project(each, expansion)[1])

    def coefficients_in(self, expansion: Polynomials) -> Values:
        """The same projection, as ``(len(expansion), ...)`` multiples of the expansion's own polynomials."""
        return self.outputs.values(self._linear_image(partial(coefficients_in, expansion)))
