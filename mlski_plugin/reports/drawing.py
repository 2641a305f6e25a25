"""How each figure of a surrogate is drawn. `plots` offers them one by one, and `page` lays them out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlski_plugin.reports.outputs import Axis, Output, with_unit
from mlski_plugin.reports.statistics import LEVELS, Shares, Statistics, covered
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
_THRESHOLD: dict[str, Any] = {"color": "#b3261e", "linestyle": "--", "linewidth": 1.2}


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def _label(name: str) -> str:
    """Shortened in the middle, since names that begin alike differ at their ends."""
    half = _LONGEST_NAME // 2
    return plain(name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}")


def _quantity(output: Output) -> str:
    return with_unit(_label(output.name), plain(output.unit))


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


def bars(ax: Axes, statistics: Statistics, shares: Shares, output: Output) -> Axes:
    (shown, others), values = statistics.ranked(shares, output), statistics.weighted(shares.values, output)
    axes, rows, height = np.sort(shown), np.argsort(shown), 0.8 / max(len(values), 1.3)
    for index, (column, lengths) in enumerate(zip(shares.columns, values)):
        ax.barh(rows + (index - (len(values) - 1) / 2) * height, lengths[axes], height, label=column)
    ax.set_yticks(range(len(shown)), [_label(statistics.names[axis]) for axis in shown])
    label = shares.name + ", weighted by variance" * (output.size > 1)
    rest = the_rest(shares, values[-1, others])
    ax.set(xlabel=f"{label}\n{rest}".strip(), ylim=(len(shown) - 0.4, -0.6), xlim=(0, None))
    if len(values) > 1:
        _legend(ax)
    return ax


def histogram(draws: Array, bins: int) -> tuple[Array, Array]:
    """Densities and edges. The outer 0.1% on each side are left out, so that a heavy tail does not flatten the rest."""
    low, high = np.quantile(draws, [0.001, 0.999])
    if high - low <= 1e-12 * abs(high):
        low, high = low + np.array([-1e-3, 1e-3]) * (abs(low) or 1)
    counts, edges = np.histogram(draws, bins, (low, high))
    return counts / len(draws) / np.diff(edges), edges


def _is_near(threshold: Array, limits: tuple[float, float]) -> bool:
    """Whether a figure with these limits can take in a threshold without being squashed."""
    return bool((np.abs(threshold - np.mean(limits)) <= 1.5 * np.ptp(limits)).any())


def density(ax: Axes, statistics: Statistics, output: Output, draws: Values) -> Axes:
    means = _parts(statistics.mean.value[output.start])
    for index, (part, values) in enumerate(_parts(draws).items()):
        heights, edges = histogram(values, 50)
        ax.stairs(heights, edges, fill=True, color=f"C{index}", alpha=0.45)
        ax.axvline(float(means[part]), color=f"C{index}", label=f"mean{part}")
    for level, label in ((0.05, "5% and 95%"), (0.95, None)) if statistics.quantiles else ():
        ax.axvline(statistics.quantiles[level].value[output.start], color="0.35", ls=":", linewidth=1.2, label=label)
    near = [each[0] for each in statistics.thresholds_of(output) if _is_near(each, ax.get_xlim())]
    for index, threshold in enumerate(near):
        ax.axvline(threshold, label=None if index else "threshold", **_THRESHOLD)
    ax.set(xlabel=_quantity(output), ylabel="probability density")
    ax.locator_params(nbins=5)
    _legend(ax)
    return ax


def main_effect(ax: Axes, statistics: Statistics, output: Output, axis: int) -> Axes:
    x, effect, discrete = statistics.main_effect(output, axis)
    means = _parts(statistics.mean.value[output.start])
    for index, (part, values) in enumerate(_parts(effect).items()):
        ax.axhline(float(means[part]), color="0.6", linestyle=":", linewidth=1)
        ax.plot(x, values, "o" if discrete else "-", color=f"C{index}", label=part[2:])
    ax.locator_params("x", nbins=3, integer=axis in statistics.inputs.whole)
    ax.locator_params("y", nbins=4)
    if labels := statistics.inputs.categories.get(axis):
        ticks = [_label(str(labels[round(code)])) for code in x]
        ax.set_xticks(x, ticks, rotation=30, ha="right", rotation_mode="anchor")
        ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.set(xlabel=_label(statistics.names[axis]), ylabel=f"mean of {_quantity(output)}")
    if len(means) > 1:
        _legend(ax, columns=1)
    return ax


def _along(ax: Axes, output: Output, x: Array | None) -> Array:
    """Set up the axis of a series, and return the positions on it. ``x`` takes the place of the output's own."""
    ax.margins(x=0)
    if not (axis := output.axis if x is None else Axis(x)):
        ax.set_xlabel("entry" + f" of the flattened {' × '.join(map(str, output.shape))}" * (len(output.shape) > 1))
        return np.arange(output.size, dtype=float)
    if x is None:
        ax.set_xlabel(plain(axis.label))
    if axis.is_logarithmic:
        ax.set_xscale("log")
        # The default labels are formulas, which take longer to set than the rest of the figure.
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        if axis.positions.max() < _WIDE_RANGE * axis.positions.min():
            ax.locator_params("x", subs=(1, 2, 5))
    return axis.positions


def _envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A band with fewer points that still covers every peak."""
    if len(x) <= 2 * _MOST_POINTS:
        return x, low, high
    starts = np.linspace(0, len(x) - 1, _MOST_POINTS).astype(int)
    return x[starts], np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)


def band(ax: Axes, statistics: Statistics, output: Output, x: Array | None = None, centred: bool = False) -> Axes:
    """``centred`` subtracts the mean, which shows a band that is thin beside the mean's own range."""
    x, std = _along(ax, output, x), statistics.std.value[output.place]
    for index, (part, mean) in enumerate(_parts(statistics.mean.value[output.place]).items()):
        origin = centred * mean
        ax.plot(x, mean - origin, color=f"C{index}", label=f"mean{part}")
        if not statistics.quantiles:
            bands = [(mean - std, mean + std, 0.2, None if index else "± standard deviation")]
        else:
            lowest, low, _, high, highest = (statistics.quantiles[level].value[output.place] for level in LEVELS)
            bands = [(low, high, 0.3, "central 50%"), (lowest, highest, 0.15, "central 90%")]
        for low, high, alpha, label in bands:
            edges = _envelope(x, low - origin, high - origin)
            ax.fill_between(*edges, color=f"C{index}", alpha=alpha, linewidth=0, label=label)
    if centred:
        ax.set_ylabel(with_unit("deviation", plain(output.unit)))
        return ax
    near = [each for each in statistics.thresholds_of(output) if _is_near(each, ax.get_ylim())]
    for index, threshold in enumerate(near):
        ax.plot(x, threshold, label=None if index else "threshold", **_THRESHOLD)
    ax.set_ylabel(_quantity(output))
    _legend(ax, columns=2 if near else 3)
    return ax


def stack(ax: Axes, statistics: Statistics, shares: Shares, output: Output, x: Array | None = None) -> Axes:
    x, first, varies = _along(ax, output, x), shares.values[0][:, output.place], statistics.varies[output.place]
    # An input that leads for a short while earns a colour, though it may have little of the whole variance.
    peaks = first[statistics.uncertain].max(axis=1)
    order = statistics.uncertain[np.argsort(-peaks.round(10), kind="stable")]
    shown, others = np.split(order, [np.clip((peaks >= 0.01).sum(), 1, _MOST_LAYERS)])
    layers = [(_label(statistics.names[axis]), first[axis], f"C{index}") for index, axis in enumerate(shown)]
    layers += [("other inputs", first[others].sum(axis=0), "0.65")] * bool(len(others))
    layers += [("interactions", (1 - first.sum(axis=0)).clip(0), "0.87")] * ("total" in shares.columns)
    labels, heights, colours = zip(*layers)
    kept = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS).round().astype(int))
    areas = ax.stackplot(x[kept], np.where(varies, heights, np.nan)[:, kept], colors=colours, linewidth=0, alpha=0.9)
    ax.set(ylabel="share of the variance", ylim=(0, 1))
    _legend(ax, areas, labels, 4 if max(map(len, labels)) <= 12 else 2)
    return ax


def _followed(statistics: Statistics, output: Output) -> str:
    """What the convergence and cross-validation records hold of an output."""
    return _quantity(output) + ", real part" * np.iscomplexobj(statistics.surrogate.values)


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
