"""Rules on the sparse-grid engine, in the form that the registry hosts."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.inputs.foreign import for_foreign_rule
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.methods.multilevel.cardinals.protocol import Basis
from mlski_plugin.methods.multilevel.interpolant.evaluation import Expansion
from mlski_plugin.methods.multilevel.interpolant.fits import FixedOrderInterpolant
from mlski_plugin.methods.multilevel.rules.building import build_within, count
from mlski_plugin.methods.multilevel.rules.gaussian_spaces import gaussian_space
from mlski_plugin.methods.multilevel.rules.plugin_space import PluginSpace
from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.methods.options import RuleOptions, read_orders
from mlski_plugin.models.packing import finite_values
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.support.arguments import Order, Results
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.limits import require_memory, spell
from mlski_plugin.surrogates.outputs import Outputs, real_columns
from mlski_plugin.surrogates.projection import coefficients_in
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over
from mlski_registry import Interpolation, Quadrature, as_chaospy
from mlski_registry.distributions import parts_of

#: A tensor grid of more nodes than this is more likely an oversight than a plan for a costly model.
_LARGE_TENSOR = 10_000


@dataclass(frozen=True)
class SparseRule:
    """One of the built-in rules or, with ``basis``, a third party's."""

    name: str
    basis: Callable[..., Basis] | None = None

    def space(self, dist: object, **options: object) -> Space:
        if self.basis is None:
            checked = RuleOptions.read(self.name, options)
            return gaussian_space(read_inputs(dist), checked)
        inputs = read_inputs(dist)
        if inputs.blocks:
            raise ValueError(f"rule {self.name!r} needs independent inputs; use rule='mlski'")
        foreign = for_foreign_rule(dist)
        parts = dict(zip(foreign.rows or range(len(inputs)), parts_of(as_chaospy(foreign.dist))))
        bases = [self.basis(parts[axis], **options) if axis in parts else None for axis in range(len(inputs))]
        return PluginSpace(inputs, self.name, bases)

    def index_set(self, order: Order, dist: object, **options: object) -> TotalDegreeSet:
        space = self.space(dist, **options)
        return TotalDegreeSet(space, read_orders(order, len(space)))

    def count(self, order: Order, dist: object, *, max_bytes: float | None = None, **options: object) -> int:
        return count(self.index_set(order, dist, **options))

    def __call__(
        self, order: Order, dist: object, *, max_bytes: float | None = None, **options: object
    ) -> tuple[Array, Array]:
        index_set = self.index_set(order, dist, **options)
        return build_within(index_set, len(index_set.space) + 1, max_bytes).rule()

    def tensor(
        self, order: Order, dist: object, *, max_bytes: float | None = None, **options: object
    ) -> tuple[Array, Array]:
        """The full product of the 1-D rules."""
        box = self.index_set(order, dist, **options).box()
        return build_within(box, len(box.space) + 1, max_bytes).rule()

    def check_tensor(
        self, order: Order, dist: object, copies: int, *, max_bytes: float | None = None, **options: object
    ) -> None:
        """Refuse a tensor grid that would not fit, and warn of one that is far larger than the sparse grid."""
        index_set = self.index_set(order, dist, **options)
        nodes, sparse = copies * index_set.box().count(), copies * index_set.count()
        advice = f"without sparse=True, rule {self.name!r} gives a tensor grid of {spell(nodes)} nodes"
        remedy = "pass sparse=True" + (f", which gives {spell(sparse)}" if copies == 1 else "")
        wasteful = nodes > 2 * sparse
        try:
            # chaospy holds about four arrays of the nodes' size while it multiplies the rules out.
            require_memory(32 * len(index_set.space) * nodes, nodes, max_bytes)
        except ValueError as error:
            raise ValueError(f"{advice}; {remedy}. Otherwise, {error}" if wasteful else str(error)) from None
        if wasteful and nodes > _LARGE_TENSOR:
            warnings.warn(f"{advice}, because an input's nodes double with each order; {remedy}", stacklevel=4)

    def project(
        self,
        expansion: object,
        values: Values,
        order: Order,
        dist: object,
        *,
        tensor: bool = False,
        max_bytes: float | None = None,
        **options: object,
    ) -> Values:
        """The coefficients of the interpolant's exact projection onto a chaospy expansion."""
        index_set = self.index_set(order, dist, **options)
        if index_set.space.inputs.blocks:
            raise ValueError("the inputs are dependent")
        design = build_within(index_set.box() if tensor else index_set, 6, max_bytes)
        terms = [Expansion(design.space.axes, *term) for term in design.terms(real_columns(values))]
        return Outputs.of(values).values(
            np.sum([coefficients_in(expansion, term.tensor_sum()) for term in terms], axis=0)
        )

    def fit(
        self,
        model_or_values: Model | Results,
        order: Order,
        dist: object,
        *,
        vectorized: bool = False,
        executor: Executor | None = None,
        max_bytes: float | None = None,
        **options: object,
    ) -> Surrogate:
        index_set = self.index_set(order, dist, **options)
        inputs = index_set.space.inputs
        if callable(model_or_values):
            runner = Runner(model_or_values, vectorized, executor, naming=inputs)
            design = build_within(index_set, len(index_set.space) + 6, max_bytes)
            nodes = design.points()
            return hand_over(FixedOrderInterpolant(design, runner.values(nodes), nodes), runner.fields)
        design = build_within(index_set, 6, max_bytes)
        values, fields = finite_values(model_or_values, design.size, design.points, inputs)
        return hand_over(FixedOrderInterpolant(design, values), fields)

    def backends(self, summary: str, **declared: Any) -> tuple[Quadrature, Interpolation]:
        offered: dict[str, Any] = {name: getattr(self, name) for name in ("count", "tensor", "check_tensor", "project")}
        quadrature = Quadrature(self.name, self, summary, nested=True, raw_dist=True, **offered, **declared)
        return quadrature, Interpolation(self.name, self.fit)


def sparse_grid_backends(
    name: str, basis: Callable[..., Basis], summary: str = "", **declared: Any
) -> tuple[Quadrature, Interpolation]:
    """Put a one-dimensional `Basis` on the sparse-grid engine, as two backends for a plugin's hooks.

    Parameters
    ----------
    name
        What users pass as ``rule``.
    basis
        Called with each input, as a one-dimensional chaospy distribution, and the user's options.
    summary
        One line for ``mlski rules``.
    **declared
        What the rule promises: ``inputs``, ``normalized`` and ``exactness``, as in `Quadrature`.

    Returns
    -------
    quadrature : Quadrature
        For the hook ``mlski_quadratures``.
    interpolation : Interpolation
        For the hook ``mlski_interpolations``.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> class Chebyshev(mlski.Basis):
    ...     "Its methods are in docs/example_plugin."
    >>> rule, interpolation = mlski.sparse_grid_backends("chebyshev", Chebyshev, inputs="uniform")
    >>> rule.name, rule.nested
    ('chebyshev', True)
    """
    return SparseRule(name, basis).backends(summary, **declared)
