"""Recognise inputs by what they are, however they were spelled."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlski_plugin.inputs.joint import Inputs


def fingerprint(inputs: Inputs) -> list[dict[str, Any]]:
    """For each input, its label and numbers, as JSON."""
    numbers = [(each.shift + each.scale * each.distribution.landmarks()).tolist() for each in inputs.marginals]
    for block in inputs.blocks:
        for axis, row in zip(block.axes, block.signature()):
            numbers[axis] = row.tolist()
    return [{"label": marginal.label, "numbers": each} for marginal, each in zip(inputs.marginals, numbers)]


def differences(stored: list[dict[str, Any]], given: list[dict[str, Any]]) -> list[str]:
    if len(stored) != len(given):
        return [f"it has {len(stored)} inputs, not {len(given)}"]
    found = []
    for index, (old, new) in enumerate(zip(stored, given)):
        a, b = np.array(old["numbers"]), np.array(new["numbers"])
        # Loose enough for another version of SciPy or chaospy, and far below any change that a user would make.
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-14, atol=1e-9 * np.ptp(a)):
            other = "the one given, which has other parameters" if old["label"] == new["label"] else new["label"]
            found.append(f"its input {index} is {old['label']}, not {other}")
    return found
