"""From a file back to a surrogate."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from mlski_plugin.inputs.dependence import Block, CodedMap
from mlski_plugin.inputs.fingerprint import (
    as_clipped,
    differences,
    fingerprint,
    is_misplaced,
    lacks_atom,
    may_be_clipped,
    were_read_otherwise,
)
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.methods.multilevel.interpolant import fits as interpolants
from mlski_plugin.methods.tuned.blend.fit import BlendedFit
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.surrogates import archive
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over, inside

_KINDS: dict[str, Callable[[Inputs, Any], Fit]] = {
    "interpolant": interpolants.restore,
    "tuned": TunedFit,
    "blend": BlendedFit,
}
_CLIPPED = (
    "nodes of hierarchical inputs that an earlier version clipped to chaospy's bounds, which are not the support. "
    "Statistics from such nodes are wrong, by more than their error estimates."
)
_WITHOUT_ZEROS = (
    "was fitted by an earlier version, which took the zeros among an input's draws for negative numbers. Its moments "
    "and Sobol' indices are wrong. Its runs give the right ones, with fit_runs(s.nodes, s.values, dist)"
)


def load(path: str | os.PathLike[str], *, dist: Any = None) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote.

    Parameters
    ----------
    path
        The file, from this release or any earlier one. Nothing in it is executed.
    dist
        Needed only to evaluate a surrogate of a copula or another dependent distribution that is
        defined by code. Its statistics, nodes and values load without. It must match the saved one.

    Returns
    -------
    Surrogate
        It answers as the saved one did.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> mlski.fit(lambda x: x[0] + x[1], 2, 2).save("sum.mlski")
    >>> s = mlski.load("sum.mlski")
    >>> print(f"{s([0.1, 0.2]):.4f}")
    0.3000
    """
    parts = archive.read(path, {**interpolants.Interpolant.RECORDS, **BlendedFit.RECORDS})
    with archive.blaming_damage(path):
        inputs = parts["inputs"]
    given, clipped = None, None
    if dist is not None:
        given, stored = read_inputs(dist), fingerprint(inputs)
        clipped = as_clipped(stored, given)
        if clipped is None and parts["version"] < 5 and were_read_otherwise(stored, given):
            # The surrogate goes with the maps that it was fitted through. Only those that are code must be given.
            coded = {tuple(each.axes): each for each in given.blocks if isinstance(each, CodedMap)}
            given = replace(inputs, blocks=[coded.get(tuple(each.axes), each) for each in inputs.blocks])
        elif clipped is None and (found := differences(stored, fingerprint(given))):
            raise ValueError(f"dist is not the distribution that {path} was made for: {'; '.join(found)}")
    elif may_be_clipped(inputs):
        warnings.warn(f"{path} may hold {_CLIPPED} To check, pass the distribution as dist.", stacklevel=2)
    if parts.get("kind") in ("tuned", "blend") and lacks_atom(inputs):
        warnings.warn(f"{path} {_WITHOUT_ZEROS}", stacklevel=2)

    def restore(blocks: Sequence[Block]) -> Surrogate:
        with archive.blaming_damage(path):
            plain = _KINDS[parts.get("kind", "interpolant")](replace(inputs, blocks=blocks), parts)
            return hand_over(plain, parts.get("fields"), parts.get("captions", ()))

    surrogate = restore((given or inputs).blocks)
    if given and clipped:
        z, x = inside(surrogate).fit.independent_nodes(), surrogate.nodes
        if any(is_misplaced(block, z[block.axes], x[block.axes]) for block in given.blocks):
            warnings.warn(f"{path} holds {_CLIPPED} Run the study again, with a new checkpoint.", stacklevel=2)
            # With the map that made its nodes, it warns again if it is saved and loaded.
            return restore(clipped.blocks)
    return surrogate
