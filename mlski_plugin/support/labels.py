"""The one place where the labels of users' objects are matched, so that nothing is read by position against them.

There are three things to match labels with: the outputs' names (`by_names`, `in_order_of`), the labels of an
earlier result (`in_known_order`), and the index of a table of points (`in_rows`).
"""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlski_plugin.support.fields import Fields
from mlski_plugin.support.frames import cells_of, columns_of
from mlski_plugin.support.names import canonical, without_unit

#: The labels of the first result, for each labelled axis of each output.
Labels = dict[str, list[str]]
#: The key in `Labels` of a result that is one Series.
ENTRIES = "[0]"


class Mislabelled(ValueError):
    """Its text is the rest of a sentence about a result."""


def is_pandas(value: object) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def is_named_tuple(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _is_text(index: Any) -> bool:
    """Numbers do not label outputs: sorting or filtering a plain Series leaves them in any order."""
    parts = (part for label in index for part in (label if isinstance(label, tuple) else [label]))
    return index.dtype.kind not in "biufcmM" and any(isinstance(part, str) for part in parts)


def _permutation(own: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int] | None:
    """The place of each wanted label among ``own``, if those are the same labels, each once."""
    places = {label: place for place, label in enumerate(own)}
    same = len(places) == len(own) == len(wanted) and places.keys() == set(wanted)
    return [places[label] for label in wanted] if same else None


def _is_list_of_runs(values: object) -> bool:
    """Whether this is a list in which some run may have labels."""
    runs = values if isinstance(values, list | tuple) and not is_named_tuple(values) else ()
    one_of_each_type = {type(run): run for run in runs}.values()
    return any(is_pandas(run) or is_named_tuple(run) or columns_of(run) for run in one_of_each_type)


class _Axis(NamedTuple):
    number: int
    labels: list[str]
    #: The first part of each label, which may name an output.
    names: list[str]
    #: Gives the entry at a place.
    entry: Callable[[int], Any]


def _labelled_axes(value: Any) -> Iterator[_Axis]:
    """Columns come first."""
    if is_pandas(value):
        for axis in reversed(range(value.ndim)):
            if _is_text(index := value.axes[axis]):
                entry = partial(lambda before, place: value.iloc[(*before, place)], [slice(None)] * axis)
                yield _Axis(axis, list(map(str, index)), list(map(str, index.get_level_values(0))), entry)
    elif not isinstance(value, Mapping) and (named := value._asdict() if is_named_tuple(value) else columns_of(value)):
        labels = list(map(str, named))
        yield _Axis(int(not isinstance(value, tuple | np.void)), labels, labels, list(named.values()).__getitem__)


def _places(labels: Sequence[str], outputs: Fields) -> dict[str, list[int]]:
    """Where each output is that the labels name, as a sheet's header would: a series, whole or entry by entry."""
    found: dict[str, list[int]] = {}
    for spell, bare in ((str, str), (canonical, str), (canonical, without_unit)):
        taken = {place for places in found.values() for place in places}
        free: defaultdict[str, list[int]] = defaultdict(list)
        for place, label in enumerate(labels):
            free[spell(bare(label))] += [place] * (place not in taken)
        for name, shape, _ in outputs:
            if name not in found:
                entries = [free[spell(f"{name}[{at}]")] for at in range(math.prod(shape))]
                if places := [each[0] for each in entries] if all(entries) else free[spell(name)]:
                    found[name] = places
    return found


def _gathered(entries: list[Any], shape: tuple[int, ...], many: bool) -> Any:
    """One output from its entries, in its shape if it has that size."""
    value = entries[0] if len(entries) == 1 else np.stack(cells_of(entries), axis=-1)
    shape = (*np.shape(value)[:many], *shape)
    fits = np.shape(value) != shape and np.size(value) == math.prod(shape)
    return np.asanyarray(cells_of(value)).reshape(shape) if fits else value


def by_names(values: Any, outputs: Fields, many: bool) -> Any:
    """The values of one run or ``many`` as a mapping, if their labels name all the outputs.

    Otherwise they are left to be read by position, unless a label says that this would be wrong.
    """
    if many and _is_list_of_runs(values):
        runs = [by_names(each, outputs, False) for each in values]
        # A run without labels, such as a row of NaN, is in the outputs' order.
        plain = [not isinstance(run, Mapping) and np.size(run) == outputs.size for run in runs]
        return runs if all(plain) else [outputs.split(np.ravel(run)) if p else run for run, p in zip(runs, plain)]
    for *_, labels, entry in _labelled_axes(values):
        found = _places(labels, outputs)
        if len(found) == len(outputs.names):
            return {name: _gathered(list(map(entry, found[name])), shape, many) for name, shape, _ in outputs}
        positions = range(outputs.size if len(labels) == outputs.size else 0)
        if any(places != list(positions[outputs.place(name)]) for name, places in found.items()):
            lacking = [name for name in outputs.names if name not in found]
            raise Mislabelled(f"has the labels {labels!s:.200}, which lack {lacking!s:.200}; name every output")
    return values


def in_order_of(values: Any, names: Sequence[str], many: bool) -> Any:
    """The values of one run or ``many`` as an array in the order of these names, if they are its labels."""
    if many and _is_list_of_runs(values):
        return [in_order_of(each, names, False) for each in values]
    for *_, labels, entry in _labelled_axes(values):
        if places := _permutation(labels, names):
            return np.stack(cells_of(list(map(entry, places))), axis=-1)
    return values


def _reordering(own: list[str], first: list[str]) -> list[int] | None:
    if own == first or len(own) != len(first):  # Another length is refused as another shape.
        return None
    if (places := _permutation(own, first)) is None:
        raise Mislabelled(
            f"has the labels {own!s:.200}, but an earlier one had {first!s:.200}; keep the labels the same, "
            "or return .to_numpy() if only the positions count"
        )
    warnings.warn(
        f"the results list their labels in different orders, so all are put in that of the first, {first!s:.200}. "
        "Return a dict to get the statistics by name, or .to_numpy() if only the positions count",
        stacklevel=2,
    )
    return places


def in_known_order(values: Any, known: Labels, many: bool, output: str = "") -> Any:
    """The values of one run or ``many``, in the order of the ``known`` labels, to which new ones are added."""
    if isinstance(values, Mapping) and not output:
        return {name: in_known_order(each, known, many, repr(name)) for name, each in values.items()}
    if many and _is_list_of_runs(values):
        return [in_known_order(each, known, False, output) for each in values]
    for axis, own, *_ in list(_labelled_axes(values)):
        if axis >= many and (places := _reordering(own, known.setdefault(f"{output}[{axis - many}]", own))):
            values = np.take(cells_of(values), places, axis)
    return values


def _is_numbering(index: Sequence[object]) -> bool:
    """Whether this is the index that pandas gives by default, which may say nothing."""
    return list(index) == list(range(len(index)))


def _rows(given: Any, wanted: Any, what: str) -> Sequence[int]:
    """The place in one pandas index of each row of another."""
    own, index = list(given), list(wanted)
    by_position = "pass .to_numpy() to pair them by position"
    if len(own) != len(index) or own == index:  # Another length is refused as another shape.
        return range(len(own))
    if places := _permutation(own, index):
        if _is_numbering(own):  # It may be a column from before the points were sorted, or a new one from after.
            raise ValueError(
                f"the points and {what} have the same rows in different orders, and the latter's index is just 0, 1, "
                f"2, …; {by_position}, or .loc[points.index] to pair them by index"
            )
        return places
    shared = set(own) & set(index)
    if not _is_numbering(own) and any(mine != theirs and mine in shared for mine, theirs in zip(own, index)):
        if not _is_numbering(index):
            raise ValueError(
                f"the index of {what}, {own!s:.100}, does not match that of the points, {index!s:.100}; "
                f"give both the same rows, each once, or {by_position}"
            )
        if not given.is_monotonic_increasing:  # Rows that were only filtered have kept their order.
            warnings.warn(
                f"the index of {what} is out of order, and is not that of the points, so the rows are paired by "
                f"position. Give both one index or, if that is right, {by_position}",
                stacklevel=2,
            )
    return range(len(own))


def in_rows(values: Any, index: Any, what: str) -> Any:
    """A Series or a frame, or those in a mapping, in the order of the points' ``index``, and numbered afresh."""
    if isinstance(values, Mapping):
        return {name: in_rows(each, index, f"{what}[{name!r}]") for name, each in values.items()}
    if not is_pandas(values):
        return values
    return values.take(_rows(values.index, index, what)).reset_index(drop=True)


def warn_if_shuffled(values: Any, what: str) -> None:
    """For the values of many runs, whose points have no index to pair them by."""
    parts = values.values() if isinstance(values, Mapping) else [values]
    indices = [list(each.index) for each in parts if is_pandas(each)]
    if any(
        own != usual and _permutation(own, usual) for own in indices for usual in (list(range(len(own))), indices[0])
    ):
        warnings.warn(
            f"the index of {what} shows that rows were sorted or shuffled, but they are paired with the points by "
            "position. Restore their order, as with .sort_index(), or pass .to_numpy() if it is right",
            stacklevel=2,
        )
