"""Ask for points, tell their values, get a surrogate."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.tables import as_rows
from mlski_plugin.methods.options import whole_number
from mlski_plugin.methods.planner import OverMemory
from mlski_plugin.models.failures import Failure, ModelError, keep_study
from mlski_plugin.models.packing import as_declared
from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.axes import captions
from mlski_plugin.studies.config import StudyFile, read_config
from mlski_plugin.studies.doubts import doubts
from mlski_plugin.studies.earlier_runs import read_runs
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.studies.methods import MethodRequest
from mlski_plugin.studies.model_runs import ModelRuns
from mlski_plugin.studies.opening import open_store, require_columns, stored_options
from mlski_plugin.studies.rounds import Rounds
from mlski_plugin.studies.telling import bring_runs, find_runs, tell_values
from mlski_plugin.support.arguments import Order, Points, Results, Targets, Thresholds
from mlski_plugin.support.arrays import Array
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.surrogate import Surrogate, hand_over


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
        ``"tuned"``, which learns its kernel from the runs; ``"mlski"``, adaptive MLSKI on a sparse grid; or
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
    threshold
        A limit on the output, or a mapping from the names of outputs to their limits; up to six numbers.
        The runs then go where they decide the probability of passing it, and ``rtol`` applies to that probability,
        down to 0.03. Later rounds are a quarter of ``batch``, or a tenth of the runs so far if that is more.
    seed
        Another seed gives other runs that are as good. On resuming, it applies to the rounds that are not yet planned.
        Fixed nodes, those of ``order`` or the kernel rule, take none.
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
        dist: object,
        *,
        rtol: float = 1e-4,
        max_evaluations: int | None = None,
        order: Order | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        batch: int = 32,
        method: str | None = None,
        runs: tuple[Points, Results] | None = None,
        on_failure: str = "raise",
        targets: Targets | None = None,
        salvage: bool = False,
        threshold: Thresholds = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        if on_failure not in ("raise", "skip"):
            raise ValueError(f"on_failure={on_failure!r} must be 'raise' or 'skip'")
        if runs is not None and (not isinstance(runs, tuple | list) or len(runs) != 2):
            raise TypeError("runs must be a pair: (d, N) points, and their (N, ...) values")
        budget = math.inf if max_evaluations is None else whole_number("max_evaluations", max_evaluations, 1)
        self._inputs: Inputs = read_inputs(dist)
        self._skips: bool = on_failure == "skip"
        earlier = None if runs is None else read_runs(self._inputs, *runs)
        needs_tuned = ["runs"] * (runs is not None) + ["on_failure='skip'"] * self._skips
        request = MethodRequest(
            self._inputs, method, rtol, batch, order, targets, options | {"threshold": threshold}, needs_tuned, seed
        )

        # A new file is made only once every argument has been checked.
        store = open_store(checkpoint, self._inputs, salvage) if checkpoint and os.path.exists(checkpoint) else None
        planner, settings = request.planner(stored_options(store) if store else {})
        first = planner.first(budget) if not store and planner.needs_first(len(earlier[1]) if earlier else 0) else None
        store = store or open_store(checkpoint, self._inputs, salvage)
        self._ledger: Ledger = Ledger(store, len(self._inputs), settings)
        self._rounds: Rounds = Rounds(request, planner, self._ledger, budget)
        if runs is not None:
            bring_runs(self._ledger, self._inputs, *runs)
        self._rounds.start(first, checkpoint)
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
        rounds = rounds_of(study := open_described(read_config(Path(path)), arguments, cls))
        for doubt in doubts(rounds.ledger, rounds.inputs, arguments["checkpoint"]):
            warnings.warn(doubt, stacklevel=2)
        return study

    def __repr__(self) -> str:
        with self._ledger.lock:
            failed, done, waiting = len(self.failures), len(self._ledger.results), len(self._ledger.pending())
        return f"<Study: {len(self._inputs)} inputs, {done:,} runs finished, {waiting:,} pending, {failed:,} failed>"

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
            self._rounds.advance()
            return self._ledger.points(self._ledger.pending())

    @property
    def input_names(self) -> list[str]:
        """In the order of the rows of points. Without names they are x0, x1, …"""
        return self._inputs.names

    def by_name(self, points: Points) -> dict[str, Any]:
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
        at, leading = PointReader(self._inputs, None, "points").read(as_rows(self._inputs, points, "points"))
        return self._inputs.by_name(at.reshape(len(at), *leading))

    def tell(self, points: Points, values: Results) -> None:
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
        tell_values(self._ledger, self._inputs, points, values)

    def _require_any_runs(self, what: str) -> None:
        if not self._rounds.planner.takes_any_runs:
            raise ValueError(
                f"a grid cannot {what}; open the study with method='tuned', which keeps its checkpoint's runs, "
                "or pass the runs to fit_runs"
            )

    def add(self, points: Points, values: Results) -> None:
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
        bring_runs(self._ledger, self._inputs, points, values)

    def skip(self, points: Points) -> None:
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
        self._ledger.skip(find_runs(self._ledger, self._inputs, points))

    def forget(self, points: Points) -> None:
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
        self._ledger.forget(find_runs(self._ledger, self._inputs, points))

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
            ModelRuns(self, self._rounds, runner, self._skips).make(self._total)
            return self.surrogate()
        except OverMemory as error:
            raise ModelError(
                f"{error}. This error's .study keeps the runs, and gives their surrogate", study=self
            ) from None
        except BaseException as error:
            if not (isinstance(error, ModelError) and error.study is self):
                keep_study(error, self)
            raise

    def surrogate(self) -> Surrogate:
        """The surrogate of every finished run or, for adaptive MLSKI, of all complete rounds.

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
                stopped_by = self._rounds.advance()
            if (surrogate := self._rounds.fit(stopped_by)) is None:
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
            file = self._rounds.file
            return hand_over(surrogate, ledger.fields, captions(file, ledger) if file else ())


def rounds_of(study: Study) -> Rounds:
    """What the rest of the package may know of a study, beyond what users do: its inputs, ledger and planner."""
    return study._rounds  # noqa: SLF001


def open_described(config: StudyFile, arguments: Mapping[str, object], kind: type[Study] = Study) -> Study:
    """The study of a study file. The arguments take the place of its settings."""
    settings = {**config.settings, **config.options, **arguments}
    if isinstance(runs := settings.get("runs"), tuple | list) and len(runs) == 2:
        given = read_runs(config.joint, runs[0], runs[1], config.fields)
        settings["runs"] = given.points, as_declared(given.values, given.fields, config.fields)
    study = kind(config.joint, **settings)
    require_columns(ledger := rounds_of(study).ledger, config, settings.get("checkpoint"))
    # `mlski study run` stores the size of its rounds, so that no other command plans one differently.
    if "batch" not in {*config.settings, *arguments} and (batch := ledger.meta.get("batch")):
        return open_described(config, {**arguments, "batch": batch}, kind)
    ledger.declared, rounds_of(study).file = config.fields, config
    return study
