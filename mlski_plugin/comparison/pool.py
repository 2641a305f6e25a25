"""The runs that all rules have made, and fits to them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlski_plugin.inputs.foreign import Foreign
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.methods.tuned.planning.state import TunedSettings
from mlski_plugin.models.memo import point_keys
from mlski_plugin.studies.earlier_runs import fit_runs
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.surrogate import Surrogate


def independent(given: Foreign, inputs: Inputs, nodes: Array) -> Array:
    """A rule's nodes in the independent variables that a fit takes. It may have been given those already."""
    x, mapped = replace(given, blocks=()).complete(nodes).copy(), {block.axes[0] for block in given.blocks}
    for block in inputs.blocks:
        if block.axes[0] not in mapped:
            x[block.axes] = block.to_scores(x[block.axes])
    return x


@dataclass(frozen=True)
class Pool:
    given: Foreign
    #: As the rules gave them.
    nodes: Array
    values: Values
    fields: Fields | None

    def first(self, count: int) -> Pool:
        return replace(self, nodes=self.nodes[:, :count], values=self.values[:count])

    def at(self, nodes: Array) -> Values:
        """NaN where there is no run."""
        rows = {key: row for row, key in enumerate(point_keys(self.nodes))}
        padded = np.concatenate([self.values, np.full((1, *self.values.shape[1:]), np.nan)])
        return padded[[rows.get(key, -1) for key in point_keys(nodes)]]

    def fitter(self) -> Callable[[], Surrogate]:
        """The fit takes a while, and may never be wanted. It is also what refuses inputs that MLSKI cannot read."""
        dist, kept = self.given.inputs or self.given.dist, np.ones(len(self.values), dtype=bool)
        with suppress(ValueError, TypeError), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            dist = read_inputs(dist)
            # Some rules go between the values of a discrete input, or so far into a tail that they would bend a fit.
            kept = dist.within(independent(self.given, dist, self.nodes), TunedSettings.reach)
        values = self.fields.split(self.values[kept]) if self.fields else self.values[kept]
        return partial(fit_runs, self.given.complete(self.nodes[:, kept]), values, dist)
