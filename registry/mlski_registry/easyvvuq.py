"""What EasyVVUQ knows and does not pass on to chaospy. It has no hooks, so this is read from its calling frame."""

from __future__ import annotations

from types import FrameType


def _variables(caller: FrameType | None, module: str) -> dict[str, object]:
    return caller.f_locals if caller and caller.f_globals.get("__name__") == module else {}


def requested_rule(caller: FrameType | None) -> object:
    """The ``rule`` that a ``PCESampler`` was given, before it put ``"discrete"`` in for each ``DiscreteUniform``."""
    return _variables(caller, "easyvvuq.sampling.pce").get("rule")


def analysed_rule(caller: FrameType | None) -> dict[str, object] | None:
    """The arguments that made the nodes of a ``PCEAnalysis``. A reopened campaign unpickles them instead."""
    sampler = getattr(_variables(caller, "easyvvuq.analysis.pce_analysis").get("self"), "sampler", None)
    names = {"order": "polynomial_order", "dist": "distribution", "rule": "rule", "sparse": "quad_sparse"}
    if not all(hasattr(sampler, name) for name in names.values()):
        return None
    return {argument: getattr(sampler, name) for argument, name in names.items()}
