"""Ask for points, tell their values, get a surrogate."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.adaptive.fixed import FixedOrderPlanner
from mlski_plugin.adaptive.multilevel.planner import MultilevelPlanner
from mlski_plugin.adaptive.planner import Planner
from mlski_plugin.designs.gaussian_spaces import gaussian_space
from mlski_plugin.designs.options import Options, read_orders, whole_number
from mlski_plugin.designs.total_degree import TotalDegreeSet
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.models.failures import Failure, ModelError, as_numbers, describe, one_row_each, unusable
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.opening import open_store, stored_options
from mlski_plugin.studies.running import run_pending
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.progress import progress_bar
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate


class Study:
    """A sparse grid that is grown in rounds, from model runs made anywhere and in any order.

    Threads may share a study.

    Parameters
    ----------
    dist
        The inputs, as in `quadrature`.
    rtol
        Stop when the estimated errors are within this share of the variance, and of the mean or the
        standard deviation, whichever is larger, for every output.
    max_evaluations
        Never ask for more runs than this.
    order
        Use the grid of this order, in one round, instead of adapting.
    checkpoint
        An SQLite file that stores every run. If it exists the study resumes from it, with any
        ``rtol``, ``batch`` and sufficient ``max_evaluations``; other differences are refused.
    batch
        How many runs a round aims for at least. Set it to your number of workers, or more.
    salvage
        If the checkpoint is damaged, rebuild it from its intact runs, and keep the damaged file beside it.
    **options
        ``shape``, ``degree`` and ``reach``, as in `quadrature`.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> study = mlski.Study([(0, 1), (0, 2)], rtol=1e-6)
    >>> while (points := study.ask()).size:
    ...     study.tell(points, points[0] ** 2 + points[1])
    >>> print(f"{study.surrogate().mean():.6f}", study.surrogate().stopped_by)
    1.333333 rtol
    """

    def __init__(
        self,
        dist: Any,
        *,
        rtol: float = 1e-4,
        max_evaluations: int | None = None,
        order: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        batch: int = 32,
        salvage: bool = False,
        **options: Any,
    ) -> None:
        if isinstance(rtol, bool) or not isinstance(rtol, Real) or not 0 <= float(rtol) < math.inf:
            raise ValueError(f"rtol={rtol!r} must be a finite number, 0 or more, such as 1e-4")
        self._budget: float = (
            math.inf if max_evaluations is None else whole_number("max_evaluations", max_evaluations, 1)
        )
        max_bytes, checked = options.pop("max_bytes", None), Options.read("mlski", options)
        space = gaussian_space(read_inputs(dist), checked)
        self._dimension: int = len(space)
        batch = whole_number("batch", batch, 1)
        orders = None if order is None else read_orders(order, len(space))
        self._planner: Planner = (
            FixedOrderPlanner(TotalDegreeSet(space, orders), max_bytes)
            if orders
            else MultilevelPlanner(space, float(rtol), batch)
        )
        first = self._planner.first(self._budget)

        settings = {"method": "mlski", "order": orders or "adaptive", **checked.given()}
        store = open_store(checkpoint, space.inputs, salvage)
        stored = stored_options(store) or settings
        if found := [f"its {key} is {stored[key]}, not {new}" for key, new in settings.items() if stored[key] != new]:
            raise ValueError(
                f"{checkpoint} belongs to another study: {'; '.join(found)}. Restore those, or use a new file"
            )
        self._ledger: Ledger = Ledger(store, len(space), settings)
        self._ledger.plan(0, first)
        if (spent := self._ledger.spent) > self._budget:
            raise ValueError(
                f"{checkpoint} already holds {spent:,} runs, more than max_evaluations={self._budget}; raise that"
            )
        self._total: int | None = spent if orders else max_evaluations

    def __repr__(self) -> str:
        with self._ledger.lock:
            failed, done, waiting = len(self.failures), len(self._ledger.results), len(self._ledger.pending())
        return f"<Study: {self._dimension} inputs, {done:,} runs finished, {waiting:,} pending, {failed:,} failed>"

    def _advance(self) -> StopReason | None:
        """Plan rounds until some run is pending, or return the reason to stop."""
        ledger = self._ledger
        with ledger.lock:
            ledger.refresh()
            while not ledger.pending():
                number, decision = len(ledger.rounds), self._planner.next(ledger, self._budget)
                if decision.plan is None:
                    return decision.stopped_by
                if ledger.spent + ledger.cost(decision.plan.points) > self._budget:
                    return StopReason.MAX_EVALUATIONS
                ledger.plan(number, decision.plan)
        return None

    def ask(self) -> Array:
        """The ``(d, n)`` points that need a value, failed ones included. There are none once the study is done."""
        with self._ledger.lock:
            self._advance()
            return self._ledger.points(self._ledger.pending())

    def _find(self, points: ArrayLike) -> list[int]:
        """The runs at ``(d, n)`` points, or at one."""
        at = as_numbers(points, "points")
        at = at[:, None] if at.ndim == 1 else at
        if at.ndim != 2 or len(at) != self._dimension:
            raise ValueError(f"points has shape {np.shape(points)}; pass ({self._dimension}, n), as ask returns them")
        with self._ledger.current():
            runs = self._ledger.find(at)
        if -1 in runs:
            column = runs.index(-1)
            raise ValueError(
                f"points[:, {column}] = {at[:, column]} was never asked for; pass points as ask gave them, unrounded"
            )
        return runs

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Store ``(n, ...)`` values for some of the points that `ask` gave, or one value for one point.

        NaN or infinity is recorded as a failure. If a point is unknown, or already has another
        value, the call raises and stores nothing.
        """
        runs = self._find(points)
        checked = one_row_each(
            as_numbers(values, "values")[None] if np.ndim(points) == 1 else values, len(runs), "values"
        )
        if runs:
            causes = {each.index: each.cause for each in unusable(checked, np.reshape(points, (-1, len(runs))))}
            self._ledger.accept(runs, checked, causes, lambda row: f"points[:, {row}]")

    def forget(self, points: ArrayLike) -> None:
        """Retract what is stored for ``(d, n)`` points, or for one, so that the study asks for them again.

        Use it for a value that was wrong, or of the wrong shape. The other runs are kept.
        """
        self._ledger.forget(self._find(points))

    @property
    def failures(self) -> list[Failure]:
        """The runs that failed and have no value yet, each with its ``index``, ``point`` and ``cause``."""
        return self._ledger.failures()

    def run(self, model: Model, *, vectorized: bool = False, executor: Executor | None = None) -> Surrogate:
        """Run the model at whatever the study asks for, until it is done. Each run is stored as it ends.

        Raises
        ------
        ModelError
            After a round in which runs failed. Calling again retries just those.
        """
        self._ledger.refresh()
        runner = Runner(model, vectorized, executor)
        with progress_bar(self._total, done=len(self._ledger.results)) as bar:
            while self._advance() is None:
                if (failures := run_pending(self._ledger, runner, bar)) or runner.gave_up:
                    raise self._model_error(failures, runner.gave_up)
        return self.surrogate()

    def _model_error(self, failures: list[Failure], gave_up: str | None) -> ModelError:
        remedy = "This error's .study keeps the other runs: run it again to retry, or tell it the values."
        if any(each.value is not None for each in failures):
            remedy += " If the earlier results have the wrong shape, retract them with its forget; these then count."
        message = describe(failures, "run", remedy) if failures else remedy
        return ModelError(f"{gave_up}; {message}" if gave_up else message, failures, study=self)

    def surrogate(self) -> Surrogate:
        """The surrogate of all complete rounds."""
        ledger = self._ledger
        with ledger.lock:
            if (surrogate := self._planner.surrogate(ledger, self._advance())) is None:
                first = ledger.rounds[0].runs
                raise ValueError(
                    f"{np.isin(first, ledger.pending()).sum():,} of the first round's {len(first):,} runs "
                    f"have no value yet ({len(self.failures):,} failed); ask for them and tell their values first"
                )
        return surrogate


def adapt(
    model: Model,
    dist: Any,
    *,
    rtol: float = 1e-4,
    max_evaluations: int = 10_000,
    vectorized: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Surrogate:
    """Fit a surrogate, spending runs on the inputs and interactions that matter.

    This is ``Study(dist, ...).run(model, ...)``; see `Study` for the parameters. The result's
    ``stopped_by``, ``evaluations``, ``error`` and ``variance_error`` say how it ended.

    Examples
    --------
    >>> import numpy as np, mlski_plugin as mlski
    >>> s = mlski.adapt(lambda x: np.exp(x[0]), 20, rtol=1e-6, max_evaluations=500)
    >>> print(f"{s.mean():.6f}", s.stopped_by)
    1.718282 rtol
    """
    runner = Runner(model, vectorized, executor)  # Checked before a checkpoint is created.
    study = Study(dist, rtol=rtol, max_evaluations=max_evaluations, checkpoint=checkpoint, **options)
    return study.run(runner.model, vectorized=vectorized, executor=executor)
