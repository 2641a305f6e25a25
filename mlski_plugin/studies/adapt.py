"""A study from start to end, in one call."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from typing import Any

from mlski_plugin.models.runner import Model, Runner
from mlski_plugin.studies.study import Study
from mlski_plugin.support.arguments import Points, Results, Targets, Thresholds
from mlski_plugin.surrogates.surrogate import Surrogate


def adapt(
    model: Model,
    dist: object,
    *,
    rtol: float = 1e-4,
    max_evaluations: int = 10_000,
    vectorized: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    method: str | None = None,
    runs: tuple[Points, Results] | None = None,
    on_failure: str = "raise",
    targets: Targets | None = None,
    threshold: Thresholds = None,
    seed: int = 0,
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
    checkpoint, method, runs, on_failure, targets, threshold, seed, **options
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
        threshold=threshold,
        seed=seed,
        **options,
    )
    return study.run(runner.model, vectorized=vectorized, executor=executor)
