"""Recognise inputs by what they are, however they were spelled."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np

from mlski_plugin.inputs.adapters.chaospy_maps import ChaospyMap
from mlski_plugin.inputs.adapters.from_openturns import is_numbered
from mlski_plugin.inputs.dependence import Block
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array

#: The default ``reach``. Clipping beyond it touches a probability of 1e-9.
_REACH = 6.0


class Mark(TypedDict):
    """One input, as a checkpoint stores it."""

    label: str
    numbers: list[float]
    name: NotRequired[str]
    categories: NotRequired[list[str | bool]]
    unclipped: NotRequired[bool]


Fingerprint = list[Mark]


def fingerprint(inputs: Inputs) -> Fingerprint:
    """For each input, its label and numbers, as JSON."""
    numbers = [(each.shift + each.scale * each.distribution.landmarks()).tolist() for each in inputs.marginals]
    for block in inputs.blocks:
        for axis, row in zip(block.axes, block.signature()):
            numbers[axis] = row.tolist()
    found: Fingerprint = [
        {"label": marginal.label, "numbers": each} for marginal, each in zip(inputs.marginals, numbers)
    ]
    for entry, name in zip(found, inputs.given_names):
        entry["name"] = name
    for axis, labels in inputs.categories.items():
        found[axis]["categories"] = list(labels)
    for block in inputs.blocks:
        for axis in block.axes if block.replaces_clipped else ():
            # The numbers alone may be those of the clipped map, which can be right near the centre.
            found[axis]["unclipped"] = True
    return found


def differences(stored: Fingerprint, given: Fingerprint) -> list[str]:
    if len(stored) != len(given):
        return [f"it has {len(stored)} inputs, not {len(given)}"]
    found = []
    for index, (old, new) in enumerate(zip(stored, given)):
        a, b = np.array(old["numbers"]), np.array(new["numbers"])
        # Earlier versions stored a position in place of an OpenTURNS name such as X2.
        unnamed = old.get("name") == f"x{index}" and is_numbered(new.get("name", ""))
        if "name" in old and "name" in new and old["name"] != new["name"] and not unnamed:
            found.append(f"its input {index} is called {old['name']!r}, not {new['name']!r}")
            continue
        relabelled = old.get("categories") != new.get("categories")
        # Loose enough for another version of SciPy or chaospy, and far below any change that a user would make.
        if relabelled or a.shape != b.shape or not np.allclose(a, b, rtol=1e-14, atol=1e-9 * np.ptp(a)):
            other = "the one given, which has other parameters" if old["label"] == new["label"] else new["label"]
            found.append(f"its input {new.get('name', index)!r} is {old['label']}, not {other}")
    return found


def were_read_otherwise(stored: Fingerprint, inputs: Inputs) -> bool:
    """Whether a fingerprint from 0.3.0 or earlier is of these inputs, as they were read then.

    Those releases fitted other laws to some tables of draws, and kept the nodes on an atom a float apart.
    """
    given = fingerprint(inputs)
    if [each.get("name") for each in stored] != [each.get("name") for each in given]:
        return False
    changed = [(old, new) for old, new in zip(stored, given) if differences([old], [new])]
    if not all("draws" in old["label"] and "draws" in new["label"] for old, new in changed):
        return False
    return bool(changed) or inputs.are_mixed


def lacks_atom(inputs: Inputs) -> bool:
    """Whether an input from such a release has an atom at its lower bound, which its distribution does not have."""
    tails = ((each.distribution.at_scores(np.array([-4.5]), each)[0], each) for each in inputs.all_marginals)
    return any(each.lower - tail > 1e-6 * each.scale for tail, each in tails)


def as_clipped(stored: Fingerprint, inputs: Inputs) -> Inputs | None:
    """These inputs with their hierarchies clipped to chaospy's bounds, if that is what the fingerprint is of.

    Version 1 of the surrogate file and of the checkpoint could hold such nodes.
    """
    if any(each.get("unclipped") for each in stored) or not any(block.replaces_clipped for block in inputs.blocks):
        return None
    try:
        clipped = replace(inputs, blocks=[block.clipped() for block in inputs.blocks])
        return None if differences(stored, fingerprint(clipped)) else clipped
    except Exception:  # chaospy has no map for these inputs, so no file was made with one.
        return None


def may_be_clipped(inputs: Inputs) -> bool:
    """Whether inputs from a file have a hierarchy that chaospy mapped. Without its code, only the labels tell."""
    for block in inputs.blocks:
        # The inputs of one copula or density are labelled as its components, ``scale*name[index] + shift``.
        names = {re.sub(r"^[-+.\de]+\*|\[\d+\]( \+ \S+)?$", "", inputs.marginals[axis].label) for axis in block.axes}
        if isinstance(block, ChaospyMap) and len(names) > 1:
            return True
    return False


def is_misplaced(block: Block, z: Array, x: Array) -> bool:
    """Whether any of the points x is not where the block puts its scores z."""
    right, centre = block.to_physical(z), block.signature()
    # Probabilities near 1 have seven digits at the reach, so two sound maps agree to about six.
    size = np.ptp(centre, axis=1, keepdims=True) + np.abs(right - centre[:, :1])
    return not (np.abs(x - right) <= 1e-6 * size + 1e-11 * np.abs(right)).all()


def _probes(dimension: int) -> Array:
    """Scores along each axis, and on a scattered lattice that has the faces and corners of the reach."""
    steps = np.linspace(-_REACH, _REACH, 9)
    scattered = np.random.default_rng(0).choice(steps, (dimension, 400))
    return np.hstack([np.kron(np.eye(dimension), steps), scattered])


def was_misread(stored: Fingerprint, inputs: Inputs) -> bool:
    """Whether a fingerprint is of these very inputs, read with a clipped map that misplaces some of their nodes."""
    clipped = as_clipped(stored, inputs)
    if clipped is None:
        return False
    for block, old in zip(inputs.blocks, clipped.blocks):
        if block.replaces_clipped:
            z = _probes(len(block.axes))
            try:
                x = old.to_physical(z)
            except Exception:  # chaospy asserts that parameters are valid, which in the tails they are not.
                return True
            if is_misplaced(block, z, x):
                return True
    return False
