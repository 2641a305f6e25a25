"""Rules on the sparse-grid engine, in the form that the registry hosts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mlski_plugin.arrays import Array
from mlski_plugin.bases.protocol import Basis
from mlski_plugin.failures import finite_values
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.options import Options, read_orders
from mlski_plugin.orders import Orders
from mlski_plugin.planning import check_steps, plan
from mlski_plugin.running import Model, Runner
from mlski_plugin.space import Space
from mlski_plugin.surrogate import Surrogate
from mlski_registry import Interpolation, Quadrature, as_chaospy
from mlski_registry.distributions import parts_of


@dataclass(frozen=True)
class SparseRule:
    """One of the built-in rules or, with ``basis``, a third party's."""

    name: str
    basis: Callable[..., Basis] | None = None

    def space(self, dist: Any, **options: Any) -> Space:
        if self.basis is None:
            checked = Options.read(self.name, options)
            return Space(read_inputs(dist), checked)
        inputs = read_inputs(dist)
        if inputs.blocks:
            raise ValueError(f"rule {self.name!r} needs independent inputs; use rule='mlski'")
        parts = parts_of(as_chaospy(dist))
        return Space(inputs, Options(self.name), [self.basis(part, **options) for part in parts])

    def orders(self, order: Any, dist: Any, **options: Any) -> Orders:
        space = self.space(dist, **options)
        return Orders(space, read_orders(order, len(space)))

    def count(self, order: Any, dist: Any, *, max_bytes: float | None = None, **options: Any) -> int:
        orders = self.orders(order, dist, **options)
        check_steps(orders)
        return orders.count()

    def __call__(self, order: Any, dist: Any, *, max_bytes: float | None = None, **options: Any) -> tuple[Array, Array]:
        orders = self.orders(order, dist, **options)
        return plan(orders, len(orders.space) + 1, max_bytes).rule()

    def tensor(self, order: Any, dist: Any) -> tuple[Array, Array]:
        """The full product of the 1-D rules."""
        orders = self.orders(order, dist)
        box = Orders(orders.space, orders.orders, order=0)
        return plan(box, len(orders.space) + 1, None).rule()

    def fit(
        self,
        model_or_values: Model | Any,
        order: Any,
        dist: Any,
        *,
        vectorized: bool = False,
        executor: Any = None,
        max_bytes: float | None = None,
        **options: Any,
    ) -> Surrogate:
        orders = self.orders(order, dist, **options)
        if callable(model_or_values):
            runner = Runner(model_or_values, vectorized, executor)
            design = plan(orders, len(orders.space) + 6, max_bytes)
            nodes = design.points()
            return Surrogate(design, runner.values(nodes), orders, nodes)
        design = plan(orders, 6, max_bytes)
        return Surrogate(design, finite_values(model_or_values, design.size, design.points), orders)

    def backends(self, summary: str, **declared: Any) -> tuple[Quadrature, Interpolation]:
        quadrature = Quadrature(
            self.name, self, summary, count=self.count, tensor=self.tensor, nested=True, raw_dist=True, **declared
        )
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
    """
    return SparseRule(name, basis).backends(summary, **declared)
