"""The functions for a fixed order or size."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlski_plugin.inputs.foreign import Foreign, for_foreign_rule
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.methods.kernel_rule import backend as kernel
from mlski_plugin.methods.kernel_rule.rule import KernelRule
from mlski_plugin.methods.multilevel.backend import SparseRule
from mlski_plugin.methods.multilevel.interpolant.summation import Summation
from mlski_plugin.methods.multilevel.rules.building import build_within, coarser
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.methods.options import RuleOptions, whole_number
from mlski_plugin.models.failures import Failure, grid_error, keep_values
from mlski_plugin.models.packing import finite_values
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.support.arguments import Order, Points, Results
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.progress import progress_bar
from mlski_plugin.surrogates.errors.flatness import Flatness
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate
from mlski_registry import Quadrature
from mlski_registry.discovery import host

#: `integrate` keeps this many bytes of values, to hand them back if a run fails.
_KEPT = 64 * 2**20


@dataclass(frozen=True)
class Integral:
    """What `integrate` returns.

    Attributes
    ----------
    value
        The mean, with the shape of one model output, or a mapping if the model returns one.
    error
        An estimate of its absolute error. It is infinite below order 2, for other engines' rules, and if all runs
        have one value.
    evaluations
        The number of model runs.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.integrate(lambda x: x[0] + x[1], 2, 2)
    >>> print(f"{result.value:.3f}", result.error < 1e-9, result.evaluations)
    1.000 True 13
    """

    value: Any
    error: Any
    evaluations: int


def _as_rule_takes(backend: Quadrature, dist: object) -> Foreign:
    return (
        Foreign(dist)
        if isinstance(backend.build, SparseRule) or backend is kernel.QUADRATURE
        else for_foreign_rule(dist)
    )


def quadrature(order: Order, dist: object, *, rule: str = "mlski", **options: Any) -> tuple[Array, Array]:
    """Nodes ``(d, N)`` and weights ``(N,)`` of a rule, so that E f ≈ Σ weights·f(nodes).

    On a sparse grid of ours, the nodes of one order are the first nodes of the next, bit for bit.

    Parameters
    ----------
    order
        An integer from 0, or one for each input, as in chaospy's sparse grids.
    dist
        A chaospy or OpenTURNS distribution, a list of scipy.stats distributions or ``(low, high)`` pairs, a mapping
        of names to any of those, a SALib problem, or an integer d for the unit cube. A number is a fixed input, and
        a list of labels a categorical one, whose row holds the labels' positions. See docs/inputs.md.
    rule
        ``"mlski"``, ``"kernel"`` (see `kernel_rule`), the paper's ``"mlski_classic"`` or ``"ski"``, or any other
        registered rule.
    **options
        ``shape``, ``degree``, ``reach``, ``start_level`` and ``max_bytes``; see docs/reference.md.

    Returns
    -------
    nodes : numpy.ndarray
        ``(d, N)``: a column for each point at which to run the model.
    weights : numpy.ndarray
        ``(N,)``. On a sparse grid, some may be negative.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> nodes, weights = mlski.quadrature(1, [(0, 2)])
    >>> nodes, 6 * weights
    (array([[1., 0., 2.]]), array([4., 1., 1.]))
    """
    backend = host().quadrature(rule)
    given = _as_rule_takes(backend, dist)
    nodes, weights = backend(given.order(order), given.dist, **options)
    return given.complete(nodes), weights


def kernel_rule(
    size: int, dist: object, keep: Points | None = None, *, reach: float = RuleOptions.reach
) -> tuple[Array, Array]:
    """Nodes ``(d, size)`` and weights ``(size,)`` of the kernel rule, whose nodes are placed for the least error.

    The weights are never negative, and sum to 1. The same call gives the same rule on every machine.
    ``quadrature(k, dist, rule="kernel")`` is this rule with 2·C(d + k, d) nodes. With that many new nodes or more,
    it is exact to total degree k on independent uniform and normal inputs; see docs/kernel-rule.md.

    Parameters
    ----------
    size
        The number of nodes, up to 4,096. Nodes repeat only if the inputs have too few distinct values.
    dist
        The inputs, as in `quadrature`.
    keep
        ``(d, M)`` points that have been run already, or a table of them. They are the first M of the nodes, and the
        others are placed around them.
    reach
        The largest normal score of a new node.

    Returns
    -------
    nodes, weights : numpy.ndarray
        As from `quadrature`.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> nodes, weights = mlski.kernel_rule(15, [(0, 1), (0, 3)])
    >>> print(f"{weights @ (nodes[0] * nodes[1]):.6f}")
    0.750000
    >>> more, weights = mlski.kernel_rule(25, [(0, 1), (0, 3)], keep=nodes)
    >>> more.shape, bool((more[:, :15] == nodes).all())
    ((2, 25), True)
    """
    size, reach = whole_number("size", size, 1), RuleOptions.read("kernel", {"reach": reach}).reach
    rule = KernelRule(read_inputs(dist), size, reach)
    kept = None
    if keep is not None:
        reader = PointReader(rule.inputs, None, "keep")
        kept = reader.read(keep)[0].copy()
        if kept.shape[1] > size:
            raise ValueError(f"keep has {kept.shape[1]:,} points, more than size={size:,}, which counts them too")
        for _ in reader.independent(kept):
            pass
    return kernel.issue(rule, kept)


def count_nodes(order: Order, dist: object, *, rule: str = "mlski", **options: Any) -> int:
    """How many nodes `quadrature` would return. Our rules count without building anything.

    Parameters
    ----------
    order, dist, rule, **options
        As in `quadrature`.

    Returns
    -------
    int
        The number of nodes, which is the number of model runs that `fit` or `integrate` would make.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> mlski.count_nodes(7, 10)
    652065
    """
    backend = host().quadrature(rule)
    given = _as_rule_takes(backend, dist)
    order, dist = given.order(order), given.dist
    if backend.count is None:
        return len(backend(order, dist, **options)[1])
    return backend.count(order, backend.prepare(dist), **options)


def _stream(runner: Runner, index_set: TotalDegreeSet, max_bytes: float | None) -> Integral:
    runner.naming = index_set.space.inputs
    design = build_within(index_set, 1, max_bytes)
    summation = Summation([design, *coarser(index_set)])
    kept: list[Values] = []
    failures: list[Failure] = []
    keeping = True
    try:
        with progress_bar(design.size) as bar:
            for piece in design.pieces():
                values, failed = runner.collect(design.points_of(piece), bar, piece.start)
                failures += failed
                keeping = not kept or piece.stop * values[0].nbytes <= _KEPT
                kept += [values] if keeping else []
                if runner.gave_up or (failures and (runner.shape is None or not keeping)):
                    break
                if not failures:
                    summation.add(piece, values)
    except KeyboardInterrupt as interrupt:
        kept += [interrupt.values] if keeping and hasattr(interrupt, "values") else []
        keep_values(interrupt, np.concatenate(kept or [np.empty(0)]), runner.fields if kept else None)
        raise
    if failures or runner.gave_up:
        raise grid_error(failures, np.concatenate(kept), runner.gave_up, runner.naming, runner.fields)
    flatness = Flatness.of(summation.varies, runner.fields, design.space.inputs, design.size, design.points)
    flatness.warn()
    return Integral(runner.by_name(summation.value), runner.by_name(flatness.widen(summation.error)), design.size)


def integrate(
    model: Model,
    order: Order,
    dist: object,
    *,
    rule: str = "mlski",
    vectorized: bool = False,
    executor: Executor | None = None,
    **options: Any,
) -> Integral:
    """The model's mean, with an error estimate. A sparse grid is streamed, so it need not fit in memory.

    Parameters
    ----------
    model
        Takes one ``(d,)`` point, and returns a number, an array, or a mapping of names to those. If ``dist`` is a
        mapping, it takes one too.
    order, dist, rule, **options
        As in `quadrature`.
    vectorized
        If set, ``model`` takes ``(d, N)`` points and returns ``(N, ...)`` values.
    executor
        Any `concurrent.futures` executor, to make the runs in parallel.

    Returns
    -------
    Integral
        The mean as ``value``, with its ``error`` and the number of ``evaluations``.

    Raises
    ------
    ModelError
        If a run raises or is not finite. It holds the finished runs.
    KeyboardInterrupt
        After Ctrl-C, once the runs in flight have ended. Its ``values`` are those of a `ModelError`.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.integrate(lambda x: x[0] * x[1] ** 2, 2, [(0, 1), (0, 3)])
    >>> print(f"{result.value:.6f} from {result.evaluations} runs")
    1.500000 from 13 runs
    """
    runner, backend = Runner(model, vectorized, executor), host().quadrature(rule)
    if isinstance(backend.build, SparseRule):
        max_bytes = options.pop("max_bytes", None)
        return _stream(runner, backend.build.index_set(order, dist, **options), max_bytes)
    if backend is kernel.QUADRATURE:
        return Integral(*kernel.integrate(runner, order, dist, **options))
    runner.naming = given = for_foreign_rule(dist)
    nodes, weights = backend(given.order(order), given.dist, **options)
    value = np.tensordot(weights, runner.values(nodes), 1)
    return Integral(runner.by_name(value), runner.by_name(np.full(value.shape, np.inf)), len(weights))


def fit(
    model_or_values: Model | Results,
    order: Order,
    dist: object,
    *,
    rule: str = "mlski",
    vectorized: bool = False,
    executor: Executor | None = None,
    **options: Any,
) -> Surrogate:
    """Fit a surrogate to a model at the nodes of one order.

    Parameters
    ----------
    model_or_values
        A model, as in `integrate`, or its ``(N, ...)`` values at the nodes that `quadrature` returns.
    order, dist, rule, **options
        As in `quadrature`.
    vectorized, executor
        As in `integrate`.

    Returns
    -------
    Surrogate
        The interpolant or, for the kernel rule, the tuned fit of `fit_runs`. A plugin's rule may return an
        object of its own.

    Raises
    ------
    ModelError, KeyboardInterrupt
        As in `integrate`.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: x[0] * x[1], 2, [(-1, 1), (-1, 1)])
    >>> print(f"{s.variance():.6f}")
    0.111111
    """
    backend, interpolation = host().quadrature(rule), host().interpolation(rule)
    if isinstance(backend.build, SparseRule) and interpolation.fit == backend.build.fit:
        return backend.build.fit(model_or_values, order, dist, vectorized=vectorized, executor=executor, **options)
    if interpolation is kernel.FIT:
        return kernel.fit(model_or_values, order, dist, vectorized=vectorized, executor=executor, **options)
    given = for_foreign_rule(dist)
    if given.inputs and (given.blocks or len(given.rows) < len(given.inputs)):
        kind = "dependent" if given.blocks else "fixed"
        raise ValueError(f"rule {rule!r} has an interpolant of its own, which takes no {kind} inputs; use rule='mlski'")
    nodes, _ = backend(order, given.dist, **options)
    if callable(model_or_values):
        model_or_values = Runner(model_or_values, vectorized, executor, naming=given).values(nodes)
    values, _ = finite_values(model_or_values, nodes.shape[1], lambda: nodes, given)
    return interpolation.fit(values, order, backend.prepare(given.dist), **options)
