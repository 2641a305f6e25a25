"""A surrogate at a glance, as text or as a notebook's HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import TextIO

from mlski_plugin.reports import tables
from mlski_plugin.reports.statistics import Statistics, noting, optional
from mlski_plugin.reports.tables import Table
from mlski_plugin.reports.text import table, writable
from mlski_plugin.surrogates.surrogate import Surrogate

#: Up to this many outputs each get a table of indices. More share one.
_FEW_OUTPUTS = 4
#: About a screen.
_MOST_OUTPUTS = 30
#: Stands for a space, which `tabulate` would strip. It is a character for private use, one column wide.
_PAD = "\ue000"


def _contents(statistics: Statistics) -> tuple[list[str], list[Table], list[str]]:
    """The opening lines, the tables, and the closing lines."""
    outputs = statistics.outputs[:_MOST_OUTPUTS]

    def indices() -> list[Table]:
        if len(outputs) > _FEW_OUTPUTS:
            return [tables.leaders(statistics, outputs)]
        return [each for output in outputs for each in tables.indices(statistics, output)]

    with noting(statistics.inputs.doubts) as notes:
        opening = [*tables.aim_lines(statistics), f"{tables.headline(statistics)}."]
        opening += [f"{topic}: {text}" for topic, text in tables.circumstances(statistics).items()]
        found = [tables.overview(statistics, outputs), *(optional("Sobol' indices", indices) or [])]
    hidden = len(statistics.outputs) - len(outputs)
    closing = [f"{hidden:,} more outputs are not shown; report() lists them all."] * bool(hidden)
    return opening, found, closing + [f"Warning: {note}" for note in notes]


def _aligned(column: Sequence[str]) -> list[str]:
    """Padded so that the ± signs line up when the column is set flush right."""
    tails = [len(cell.rpartition(" ± ")[2]) if " ± " in cell else -len(" ± ") for cell in column]
    return [cell + _PAD * (max(tails) - tail) for cell, tail in zip(column, tails)]


def _as_text(each: Table) -> str:
    names, *columns = zip(*each.rows)
    padded = table(zip(names, *map(_aligned, columns)), each.headers, 1).replace(_PAD, " ")
    return "\n".join(line.rstrip() for line in [each.title, *padded.splitlines(), each.footnote] if line)


def as_text(statistics: Statistics) -> str:
    opening, found, closing = _contents(statistics)
    above, below = ("\n".join(textwrap.fill(line, 110) for line in lines) for lines in (opening, closing))
    return "\n\n".join(filter(None, [above, *(_as_text(each) for each in found if each.rows), below]))


def show(surrogate: Surrogate, file: TextIO | None) -> None:
    print(writable(as_text(Statistics(surrogate)), file), file=file)


def as_html(surrogate: Surrogate) -> str:
    """A fragment, which the notebook styles. Its classes keep MathJax from reading names as formulas."""
    from tabulate import tabulate

    def paragraphs(*lines: str) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)

    opening, found, closing = _contents(Statistics(surrogate))
    body = "".join(
        f"<p><strong>{html.escape(each.title)}</strong></p>"
        f"{tabulate(each.rows, each.headers, 'html', disable_numparse=True)}{paragraphs(each.footnote)}"
        for each in found
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs(*opening)}{body}{paragraphs(*closing)}</div>'
