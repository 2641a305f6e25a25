"""Ask for points, tell their values, get a surrogate."""

from __future__ import annotations

import math
import os
import warnings
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.adaptive.planner import OverMemory, Plan, Planner
from mlski_plugin.designs.options import whole_number
from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.tables import as_rows, paired
from mlski_plugin.models.failures import Failure, ModelError, as_numbers, describe, keep_study, unusable
from mlski_plugin.models.packing import as_declared, read_values
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.config import Config, read_config
from mlski_plugin.studies.doubts import doubts
from mlski_plugin.studies.earlier_runs import read_runs, warn_of_strays
from mlski_plugin.studies.incomplete_grid import fit_incomplete_grid
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.methods import Request, are_names, positions, target_fault
from mlski_plugin.studies.opening import open_store, stored_options
from mlski_plugin.studies.running import run_pending, store_labels, stored_labels
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.labels import Labels
from mlski_plugin.support.progress import progress_bar
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.named import named
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate


class Study:
    """A surrogate that is improved in rounds, from model runs made anywhere and in any order.

    Threads may share a study.

    Parameters
    ----------
    dist
        The inputs, as in `quadrature`.
    rtol
        Stop when the estimated errors are within this share of the variance, and of the mean or the
        standard deviation, whichever is larger, for every target.
    max_evaluations
        Never ask for more runs than this.
    order
        Use the grid of this order, or the kernel rule's nodes, in one round, instead of adapting.
    checkpoint
        An SQLite file that stores every run. If it exists the study resumes from it. With another method, order or
        option, the study is planned again, and no run is repeated. Other inputs are refused.
    batch
        How many runs a round aims for at least. Set it to your number of workers, or more.
    method
        ``"tuned"``, which learns its kernel from the runs; ``"mlski"``, the dimension-adaptive multilevel grid; or
        ``"kernel"``, which asks for all the nodes of the kernel rule at once, and needs ``order`` or
        ``max_evaluations`` to size it.
        The default is ``"tuned"``, unless ``shape`` or ``degree`` is given, the checkpoint began with
        another method, or there are over 200 inputs.
    runs
        Earlier ``(points, values)``, as for `add`.
    on_failure
        What `run` does about a failed run: ``"raise"``, or ``"skip"`` it and keep away from where it failed.
    targets
        The outputs that steer and stop the study: names, or positions in the flattened output. By default, all.
    salvage
        If the checkpoint is damaged, rebuild it from its intact runs, and keep the damaged file beside it.
    **options
        ``reach`` and ``max_bytes``, as in `quadrature`; ``logarithm``, as in `fit_runs`; and for ``"mlski"``,
        ``shape`` and ``degree``.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> study = mlski.Study([(0, 1), (0, 2)], max_evaluations=12)
    >>> while (points := study.ask()).size:
    ...     study.tell(points, points[0] + points[1])
    >>> print(f"{study.surrogate().mean():.2f}")
    1.50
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
        method: str | None = None,
        runs: tuple[Any, Any] | None = None,
        on_failure: str = "raise",
        targets: Any = None,
        salvage: bool = False,
        **options: Any,
    ) -> None:
        if on_failure not in ("raise", "skip"):
            raise ValueError(f"on_failure={on_failure!r} must be 'raise' or 'skip'")
        if runs is not None and (not isinstance(runs, tuple | list) or len(runs) != 2):
            raise TypeError("runs must be a pair: (d, N) points, and their (N, ...) values")
        self._budget: float = (
            math.inf if max_evaluations is None else whole_number("max_evaluations", max_evaluations, 1)
        )
        self._inputs: Inputs = read_inputs(dist)
        self._skips: bool = on_failure == "skip"
        earlier = None if runs is None else read_runs(self._inputs, *runs)
        needs_tuned = ["runs"] * (runs is not None) + ["on_failure='skip'"] * self._skips
        request = Request(self._inputs, method, rtol, batch, order, targets, options, needs_tuned)

        # A new file is made only once every argument has been checked.
        store = open_store(checkpoint, self._inputs, salvage) if checkpoint and os.path.exists(checkpoint) else None
        planner, settings = request.planner(stored_options(store) if store else {})
        first = (
            planner.first(self._budget)
            if not store and planner.needs_first(len(earlier[1]) if earlier else 0)
            else None
        )
        self._planner: Planner = planner
        self._request = request
        self._targeted: Fields | None = None
        self._ledger: Ledger = Ledger(
            store or open_store(checkpoint, self._inputs, salvage), len(self._inputs), settings
        )
        if runs is not None:
            self._bring(*runs)
        self._start(first, checkpoint)
        self._total: int | None = max_evaluations if order is None else self._ledger.spent

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **arguments: Any) -> Study:
        r"""Open the study that a study file describes, with the runs that ``mlski study`` keeps beside it.

        Inputs and outputs go by the file's names. Nothing in the file is executed.

        Parameters
        ----------
        path
            The TOML file. Its checkpoint has the suffix ``.sqlite``, and is made if there is none.
        **arguments
            Those of `Study`. They take the place of the file's settings.

        Returns
        -------
        Study
            With every run that its checkpoint holds.

        Examples
        --------
        >>> import pathlib, mlski_plugin as mlski
        >>> _ = pathlib.Path("rod.toml").write_text(
        ...     'outputs = ["mass"]\ninputs.length = {distribution = "uniform", lower = 1, upper = 2}'
        ... )
        >>> mlski.Study.from_file("rod.toml", order=1).input_names
        ['length']
        """
        arguments = {"checkpoint": Path(path).with_suffix(".sqlite")} | arguments
        study = cls._from_config(read_config(Path(path)), arguments)
        for doubt in doubts(study._ledger, study._inputs, arguments["checkpoint"]):
            warnings.warn(doubt, stacklevel=2)
        return study

    @classmethod
    def _from_config(cls, config: Config, arguments: dict[str, Any]) -> Study:
        settings = config.settings | config.options | arguments
        if isinstance(runs := settings.get("runs"), tuple | list) and len(runs) == 2:
            given = read_runs(config.joint, runs[0], runs[1], config.fields)
            settings["runs"] = given.points, as_declared(given.values, given.fields, config.fields)
        study = cls(config.joint, **settings)
        ledger, names = study._ledger, {"inputs": config.inputs, "outputs": config.columns}
        with ledger.current():
            stored = ledger.meta.get("names")
            fits = ledger.shape in (None, (config.fields.size,)) and ledger.fields in (None, config.fields)
            if stored is None and fits:
                ledger.store.set("names", stored := names)
        if stored != names:
            theirs = "it was made from Python" if stored is None else f"its columns are {stored}, not {names}"
            raise ValueError(
                f"{settings['checkpoint']} belongs to another study: {theirs}. Restore those, or use a new file"
            )
        # `mlski study run` stores the size of its rounds, so that no other command plans one differently.
        if "batch" not in config.settings | arguments and (batch := ledger.meta.get("batch")):
            return cls._from_config(config, arguments | {"batch": batch})
        ledger.declared = config.fields
        return study

    def _start(self, first: Plan | None, checkpoint: Any) -> None:
        ledger = self._ledger
        if not first and not ledger.rounds and self._planner.needs_first(len(ledger.results)):
            first = self._planner.first(self._budget)
        if (needed := ledger.spent + (more := ledger.cost(first.points) if first else 0)) > self._budget:
            raise ValueError(
                f"{checkpoint} already holds {ledger.spent:,} runs{f' and needs {needed:,}' * bool(more)}, "
                f"more than max_evaluations={self._budget}; raise that"
            )
        if first:
            ledger.plan(0, first)

    def __repr__(self) -> str:
        with self._ledger.lock:
            failed, done, waiting = len(self.failures), len(self._ledger.results), len(self._ledger.pending())
        return f"<Study: {len(self._inputs)} inputs, {done:,} runs finished, {waiting:,} pending, {failed:,} failed>"

    def _find_targets(self) -> None:
        """Targets that were given by name get their positions once a result shows where those are."""
        request, ledger = self._request, self._ledger
        fields = ledger.fields or self._inputs.named_entries(ledger.shape or ())
        if are_names(request.targets) and ledger.results and (not fields or fields != self._targeted):
            self._planner, _ = replace(request, targets=positions(request.targets, fields)).planner({})
            self._targeted = fields

    def _advance(self) -> StopReason | None:
        """Plan rounds until some run is pending, or return the reason to stop."""
        ledger = self._ledger
        with ledger.lock:
            ledger.refresh()
            self._find_targets()
            while not ledger.pending():
                number, decision = len(ledger.rounds), self._planner.next(ledger, self._budget)
                if decision.plan is None:
                    return decision.stopped_by
                if ledger.spent + ledger.cost(decision.plan.points) > self._budget:
                    return StopReason.MAX_EVALUATIONS
                ledger.plan(number, decision.plan)
        return None

    def ask(self) -> Array:
        """The points that need a value, failed ones included. Asking again gives those that still do.

        Returns
        -------
        numpy.ndarray
            ``(d, n)``. There are no columns once the study is done.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], order=1)
        >>> study.ask()
        array([[1., 0., 2.]])
        """
        with self._ledger.lock:
            self._advance()
            return self._ledger.points(self._ledger.pending())

    @property
    def input_names(self) -> list[str]:
        """In the order of the rows of points. Without names they are x0, x1, …"""
        return self._inputs.names

    def by_name(self, points: Any) -> dict[str, Any]:
        """Points by the names of their inputs. `tell` takes points in this form too.

        Parameters
        ----------
        points
            ``(d, n)`` points, or one ``(d,)`` point.

        Returns
        -------
        dict
            An array for each input or, for one point, a value for each. Labels replace their codes.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study({"length": (0, 2)}, order=1)
        >>> study.by_name(study.ask())
        {'length': array([1., 0., 2.])}
        """
        at, leading = PointReader(self._inputs, None, "points").read(points)
        return self._inputs.by_name(at.reshape(len(at), *leading))

    def _find(self, points: Any) -> list[int]:
        """The runs at ``(d, n)`` points, or at one."""
        at = as_numbers(given := as_rows(self._inputs, points, "points"), "points")
        at = at[:, None] if at.ndim == 1 else at
        if at.ndim != 2 or len(at) != len(self._inputs):
            raise ValueError(f"points has shape {np.shape(given)}; pass ({len(self._inputs)}, n), as ask returns them")
        with self._ledger.current():
            runs = self._ledger.find(at)
        if -1 in runs:
            column = runs.index(-1)
            raise ValueError(
                f"points[:, {column}] = {at[:, column]} was never asked for; pass points as ask gave them, unrounded"
            )
        return runs

    def tell(self, points: Any, values: Any) -> None:
        """Store the values of some of the points that `ask` gave.

        If a point is unknown, or already has another value, the call raises and stores nothing.

        Parameters
        ----------
        points
            ``(d, n)`` points as `ask` gave them, or one ``(d,)`` point. They may be given by name.
        values
            ``(n, ...)``, or one value for one point, or a mapping of named outputs, or a list of those.
            NaN or infinity is recorded as a failure. If both have a pandas index, rows are paired by it.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], order=1)
        >>> study.tell([[0.0, 2.0]], [10.0, 14.0])
        >>> study.ask()
        array([[1.]])
        """
        points, values = paired(self._inputs, points, values)
        runs = self._find(points)
        ledger, count = self._ledger, None if np.ndim(points) == 1 else len(runs)
        with ledger.lock:
            ledger.refresh()
            labels = stored_labels(ledger)
            checked, fields = read_values(values, count, "values", labels, ledger.fields, self._inputs.output_names)
            if not runs:
                return
            causes = {
                each.index: each.cause for each in unusable(checked, np.reshape(points, (-1, len(runs))), 0, fields)
            }
            ledger.accept(runs, checked, causes, lambda row: f"points[:, {row}]", fields)
            self._keep(labels)

    def _keep(self, labels: Labels) -> None:
        if labels != self._ledger.meta.get("labels", {}):
            with self._ledger.current():
                store_labels(self._ledger, labels)

    def _bring(self, points: Any, values: Any) -> None:
        ledger = self._ledger
        with ledger.lock:
            ledger.refresh()
            labels = stored_labels(ledger)
            runs = read_runs(self._inputs, points, values, ledger.fields, labels, not ledger.results)
            warn_of_strays(self._inputs, runs.points)
            ledger.bring(*runs)
            self._keep(labels)

    def _require_any_runs(self, what: str) -> None:
        if not self._planner.takes_any_runs:
            raise ValueError(
                f"a grid cannot {what}; open the study with method='tuned', which keeps its checkpoint's runs, "
                "or pass the runs to fit_runs"
            )

    def add(self, points: Any, values: Any) -> None:
        """Store runs that were not asked for. They do not count against ``max_evaluations``.

        The tuned and kernel methods can use them, and a grid cannot.

        Parameters
        ----------
        points
            ``(d, n)`` points anywhere in the support.
        values
            ``(n, ...)``. Runs whose value is NaN are skipped.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], max_evaluations=8)
        >>> study.add([[0.3, 1.7]], [10.6, 13.4])
        >>> study
        <Study: 1 inputs, 2 runs finished, ...>
        """
        self._require_any_runs("use runs that it did not ask for")
        self._bring(points, values)

    def skip(self, points: Any) -> None:
        """Go on without some runs, and keep away from where they lie. `forget` undoes it.

        The tuned and kernel methods can skip runs, and a grid cannot.

        Parameters
        ----------
        points
            ``(d, n)`` points as `ask` gave them, or one ``(d,)`` point. They may be given by name.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], max_evaluations=8)
        >>> point = study.ask()[:, 0]
        >>> study.skip(point)
        >>> point in study.ask().T
        False
        """
        self._require_any_runs("skip runs")
        self._ledger.skip(self._find(points))

    def forget(self, points: Any) -> None:
        """Retract what is stored for some points, so that the study asks for them again.

        Use it for a value that was wrong, or of the wrong shape. The other runs are kept.

        Parameters
        ----------
        points
            ``(d, n)`` points as `ask` gave them, or one ``(d,)`` point. They may be given by name.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], order=1)
        >>> study.tell([[0.0, 2.0]], [10.0, -999.0])
        >>> study.forget([2.0])
        >>> study.ask()
        array([[1., 2.]])
        """
        self._ledger.forget(self._find(points))

    @property
    def failures(self) -> list[Failure]:
        """The runs that failed and have no value, skipped or not, each with its ``index``, ``point`` and ``cause``."""
        return self._ledger.failures()

    def run(self, model: Model, *, vectorized: bool = False, executor: Executor | None = None) -> Surrogate:
        """Run the model at whatever the study asks for, until it is done. Each run is stored as it ends.

        Parameters
        ----------
        model, vectorized, executor
            As in `integrate`.

        Returns
        -------
        Surrogate
            That of the finished study.

        Raises
        ------
        ModelError
            After a round in which runs failed, unless they are skipped. Calling again retries just those.
            Also if a further round would pass ``max_bytes``.
        KeyboardInterrupt
            After Ctrl-C. Like any other exception that ends the runs, it has this study as its ``study``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.Study([(0, 2)], order=2).run(lambda x: x[0] ** 2)
        >>> print(f"{s.mean():.4f} from {s.evaluations} runs")
        1.3333 from 5 runs
        """
        self._ledger.refresh()
        runner = Runner(model, vectorized, executor, naming=self._inputs, declared=self._ledger.declared)
        try:
            self._require_targets()
            with progress_bar(self._total, done=self._ledger.spent - len(self._ledger.pending())) as bar:
                while self._advance() is None:
                    self._run_round(runner, bar)
            return self.surrogate()
        except OverMemory as error:
            raise ModelError(
                f"{error}. This error's .study keeps the runs, and gives their surrogate", study=self
            ) from None
        except BaseException as error:
            if not (isinstance(error, ModelError) and error.study is self):
                keep_study(error, self)
            raise

    def _target_fault(self, results: Runner | Ledger) -> str | None:
        shape = results.shape or ()
        return target_fault(self._request.targets, shape, results.fields or self._inputs.named_entries(shape))

    def _has_targets(self, runner: Runner) -> bool:
        return not self._target_fault(runner)

    def _require_targets(self) -> None:
        """Targets that the model lacks are dropped as they are refused, or the runs so far would be of no use."""
        ledger = self._ledger
        if ledger.results and (fault := self._target_fault(ledger)):
            self._request = replace(self._request, targets=None, method="tuned")
            self._planner, _ = self._request.planner({})
            raise ValueError(f"{fault}. Correct targets; if this study is run again, all outputs steer it")

    def _run_round(self, runner: Runner, bar: Any) -> None:
        failures = run_pending(self._ledger, runner, bar, self._has_targets)
        if self._skips and not (runner.gave_up or runner.halted) and not all(each.certain for each in failures):
            failures = run_pending(self._ledger, replace(runner, singly=True), bar, self._has_targets)
        self._ledger.refresh()
        self._require_targets()
        # A model that has never worked is broken, and one whose shape changes needs the user's word.
        if self._skips and self._ledger.results:
            self._ledger.skip([each.index for each in failures if each.skippable])
            failures = [each for each in failures if not each.skippable]
        if failures or runner.gave_up:
            raise self._model_error(failures, runner.gave_up)

    def _model_error(self, failures: list[Failure], gave_up: str | None) -> ModelError:
        remedy = "This error's .study keeps the other runs: run it again to retry, or tell it the values."
        if any(each.value is not None for each in failures):
            remedy += " If the earlier results have the wrong shape, retract them with its forget; these then count."
        elif any(each.misfit for each in failures):
            remedy += " If the earlier results have the wrong outputs, retract them with its forget."
        elif not self._skips:
            tuned = "" if self._planner.takes_any_runs else "method='tuned' and "
            remedy += f" To go on without such runs, pass {tuned}on_failure='skip'" + (
                "." if tuned else ", or call its skip."
            )
        message = describe(failures, "run", remedy, self._inputs) if failures else remedy
        return ModelError(f"{gave_up}; {message}" if gave_up else message, failures, study=self)

    def _fit(self, stopped_by: StopReason | None) -> Surrogate | None:
        """The surrogate of the runs so far, without planning. A grid that lacks a node leaves its runs scattered."""
        ledger, planner = self._ledger, self._planner
        if not planner.takes_any_runs and any(np.isin(each.runs, ledger.skipped()).any() for each in ledger.rounds):
            return fit_incomplete_grid(self._inputs, ledger, stopped_by)
        return planner.surrogate(ledger, self._budget, stopped_by)

    def surrogate(self) -> Surrogate:
        """The surrogate of every finished run or, for the multilevel method, of all complete rounds.

        Returns
        -------
        Surrogate
            Its ``stopped_by`` is None if the study has more to ask for.

        Raises
        ------
        ValueError
            If too few runs have a value.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> study = mlski.Study([(0, 2)], order=1)
        >>> points = study.ask()
        >>> study.tell(points, 10 + 2 * points[0])
        >>> print(f"{study.surrogate().mean():.4f}")
        12.0000
        """
        ledger, stopped_by = self._ledger, None
        with ledger.lock:
            with suppress(OverMemory):
                stopped_by = self._advance()
            if (surrogate := self._fit(stopped_by)) is None:
                if not ledger.pending():
                    raise ValueError(
                        f"only {len(ledger.results):,} runs have a value; forget the skipped ones, and run them"
                    )
                first = ledger.rounds[0].runs
                raise ValueError(
                    f"{np.isin(first, ledger.pending()).sum():,} of the first round's {len(first):,} runs "
                    f"have no value yet ({len(self.failures):,} failed); ask for them and tell their values first"
                )
            if stopped_by and (unseen := self._inputs.unseen(surrogate.nodes)):
                warnings.warn(
                    f"no run has a value for {unseen}, so the statistics and their errors hold a guess for it",
                    stacklevel=2,
                )
            return named(surrogate, ledger.fields)


def adapt(
    model: Model,
    dist: Any,
    *,
    rtol: float = 1e-4,
    max_evaluations: int = 10_000,
    vectorized: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    method: str | None = None,
    runs: tuple[Any, Any] | None = None,
    on_failure: str = "raise",
    targets: Any = None,
    **options: Any,
) -> Surrogate:
    """Fit a surrogate, spending runs on the inputs and interactions that matter.

    This is ``Study(dist, ...).run(model, ...)``.

    Parameters
    ----------
    model
        Takes one ``(d,)`` point, and returns a number, an array, or a mapping of names to those. If ``dist`` is a
        mapping, it takes one too.
    dist
        The inputs, as in `quadrature`.
    rtol
        The relative error of the mean and the variance at which to stop, as in `Study`.
    max_evaluations
        Never make more runs than this.
    vectorized, executor
        As in `integrate`.
    checkpoint, method, runs, on_failure, targets, **options
        As in `Study`.

    Returns
    -------
    Surrogate
        Its ``stopped_by``, ``evaluations``, ``error`` and ``variance_error`` say how the study ended.

    Raises
    ------
    ModelError, KeyboardInterrupt
        As in `Study.run`. Their ``study`` keeps the finished runs.

    Examples
    --------
    >>> import numpy as np, mlski_plugin as mlski
    >>> s = mlski.adapt(lambda x: np.exp(x[0]), [(0, 1)], max_evaluations=8)
    >>> print(f"{s.mean():.3f} from {s.evaluations} runs")
    1.718 from 8 runs
    """
    runner = Runner(model, vectorized, executor)  # Checked before a checkpoint is created.
    study = Study(
        dist,
        rtol=rtol,
        max_evaluations=max_evaluations,
        checkpoint=checkpoint,
        method=method,
        runs=runs,
        on_failure=on_failure,
        targets=targets,
        **options,
    )
    return study.run(runner.model, vectorized=vectorized, executor=executor)
