"""``mlski study``: a study that is driven through files."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import click

from mlski_plugin.cli.on_demand import Deferred, OnDemandGroup
from mlski_plugin.cli.output import file_option, plot_option, save_figure, write_csv, write_text
from mlski_plugin.reports import status as standing
from mlski_plugin.reports.events import Threshold
from mlski_plugin.reports.plots import plain, plot_sobol, pyplot
from mlski_plugin.reports.statistics import QUANTILES, Statistics
from mlski_plugin.reports.study import as_page, as_text, read_threshold, summarise
from mlski_plugin.reports.text import printable
from mlski_plugin.studies.config import TEMPLATE, StudyFile, read_config
from mlski_plugin.studies.exchange import import_runs, predictions
from mlski_plugin.studies.kept_status import recall_status
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.read_only_copy import read_only_copy
from mlski_plugin.studies.solving.table import read_solver
from mlski_plugin.support.wording import counted

_config = click.argument("config", type=click.Path(dir_okay=False, path_type=Path))
_decimal = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where a file leaves it open."
)
_MOST_PANELS = 12


def _write_table(path: str, header: list[str], rows: Sequence[Sequence[str | float]]) -> None:
    write_csv(path, header, rows, {cell for row in rows for cell in row if isinstance(cell, str)})


def _spans(_: click.Context, __: click.Parameter, words: tuple[str, ...]) -> list[range]:
    """Ids as status prints them: 0-12, 15."""
    spans = []
    for word in " ".join(words).replace(",", " ").split():
        match = re.fullmatch(r"\+?(\d+)(?:-(\d+))?", word)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise click.BadParameter(f"{word!r} is neither an id nor a rising range of ids, such as 7-12")
        spans.append(span)
    return spans


class _UnlessFailed(click.Argument):
    """It is required unless the eager option ``--failed`` stands in for it."""

    def process_value(self, ctx: click.Context, value: object) -> object:
        try:
            return super().process_value(ctx, value)
        except click.MissingParameter:
            if ctx.params.get("failed") is True:
                return []
            raise click.UsageError("give the ids of the runs, or --failed") from None


def _threshold(side: str, text: str, config: StudyFile) -> Threshold:
    name, _, number = (part.strip() for part in text.rpartition("="))
    if name in config.columns and name not in config.outputs:
        series = name.rpartition("[")[0]
        raise ValueError(
            f"--{side} {text}: {name} is an entry of a series; write --{side} {shlex.quote(f'{series}={number}')}, "
            "which gives the probability for each entry"
        )
    return read_threshold(side, text, config.outputs)


@click.group(
    cls=OnDemandGroup, commands=[Deferred("run", "run", "Make every run with the [solver] of CONFIG, then report.")]
)
def study() -> None:
    """Run a study with an external solver: init, then either run, or ask and tell in turn; then report.

    CONFIG is a TOML file that names the inputs. The runs are stored beside it, in a .sqlite file.
    """


@study.command()
@_config
def init(config: Path) -> None:
    """Start the study that CONFIG describes. If there is no such file, write an example to edit."""
    if not config.exists():
        write_text(str(config), TEMPLATE)
        click.echo(f"Wrote an example to {config}. Describe your inputs there, then run this command again.")
        return
    if (described := read_config(config)).solver is not None:
        read_solver(described, config)
    filed = FiledStudy(config, create=True)
    click.echo(f"{filed.path} holds the study: {filed.progress()}.")
    standing.leave_ready(config, filed)


@study.command()
@_config
@file_option("-o", "--output", default="-", help="Write the sheet here, as CSV or .xlsx.")
def ask(config: Path, output: str) -> None:
    """Write the id and point of each run that needs a value. A finished study writes only the header."""
    filed = FiledStudy(config)
    header, rows = filed.sheet()
    if output != "-":
        filed.protect(Path(output), only_sheets=True)
    _write_table(output, header, rows)
    click.echo(f"{counted(len(rows), 'run')} to make." if rows else "No runs to make: the study is finished.", err=True)
    standing.leave_ready(config, filed)


@study.command()
@_config
@click.argument("results", nargs=-1, required=True, type=click.File("rb"))
@_decimal
def tell(config: Path, results: tuple[BinaryIO, ...], decimal: str | None) -> None:
    """Store the values in RESULTS: CSV or .xlsx, with an id column and one for each output, in any order, in parts."""
    filed = FiledStudy(config)
    new, failed = filed.tell([(file.name, file.read()) for file in results], decimal)
    click.echo(f"Stored {new:,} new values{f' and {failed:,} failures' if failed else ''}: {filed.progress()}.")
    standing.leave_ready(config, filed)


@study.command()
@_config
@click.argument("ids", cls=_UnlessFailed, nargs=-1, required=True, callback=_spans)
@click.option("--failed", is_flag=True, is_eager=True, help="Forget every failed or skipped run. No IDS are needed.")
def forget(config: Path, ids: list[range], failed: bool) -> None:
    """Retract the values or skips of the runs with these IDS, such as 3 7-12, so that they are made again."""
    filed = FiledStudy(config)
    runs = sorted({*filed.known(ids), *(each.index for each in filed.study.failures if failed)})
    filed.forget(runs)
    click.echo(f"Forgot {counted(len(runs), 'run')}: {filed.progress()}.")
    standing.leave_ready(config, filed)


@study.command()
@_config
@click.argument("ids", nargs=-1, callback=_spans)
@click.option("--failed", is_flag=True, help="Skip every run that has failed.")
@click.option("--pending", is_flag=True, help="Skip every run of this round that has no value, failed or not.")
def skip(config: Path, ids: list[range], failed: bool, pending: bool) -> None:
    """Go on without the runs with these IDS, such as 3 7-12. To take that back, forget them."""
    if not (ids or failed or pending):
        raise click.UsageError("give the ids of the runs, or --failed, or --pending")
    filed = FiledStudy(config)
    waiting, named, before = filed.waiting(), filed.known(ids), len(filed.unfinished()[1])
    runs = [*named, *(waiting if pending else [each.index for each in filed.unfinished()[0] if failed])]
    if not filed.finished and set(waiting) <= set(runs):
        raise ValueError("no run has succeeded, so nothing would be left; mend the solver. 'status' shows the causes")
    filed.skip(runs)
    skipped = {each.index for each in filed.unfinished()[1]}
    if kept := sorted(set(named) - skipped):
        click.echo(f"Not skipped, as they have values: {', '.join(map(str, kept))}. Forget them first.", err=True)
    click.echo(f"Skipped {counted(len(skipped) - before, 'run')}: {filed.progress()}.")
    standing.leave_ready(config, filed)


@study.command()
@_config
@file_option("--json", "json_file", help="Write the status as JSON.")
def status(config: Path, json_file: str | None) -> None:
    """Show the runs that are finished, pending, failed and skipped, and the convergence. It changes nothing."""
    if not json_file and (kept := recall_status(config)):
        click.echo("\n".join(map(printable, kept.split("\n"))))
        return
    with read_only_copy(config) as filed:
        fit = bool(json_file) or not standing.is_slow_to_fit(filed)
        found = standing.summarise(filed, fit)
        if json_file != "-":
            click.echo(standing.as_text(found, fit))
        if json_file:
            filed.protect(Path(json_file))
            write_text(json_file, json.dumps(found, indent=1))


@study.command("import")
@_config
@click.argument("runs", nargs=-1, required=True, type=click.File("rb"))
@_decimal
def import_(config: Path, runs: tuple[BinaryIO, ...], decimal: str | None) -> None:
    """Store RUNS that were made earlier, at any points: CSV or .xlsx, with a column for each input and output."""
    filed, new, failed = import_runs(config, [(file.name, file.read()) for file in runs], decimal)
    click.echo(f"Imported {counted(new, 'new run')}{f' and {failed:,} failed' * bool(failed)}: {filed.progress()}.")
    standing.leave_ready(config, filed)


@study.command()
@_config
@click.argument("points", type=click.File("rb"))
@file_option("-o", "--output", default="-", help="Write the predictions here, as CSV or .xlsx.")
@_decimal
def predict(config: Path, points: BinaryIO, output: str, decimal: str | None) -> None:
    """Write each output and its standard error at POINTS: CSV or .xlsx, with a column for each input."""
    filed = FiledStudy(config)
    if output != "-":
        if Path(output).resolve() == Path(points.name).resolve():
            raise ValueError(f"{output} holds the points; write to another file")
        filed.protect(Path(output))
    _write_table(output, *predictions(filed, points.name, points.read(), decimal))
    filed.warn_of_doubts()


@study.command()
@_config
@file_option("-o", "--output", help="Write all runs here, as CSV or .xlsx. By default they go to standard output.")
@click.option("--surrogate", type=click.Path(dir_okay=False, path_type=Path), help="Save the surrogate, for load().")
def export(config: Path, output: str | None, surrogate: Path | None) -> None:
    """Write every run, with its status and the cause of any failure; or the surrogate's file."""
    if output and surrogate and Path(output).resolve() == surrogate.resolve():
        raise click.UsageError("-o and --surrogate would write to the same place; give each its own file")
    filed = FiledStudy(config)
    if output or not surrogate:
        filed.protect(Path(output or "-"))
        _write_table(output or "-", *filed.all_runs())
    if surrogate:
        filed.protect_parts(surrogate)
        if surrogate.suffix != ".mlski":
            filed.protect(surrogate)
        filed.require_surrogate().save(surrogate)
        filed.warn_of_doubts()


@study.command()
@_config
def salvage(config: Path) -> None:
    """Rebuild a damaged .sqlite file from its intact runs. The damaged file is kept beside it."""
    filed = FiledStudy(config, salvage=True)
    click.echo(f"{filed.path} is sound: {filed.progress()}.")


@study.command()
@_config
@file_option("--json", "json_file", help="Write the report as JSON.")
@file_option("--html", "html_file", help="Write the report as one web page, with figures.")
@plot_option(f"the Sobol' indices of up to {_MOST_PANELS} outputs")
@click.option(
    "--quantile",
    "levels",
    multiple=True,
    default=QUANTILES,
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="Give this quantile. May be repeated.",
)
@click.option("--above", multiple=True, metavar="[NAME=]VALUE", help="Give the probability of more. May be repeated.")
@click.option("--below", multiple=True, metavar="[NAME=]VALUE", help="Give the probability of less. May be repeated.")
def report(
    config: Path,
    json_file: str | None,
    html_file: str | None,
    plot: str | None,
    levels: tuple[float, ...],
    **sides: tuple[str, ...],
) -> None:
    """Print means, standard deviations, quantiles and Sobol' indices, with error estimates, from every finished run."""
    if json_file and json_file == html_file:
        raise click.UsageError("--json and --html would write to the same place; give each its own file")
    filed = FiledStudy(config)
    thresholds = [_threshold(side, text, filed.config) for side in sorted(sides) for text in sides[side]]
    for file in filter(None, (json_file, html_file)):
        filed.protect(Path(file))
    if plot:
        filed.protect_parts(Path(plot))
    surrogate = filed.require_surrogate()
    statistics = Statistics(surrogate, levels=levels, thresholds=thresholds)
    summary = summarise(filed, statistics)
    if "-" not in (json_file, html_file):
        click.echo(as_text(summary, statistics))
    if json_file:
        write_text(json_file, json.dumps(summary, indent=1))
    if html_file:
        write_text(html_file, as_page(filed, statistics))
    if plot:
        names, outputs = filed.config.inputs, filed.config.outputs[:_MOST_PANELS]
        size = (6.4, len(outputs) * min(1.3 + 0.35 * len(names), 30))
        figure, axes = pyplot().subplots(len(outputs), figsize=size, layout="constrained", squeeze=False)
        for at, name in enumerate(outputs):
            plot_sobol(surrogate, axes[at, 0], names=names, output=name).set_title(plain(name))
        save_figure(figure, plot)
