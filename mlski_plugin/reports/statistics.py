"""What tables and figures show of a surrogate. Each statistic is computed once, with the outputs in one flat row."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlski_plugin.reports.text import printable, sentence
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.diagnostics import Convergence, CrossValidation
from mlski_plugin.surrogates.surrogate import Surrogate, inside

T = TypeVar("T")

#: The quantiles that are shown: the median, and the ends of the central 50% and 90%.
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: An array of up to this many numbers is shown number by number, and a longer one as a series.
_FEW_ENTRIES = 6
#: Up to this many inputs are all listed. Of more, those with a total index of `_MATTERS` are, up to `_MOST_INPUTS`.
_FEW_INPUTS, _MOST_INPUTS, _MATTERS = 8, 12, 0.005
#: Quantiles need many samples of every output, which is too slow for a glance at more outputs than this.
_MOST_SAMPLED = 5_000
#: Enough draws for a histogram of 50 bins to be smooth to a few percent, and the values to hold at a time.
_DRAWS, _HELD = 2**15, 2**23


@dataclass(frozen=True)
class Output:
    """A number, or an array that is shown as a series, and its place in the flat row."""

    name: str
    shape: tuple[int, ...]
    start: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.size)

    def entry(self, at: int) -> Output:
        index = ", ".join(map(str, np.unravel_index(at, self.shape)))
        return Output(f"{self.name}[{index}]", (), self.start + at) if self.shape else self


class Estimate(NamedTuple):
    value: Any
    error: Any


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
def noting() -> Iterator[list[str]]:
    """Turn warnings into sentences. The list is filled on leaving, with each one once."""
    notes: list[str] = []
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
    """``names`` and ``fields`` replace the surrogate's own names of inputs and outputs."""

    def __init__(self, surrogate: Surrogate, names: Sequence[str] | None = None, fields: Fields | None = None) -> None:
        self.fit, named, self.surrogate, _ = inside(surrogate)
        self.inputs = self.fit.inputs
        if names is not None and len(names) != len(self.inputs):
            raise ValueError(f"names has {len(names)} entries; pass {len(self.inputs)} names, one for each input")
        self.names = [printable(str(name)) for name in (self.inputs.names if names is None else names)]
        self.uncertain = np.array([axis for axis in range(len(self.inputs)) if axis not in self.inputs.fixed], int)
        shape = self.surrogate.values.shape[1:]
        fields = fields or named or self.inputs.named_entries(shape) or Fields(("output",), (shape,))
        #: The outputs as the model returns them.
        self.fields = [Output(printable(name), shape, place.start) for name, shape, place in fields]
        self.size = sum(field.size for field in self.fields)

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

    @cached_property
    def quantiles(self) -> Array | None:
        """At `LEVELS`. Complex outputs have none."""
        if np.iscomplexobj(self.surrogate.values):
            return None
        if self.size > _MOST_SAMPLED:
            warnings.warn(f"quantiles are left out above {_MOST_SAMPLED:,} outputs; call quantile()", stacklevel=2)
            return None
        return optional("quantiles", lambda: self._flat(self.surrogate.quantile(LEVELS), len(LEVELS)))

    @cached_property
    def quantile_errors(self) -> Array:
        return self._errors("quantiles", lambda: self.surrogate.quantile_error(LEVELS), len(LEVELS))

    def _errors(self, what: str, compute: Callable[[], Any], *leading: int) -> Array:
        errors = optional(f"the errors of {what}", compute)
        return np.full((*leading, self.size), np.inf) if errors is None else self._flat(errors, *leading)

    def draws(self, outputs: Sequence[Output]) -> Values:
        """Repeatable samples of these numbers, ``(n, len(outputs))``."""
        count = _DRAWS if self.size <= _MOST_SAMPLED else _DRAWS // 8
        batch, columns = min(count, max(_HELD // self.size, 1)), [output.start for output in outputs]
        return np.concatenate(
            [self._flat(self.surrogate.sample(batch, seed), batch)[:, columns] for seed in range(count // batch)]
        )

    @cached_property
    def first(self) -> Array:
        return self._flat(self.surrogate.sobol_first(), len(self.inputs))

    @cached_property
    def total(self) -> Array:
        return self._flat(self.surrogate.sobol_total(), len(self.inputs))

    @cached_property
    def index_errors(self) -> Array:
        """Of the first-order and the total indices, ``(2, d, Q)``."""
        return self._errors(
            "Sobol' indices", lambda: [self.surrogate.sobol_error(of) for of in ("first", "total")], 2, len(self.inputs)
        )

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

    def ranked(self, output: Output) -> tuple[Index, Index]:
        """The inputs that matter by falling total index, and the other uncertain ones."""
        total = self.weighted(self.total, output)
        # Rounded, so that equal indices keep the inputs' order.
        order = self.uncertain[np.argsort(-total[self.uncertain].round(10), kind="stable")]
        count = len(order) if len(order) <= _FEW_INPUTS else np.clip((total[order] >= _MATTERS).sum(), 1, _MOST_INPUTS)
        return order[:count], order[count:]

    def widest(self, output: Output) -> Output:
        """The entry that varies most."""
        return output.entry(int(self.std.value[output.place].argmax()))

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
