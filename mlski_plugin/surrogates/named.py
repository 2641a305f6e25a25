"""The surrogate of a model that returns a mapping. A plain one works on flat rows, and this splits its answers."""

from __future__ import annotations

import os
from abc import update_abstractmethods
from collections.abc import Mapping
from functools import wraps
from operator import attrgetter
from typing import Any

import numpy as np

from mlski_plugin.support.arrays import Array
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates import archive
from mlski_plugin.surrogates.sampling.probability import Probability
from mlski_plugin.surrogates.surrogate import Surrogate

#: The methods and attributes whose results end in the axes of one output.
_BY_OUTPUT = (
    *("__call__", "gradient", "uncertainty", "values", "noise", "to_pce"),
    *("mean", "variance", "std", "error", "variance_error", "sample", "quantile", "quantile_error"),
    *("sobol_first", "sobol_second", "sobol_total", "sobol_group", "sobol_error"),
)
#: These are inherited, since they read ``_plain`` and ``_fields`` themselves.
_AWARE = ("summary", "report", "_repr_html_")


class NamedSurrogate(Surrogate):
    _fields: Fields

    def __init__(self, plain: Surrogate, fields: Fields) -> None:
        if plain.values.shape[1:] != (fields.size,):
            raise ValueError(f"the outputs {fields} do not match values of shape {plain.values.shape}")
        self._wrapped, self._fields = plain, fields
        plain._labels = fields

    @property
    def _plain(self) -> Surrogate:
        return self._wrapped

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedSurrogate, (self._wrapped, self._fields)

    def __repr__(self) -> str:
        counts = f"{len(self._inputs)} inputs, {len(self._values):,} nodes"
        return f"<Surrogate: {self._describe()}, {counts}, outputs {self._fields!s:.200}>"

    @wraps(Surrogate.sobol_overall)
    def sobol_overall(self, total: bool = False) -> Any:
        return {name: self._plain._sobol_overall(total, place) for name, _, place in self._fields}

    def _limits(self, what: str, given: Any, asked: list[str], default: float) -> Array:
        """One threshold for each column, and NaN for the outputs that are not asked about."""
        row = np.full(self._fields.size, np.nan)
        if not isinstance(given, Mapping):
            if np.ndim(given):
                raise ValueError(f"{what} must be one number, or map some of {self._fields} to their thresholds")
            given = {} if given is None else dict.fromkeys(asked, given)
        for name in asked:
            place, limit = self._fields.place(name), np.asarray(given.get(name, default), dtype=float)
            shape = self._fields.shapes[self._fields.names.index(name)]
            try:
                row[place] = np.broadcast_to(limit, shape).ravel()
            except ValueError:
                raise ValueError(f"{what}[{name!r}] has shape {limit.shape}, but that output {shape}") from None
        return row

    @wraps(Surrogate.probability)
    def probability(self, above: Any = None, below: Any = None) -> Any:
        if above is None and below is None:
            return self._plain.probability()
        mappings = [each for each in (above, below) if isinstance(each, Mapping)]
        asked = list(dict.fromkeys(name for each in mappings for name in each) if mappings else self._fields.names)
        if not asked:
            raise ValueError(f"the thresholds name no output; the model returns {self._fields}")
        found = self._plain.probability(
            self._limits("above", above, asked, -np.inf), self._limits("below", below, asked, np.inf)
        )
        value, error = self._fields.split(found.value), self._fields.split(found.error)
        return Probability({name: value[name] for name in asked}, {name: error[name] for name in asked})

    @wraps(Surrogate.save)
    def save(self, path: str | os.PathLike[str]) -> None:
        archive.write(path, {"inputs": self._inputs.as_data(), "fields": self._fields, **self._parts()})


def _splitting(name: str) -> Any:
    """The method or attribute of that name, with its result split by output."""
    original = vars(Surrogate)[name]
    if not callable(original):
        return property(lambda self: self._fields.split(getattr(self._plain, name)), doc=original.__doc__)

    @wraps(original)
    def method(self: NamedSurrogate, *arguments: Any, **keywords: Any) -> Any:
        return self._fields.split(getattr(self._plain, name)(*arguments, **keywords))

    return method


for _name in vars(Surrogate):
    if _name in _BY_OUTPUT:
        setattr(NamedSurrogate, _name, _splitting(_name))
    elif not _name.startswith("__") and _name not in (*vars(NamedSurrogate), *_AWARE, "_fields"):
        setattr(NamedSurrogate, _name, property(attrgetter(f"_wrapped.{_name}")))
update_abstractmethods(NamedSurrogate)  # type: ignore[type-abstract]


def named(plain: Surrogate, fields: Fields | None) -> Surrogate:
    """The surrogate as every function hands it to the user, with a warning about outputs that no run has changed."""
    result = plain if fields is None else NamedSurrogate(plain, fields)  # type: ignore[abstract]
    plain._flatness.warn()
    return result
