"""Every form of ``dist`` as one list of entries, with whatever it says about names."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters.from_openturns import as_distribution, descriptions, given_names, is_openturns
from mlski_plugin.inputs.adapters.from_salib import is_salib, read_salib
from mlski_plugin.inputs.adapters.from_scipy import is_scipy
from mlski_plugin.inputs.adapters.scipy_joints import joint_family
from mlski_plugin.inputs.categories import is_label
from mlski_plugin.inputs.joined import Joined, unwrapped
from mlski_plugin.inputs.samples import advice, check_not_a_sample
from mlski_registry.distributions import is_pair

KINDS = (
    "a chaospy or OpenTURNS distribution, a list of scipy.stats distributions or (low, high) pairs, "
    "a mapping of names to those, a SALib problem, the result of from_samples, or a dimension"
)


@dataclass(frozen=True)
class Entries:
    """An entry is one input, or a joint distribution of several. Names and groups go by input, or are empty."""

    items: Sequence[Any]
    names: Sequence[str] = ()
    groups: Sequence[str] = ()
    #: The names of the model's outputs.
    outputs: Sequence[str] = ()
    #: Whether the model takes a mapping.
    by_name: bool = False

    def __post_init__(self) -> None:
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"two inputs are called {twice[0]!r}; give each a name of its own")


def width(item: Any) -> int:
    """How many inputs an entry holds."""
    if internals.is_distribution(item) or isinstance(item, Joined):
        return len(item)
    if family := joint_family(item):
        return family.width(item)
    return item.getDimension() if is_openturns(item) else 1


def _own_names(item: Any) -> list[str]:
    """Those that an entry has for its inputs, which are empty if it has none."""
    if isinstance(item, Joined) and item.names:
        return list(item.names)
    return descriptions(item) if is_openturns(item) else [""] * width(item)


def _entry(item: Any) -> Any:
    return as_distribution(item) if is_openturns(item) else unwrapped(item)


def _from_mapping(dist: Mapping[Any, Any]) -> Entries:
    items = [[item] if is_label(item) else _entry(item) for item in dist.values()]
    names: list[str] = []
    for key, item in zip(dist, items):
        own = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(name, str) and name for name in own):
            raise TypeError(f"dist has the key {key!r}; name each input by a string")
        if len(own) != width(item):
            raise ValueError(
                f"dist[{key!r}] holds {width(item)} inputs; give one name for each, as in {{('a', 'b'): joint}}"
            )
        theirs = _own_names(item)
        if isinstance(item, Joined) and any(name != their and name in theirs for name, their in zip(own, theirs)):
            raise ValueError(f"dist[{key!r}] has samples whose columns are in the order {theirs}; name them so")
        if sorted(theirs) == sorted(own) and theirs != list(own):
            warnings.warn(f"dist[{key!r}] renames inputs that its distribution lists as {theirs}", stacklevel=2)
        names += map(str, own)
    return Entries(items, names, by_name=True)


def _from_list(dist: Any) -> Entries:
    items = list(map(_entry, dist))
    if not any(is_openturns(item) or isinstance(item, Joined) for item in items):
        return Entries(items)
    sampled = [name if isinstance(item, Joined) else "" for item in items for name in _own_names(item)]
    given = [mine or other for mine, other in zip(sampled, given_names(list(map(_own_names, items))))]
    names = [name or f"x{axis}" for axis, name in enumerate(given)]
    # Descriptions need not be distinct, and then they name nothing.
    return Entries(items, names if any(given) and len(set(names)) == len(names) else ())


def read_entries(dist: object) -> Entries:
    if is_salib(dist):
        return Entries(*read_salib(dist))
    if (
        internals.is_distribution(dist)
        or is_scipy(dist)
        or is_pair(dist)
        or is_openturns(dist)
        or isinstance(dist, Joined)
    ):
        return _from_list([dist])
    if not isinstance(dist, Mapping | list | tuple | np.ndarray) or getattr(dist, "ndim", 1) == 0:
        raise TypeError(f"dist={dist!r:.80} is not understood; pass {KINDS}{advice(dist)}")
    if not len(dist):
        raise ValueError(f"dist is empty; pass {KINDS}")
    if all(isinstance(item, Real | str) for item in (dist.values() if isinstance(dist, Mapping) else dist)):
        raise TypeError(
            f"dist={dist!r:.80} is not understood, as none of its inputs varies; pass {KINDS}{advice(dist)}"
        )
    check_not_a_sample(dist)
    return _from_mapping(dist) if isinstance(dist, Mapping) else _from_list(dist)
