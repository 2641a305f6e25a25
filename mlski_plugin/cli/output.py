"""Where the commands' results go."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO, TypeVar

import click

from mlski_plugin.reports.plots import pyplot
from mlski_plugin.studies.sheets.workbook import write_workbook
from mlski_plugin.support.atomic import replacing
from mlski_plugin.support.cells import as_text

Command = TypeVar("Command", bound=Callable[..., object])


def writable(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
    """Refuse a hopeless path before any costly work is done."""
    if path not in (None, "-") and not Path(path).absolute().parent.is_dir():
        raise click.BadParameter(f"there is no folder {Path(path).parent}")
    return path


def _drawable(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise click.BadParameter(f"{path} must end in .png, .svg or .pdf")
        pyplot().switch_backend("agg")
    return writable(_, __, path)


def file_option(*names: str, **settings: Any) -> Callable[[Command], Command]:
    """An option that names a file to write. With no value, or ``-``, it means standard output."""
    kind = click.Path(dir_okay=False, allow_dash=True)
    return click.option(
        *names, type=kind, callback=writable, is_flag=False, flag_value="-", metavar="[FILE]", **settings
    )


def plot_option(what: str) -> Callable[[Command], Command]:
    kind = click.Path(dir_okay=False)
    return click.option("--plot", type=kind, callback=_drawable, help=f"Draw {what} to a .png, .svg or .pdf file.")


@contextmanager
def text_output(path: str) -> Iterator[TextIO]:
    if path == "-":
        with click.open_file("-", "w", encoding="utf-8") as stream:
            yield stream  # type: ignore[misc]
        return
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        yield text
        text.detach()


def write_text(path: str, text: str) -> None:
    with text_output(path) as stream:
        stream.write(text.rstrip("\n") + "\n")


def write_csv(
    path: str, header: Sequence[str], rows: Iterable[Sequence[str | float]], labels: Iterable[str] = ()
) -> None:
    """A table, which is a workbook if the name ends in .xlsx. Floats get the shortest form that reads back exactly.

    ``labels`` are the texts that the rows may hold.
    """
    if path.lower().endswith(".xlsx"):
        with replacing(path) as file:
            write_workbook(file, header, rows)
        return
    if path.lower().endswith((".xls", ".xlsm", ".xlsb", ".ods")):
        raise ValueError(f"cannot write {path}; end its name in .xlsx or .csv")
    with text_output(path) as stream:
        if path != "-" and not "".join([*header, *labels]).isascii():
            stream.write("\ufeff")  # Without the mark, spreadsheets guess a legacy code page.
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def save_figure(figure: Any, path: str) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=130)
    pyplot().close(figure)
