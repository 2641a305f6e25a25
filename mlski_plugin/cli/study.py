"""``mlski study``: a study that is driven through files."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import click

from mlski_plugin.cli.output import file_option, plot_option, save_figure, write_csv, write_text
from mlski_plugin.reports.plots import plain, plot_sobol, pyplot
from mlski_plugin.reports.study import as_page, as_text, summarise
from mlski_plugin.studies.config import TEMPLATE
from mlski_plugin.studies.filed import FiledStudy

_config = click.argument("config", type=click.Path(dir_okay=False, path_type=Path))
_MOST_PANELS = 12


@click.group()
def study() -> None:
    """Run a study with an external solver: init, then ask and tell in turn, then report.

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
    filed = FiledStudy(config, create=True)
    click.echo(f"{filed.path} holds the study: {filed.progress()}.")


@study.command()
@_config
@file_option("-o", "--output", default="-", help="Write the CSV here.")
def ask(config: Path, output: str) -> None:
    """Write the id and point of each run that needs a value. A finished study writes only the header."""
    filed = FiledStudy(config)
    header, rows = filed.sheet()
    if output != "-":
        filed.protect(Path(output), only_sheets=True)
    write_csv(output, header, rows)
    click.echo(f"{len(rows):,} runs to make." if rows else "No runs to make: the study is finished.", err=True)


@study.command()
@_config
@click.argument("results", nargs=-1, required=True, type=click.File("rb"))
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where a file leaves it open.")
def tell(config: Path, results: tuple[Any, ...], decimal: str | None) -> None:
    """Store the values in RESULTS: CSV with an id column and one for each output, in any order, in parts."""
    filed = FiledStudy(config)
    new, failed = filed.tell([(file.name, file.read()) for file in results], decimal)
    click.echo(f"Stored {new:,} new values{f' and {failed:,} failures' if failed else ''}: {filed.progress()}.")


@study.command()
@_config
@click.argument("ids", nargs=-1, required=True, type=int)
def forget(config: Path, ids: tuple[int, ...]) -> None:
    """Retract the values of the runs with these IDS, so that ask lists them again."""
    filed = FiledStudy(config)
    filed.forget(ids)
    click.echo(f"Forgot {len(set(ids)):,} run{'s' * (len(set(ids)) > 1)}: {filed.progress()}.")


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
def report(config: Path, json_file: str | None, html_file: str | None, plot: str | None) -> None:
    """Print the mean, standard deviation, error estimate and Sobol' indices of the complete rounds."""
    if json_file and json_file == html_file:
        raise click.UsageError("--json and --html would write to the same place; give each its own file")
    filed = FiledStudy(config)
    surrogate = filed.study.surrogate()
    summary = summarise(filed, surrogate)
    if "-" not in (json_file, html_file):
        click.echo(as_text(summary))
    if json_file:
        filed.protect(Path(json_file))
        write_text(json_file, json.dumps(summary, indent=1))
    if html_file:
        filed.protect(Path(html_file))
        write_text(html_file, as_page(filed, surrogate, summary))
    if plot:
        names, outputs = filed.config.inputs, filed.config.outputs[:_MOST_PANELS]
        size = (6.4, len(outputs) * min(1.3 + 0.35 * len(names), 30))
        figure, axes = pyplot().subplots(len(outputs), figsize=size, layout="constrained", squeeze=False)
        for at, name in enumerate(outputs):
            plot_sobol(surrogate, axes[at, 0], names=names, output=at).set_title(plain(name))
        save_figure(figure, plot)
