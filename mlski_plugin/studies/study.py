"""Ask for points, tell their values, get a surrogate."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.adaptive.fixed import FixedOrderPlanner
from mlski_plugin.adaptive.multilevel.planner import MultilevelPlanner
from mlski_plugin.adaptive.planner import Planner
from mlski_plugin.adaptive.rounds import Round
from mlski_plugin.designs.gaussian_spaces import gaussian_space
from mlski_plugin.designs.options import Options, read_orders, whole_number
from mlski_plugin.designs.total_degree import TotalDegreeSet
from mlski_plugin.inputs.fingerprint import fingerprint
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.models.failures import Failure, ModelError, as_numbers, describe, one_row_each, unusable
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.checkpoint import Checkpoint
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.progress import progress_bar
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate


class Study:
    """A sparse grid that is grown in rounds, from model runs made anywhere and in any order.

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

        settings = {"order": orders or "adaptive", **checked.given()}
        self._ledger: Ledger = Ledger(Checkpoint(checkpoint, fingerprint(space.inputs), settings), len(space))
        self._add(0, first)
        if len(self._ledger) > self._budget:
            raise ValueError(
                f"{checkpoint} already holds {len(self._ledger):,} runs, more than max_evaluations={self._budget}; "
                "raise that"
            )
        self._total: int | None = len(self._ledger) if orders else max_evaluations

    def __repr__(self) -> str:
        failed, done, waiting = len(self.failures), len(self._ledger.results), len(self._ledger.pending())
        return f"<Study: {self._dimension} inputs, {done:,} runs finished, {waiting:,} pending, {failed:,} failed>"

    def _add(self, number: int, new: Round) -> None:
        """Store a round, unless another process has planned that round meanwhile."""
        points = self._planner.points(new)
        with self._ledger.current():
            if len(self._ledger.rounds) == number:
                self._ledger.checkpoint.add_round(number, new, points)
        self._ledger.refresh()

    def _advance(self) -> StopReason | None:
        """Plan rounds until some run is pending, or return the reason to stop."""
        ledger = self._ledger
        ledger.refresh()
        while not ledger.pending():
            number, decision = len(ledger.rounds), self._planner.next(ledger, self._budget - len(ledger))
            if decision.round is None:
                return decision.stopped_by
            self._add(number, decision.round)
        return None

    def ask(self) -> Array:
        """The ``(d, n)`` points that need a value, failed ones included. There are none once the study is done."""
        self._advance()
        return self._ledger.points(self._ledger.pending())

    def tell(self, points: ArrayLike, values: ArrayLike) -> None:
        """Store ``(n, ...)`` values for some of the points that `ask` gave, or one value for one point.

        NaN or infinity is recorded as a failure. If a point is unknown, or already has another
        value, the call raises and stores nothing.
        """
        at = as_numbers(points, "points")
        if at.ndim == 1:
            at, values = at[:, None], as_numbers(values, "values")[None]
        if at.ndim != 2 or len(at) != self._dimension:
            raise ValueError(f"points has shape {np.shape(points)}; pass ({self._dimension}, n), as ask returns them")
        checked = one_row_each(values, at.shape[1], "values")
        self._ledger.refresh()
        runs = self._ledger.find(at)
        if -1 in runs:
            column = runs.index(-1)
            raise ValueError(
                f"points[:, {column}] = {at[:, column]} was never asked for; pass points as ask gave them, unrounded"
            )
        if runs:
            causes = {each.index: each.cause for each in unusable(checked, at)}
            self._ledger.accept(runs, checked, causes, lambda row: f"points[:, {row}]")

    @property
    def failures(self) -> list[Failure]:
        """The runs that failed and have no value yet, each with its ``index``, ``point`` and ``cause``."""
        return self._ledger.failures()

    def _run_round(self, runner: Runner, bar: Any) -> list[Failure]:
        ledger = self._ledger
        # Retries come last and shuffled, so that one run that crashes its executor cannot block the others for good.
        retries = np.random.default_rng().permutation([each.index for each in self.failures]).tolist()
        runs = [*sorted(set(ledger.pending()) - set(retries)), *retries]
        failures: list[Failure] = []
        unsaved: list[tuple[int, Values]] = []
        unsaved_failures: list[tuple[int, str]] = []

        def save() -> None:
            with ledger.current():
                ledger.record(unsaved, unsaved_failures)
            del unsaved[:], unsaved_failures[:]

        try:
            with closing(runner.outcomes(ledger.points(runs))) as outcomes:
                for span, values, failed in outcomes:
                    bad = {runs[each.index]: each for each in failed}
                    unsaved += [
                        (run, v) for run, v in zip(runs[span], () if values is None else values) if run not in bad
                    ]
                    unsaved_failures += [(run, each.cause) for run, each in bad.items()]
                    failures += [replace(each, index=run) for run, each in bad.items()]
                    bar.update(span.stop - span.start)
                    if ledger.checkpoint.durable and not runner.backlog:
                        save()
        finally:
            save()
        return sorted(failures, key=lambda failure: failure.index)

    def run(self, model: Model, *, vectorized: bool = False, executor: Executor | None = None) -> Surrogate:
        """Run the model at whatever the study asks for, until it is done. Each run is stored as it ends.

        Raises
        ------
        ModelError
            After a round in which runs failed. Calling again retries just those.
        """
        self._ledger.refresh()
        runner = Runner(model, vectorized, executor, self._ledger.shape)
        with progress_bar(self._total, done=len(self._ledger.results)) as bar:
            while (stopped_by := self._advance()) is None:
                if failures := self._run_round(runner, bar):
                    remedy = "This error's .study keeps the other runs: run it again to retry, or tell it the values."
                    raise ModelError(describe(failures, "run", remedy), failures, study=self)
        return self._surrogate(stopped_by)

    def surrogate(self) -> Surrogate:
        """The surrogate of all complete rounds."""
        return self._surrogate(self._advance())

    def _surrogate(self, stopped_by: StopReason | None) -> Surrogate:
        ledger = self._ledger
        rounds = len(ledger.rounds) - (stopped_by is None)
        if not rounds:
            raise ValueError(
                f"{len(ledger.pending()):,} of the first round's {len(ledger):,} runs have no value yet "
                f"({len(self.failures):,} failed); ask for them and tell their values first"
            )
        return self._planner.surrogate(ledger, rounds, stopped_by)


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
