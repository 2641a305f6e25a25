"""The dataclasses that make up a surrogate, as JSON plus a list of arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mlski_plugin.inputs.adapters.chaospy_maps import ChaospyMap, HierarchyMap
from mlski_plugin.inputs.adapters.from_openturns import OpenTurnsMap
from mlski_plugin.inputs.categories import Categorical
from mlski_plugin.inputs.copula import NormalCopulaMap
from mlski_plugin.inputs.dependence import LinearMap
from mlski_plugin.inputs.draws.regression import RegressionMap
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.marginals import Atoms, Marginal, Normal, Uniform
from mlski_plugin.inputs.mixture import MixtureMap
from mlski_plugin.inputs.profile import Mixed, Profile, Quantiles
from mlski_plugin.inputs.simplex import SimplexMap
from mlski_plugin.support.captions import Caption
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.stopping import Conclusion

#: All that a file can construct, with the `Fit.RECORDS` of its method. These names and their fields are the file
#: format: changing one takes a new format version and a migration.
KINDS: dict[str, type] = {
    "atoms": Atoms,
    "caption": Caption,
    "categorical": Categorical,
    "fields": Fields,
    "openturns_map": OpenTurnsMap,
    "chaospy_map": ChaospyMap,
    "hierarchy_map": HierarchyMap,
    "linear_map": LinearMap,
    "inputs": Inputs,
    "marginal": Marginal,
    "mixed": Mixed,
    "mixture_map": MixtureMap,
    "normal": Normal,
    "normal_copula_map": NormalCopulaMap,
    "profile": Profile,
    "quantiles": Quantiles,
    "regression_map": RegressionMap,
    "simplex_map": SimplexMap,
    "uniform": Uniform,
    "verdict": Conclusion,
}
#: Fields that have another name in the file.
_STORED_AS = {"distribution": "law", "others": "ensembles"}
_FIELD_OF = {stored: name for name, stored in _STORED_AS.items()}


class Encoder:
    """Records and arrays are listed once each, and referred to by their position."""

    def __init__(self, kinds: Mapping[str, type]) -> None:
        self._names = {kind: name for name, kind in {**KINDS, **kinds}.items()}
        self.records: list[dict[str, Any]] = []
        self.arrays: list[Any] = []
        self._seen: dict[int, dict[str, int]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self(item) for item in value]
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
            return {"array": len(self.arrays) - 1}
        if type(value) not in self._names:
            return value.item() if isinstance(value, np.generic) else value
        if id(value) not in self._seen:
            content = {_STORED_AS.get(each.name, each.name): self(getattr(value, each.name)) for each in fields(value)}
            self.records.append({"kind": self._names[type(value)], "fields": content})
            self._seen[id(value)] = {"record": len(self.records) - 1}
        return self._seen[id(value)]


class Decoder:
    def __init__(self, records: list[dict[str, Any]], arrays: list[Any], kinds: Mapping[str, type]) -> None:
        self._arrays, kinds = arrays, {**KINDS, **kinds}
        self._records: list[Any] = []
        for record in records:
            content = {_FIELD_OF.get(name, name): self(value) for name, value in record["fields"].items()}
            self._records.append(kinds[record["kind"]](**content))

    def __call__(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self, value))
        if isinstance(value, dict):
            return self._arrays[value["array"]] if "array" in value else self._records[value["record"]]
        return value
