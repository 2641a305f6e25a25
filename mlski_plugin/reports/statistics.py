"""What tables and figures show of a surrogate. Each statistic is computed once, with the outputs in one flat row."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlski_plugin.reports.events import Event, Threshold, asked_events, both_sides
from mlski_plugin.reports.outputs import Output
from mlski_plugin.reports.text import printable, sentence
from mlski_plugin.support.arrays import Array, Index, Mask, Values, blocks
from mlski_plugin.support.captions import Caption
from mlski_plugin.surrogates.diagnostics import Convergence, CrossValidation
from mlski_plugin.surrogates.sampled_moments import RULING, standardised_moment
from mlski_plugin.surrogates.sampling.response import Response
from mlski_plugin.surrogates.surrogate import Surrogate, as_reported, inside

T = TypeVar("T")

#: The quantiles that are drawn: the median, and the ends of the central 50% and 90%. The others are the default ones
#: of a table.
LEVELS, QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95), (0.05, 0.5, 0.95)
#: An array of up to this many numbers is shown number by number, and a longer one as a series.
_FEW_ENTRIES = 6
#: Up to this many inputs are all listed. Of more, those with a total index of `_MATTERS` are, up to `_MOST_INPUTS`.
_FEW_INPUTS, _MOST_INPUTS, _MATTERS = 8, 12, 0.005
#: Quantiles need many samples of every output, which is too slow for a glance at more outputs than this.
_MOST_SAMPLED = 5_000
#: Enough draws for a histogram of 50 bins to be smooth to a few percent.
_DRAWS = 2**15
#: Main effects span the central 99% of an input: these normal scores or, where they must be sampled, these quantiles.
_SCORES = np.linspace(-2.576, 2.576, 61)
_SAMPLED_LEVELS = np.array([0.5, 1.5, 4, 10, 20, 35, 50, 65, 80, 90, 96, 98.5, 99.5]) / 100
#: Each standardised moment's power, its value for a normal output, and the least departure that shows in a density.
_SHAPE = {"skewness": (3, 0, 0.5), "excess kurtosis": (4, 3, 1.0)}


class Estimate(NamedTuple):
    value: Any
    error: Any


@dataclass(frozen=True)
class Shares:
    """The inputs' shares of the variance, by one measure."""

    name: str
    #: What each of its k columns is called. The last one ranks the inputs.
    columns: Sequence[str]
    #: What the last column's numbers are called.
    ranks: str
    #: ``(k, d, Q)``. The errors are computed only for a table.
    values: Array
    errors: Callable[[], Array]
    explanation: str


class _Refusal(UserWarning):
    """Its arguments are what is left out, and why."""

    def __str__(self) -> str:
        return "some statistics are left out, among them {}: {}".format(*self.args)


def optional(what: str, compute: Callable[[], T]) -> T | None:
    """None, and a warning that says why, if this kind of surrogate refuses."""
    try:
        return compute()
    except (NotImplementedError, ValueError) as refusal:
        warnings.warn(_Refusal(what, str(refusal)), stacklevel=2)
        return None


@contextmanager
def noting(given: Sequence[str] = ()) -> Iterator[list[str]]:
    """Turn warnings into sentences. The list is filled on leaving, with each one once, after those ``given``."""
    notes = list(map(sentence, given))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield notes
    # The last argument is the whole text, or the cause of a refusal, which need not be given twice.
    messages = [each.message for each in caught if isinstance(each.message, UserWarning)]
    first: dict[str, str] = {}
    for message in messages:
        first.setdefault(str(message.args[-1:]), str(message))
    notes += map(sentence, first.values())


class Statistics:
    """``names`` replace the surrogate's own names of inputs. ``levels`` and ``thresholds`` are a reader's questions."""

    def __init__(
        self,
        surrogate: Surrogate,
        names: Sequence[str] | None = None,
        levels: Sequence[float] = QUANTILES,
        thresholds: Sequence[Threshold] = (),
    ) -> None:
        self._arguments = surrogate, names, levels, thresholds
        self.fit, named, self.surrogate, captions = inside(surrogate)
        self.inputs, self.levels, self._thresholds = self.fit.inputs, tuple(levels), thresholds
        if names is not None and len(names) != len(self.inputs):
            raise ValueError(f"names has {len(names)} entries; pass {len(self.inputs)} names, one for each input")
        self.names = [printable(str(name)) for name in (self.inputs.names if names is None else names)]
        self.dependent = {axis for block in self.inputs.blocks for axis in block.axes.tolist()}
        self.uncertain = np.array(sorted(set(range(len(self.inputs))) - self.inputs.fixed.keys() | self.dependent), int)
        given = {each.output: each for each in captions}
        #: The outputs as the model returns them.
        self.fields = [
            Output.of(given.get(name, Caption(name)), shape, place.start)
            for name, shape, place in as_reported(self.fit, named)
        ]
        self.size = sum(field.size for field in self.fields)
        self._sampled: dict[Hashable, tuple[Any, list[warnings.WarningMessage]]] = {}

    def afresh(self) -> Statistics:
        """For a second report, which gets the same warnings, but need not sample again."""
        other = Statistics(*self._arguments)
        other._sampled = self._sampled
        return other

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._sampled:
            with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
                self._sampled[key] = compute(), caught
        result, caught = self._sampled[key]
        for each in caught:
            warnings.warn(each.message, stacklevel=3)
        return result

    @cached_property
    def outputs(self) -> list[Output]:
        """The outputs as they are shown, with short arrays taken apart."""
        return [
            output
            for field in self.fields
            for output in ([field] if field.size > _FEW_ENTRIES else map(field.entry, range(field.size)))
        ]

    def find(self, output: int | str) -> Output:
        """By name, or by position in the flat row."""
        for field in self.fields:
            if output == field.name:
                return field
            if isinstance(output, int | np.integer) and 0 <= output - field.start < field.size:
                return field.entry(int(output) - field.start)
        names = [field.name for field in self.fields]
        raise ValueError(f"output={output!r} is unknown; pass an output from 0 to {self.size - 1}, or one of {names}")

    def _flat(self, values: Any, *leading: int) -> Any:
        return np.reshape(values, (*leading, self.size))

    @cached_property
    def mean(self) -> Estimate:
        return Estimate(self._flat(self.surrogate.mean()), self._flat(self.surrogate.error))

    @cached_property
    def std(self) -> Estimate:
        """Its error is the larger of the changes in √V when V moves by its own error. NaN stands for a refusal."""
        found = optional("standard deviations", lambda: [self.surrogate.variance(), self.surrogate.variance_error])
        variance, error = np.full((2, self.size), np.nan) if found is None else self._flat(found, 2)
        std = np.sqrt(variance)
        return Estimate(std, np.maximum(np.sqrt(variance + error) - std, std - np.sqrt((variance - error).clip(0))))

    @cached_property
    def varies(self) -> Mask:
        return self._flat(self.fit.varies)

    @cached_property
    def noise(self) -> Array:
        return self._flat(self.surrogate.noise)

    def sampled_quantiles(self) -> dict[float, Estimate]:
        """At the reader's levels, which a warning names first, and at `LEVELS`. Empty if the surrogate refuses."""
        levels = list(dict.fromkeys([*self.levels, *LEVELS]))

        def compute() -> dict[float, Estimate]:
            values = self._flat(self.surrogate.quantile(levels), len(levels))
            errors = self._errors("quantiles", lambda: self.surrogate.quantile_error(levels), len(levels))
            return dict(zip(levels, map(Estimate, values, errors)))

        return self._once("quantiles", lambda: optional("quantiles", compute) or {})

    @cached_property
    def quantiles(self) -> dict[float, Estimate]:
        """The same for a glance: complex outputs have none, nor have very many unless the reader asks."""
        if np.iscomplexobj(self.surrogate.values):
            return {}
        if self.size > _MOST_SAMPLED and self.levels == QUANTILES:
            warnings.warn(f"quantiles are left out above {_MOST_SAMPLED:,} outputs; call quantile()", stacklevel=2)
            return {}
        return self.sampled_quantiles()

    def _errors(self, what: str, compute: Callable[[], Any], *leading: int) -> Array:
        errors = optional(f"the errors of {what}", compute)
        return np.full((*leading, self.size), np.inf) if errors is None else self._flat(errors, *leading)

    @cached_property
    def aims(self) -> list[tuple[Event, Event]]:
        """Both sides of each threshold that the study was aimed at, the rarer first."""
        if (thresholds := self.fit.threshold) is None or np.isnan(thresholds).all():
            return []
        return self._once("aims", lambda: both_sides(self.surrogate, self.fields, np.ravel(thresholds)))

    @cached_property
    def events(self) -> list[Event]:
        """The answers to the reader's thresholds."""
        return self._once(
            "events",
            lambda: [each for one in self._thresholds for each in asked_events(self.surrogate, self.fields, one)],
        )

    def thresholds_of(self, output: Output) -> list[Array]:
        """Each threshold that the report has for this number or series, entry by entry."""
        events = [*(rarer for rarer, _ in self.aims), *self.events]
        own = [each for each in events if 0 <= output.start - each.output.start < each.output.size]
        return [each.threshold[output.start - each.output.start :][: output.size] for each in own]

    def draws(self, outputs: Sequence[Output]) -> Values:
        """Repeatable samples of these numbers, ``(n, len(outputs))``."""
        starts, order = np.unique([output.start for output in outputs], return_inverse=True)
        random, count = np.random.default_rng(0), len(self.inputs)
        if np.iscomplexobj(self.fit.values):  # A fit gives real outputs one by one, and complex ones only all together.
            sizes = (rows.stop - rows.start for rows in blocks(_DRAWS, self.fit.columns))
            return np.concatenate([self._flat(self.surrogate.sample(n, random), n)[:, starts[order]] for n in sizes])
        columns = self.fit.some_columns(starts)
        scores = (random.standard_normal((count, rows.stop - rows.start)) for rows in blocks(_DRAWS, count))
        return np.concatenate([columns.values(self.inputs.at_scores(z)) for z in scores])[:, order]

    def shape(self, number: Output) -> dict[str, Estimate]:
        """Its skewness and its kurtosis, if they are clearly not a normal output's, and not ruled by the far tails."""
        fit, found = self.fit, {}
        if np.iscomplexobj(fit.values):
            return {}
        runs, column = fit.values.reshape(len(fit.values), -1)[:, number.place], np.array([number.start])
        response = Response(self.inputs, fit.independent_nodes(), runs, lambda _: fit.some_columns(column), str)
        for name, (power, normal, least) in _SHAPE.items():
            value, error, in_tails = (float(each[0]) for each in standardised_moment(response, power))
            if abs(value - normal) >= max(least, 2 * error) and in_tails <= RULING:
                found[name] = Estimate(value - normal, error)
        return found

    @cached_property
    def sobol(self) -> Shares:
        surrogate, count = self.surrogate, len(self.inputs)

        def both() -> list[Any]:
            return [surrogate.sobol_error(of) for of in ("first", "total")]

        errors = cache(lambda: self._errors("Sobol' indices", both, 2, count))
        values = self._flat([surrogate.sobol_first(), surrogate.sobol_total()], 2, count)
        explanation = (
            "The share of the variance that an input explains alone (first order), and with its interactions (total)."
        )
        return Shares("Sobol' indices", ["first order", "total"], "total indices", values, errors, explanation)

    @cached_property
    def shapley(self) -> Shares | None:
        """Only for dependent inputs, whose Sobol' indices would depend on their order."""
        surrogate, count, name = self.surrogate, len(self.inputs), "Shapley effects"
        if not self.dependent or (values := optional(name, surrogate.shapley)) is None:
            return None
        errors = cache(lambda: self._errors(name, surrogate.shapley_error, 1, count))
        explanation = (
            "Each input's share of the variance. The shares sum to 1. What correlated inputs explain together is split "
            "between them, so an input can have a share through its correlations alone."
        )
        return Shares(name, ["Shapley effect"], name, self._flat(values, 1, count), errors, explanation)

    @property
    def shares(self) -> Shares:
        """The measure that a report leads with."""
        return self.shapley or self.sobol

    @cached_property
    def groups(self) -> dict[str, Estimate]:
        """The closed and the total index of each group, ``(2, Q)``."""

        def both(statistic: Callable[[list[int], bool], Any], axes: list[int]) -> Array:
            return self._flat([statistic(axes, total) for total in (False, True)], 2)

        return {
            printable(name): Estimate(both(self.surrogate.sobol_group, axes), both(self.surrogate.sobol_error, axes))
            for name, axes in self.inputs.groups.items()
        }

    def weighted(self, shares: Array, output: Output) -> Array:
        """Σ Vₜ Sₜ / Σ Vₜ over an output's entries t: the share of its whole variance. A number keeps its own."""
        weights = (self.std.value[output.place] * self.varies[output.place]) ** 2
        return shares[..., output.place][..., weights > 0] @ (weights[weights > 0] / (weights.sum() or 1))

    def ranked(self, shares: Shares, output: Output) -> tuple[Index, Index]:
        """The inputs that matter by falling share, and the other uncertain ones."""
        total = self.weighted(shares.values[-1], output)
        # Rounded, so that equal indices keep the inputs' order.
        order = self.uncertain[np.argsort(-total[self.uncertain].round(10), kind="stable")]
        count = len(order) if len(order) <= _FEW_INPUTS else np.clip((total[order] >= _MATTERS).sum(), 1, _MOST_INPUTS)
        return order[:count], order[count:]

    def widest(self, output: Output) -> Output:
        """The entry that varies most."""
        return output.entry(int(self.std.value[output.place].argmax()))

    def landmarks(self, output: Output) -> list[Output]:
        """The entries that stand for a series: its ends, the extremes of its mean, and its largest spread."""
        mean, std = self.mean.value[output.place], self.std.value[output.place]
        heights = np.abs(mean) if np.iscomplexobj(mean) else mean
        roles = {int(std.argmax()): "widest spread", int(heights.argmin()): "trough", int(heights.argmax()): "peak"}
        roles |= {0: "", output.size - 1: ""}
        return [output.entry(at, role) for at, role in sorted(roles.items())]

    def main_effect(self, number: Output, axis: int) -> tuple[Array, Values, bool]:
        """Values of the input over its central 99%, the number's mean given each, and whether the input is discrete."""
        marginal, labels = self.inputs.marginals[axis], self.inputs.categories.get(axis)
        if axis in self.dependent:
            z = np.random.default_rng(0).standard_normal((len(self.inputs), _DRAWS // 4))
            drawn = self.inputs.to_physical(self.inputs.at_scores(z))[axis]
            discrete = marginal.distribution.discrete and axis not in self.inputs.fixed
            if len(x := np.unique(drawn)) > len(_SAMPLED_LEVELS) and not labels:
                x = np.unique(np.quantile(drawn, _SAMPLED_LEVELS, method="inverted_cdf"))
            at = [labels[round(code)] for code in x] if labels else x
            means = self._once(("main effect", axis), lambda: self.surrogate.main_effect(axis, at))
            return x, self._flat(means, len(x))[:, number.start], discrete
        x = np.arange(len(labels), dtype=float) if labels else np.unique(marginal.at_scores(_SCORES))
        means = self._flat(self.fit.outputs.values(self.fit.conditional_means(axis, x)), len(x))
        return x, means[:, number.start], marginal.distribution.discrete

    @cached_property
    def convergence(self) -> Convergence:
        return self.fit.convergence()

    @cached_property
    def cross_validation(self) -> CrossValidation | None:
        return self.fit.cross_validation()


def covered(record: Convergence | CrossValidation | None, output: Output) -> Index:
    """The columns of a convergence or cross-validation record that belong to this output."""
    listed = np.asarray(() if record is None else record.outputs)
    return np.flatnonzero((listed >= output.start) & (listed < output.start + output.size))
