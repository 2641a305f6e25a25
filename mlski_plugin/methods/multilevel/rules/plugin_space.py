"""The space of a third party's bases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from mlski_plugin.inputs.marginals import Atoms
from mlski_plugin.methods.multilevel.cardinals.atoms import AtomBasis
from mlski_plugin.methods.multilevel.cardinals.axes import AtomAxis, Axis, PlainAxis
from mlski_plugin.methods.multilevel.cardinals.plugin import PluginBasis
from mlski_plugin.methods.multilevel.cardinals.protocol import Basis
from mlski_plugin.methods.multilevel.rules.space import Space


@dataclass(frozen=True)
class PluginSpace(Space):
    #: One for each input, in its physical variable. A fixed input has none.
    bases: Sequence[Basis | None]

    def _axis(self, index: int) -> Axis:
        marginal, basis = self.inputs.marginals[index], self.bases[index]
        if basis is None:
            return AtomAxis(marginal, AtomBasis(cast(Atoms, marginal.distribution)))
        return PlainAxis(marginal, PluginBasis(basis))
