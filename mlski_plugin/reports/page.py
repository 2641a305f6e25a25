"""The report as one web page, which holds its figures and its style, and has no script."""

from __future__ import annotations

import base64
import io
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import Any

import numpy as np

from mlski_plugin.reports import drawing, tables
from mlski_plugin.reports.statistics import Output, Statistics, covered, noting, optional
from mlski_plugin.reports.tables import Table
from mlski_plugin.reports.text import printable, sentence
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.atomic import replacing
from mlski_plugin.surrogates.surrogate import Surrogate

#: Figures take most of the time and the bytes, so only this many outputs get them. The others get a row of a table.
_MOST_SECTIONS = 8
_MOST_EFFECTS = 4
#: The small densities in the first table need samples of each output in memory.
_MOST_OUTLINES = 500
#: In inches. The page's column is as wide as a whole figure.
_WHOLE, _HALF, _HEIGHT = 10.0, 4.9, 2.8
_COLOURS = ["#2563a8", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"]
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a94a0",
    "axes.labelcolor": "#39434f",
    "axes.formatter.limits": (-4, 6),
    "xtick.color": "#5b6673",
    "ytick.color": "#5b6673",
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    # Letters stay letters, which is smaller than their outlines, and lets the browser find those of any script.
    "svg.fonttype": "none",
    "svg.hashsalt": "the same page for the same surrogate",
}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str
    wide: bool


@dataclass(frozen=True)
class Section:
    name: str
    remark: str
    results: Sequence[Table | Picture]
    checks: Sequence[Picture]


def _picture(title: str, caption: str, *panels: Callable[[Any], Any], wide: bool = False, rows: int = 0) -> Picture:
    """Panels side by side, on one vertical scale. ``rows`` of bars set the height."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    figure = Figure((_WHOLE if wide else _HALF, 1 + 0.27 * rows if rows else _HEIGHT), layout="constrained")
    for index, (ax, draw) in enumerate(zip(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels)):
        draw(ax)
        if legend := ax.get_legend():  # Above the Axes, and clear of the exponent on the left.
            legend.set(loc="lower right", bbox_to_anchor=(1, 1))
        ax.yaxis.label.set_visible(not index)
    svg = io.StringIO()
    # `savefig` would draw everything twice.
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    FigureCanvasSVG(figure).print_svg(svg, metadata=no_metadata)  # type: ignore[no-untyped-call]
    text = svg.getvalue()
    compact = " ".join(text[text.index("<svg") :].split())
    return Picture(title, caption, f"data:image/svg+xml;base64,{base64.b64encode(compact.encode()).decode()}", wide)


def _sensitivity(statistics: Statistics, output: Output) -> list[Table | Picture]:
    shown, entry = statistics.ranked(output)[0], statistics.widest(output)
    bars = _picture(
        "Which inputs matter",
        "The share of the variance that an input explains alone (first order), and with its interactions (total).",
        lambda ax: drawing.sobol(ax, statistics, output),
        rows=len(shown),
    )
    panels = [lambda ax, axis=axis: drawing.main_effect(ax, statistics, entry, axis) for axis in shown[:_MOST_EFFECTS]]
    caption = f"The mean of {entry.name} when one input is held at a value. The dotted line is the overall mean."
    caption += " This is the entry that varies most." * bool(output.shape)
    effects = optional("main effects", lambda: [_picture("Main effects", caption, *panels, wide=True)])
    first, *groups = tables.indices(statistics, output)
    return [first, bars, *groups, *(effects or [])]


def _distribution(statistics: Statistics, output: Output, draws: Values) -> list[Table | Picture]:
    if not output.shape:
        caption = f"From {len(draws):,} samples of the surrogate."
        picture = _picture("Density", caption, lambda ax: drawing.density(ax, statistics, output, draws))
        return [tables.details(statistics, output), picture]
    caption = "The bands hold for each entry by itself, not for a whole curve."
    found: list[Table | Picture] = [
        _picture("Mean and spread", caption, lambda ax: drawing.band(ax, statistics, output))
    ]
    caption = "First-order Sobol' indices at each entry, stacked."
    stack = optional(
        "Sobol' indices",
        lambda: _picture("Indices along the series", caption, lambda ax: drawing.sobol_series(ax, statistics, output)),
    )
    return [*found, *filter(None, [stack])]


def _checks(statistics: Statistics, output: Output) -> list[Picture]:
    found = []
    history = optional("convergence plots", lambda: statistics.convergence)
    if history and len(covered(history, output)) and len(history.runs) > 1:
        caption = "The curves should fall, and the mean should move by less than its estimated error."
        found.append(_picture("Convergence", caption, lambda ax: drawing.history(ax, statistics, output)))
    held_out = optional("cross-validated predictions", lambda: statistics.cross_validation)
    if held_out and len(covered(held_out, output)):
        caption = f"The points should lie on the line ({held_out.how})."
        draw = partial(drawing.cross_validation, statistics=statistics, output=output, record=held_out)
        found.append(_picture("Cross-validation", caption, draw))
    return found


def _section(statistics: Statistics, output: Output, draws: Values) -> Section:
    if not statistics.varies[output.place].any():
        return Section(output.name, "No run gave another value than the first.", [], [])
    remark = f"An array of {' × '.join(map(str, output.shape))} entries." * bool(output.shape)
    results = _distribution(statistics, output, draws)
    results += optional("Sobol' indices", lambda: _sensitivity(statistics, output)) or []
    return Section(output.name, remark, results, _checks(statistics, output))


def _outline(draws: Array) -> str:
    """The corners of a small density, in a box of 24 by 20."""
    heights = drawing.histogram(draws, 23)[0]
    return " ".join(f"{x},{20 - y:.0f}" for x, y in enumerate(np.pad(19 * heights / heights.max(), 1)))


def _contents(statistics: Statistics) -> dict[str, object]:
    outputs = statistics.outputs
    # A series says more than one of many numbers, so series get their figures first.
    featured = sorted(sorted(outputs, key=lambda each: not each.shape)[:_MOST_SECTIONS], key=lambda each: each.start)
    numbers = [entry for output in outputs for entry in tables.landmarks(statistics, output)][:_MOST_OUTLINES]
    numbers += [output for output in featured if not output.shape and output not in numbers]
    draws = dict(zip(numbers, statistics.draws(numbers).T))
    crowded = len(featured) < len(outputs)
    return {
        "overview": tables.overview(statistics, outputs),
        "outlines": {
            output.name: _outline(values)
            for output, values in draws.items()
            if statistics.varies[output.start] and np.isrealobj(values)
        },
        "sections": [_section(statistics, output, draws.get(output, np.empty(0))) for output in featured],
        "leaders": crowded and optional("Sobol' indices", lambda: tables.leaders(statistics, outputs)),
        "unfeatured": len(outputs) - len(featured),
        "inputs": tables.inputs(statistics),
    }


def render(
    statistics: Statistics,
    title: str = "Uncertainty report",
    facts: Mapping[str, str] = {},
    failed: Table | None = None,
    doubts: Sequence[str] = (),
) -> str:
    """``facts``, ``failed`` and ``doubts`` add what a study knows and its surrogate does not."""
    try:
        import jinja2
        import matplotlib.style
        from matplotlib.rcsetup import cycler
    except ImportError as error:
        raise ImportError(f"a report needs {error.name}; install it, or this package's extra 'plot'") from None

    style = _STYLE | {"axes.prop_cycle": cycler(color=_COLOURS)}
    with noting() as notes, matplotlib.style.context(["default", style]):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        contents = _contents(statistics)
        failures = [each for each in (failed, tables.skipped(statistics)) if each and each.rows]
        known = {
            "Noise": "none estimated: the surrogate passes through the runs.",
            "Failed runs": "see below." if failures else "none on record.",
        }
        known |= {**tables.circumstances(statistics), **facts}
    source = resources.files("mlski_plugin.reports").joinpath("page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(source).render(
        title=printable(title),
        headline=tables.headline(statistics),
        facts=known,
        notes=[*map(sentence, doubts), *notes],
        failures=failures,
        **contents,
    )


def write(surrogate: Surrogate, path: str | os.PathLike[str], doubts: Sequence[str] = ()) -> None:
    with replacing(path) as file:
        file.write(render(Statistics(surrogate), doubts=doubts).encode())
