"""Recognise inputs by what they are, however they were spelled."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlski_plugin.inputs.dependence import signature
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.laws import Atoms, Marginal, Normal
from mlski_plugin.inputs.profile import Profile


def _numbers(marginal: Marginal) -> list[float]:
    """A few physical values that pin the marginal down."""
    law = marginal.law
    if isinstance(law, Atoms):
        # Means under weights that lean ever more to the upper atoms.
        tilted = law.probabilities * np.cumsum(law.probabilities) ** np.arange(4)[:, None]
        standard = np.append(law.support, tilted @ law.values / tilted.sum(axis=1))
    elif isinstance(law, Profile):
        standard = law.quantiles(np.linspace(-3, 3, 13) + 0.0123)
    else:
        standard = np.array([-1.0, 0, 1] if isinstance(law, Normal) else law.support)
    return (marginal.shift + marginal.scale * standard).tolist()


def fingerprint(inputs: Inputs) -> list[dict[str, Any]]:
    """For each input, its label and numbers, as JSON."""
    numbers = [_numbers(marginal) for marginal in inputs.marginals]
    for block in inputs.blocks:
        for axis, row in zip(block.axes, signature(block)):
            numbers[axis] = row.tolist()
    return [{"label": marginal.label, "numbers": each} for marginal, each in zip(inputs.marginals, numbers)]


def differences(stored: list[dict[str, Any]], given: list[dict[str, Any]]) -> list[str]:
    if len(stored) != len(given):
        return [f"it has {len(stored)} inputs, not {len(given)}"]
    found = []
    for index, (old, new) in enumerate(zip(stored, given)):
        a, b = np.array(old["numbers"]), np.array(new["numbers"])
        if a.shape != b.shape or not np.allclose(a, b, rtol=1e-14, atol=1e-9 * np.ptp(a)):
            other = "the one given, which has other parameters" if old["label"] == new["label"] else new["label"]
            found.append(f"its input {index} is {old['label']}, not {other}")
    return found
