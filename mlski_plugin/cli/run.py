"""``mlski study run``: from a study file to a report."""

from __future__ import annotations

import importlib.util
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import click
import numpy as np

from mlski_plugin.models.solvers.folders import claimed
from mlski_plugin.reports.digits import beside_spread
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.solving.driver import Driver, Halted, open_study
from mlski_plugin.studies.solving.table import read_solver, runs_folder
from mlski_plugin.support.wording import counted


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    if not scheduler:
        with ThreadPoolExecutor(jobs) as threads:
            yield threads
        return
    if not importlib.util.find_spec("distributed"):
        raise ImportError("--scheduler needs: pip install 'mlski-plugin[dask]'")
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client:  # type: ignore[no-untyped-call]
        yield client.get_executor(pure=False)


def _estimate(driver: Driver) -> str:
    """The mean of the first output, or of its last entry."""
    name = driver.filed.config.outputs[0]
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # There may be too few runs.
        surrogate = driver.filed.study.surrogate()
        last = (float(np.ravel(each[name])[-1]) for each in (surrogate.mean(), surrogate.error, surrogate.std()))
        return f", mean of {name}{'[-1]' * bool(driver.reader.shapes[name])} {beside_spread(*last)}"
    return ""


def _drive(driver: Driver) -> None:
    from tqdm import tqdm

    estimate, stale = "", driver.done > 0
    with tqdm(bar_format="[{elapsed}] {desc}", file=sys.stderr, disable=None, leave=False) as line:

        def show() -> None:
            nonlocal estimate, stale
            if stale and not line.disable:  # The next round has started, so no worker waits for this fit.
                estimate, stale = _estimate(driver), False
            line.set_description_str(f"{counted(driver.done, 'run')} done, {len(driver.failed):,} failed{estimate}")

        def after_round(skipped: list[int]) -> None:
            nonlocal stale
            stale = True
            for run in skipped:
                line.write(f"Skipped run {run}: {driver.failed[run].splitlines()[0]}", file=sys.stderr)

        driver.run(show, after_round)


@click.command()
@click.argument("config", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1),
    help="Runs at once: by default 1, or a whole round on a cluster. More than 4 make a new study's rounds larger, "
    "which changes its points, unless CONFIG sets batch.",
)
@click.option("--retries", default=1, type=click.IntRange(0), help="Further attempts before a failed run is skipped.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the runs to this Dask cluster, which must see the files.")
def run(config: Path, jobs: int | None, retries: int, scheduler: str | None) -> int:
    """Make every run with the [solver] of CONFIG, then report. The same command resumes a study.

    This executes the programs that CONFIG names. The exit status is 1 if failed runs stop the study.
    """
    solver, reader = read_solver(read_config(config), config)
    jobs = jobs if scheduler else jobs or 1
    with claimed(runs_folder(config)) as folders, _executor(jobs, scheduler) as executor:
        filed = open_study(config, jobs or 1)
        try:
            _drive(Driver(filed, solver, reader, folders, executor, jobs, retries))
        except Halted as error:
            click.echo(f"mlski: error: {error}\n{filed.progress()}.", err=True)
            return 1
    surrogate = filed.study.surrogate()
    surrogate.summary()
    if all(map(importlib.util.find_spec, ("matplotlib", "jinja2"))):
        surrogate.report(page := config.with_suffix(".html"))
        click.echo(f"Wrote {page}.")
    else:
        click.echo("For a report with figures: pip install 'mlski-plugin[plot]'", err=True)
    return 0
