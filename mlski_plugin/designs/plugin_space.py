"""The space of a third party's bases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mlski_plugin.bases.axis import Axis, PlainAxis
from mlski_plugin.bases.plugin import PluginBasis
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.designs.space import Space


@dataclass(frozen=True)
class PluginSpace(Space):
    #: One for each input, in its physical variable.
    bases: Sequence[Basis]

    def _axis(self, index: int) -> Axis:
        return PlainAxis(self.inputs.marginals[index], PluginBasis(self.bases[index]))
