"""A third party's `Basis`, with what the engine asks beyond the public methods."""

from __future__ import annotations

from dataclasses import dataclass

from mlski_plugin.methods.multilevel.cardinals.protocol import Basis, EngineBasis
from mlski_plugin.support.arrays import Array


@dataclass(frozen=True)
class PluginBasis(EngineBasis):
    given: Basis

    def __str__(self) -> str:
        return type(self.given).__name__

    @property
    def unreached(self) -> float:
        """A `Basis` declares no reach: the error beyond its nodes is estimated from the model's growth alone."""
        return 0.0

    def size(self, level: int) -> int:
        return self.given.size(level)

    def nodes(self, level: int) -> Array:
        return self.given.nodes(level)

    def cardinals(self, level: int, x: Array) -> Array:
        return self.given.cardinals(level, x)

    def integrals(self, level: int) -> Array:
        return self.given.integrals(level)

    def derivatives(self, level: int, x: Array) -> Array:
        return self.given.slopes(level, x)

    def measure(self, level: int) -> tuple[Array, Array]:
        return self.given.measure(level)
