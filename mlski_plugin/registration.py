"""MLSKI's entry point. It registers through the same hooks as any other plugin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from mlski_plugin.comparison.baselines import BASELINES
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.methods.kernel_rule import backend as kernel
from mlski_plugin.methods.multilevel.backend import SparseRule
from mlski_plugin.studies.adapt import adapt
from mlski_registry import Adaptive, Interpolation, Quadrature, hookimpl


def _exactness(order: int) -> int:
    """The total degree that is exact for any input with two moments. Most inputs get more."""
    return min(order, 2)


_BACKENDS = (
    (kernel.QUADRATURE, kernel.FIT),
    SparseRule("mlski").backends("Multilevel sparse Gaussian kernels, for any input", exactness=_exactness),
    SparseRule("mlski_classic").backends("The paper's multilevel rule", inputs="bounded", normalized=False),
    SparseRule("ski").backends("The paper's single-level rule", inputs="bounded", normalized=False),
)


def _adapt(method: str, model: Callable[[Any], Any], dist: Any, budget: int) -> tuple[Any, Any]:
    inputs = replace(read_inputs(dist), form="array")  # A comparison's model takes the codes of labels.
    surrogate = adapt(model, inputs, rtol=0, max_evaluations=budget, vectorized=True, method=method)
    return surrogate.mean(), surrogate.variance()


@hookimpl
def mlski_quadratures() -> list[Quadrature]:
    return [*(quadrature for quadrature, _ in _BACKENDS), *BASELINES]


@hookimpl
def mlski_interpolations() -> list[Interpolation]:
    return [interpolation for _, interpolation in _BACKENDS]


@hookimpl
def mlski_adaptives() -> list[Adaptive]:
    return [
        Adaptive("mlski_tuned", partial(_adapt, "tuned"), "The tuned method, the default of adapt", raw_dist=True),
        Adaptive("mlski_adaptive", partial(_adapt, "mlski"), "Adaptive MLSKI", raw_dist=True),
    ]
