"""How each figure of a surrogate is drawn. `plots` offers them one by one, and `page` lays them out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlski_plugin.reports.statistics import Output, Statistics, covered
from mlski_plugin.reports.tables import the_rest
from mlski_plugin.reports.text import printable
from mlski_plugin.support.arrays import Array, Values
from mlski_plugin.surrogates.diagnostics import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_NAME = 32
#: More points than a figure can show apart, which would only make its file large.
_MOST_POINTS = 400
#: The inputs that get a colour of their own in a stack.
_MOST_LAYERS = 6
#: Runs that grow by more than this factor span at least two ticks of a logarithmic axis.
_WIDE_RANGE = 100
#: Main effects span these normal scores: the central 99% of an input.
_SCORES = np.linspace(-2.576, 2.576, 61)


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def _label(name: str) -> str:
    """Shortened in the middle, since names that begin alike differ at their ends."""
    half = _LONGEST_NAME // 2
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")


def _legend(ax: Axes, handles: Sequence[Any] | None = None, labels: Sequence[str] = (), columns: int = 3) -> None:
    """The labels are set afterwards, or one like ``_a`` would be dropped."""
    if handles is None:
        handles, labels = ax.get_legend_handles_labels()
    settings: dict[str, Any] = {"fontsize": "small", "handlelength": 1.2, "columnspacing": 1.2}
    legend = ax.legend(handles, ["-"] * len(labels), ncols=columns, **settings)
    for text, label in zip(legend.get_texts(), labels):
        text.set_text(label)


def _parts(values: Values) -> dict[str, Array]:
    """Real values as they are, or the two parts of complex ones, by a suffix for their labels."""
    return {", real part": values.real, ", imaginary part": values.imag} if np.iscomplexobj(values) else {"": values}


def sobol(ax: Axes, statistics: Statistics, output: Output) -> Axes:
    shown, others = statistics.ranked(output)
    first, total = (statistics.weighted(each, output) for each in (statistics.first, statistics.total))
    axes, rows = np.sort(shown), np.argsort(shown)
    ax.barh(rows - 0.2, first[axes], 0.4, label="first order")
    ax.barh(rows + 0.2, total[axes], 0.4, label="total")
    ax.set_yticks(range(len(shown)), [_label(statistics.names[axis]) for axis in shown])
    label = "Sobol' index" + ", weighted by variance" * (output.size > 1)
    ax.set(xlabel=f"{label}\n{the_rest(total[others])}".strip(), ylim=(len(shown) - 0.4, -0.6), xlim=(0, None))
    _legend(ax)
    return ax


def histogram(draws: Array, bins: int) -> tuple[Array, Array]:
    """Densities and edges. The outer 0.1% on each side are left out, so that a heavy tail does not flatten the rest."""
    low, high = np.quantile(draws, [0.001, 0.999])
    if high - low <= 1e-12 * abs(high):
        low, high = low + np.array([-1e-3, 1e-3]) * (abs(low) or 1)
    counts, edges = np.histogram(draws, bins, (low, high))
    return counts / len(draws) / np.diff(edges), edges


def density(ax: Axes, statistics: Statistics, output: Output, draws: Values) -> Axes:
    means = _parts(statistics.mean.value[output.start])
    for index, (part, values) in enumerate(_parts(draws).items()):
        heights, edges = histogram(values, 50)
        ax.stairs(heights, edges, fill=True, color=f"C{index}", alpha=0.45)
        ax.axvline(float(means[part]), color=f"C{index}", label=f"mean{part}")
    if statistics.quantiles is not None:
        for quantile, label in zip(statistics.quantiles[[0, -1], output.start], ("5% and 95%", None)):
            ax.axvline(quantile, color="0.35", linestyle=":", linewidth=1.2, label=label)
    ax.set(xlabel=_label(output.name), ylabel="probability density")
    ax.locator_params(nbins=5)
    _legend(ax)
    return ax


def main_effect(ax: Axes, statistics: Statistics, output: Output, axis: int) -> Axes:
    marginal, labels = statistics.inputs.marginals[axis], statistics.inputs.categories.get(axis)
    x = np.arange(len(labels), dtype=float) if labels else np.unique(marginal.at_scores(_SCORES))
    effect = np.reshape(statistics.fit.outputs.values(statistics.fit.conditional_means(axis, x)), (len(x), -1))[
        :, output.start
    ]
    means = _parts(statistics.mean.value[output.start])
    for index, (part, values) in enumerate(_parts(effect).items()):
        ax.axhline(float(means[part]), color="0.6", linestyle=":", linewidth=1)
        ax.plot(x, values, "o" if marginal.distribution.discrete else "-", color=f"C{index}", label=part[2:])
    ax.locator_params(nbins=4)
    if labels:
        ax.set_xticks(x, [_label(str(label)) for label in labels], rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlim(-0.5, len(x) - 0.5)
    dependent = any(axis in block.axes for block in statistics.inputs.blocks)
    ax.set_xlabel(_label(statistics.names[axis]) + " (normal score)" * dependent)
    ax.set_ylabel(f"mean of {_label(output.name)}")
    if len(means) > 1:
        _legend(ax, columns=1)
    return ax


def _along(ax: Axes, output: Output, x: Array | None) -> Array:
    """Set up the axis of a series, and return the positions on it."""
    if x is None:
        ax.set_xlabel("entry" + f" of the flattened {' × '.join(map(str, output.shape))}" * (len(output.shape) > 1))
    ax.margins(x=0)
    return np.arange(output.size, dtype=float) if x is None else x


def _envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A band with fewer points that still covers every peak."""
    if len(x) <= 2 * _MOST_POINTS:
        return x, low, high
    starts = np.linspace(0, len(x) - 1, _MOST_POINTS).astype(int)
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def band(ax: Axes, statistics: Statistics, output: Output, x: Array | None = None) -> Axes:
    x, std = _along(ax, output, x), statistics.std.value[output.place]
    for index, (part, mean) in enumerate(_parts(statistics.mean.value[output.place]).items()):
        ax.plot(x, mean, color=f"C{index}", label=f"mean{part}")
        if statistics.quantiles is None:
            bands = [(mean - std, mean + std, 0.2, None if index else "± standard deviation")]
        else:
            lowest, low, _, high, highest = statistics.quantiles[:, output.place]
            bands = [(low, high, 0.3, "central 50%"), (lowest, highest, 0.15, "central 90%")]
        for low, high, alpha, label in bands:
            ax.fill_between(*_envelope(x, low, high), color=f"C{index}", alpha=alpha, linewidth=0, label=label)
    ax.set_ylabel(_label(output.name))
    _legend(ax)
    return ax


def sobol_series(ax: Axes, statistics: Statistics, output: Output, x: Array | None = None) -> Axes:
    x, first, varies = _along(ax, output, x), statistics.first[:, output.place], statistics.varies[output.place]
    # An input that leads for a short while earns a colour, though it may have little of the whole variance.
    peaks = first[statistics.uncertain].max(axis=1)
    order = statistics.uncertain[np.argsort(-peaks.round(10), kind="stable")]
    shown, others = np.split(order, [np.clip((peaks >= 0.01).sum(), 1, _MOST_LAYERS)])
    layers = [(_label(statistics.names[axis]), first[axis], f"C{index}") for index, axis in enumerate(shown)]
    layers += [("other inputs", first[others].sum(axis=0), "0.65")] * bool(len(others))
    layers += [("interactions", (1 - first.sum(axis=0)).clip(0), "0.87")]
    labels, shares, colours = zip(*layers)
    kept = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    stack = ax.stackplot(x[kept], np.where(varies, shares, np.nan)[:, kept], colors=colours, linewidth=0, alpha=0.9)
    ax.set(ylabel="share of the variance", ylim=(0, 1))
    _legend(ax, stack, labels, 4 if max(map(len, labels)) <= 14 else 2)
    return ax


def _followed(statistics: Statistics, output: Output) -> str:
    """What the convergence and cross-validation records hold of an output."""
    return _label(output.name) + ", real part" * np.iscomplexobj(statistics.surrogate.values)


def history(ax: Axes, statistics: Statistics, output: Output) -> Axes:
    record = statistics.convergence
    mean, std, error = (each[:, covered(record, output)] for each in (record.mean, record.std, record.error))
    curves = {
        "estimated error of the mean": (error, "o-"),
        "|mean − final mean|": (np.abs(mean - mean[-1]), "s--"),
        "|std − final std|": (np.abs(std - std[-1]), "^--"),
    }
    drawn = False
    for label, (sizes, style) in curves.items():
        largest = sizes.max(axis=1)
        visible = np.isfinite(largest) & (largest > 0)
        ax.plot(np.asarray(record.runs)[visible], largest[visible], style, markersize=4, linewidth=1.2, label=label)
        drawn |= bool(visible.any())
    ax.set(xlabel="model runs", ylabel="largest over the entries" if output.size > 1 else _followed(statistics, output))
    if drawn:
        ax.set(yscale="log", xscale="log" if record.runs[-1] > _WIDE_RANGE * record.runs[0] else "linear")
        # The default labels are formulas, which take longer to set than the rest of the figure.
        ax.xaxis.set_major_formatter("{x:,.7g}")
        ax.yaxis.set_major_formatter("{x:.3g}")
        if (limits := ax.get_ylim())[1] < 100 * limits[0]:  # Powers of ten alone may leave a single label.
            ax.locator_params("y", subs=(1, 2, 5))
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    _legend(ax, columns=1)
    return ax


def cross_validation(ax: Axes, statistics: Statistics, output: Output, record: CrossValidation) -> Axes:
    observed, predicted = (each[:, covered(record, output)].ravel() for each in (record.observed, record.predicted))
    misses = np.abs(predicted - observed)
    # Of too many points, the worst are all drawn, and an even sample of the others.
    order, worst = np.argsort(-misses, kind="stable"), _MOST_POINTS // 4
    kept = np.append(order[:worst], order[worst :: max(len(order) // (_MOST_POINTS - worst), 1)])
    ax.plot(observed[kept], predicted[kept], "o", markersize=3.5, markeredgewidth=0, alpha=0.65)
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color="0.6", linewidth=0.8, zorder=1)
    ax.set(xlabel=f"{_followed(statistics, output)}, as run", ylabel="predicted without the run")
    ax.locator_params(nbins=5)
    note = f"root-mean-square miss {np.sqrt(np.mean(misses**2)):.2g}, largest {misses.max():.2g}"
    ax.set_title(note, loc="left", fontsize="small")
    return ax
