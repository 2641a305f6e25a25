"""``mlski study run``: from a study file to a report."""

from __future__ import annotations

import asyncio
import importlib.util
import logging
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click
import numpy as np

from mlski_plugin.cli.output import write_text
from mlski_plugin.models.solvers.folders import claimed
from mlski_plugin.reports import summary
from mlski_plugin.reports.digits import beside_spread
from mlski_plugin.reports.statistics import Statistics
from mlski_plugin.reports.study import as_page
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.solving.driver import Driver, Halted, open_study
from mlski_plugin.studies.solving.queued import driver_for
from mlski_plugin.studies.solving.table import read_solver, runs_folder
from mlski_plugin.studies.solving.versions import note_version
from mlski_plugin.support.wording import counted

#: Seconds without a run under way, after which a cluster is said to lack workers. An idle one starts a run sooner.
_PATIENCE = 3.0


async def _check_scheduler(address: str) -> None:
    """Dask's client hangs at the address of a dashboard, and cannot be closed after some other mistakes."""
    import dask
    from distributed import Security
    from distributed.comm.addressing import parse_address
    from distributed.comm.registry import get_backend
    from distributed.core import rpc

    remedy = "give the scheduler's own address, such as tcp://127.0.0.1:8786, not its dashboard's"
    try:
        get_backend(scheme := parse_address(address)[0])
    except ValueError:
        raise ValueError(f"--scheduler {address} is no address of a Dask scheduler; {remedy}") from None
    if scheme != "tcp":  # The client may get its credentials from a plugin.
        return
    seconds = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    security = Security().get_connection_args("client")  # type: ignore[no-untyped-call]
    with suppress(OSError):
        async with asyncio.timeout(seconds), rpc(address, connection_args=security) as peer:  # type: ignore[no-untyped-call]
            if (await peer.identity())["type"] != "Worker":
                return
    raise ValueError(f"no Dask scheduler answers at {address}; start it, or {remedy}")


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    if not scheduler:
        with ThreadPoolExecutor(jobs) as threads:
            yield threads
        return
    if not importlib.util.find_spec("distributed"):
        raise ImportError("--scheduler needs: pip install 'mlski-plugin[dask]'")
    from distributed import Client

    asyncio.run(_check_scheduler(scheduler))
    with ExitStack() as stack:
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        client = stack.enter_context(Client(scheduler, set_as_default=False))  # type: ignore[no-untyped-call]
        # Closing a client that has lost its scheduler logs a traceback, which would bury our message.
        stack.callback(log.setLevel, logging.CRITICAL)
        yield client.get_executor(pure=False)


def _estimate(driver: Driver) -> str:
    """The mean of the first output, or of its last entry."""
    name = driver.filed.config.outputs[0]
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # There may be too few runs.
        surrogate = driver.filed.study.surrogate()
        last = (float(np.ravel(each[name])[-1]) for each in (surrogate.mean(), surrogate.error, surrogate.std()))
        return f", mean of {name}{'[-1]' * bool(driver.reader.shapes[name])} {beside_spread(*last)}"
    return ""


def _drive(driver: Driver, scheduler: str | None) -> None:
    from tqdm import tqdm

    estimate, stale, waiting = "", driver.done > 0, False
    with tqdm(bar_format="[{elapsed}] {desc}", file=sys.stderr, disable=None, leave=False) as line:

        def show() -> None:
            nonlocal estimate, stale, waiting
            said, waiting = waiting, driver.idle >= _PATIENCE
            if scheduler and waiting and not said:
                line.write(f"Waiting for a free worker at {scheduler}; Ctrl-C stops the study.", file=sys.stderr)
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
        filed.protect_parts(page := config.with_suffix(".html"))
        note_version(filed, solver, reader)
        try:
            _drive(driver_for(solver)(filed, solver, reader, folders, executor, jobs, retries), scheduler)
        except Halted as error:
            click.echo(f"mlski: error: {error}\n{filed.progress()}.", err=True)
            return 1
    statistics = Statistics(filed.require_surrogate())
    click.echo(summary.as_text(statistics))
    if all(map(importlib.util.find_spec, ("matplotlib", "jinja2"))):
        write_text(str(page), as_page(filed, statistics))
        click.echo(f"Wrote {page}.")
    else:
        click.echo("For a report with figures: pip install 'mlski-plugin[plot]'", err=True)
    return 0
