"""Figures. Each function draws on the Axes that it is given, or on new ones, and returns them.

An ``output`` is a name, if the model returns a mapping, or a position among the flattened outputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.comparison.result import Comparison
from mlski_plugin.reports import drawing
from mlski_plugin.reports.drawing import plain as plain
from mlski_plugin.reports.outputs import Output
from mlski_plugin.reports.statistics import Statistics, covered
from mlski_plugin.surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v<>PX*"
_OURS = ("mlski_tuned", "kernel", "mlski", "mlski_adaptive", "mlski_classic", "ski")


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib; install it, or this package's extra 'plot'") from None
    return plt


def _axes(ax: Axes | None) -> Axes:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def plot_convergence(comparison: Comparison, ax: Axes | None = None, *, statistic: str = "mean") -> Axes:
    """Each rule's error against its runs, log-log. Ours have colours, and the others are grey.

    A prediction has a bar up to the top of its range.

    Parameters
    ----------
    comparison
        What `compare` returned.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    statistic
        ``"mean"`` or ``"variance"``.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
    >>> ax = mlski.plot_convergence(result, statistic="variance")
    """
    if statistic not in ("mean", "variance"):
        raise ValueError(f"statistic={statistic!r} must be 'mean' or 'variance'")
    ax, predicted = _axes(ax), comparison.surrogate_error is not None
    for index, rule in enumerate(dict.fromkeys(row.rule for row in comparison.rows)):
        rows = [row for row in comparison.rows if row.rule == rule]
        found = [(row.runs, getattr(row, f"{statistic}_error"), getattr(row, f"{statistic}_range")) for row in rows]
        drawn = [(runs, error, span[1] if span else error) for runs, error, span in found if error is not None]
        runs, errors, highs = np.array(drawn, dtype=float).reshape(-1, 3).T.clip(min=1e-16)
        label = f"{rule} (failed)" if rows[-1].failure else rule
        style: dict[str, Any] = {"color": "0.55", "linewidth": 1}
        if rule in _OURS:
            style = {"color": f"C{_OURS.index(rule)}", "linewidth": 2.2, "zorder": 3}
        ax.loglog(runs, errors, marker=_MARKERS[index % 10], markersize=4, label=label, **style)
        if predicted:
            ax.vlines(runs, errors, highs, alpha=0.35, **style)
    if floor := comparison.resolution[statistic]:
        ax.axhline(floor, color="gray", linestyle=":", label="accuracy of the reference")
    ylabel = f"{'predicted ' * predicted}relative error of the {statistic}"
    ax.set(xlabel="model runs", ylabel=ylabel, title=plain(comparison.problem))
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="lower left")
    return ax


def plot_nodes(nodes: ArrayLike, ax: Axes | None = None, *, inputs: tuple[int, int] = (0, 1)) -> Axes:
    """Nodes, projected on two inputs. A single input is drawn against the order of its nodes.

    Parameters
    ----------
    nodes
        ``(d, N)`` points.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    inputs
        The positions of the inputs that go across and up.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> nodes, weights = mlski.quadrature(2, 3)
    >>> ax = mlski.plot_nodes(nodes, inputs=(0, 2))
    """
    points = np.asarray(nodes)
    if points.ndim != 2 or (len(points) > 1 and not all(0 <= index < len(points) for index in inputs)):
        raise ValueError(f"nodes has shape {points.shape}; pass (d, N) nodes that have the inputs {inputs}")
    ax = _axes(ax)
    if len(points) == 1:
        ax.scatter(points[0], np.arange(points.shape[1]), s=10)
        ax.set(xlabel="input 0", ylabel="node number")
    else:
        across, up = np.unique(points[list(inputs)], axis=1)
        ax.scatter(across, up, s=10)
        ax.set(xlabel=f"input {inputs[0]}", ylabel=f"input {inputs[1]}")
    return ax


def plot_sobol(
    surrogate: Surrogate, ax: Axes | None = None, *, names: Sequence[str] | None = None, output: int | str = 0
) -> Axes:
    """First-order and total Sobol' indices as bars, largest first. Of many inputs, only those that matter are drawn.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    names
        Labels to use instead of the inputs' own names.
    output
        A name, if the model returns a mapping, or a position among the flattened outputs.
        The name of an array gives its variance-weighted indices.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
    >>> ax = mlski.plot_sobol(s, names=["width", "height"])
    """
    statistics = Statistics(surrogate, names)
    chosen = statistics.find(output)
    return drawing.bars(_axes(ax), statistics, statistics.sobol, chosen)


def _number(statistics: Statistics, output: int | str) -> Output:
    chosen = statistics.find(output)
    if chosen.size != 1:
        last = chosen.start + chosen.size - 1
        raise ValueError(f"output={output!r} is an array; pass the position of one entry, {chosen.start} to {last}")
    return chosen.entry(0)


def _series(statistics: Statistics, output: str | None, x: ArrayLike | None) -> tuple[Output, Any]:
    arrays = [field for field in statistics.fields if field.size > 1]
    chosen = next((field for field in arrays if output in (None, field.name)), None)
    if chosen is None:
        remedy = f"pass one of {[field.name for field in arrays]}" if arrays else "this surrogate has none"
        raise ValueError(f"this plot needs an output that is an array; {remedy}")
    if x is not None and np.shape(x) != (chosen.size,):
        raise ValueError(f"x has shape {np.shape(x)}; pass {chosen.size} values, one for each entry of the output")
    return chosen, None if x is None else np.asarray(x)


def plot_density(surrogate: Surrogate, ax: Axes | None = None, *, output: int | str = 0) -> Axes:
    """A histogram of one output, from samples of the surrogate, with its mean and its central 90%.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    output
        A name, if the model returns a mapping, or a position among the flattened outputs.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
    >>> ax = mlski.plot_density(s)
    """
    statistics = Statistics(surrogate)
    chosen = _number(statistics, output)
    return drawing.density(_axes(ax), statistics, chosen, statistics.draws([chosen])[:, 0])


def plot_main_effect(
    surrogate: Surrogate, ax: Axes | None = None, *, input: int | str | None = None, output: int | str = 0
) -> Axes:
    """The mean of one output given one input, against that input.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    input
        A name or a position. By default, the input with the largest total index, or for dependent inputs
        the largest Shapley effect.
    output
        A name, if the model returns a mapping, or a position among the flattened outputs.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
    >>> ax = mlski.plot_main_effect(s, input=0)
    """
    statistics = Statistics(surrogate)
    chosen = _number(statistics, output)
    if input is None:
        input = int(statistics.ranked(statistics.shares, chosen)[0][0])
    axis = next((axis for axis in statistics.uncertain.tolist() if input in (axis, statistics.names[axis])), None)
    if axis is None:
        names = [statistics.names[axis] for axis in statistics.uncertain]
        raise ValueError(f"input={input!r} is no uncertain input; pass one of {names}, or its position")
    return drawing.main_effect(_axes(ax), statistics, chosen, axis)


def plot_band(
    surrogate: Surrogate, ax: Axes | None = None, *, output: str | None = None, x: ArrayLike | None = None
) -> Axes:
    """The mean of an array output, such as a time series, with its central 50% and 90% at each entry.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    output
        The name of an array output. By default, the first.
    x
        The positions of its entries, such as their times. By default, the output's own axis.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> times = [0, 1, 2]
    >>> s = mlski.fit(lambda x: [x[0] + t * x[1] for t in times], 2, 2)
    >>> ax = mlski.plot_band(s, x=times)
    """
    statistics = Statistics(surrogate)
    chosen, x = _series(statistics, output, x)
    return drawing.band(_axes(ax), statistics, chosen, x)


def plot_sobol_series(
    surrogate: Surrogate, ax: Axes | None = None, *, output: str | None = None, x: ArrayLike | None = None
) -> Axes:
    """The first-order Sobol' indices along an array output, stacked.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    output
        The name of an array output. By default, the first.
    x
        The positions of its entries, such as their times. By default, the output's own axis.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> times = [0, 1, 2]
    >>> s = mlski.fit(lambda x: [x[0] + t * x[1] for t in times], 2, 2)
    >>> ax = mlski.plot_sobol_series(s, x=times)
    """
    statistics = Statistics(surrogate)
    chosen, x = _series(statistics, output, x)
    return drawing.stack(_axes(ax), statistics, statistics.sobol, chosen, x)


def plot_history(surrogate: Surrogate, ax: Axes | None = None, *, output: int | str = 0) -> Axes:
    """Convergence against runs: the mean's estimated error, and how far the mean and the spread had yet to move.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    output
        A name, if the model returns a mapping, or a position among the flattened outputs.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: 1 / (1 + x[0] + x[1]), 2, 2)
    >>> ax = mlski.plot_history(s)
    """
    statistics = Statistics(surrogate)
    chosen = statistics.find(output)
    if not len(covered(statistics.convergence, chosen)):
        raise ValueError(f"the surrogate has so many outputs that it keeps no history of {chosen.name}; pass another")
    return drawing.history(_axes(ax), statistics, chosen)


def plot_cross_validation(surrogate: Surrogate, ax: Axes | None = None, *, output: int | str = 0) -> Axes:
    """Each run's value as predicted without that run, against its true value.

    Parameters
    ----------
    surrogate
        The surrogate to draw.
    ax
        The matplotlib Axes to draw on. By default, those of a new figure.
    output
        A name, if the model returns a mapping, or a position among the flattened outputs.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: 1 / (1 + x[0] + x[1]), 2, 2)
    >>> ax = mlski.plot_cross_validation(s)
    """
    statistics = Statistics(surrogate)
    chosen = statistics.find(output)
    if statistics.cross_validation is None:
        raise ValueError("this surrogate cannot predict its runs without them; raise the order, or allow more runs")
    if not len(covered(statistics.cross_validation, chosen)):
        raise ValueError(f"the surrogate has so many outputs that {chosen.name} is not cross-validated; pass another")
    return drawing.cross_validation(_axes(ax), statistics, chosen, statistics.cross_validation)
