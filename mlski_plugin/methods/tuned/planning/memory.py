"""What the tuned planner has learned, as arrays in a round's notes. This is part of the checkpoint's format."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.functions import Trend
from mlski_plugin.methods.tuned.process.kernel import Kernel
from mlski_plugin.methods.tuned.process.prior import Prior
from mlski_plugin.methods.tuned.process.tuning import Tuning


def remember(tunings: Mapping[int, Tuning]) -> Any:
    """JSON, as bytes. Its floats read back exactly."""

    def plain(value: Any) -> Any:
        if isinstance(value, Kernel):
            return {
                "variables": value.variables,
                "theta": value.prior.theta,
                "pairs": value.prior.pairs,
                "kept": value.kept,
            }
        return value.tolist() if isinstance(value, np.ndarray) else vars(value)

    return np.frombuffer(json.dumps(tunings, default=plain).encode(), dtype=np.uint8)


def recall(stored: Any, distributions: Sequence[Distribution]) -> dict[int, Tuning]:
    def kernel(found: dict[str, Any] | None) -> Kernel | None:
        if found is None:
            return None
        prior = Prior(len(distributions), np.array(found["theta"]), np.array(found["pairs"]))
        return Kernel(distributions, found["variables"], prior, found["kept"])

    def tuning(found: dict[str, Any]) -> Tuning:
        trends = [
            Trend(each.pop("variable"), **{key: np.array(value) for key, value in each.items()})
            for each in found["trends"]
        ]
        plain, logarithm, ratio = (kernel(found[name]) for name in ("plain", "logarithm", "ratio"))
        assert plain is not None
        return Tuning(plain, logarithm, ratio, trends, found["runs"], found["searched"])

    return {int(column): tuning(found) for column, found in json.loads(stored.tobytes()).items()}
