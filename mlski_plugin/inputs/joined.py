"""Several inputs that are already plain data, and go into ``dist`` as one entry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.marginals import Marginal


@dataclass(frozen=True, eq=False, repr=False)
class Joined:
    """The fields are those of `Inputs`, with axes that count from the first of these inputs."""

    marginals: Sequence[Marginal]
    blocks: Sequence[Block]
    label: str
    names: Sequence[str] = ()
    whole: Sequence[int] = ()
    doubts: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.marginals)

    def __repr__(self) -> str:
        return f"<{self.label}>"

    def blocks_from(self, start: int) -> list[Block]:
        return [replace(block, axes=block.axes + start) for block in self.blocks]


def unwrapped(item: object) -> object:
    """Named samples come in a mapping of one entry, so that they can be merged with others. This is that entry."""
    values = list(item.values()) if isinstance(item, Mapping) and len(item) == 1 else [None]
    return values[0] if isinstance(values[0], Joined) else item
