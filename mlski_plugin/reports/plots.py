"""Figures. Each function draws on the Axes that it is given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.comparison.result import Comparison
from mlski_plugin.surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^v<>PX*"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plots need matplotlib; install it, or this package's extra 'plot'") from None
    return plt


def _axes(ax: Axes | None) -> Axes:
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def plain(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def plot_convergence(comparison: Comparison, ax: Axes | None = None, *, statistic: str = "mean") -> Axes:
    """Each rule's error in the ``"mean"`` or ``"variance"`` against its runs, log-log."""
    if statistic not in ("mean", "variance"):
        raise ValueError(f"statistic={statistic!r} must be 'mean' or 'variance'")
    ax = _axes(ax)
    for index, rule in enumerate(dict.fromkeys(row.rule for row in comparison.rows)):
        rows = [row for row in comparison.rows if row.rule == rule]
        drawn = [(row.runs, error) for row in rows if (error := getattr(row, f"{statistic}_error")) is not None]
        runs, errors = np.array(drawn, dtype=float).reshape(-1, 2).T
        label = f"{rule} (failed)" if rows[-1].failure else rule
        ax.loglog(
            runs, errors.clip(min=1e-16), marker=_MARKERS[index % 10], markersize=4, color=f"C{index}", label=label
        )
    if floor := comparison.resolution[statistic]:
        ax.axhline(floor, color="gray", linestyle=":", label="accuracy of the reference")
    ax.set(xlabel="model runs", ylabel=f"relative error of the {statistic}", title=plain(comparison.problem))
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small", loc="lower left")
    return ax


def plot_nodes(nodes: ArrayLike, ax: Axes | None = None, *, inputs: tuple[int, int] = (0, 1)) -> Axes:
    """``(d, N)`` nodes, projected on two inputs. A single input is drawn against the order of its nodes."""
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
    surrogate: Surrogate, ax: Axes | None = None, *, names: Sequence[str] | None = None, output: int = 0
) -> Axes:
    """First-order and total Sobol' indices as bars. ``output`` counts through the flattened outputs."""
    first, total = (each.reshape(len(each), -1) for each in (surrogate.sobol_first(), surrogate.sobol_total()))
    names = [f"input {index}" for index in range(len(first))] if names is None else names
    if len(names) != len(first) or not 0 <= output < first.shape[1]:
        raise ValueError(f"pass {len(first)} names, and an output from 0 to {first.shape[1] - 1}")
    ax, rows = _axes(ax), np.arange(len(first))
    ax.barh(rows - 0.2, first[:, output], 0.4, label="first order")
    ax.barh(rows + 0.2, total[:, output], 0.4, label="total")
    ax.set_yticks(rows, map(plain, names))
    ax.set(xlabel="Sobol' index", ylim=(len(first) - 0.4, -0.6), xlim=(0, None))
    ax.legend()
    return ax
