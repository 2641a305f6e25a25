"""Which model values are usable, and the error that reports the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlski_plugin.models.tasks import Naming
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields


def _printings(value: float, fewest: int) -> list[float]:
    """The value as it reads back from ``fewest`` or more digits, rounded or cut, in double or single precision."""
    mantissa, exponent = f"{value:.16e}".split("e")
    rounded = [float(f"{value:.{digits - 1}e}") for digits in range(fewest, 18)]
    cut = [float(f"{mantissa[: digits + 1]}e{exponent}") for digits in range(fewest, 18)]
    return [*rounded, *cut, *(float(np.float32(min(each, _FLOAT32_MAX))) for each in rounded + cut)]


_FLOAT32_MAX = float(np.finfo(np.float32).max)
#: What solvers write for "no value": Fortran's single-precision HUGE, 3.4028235e38, and netCDF's fill value,
#: 9.96921e36. With fewer digits than these they would be 3e38 and 1e37, which mark nothing.
_FILL_VALUES = np.unique(_printings(_FLOAT32_MAX, 2) + _printings(15 * 2.0**119, 3))


@dataclass(frozen=True)
class Failure:
    """A run that gave no usable value."""

    index: int
    point: Array
    cause: str
    exception: BaseException | None = field(default=None, repr=False, compare=False)
    #: The run's result, if its only fault is that its shape differs from that of the earlier ones.
    value: Values | None = field(default=None, repr=False, compare=False)
    #: False if the run may be innocent: its executor broke, Ctrl-C came, or it was one of many in a call that raised.
    certain: bool = True
    #: Whether the run's only fault is that its outputs have other names or shapes than the earlier ones.
    misfit: bool = field(default=False, repr=False, compare=False)

    @property
    def skippable(self) -> bool:
        """Whether it shows a point at which the model fails. A model whose outputs change needs the user's word."""
        return self.certain and not self.misfit


class ModelError(ValueError):
    """Some runs raised, or returned NaN or infinity. The runs that finished are kept here.

    Parameters
    ----------
    message
        What failed, and the remedy.
    failures, values, study
        Kept as the attributes of those names.

    Attributes
    ----------
    failures
        One record for each failed run, with its ``index``, ``point`` and ``cause``.
    values
        From `fit` and `integrate`: the values at the grid's first nodes, NaN where a run failed
        or was not made. Fill those in and pass them to `fit`. They are a mapping if the model returns one.
    study
        From `adapt` and `Study.run`: the study. Tell it the missing values, or run it again.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> try:
    ...     mlski.fit(lambda x: 1 / float(x[0]), 1, [(0, 2)])
    ... except mlski.ModelError as error:
    ...     print(error.failures[0].point, error.values)
    [0.] [1.  nan 0.5]
    """

    def __init__(self, message: str, failures: Sequence[Failure] = (), values: Any = None, study: Any = None) -> None:
        super().__init__(message)
        self.failures = list(failures)
        self.values = values
        self.study = study
        self.__cause__ = next((each.exception for each in failures if each.exception), None)

    def __reduce__(self) -> tuple[type[ModelError], tuple[object, ...]]:
        return ModelError, (str(self), self.failures, self.values)


def describe(failures: Sequence[Failure], noun: str, remedy: str, naming: Naming | None = None) -> str:
    def spell(point: Array) -> str:
        return (naming and naming.spell(point)) or np.array2string(point, threshold=12, max_line_width=999)

    listed = "; ".join(f"{noun} {each.index} at {spell(each.point)}: {each.cause}" for each in failures[:5])
    more = f"; and {len(failures) - 5:,} more" if len(failures) > 5 else ""
    return f"no usable value at {len(failures):,} {noun}{'s' * (len(failures) > 1)} ({listed}{more}). {remedy}"


def as_numbers(values: Any, name: str) -> Values:
    """A float64 or complex128 copy. Masked entries become NaN."""
    try:
        array = np.asarray(values)
        if array.dtype == object and not any(item is None or isinstance(item, str) for item in array.flat):
            array = array.astype(complex if any(isinstance(item, complex) for item in array.flat) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers of one shape: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be numbers, not {values!r:.60}")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if np.ma.is_masked(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def one_row_each(values: object, count: int, name: str) -> Values:
    array = as_numbers(values, name)
    if array.shape[:1] != (count,) or (count and not array.size):
        hint = "; transpose it" if array.shape[-1:] == (count,) else ""
        raise ValueError(f"{name} has shape {array.shape}, but there are {count:,} points; pass ({count}, ...){hint}")
    return array


def _fault(values: Values | float) -> str | None:
    sizes = np.abs(values)
    if (sizes < _FILL_VALUES[0]).all():
        return None
    if not (sizes < 1e150).all():
        return "NaN" if np.isnan(values).any() else "infinite or over 1e150"
    parts = np.array([np.real(values), np.imag(values)])
    fills = parts[np.isin(np.abs(parts), _FILL_VALUES)]
    return f"{fills[0]:.8g}, which solvers write for a missing value" if len(fills) else None


def usable(values: Values | float) -> bool:
    """Whether all are numbers whose squares a variance can hold, and none stands for a missing value."""
    return _fault(values) is None


def _cause(value: Values, fields: Fields | None) -> str | None:
    named = {f"output {name!r}": part for name, part in fields.split(value).items()} if fields else {"the value": value}
    return next((f"{name} is {fault}" for name, part in named.items() if (fault := _fault(part))), None)


def unusable(values: Values, points: Array, first: int = 0, fields: Fields | None = None) -> list[Failure]:
    """A failure for each row that is not `usable`."""
    if usable(values):
        return []
    return [
        Failure(first + row, points[:, row].copy(), cause)
        for row, value in enumerate(values)
        if (cause := _cause(value, fields))
    ]


def grid_error(
    failures: Sequence[Failure],
    values: Values,
    gave_up: str | None = None,
    naming: Naming | None = None,
    fields: Fields | None = None,
) -> ModelError:
    remedy = (
        "The finished runs are in this error's .values: fill in the rest and pass them to fit, "
        "or pass them as they are, with the nodes, to fit_runs."
    )
    if gave_up:
        remedy = f"Some runs were not made, because {gave_up}. {remedy}"
    message = describe(failures, "node", remedy, naming) if failures else remedy
    return ModelError(message, failures, fields.split(values) if fields else values)


def keep_study(error: BaseException, study: object) -> None:
    """Let any exception carry the study, as `ModelError` does. A pickled copy goes without it, as that one's does."""

    def reduce(_: int) -> object:
        match error.__reduce__():
            case kind, arguments, dict(state):
                return kind, arguments, {key: each for key, each in state.items() if key not in added}
            case other:
                return other

    added = {"study": study, "__reduce_ex__": reduce}
    vars(error).update(added)
    note = "The finished runs are kept in this exception's .study: run it again, or ask for its surrogate()."
    if note not in getattr(error, "__notes__", ()):
        error.add_note(note)


def keep_values(interrupt: KeyboardInterrupt, values: Values, fields: Fields | None = None) -> None:
    """Let Ctrl-C carry the finished runs, as `ModelError` does."""
    note = "The finished runs are in this exception's .values, with NaN for the others."
    vars(interrupt)["values"] = fields.split(values) if fields else values
    if note not in getattr(interrupt, "__notes__", ()):
        interrupt.add_note(note)
