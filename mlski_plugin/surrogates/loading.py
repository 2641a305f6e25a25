"""From a file back to a surrogate."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from mlski_plugin.inputs.fingerprint import differences, fingerprint
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.surrogates import archive, interpolants
from mlski_plugin.surrogates.surrogate import Surrogate


def load(path: str | os.PathLike[str], *, dist: Any = None) -> Surrogate:
    """Read a surrogate that `Surrogate.save` wrote.

    Parameters
    ----------
    dist
        Needed only to evaluate a surrogate of a copula or another dependent distribution that is
        defined by code. Its statistics, nodes and values load without. It must match the saved one.
    """
    parts = archive.read(path)
    with archive.blaming_damage(path):
        inputs = parts["inputs"]
    if dist is not None:
        given = read_inputs(dist)
        if found := differences(fingerprint(inputs), fingerprint(given)):
            raise ValueError(f"dist is not the distribution that {path} was made for: {'; '.join(found)}")
        inputs = replace(inputs, blocks=given.blocks)
    with archive.blaming_damage(path):
        return interpolants.restore(inputs, parts)
