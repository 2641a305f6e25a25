"""The report as one web page, which holds its figures and its style, and has no script."""

from __future__ import annotations

import base64
import io
import os
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from mlski_plugin.reports import drawing, tables
from mlski_plugin.reports.causes import without_folders
from mlski_plugin.reports.outputs import Output
from mlski_plugin.reports.statistics import Statistics, covered, noting, optional
from mlski_plugin.reports.tables import Table
from mlski_plugin.reports.text import printable, sentence
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.support.atomic import replacing
from mlski_plugin.support.version import __version__
from mlski_plugin.surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Figures take most of the time and the bytes, so only this many outputs get them. The others get a row of a table.
_MOST_SECTIONS = 8
_MOST_EFFECTS = 4
#: The small densities in the first table need samples of each output in memory.
_MOST_OUTLINES = 500
#: In inches. A figure fills half of a wide page or all of a phone's, and its letters can be read on both.
_WIDTH, _HEIGHT, _PANEL_HEIGHT = 4.3, 2.6, 1.9
#: The letters that fit below a panel: of all its tick labels, and in a line of its name.
_PANEL_TICKS, _PANEL_NAME = 13, 20
#: A band is too thin to see if the standard deviation stays below this share of the mean's range.
_THIN = 0.03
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
    #: The source of each image, by the text that stands for it.
    images: Mapping[str, str]
    #: Whether these are small, and lie side by side.
    panels: bool = False


@dataclass(frozen=True)
class Section:
    name: str
    remark: str
    results: Sequence[Table | Picture]
    checks: Sequence[Picture]


def _svg(figure: Figure) -> str:
    """As the source of an image."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    for ax in figure.axes:
        if legend := ax.get_legend():  # Above the Axes, and clear of the exponent on the left.
            legend.set(loc="lower right", bbox_to_anchor=(1, 1))
    svg = io.StringIO()
    # `savefig` would draw everything twice.
    no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    FigureCanvasSVG(figure).print_svg(svg, metadata=no_metadata)  # type: ignore[no-untyped-call]
    text = svg.getvalue()
    compact = " ".join(text[text.index("<svg") :].split())
    return f"data:image/svg+xml;base64,{base64.b64encode(compact.encode()).decode()}"


def _drawn(draw: Callable[[Axes], Axes], width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    draw((figure := Figure((width, height), layout="constrained")).subplots())
    return figure


def _picture(title: str, caption: str, draw: Callable[[Axes], Axes], rows: int = 0) -> Picture:
    """``rows`` of bars set the height."""
    return Picture(title, caption, {title: _svg(_drawn(draw, _WIDTH, 1 + 0.27 * rows if rows else _HEIGHT))})


def _thin_ticks(ax: Axes) -> None:
    """Keep only the outer two, if their labels would touch in a panel."""
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    if len(ticks) > 2 and len(" ".join(ax.xaxis.get_major_formatter().format_ticks(ticks))) > _PANEL_TICKS:
        ax.set_xticks([ticks[0], ticks[-1]])


def _main_effects(statistics: Statistics, output: Output, axes: Sequence[int]) -> Picture:
    """Each input has an image of its own, so that a narrow page can wrap them. They share their vertical scale."""
    entry = statistics.widest(output)
    draw = partial(drawing.main_effect, statistics=statistics, output=entry)
    figures = [_drawn(partial(draw, axis=axis), _WIDTH / 2, _PANEL_HEIGHT) for axis in axes]
    limits = np.array([figure.axes[0].get_ylim() for figure in figures])
    for axis, (ax,) in zip(axes, (figure.axes for figure in figures)):
        name = textwrap.fill(ax.get_xlabel(), _PANEL_NAME)
        ax.set(ylim=(limits.min(), limits.max()), xlabel=name, ylabel=drawing.plain(entry.unit))
        if axis not in statistics.inputs.categories:
            _thin_ticks(ax)
    caption = f"The mean of {entry.name} when one input is known. The dotted line is the overall mean."
    caption += " Inputs that depend on it move with it." * (not statistics.dependent.isdisjoint(axes))
    caption += " This is the entry that varies most." * bool(output.shape)
    images = {f"Main effect of {statistics.names[axis]}": _svg(figure) for axis, figure in zip(axes, figures)}
    return Picture(f"Main effects on {entry.name}", caption, images, panels=True)


def _sensitivity(statistics: Statistics, output: Output) -> list[Table | Picture]:
    shares = statistics.shares
    shown = statistics.ranked(shares, output)[0].tolist()
    draw = partial(drawing.bars, statistics=statistics, shares=shares, output=output)
    bars = _picture("Which inputs matter", shares.explanation, draw, rows=len(shown))
    effects = optional("main effects", lambda: [_main_effects(statistics, output, shown[:_MOST_EFFECTS])])
    first, *groups = tables.indices(statistics, output)
    return [first, bars, *groups, *(effects or [])]


def _stack(statistics: Statistics, output: Output) -> Picture:
    shares = statistics.shares
    caption = f"{'First-order ' * ('total' in shares.columns)}{shares.name} at each entry, stacked."
    return _picture("Indices along the series", caption, lambda ax: drawing.stack(ax, statistics, shares, output))


def _distribution(statistics: Statistics, output: Output, draws: Values) -> list[Table | Picture]:
    if not output.shape:
        caption = f"From {len(draws):,} samples of the surrogate."
        picture = _picture("Density", caption, lambda ax: drawing.density(ax, statistics, output, draws))
        return [tables.details(statistics, output), picture]
    caption = "The bands hold for each entry by itself, not for a whole curve."
    draw = partial(drawing.band, statistics=statistics, output=output)
    images = {"Mean and spread": _svg(_drawn(draw, _WIDTH, _HEIGHT))}
    mean, std = statistics.mean.value[output.place], statistics.std.value[output.place]
    if np.isrealobj(mean) and std.max() < _THIN * np.ptp(mean):
        images["Spread about the mean"] = _svg(_drawn(partial(draw, centred=True), _WIDTH, _PANEL_HEIGHT))
        caption += " Below, the mean is subtracted."
    band = Picture("Mean and spread", caption, images)
    return [band, *filter(None, [optional("Sobol' indices", lambda: _stack(statistics, output))])]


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
    if output.axis:
        remark = f"{output.size:,} entries, from {output.axis.place(0)} to {output.axis.place(-1)}."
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
    numbers = [entry for output in outputs for entry in statistics.landmarks(output)][:_MOST_OUTLINES]
    numbers += [output for output in featured if not output.shape and output not in numbers]
    draws = dict(zip(numbers, statistics.draws(numbers).T))
    crowded = len(featured) < len(outputs)
    return {
        "aims": tables.aims(statistics),
        "probabilities": tables.probabilities(statistics),
        "overview": tables.overview(statistics, outputs),
        "outlines": {
            output.label: _outline(values)
            for output, values in draws.items()
            if statistics.varies[output.start] and np.isrealobj(values)
        },
        "sections": [_section(statistics, output, draws.get(output, np.empty(0))) for output in featured],
        "leaders": crowded and optional("Sobol' indices", lambda: tables.leaders(statistics, outputs)),
        "unfeatured": len(outputs) - len(featured),
        "inputs": tables.inputs(statistics),
        "correlations": tables.correlations(statistics),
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
    with noting(statistics.inputs.doubts) as notes, matplotlib.style.context(["default", style]):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        contents = _contents(statistics)
        failed = failed or tables.skipped(statistics)
        known = {
            "Noise": "none found.",
            "Failed runs": "see below." if failed.rows else "none on record.",
        }
        known |= {**tables.circumstances(statistics), **facts}
    source = resources.files("mlski_plugin.reports").joinpath("page.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(source).render(
        title=printable(title),
        headline=tables.headline(statistics),
        facts=known,
        notes=[*(sentence(without_folders(each)) for each in doubts), *notes],
        failed=failed,
        version=__version__,
        **contents,
    )


def write(surrogate: Surrogate, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        file.write(render(Statistics(surrogate)).encode())
