"""The sentences and tables that the summary, the notebook and the page share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlski_plugin.reports.digits import beside_spread, with_error
from mlski_plugin.reports.statistics import LEVELS, Output, Statistics
from mlski_plugin.reports.text import printable
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.stopping import StopReason

STOPS = {
    StopReason.RTOL: "the estimated errors are within rtol",
    StopReason.MAX_EVALUATIONS: "max_evaluations allows no further runs",
    StopReason.NOISE: "noise in the results keeps the errors above rtol",
    StopReason.RESOLUTION: "the surrogate cannot be refined further",
    StopReason.CONSTANT: "no run has changed the results",
    StopReason.TAILS: "the variance lies in the inputs' far tails, or is infinite, and more runs cannot settle it",
    StopReason.ORDER: "the design of the given order is complete",
}
#: No decision rests on finer digits of a Sobol' index.
_FINEST_INDEX = 1e-4
#: An error of this share of a constant is its rounding, which extrapolation has magnified.
_CONSTANT = 1e-10
_MOST_FAILURES = 20


@dataclass(frozen=True)
class Table:
    """Its first column holds names."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""


def headline(statistics: Statistics) -> str:
    runs = max(statistics.surrogate.evaluations, len(statistics.surrogate.values))
    inputs, outputs = counted(len(statistics.uncertain), "uncertain input"), counted(statistics.size, "output")
    return f"{outputs} of {inputs}, from {counted(runs, 'run')} ({statistics.fit.describe()})"


def circumstances(statistics: Statistics) -> dict[str, str]:
    """Why the study stopped, its noise and its failed runs, where there is something to say."""
    surrogate, found = statistics.surrogate, {}
    if surrogate.stopped_by:
        found["Stopped"] = f"{STOPS[surrogate.stopped_by]}."
    if statistics.noise.any():
        std = statistics.std.value
        worst = int((statistics.noise / np.where(std > 0, std, np.inf)).argmax())
        where = f" in {statistics.find(worst).name}, where it matters most" * (statistics.size > 1)
        found["Noise"] = f"a standard deviation of about {statistics.noise[worst]:.2g}{where}."
    if skipped := surrogate.skipped.shape[1]:
        found["Failed runs"] = (
            f"{skipped:,} skipped. The model may fail with a probability of about {surrogate.skipped_probability:.1g}, "
            "and the statistics extrapolate there."
        )
    return found


def _number(statistics: Statistics, at: int, values: Array, errors: Array) -> str:
    if not statistics.varies[at] and errors[at] <= _CONSTANT * abs(values[at]):
        return f"{values[at].item():z.10g}"
    return beside_spread(values[at].item(), float(errors[at]), float(statistics.std.value[at]))


def _moments(statistics: Statistics, at: int) -> list[str]:
    mean, std = (_number(statistics, at, *each) for each in (statistics.mean, statistics.std))
    return [mean, std if statistics.varies[at] or np.isinf(statistics.std.error[at]) else "0"]


def _quantiles(statistics: Statistics, at: int, levels: Sequence[float]) -> dict[str, str]:
    if statistics.quantiles is None:
        return {}
    return {
        "median" if level == 0.5 else f"{level:.0%} quantile": _number(statistics, at, values, errors)
        for level, values, errors in zip(LEVELS, statistics.quantiles, statistics.quantile_errors)
        if level in levels
    }


def landmarks(statistics: Statistics, output: Output) -> list[Output]:
    """The entries that stand for a series: its ends, its largest mean and its largest spread. A number is its own."""
    peaks = (int(np.abs(each.value[output.place]).argmax()) for each in (statistics.mean, statistics.std))
    return [output.entry(at) for at in sorted({0, output.size - 1, *peaks})]


def overview(statistics: Statistics, outputs: Sequence[Output], levels: Sequence[float] = (0.05, 0.95)) -> Table:
    """A row for each number, and for the landmarks of each series."""
    entries = [entry for output in outputs for entry in landmarks(statistics, output)]
    quantiles = [_quantiles(statistics, entry.start, levels) for entry in entries]
    rows = [[each.name, *_moments(statistics, each.start), *found.values()] for each, found in zip(entries, quantiles)]
    footnote = "A series is shown at its ends, and where its mean and its spread are largest."
    headers = ["", "mean", "standard deviation", *(quantiles[0] if entries else ())]
    return Table("Statistics", headers, rows, footnote * any(output.shape for output in outputs))


def details(statistics: Statistics, number: Output) -> Table:
    """All the statistics of one number, a row for each."""
    wide = overview(statistics, [number], LEVELS)
    rows = list(zip(wide.headers[1:], wide.rows[0][1:]))
    noise = statistics.noise[number.start]
    return Table("Statistics", ["", "value ± error"], rows + [("noise", f"{noise:.2g}")] * bool(noise))


def _shares(values: Array, errors: Array) -> list[str]:
    """An index lies in [0, 1], so an error that rounds up to 1 says no more than none."""
    return [
        with_error(float(value), float(error), _FINEST_INDEX) if error <= 0.9 else f"{value:z.2f} ± ?"
        for value, error in zip(values, errors)
    ]


def the_rest(total: Array) -> str:
    """What is left to say of the inputs that are not listed, given their total indices."""
    return f"{counted(len(total), 'other input')}: total indices of {total.max():.2g} at most" if len(total) else ""


def indices(statistics: Statistics, output: Output) -> list[Table]:
    """The Sobol' indices of the inputs that matter, and of any groups. A constant has none."""
    if not statistics.varies[output.place].any():
        return []
    shown, others = statistics.ranked(output)
    values = np.array([statistics.weighted(each, output) for each in (statistics.first, statistics.total)])
    errors = statistics.weighted(statistics.index_errors, output)
    title = f"Sobol' indices of {output.name}" + ", weighted by variance" * bool(output.shape)
    rows = [[statistics.names[axis], *_shares(values[:, axis], errors[:, axis])] for axis in shown]
    groups = [
        [name, *_shares(*(statistics.weighted(each, output) for each in estimate))]
        for name, estimate in statistics.groups.items()
    ]
    tables = [Table(title, ["input", "first order", "total"], rows, the_rest(values[1, others]))]
    return tables + [Table(f"{title}, by group", ["group", "closed", "total"], groups)] * bool(groups)


def leaders(statistics: Statistics, outputs: Sequence[Output]) -> Table:
    """The three inputs with the largest total indices, for each of many outputs."""
    count, rows = min(3, len(statistics.uncertain)), []
    for output in outputs:
        axes = np.concatenate(statistics.ranked(output))[:count]
        total, errors = (statistics.weighted(each, output) for each in (statistics.total, statistics.index_errors[1]))
        cells = [f"{statistics.names[axis]}: {text}" for axis, text in zip(axes, _shares(total[axes], errors[axes]))]
        rows.append([output.name, *(cells if statistics.varies[output.place].any() else [""] * count)])
    return Table("Largest total Sobol' indices", ["", *("largest", "second", "third")[:count]], rows)


def _spelled(statistics: Statistics, axis: int, value: float) -> str:
    labels = statistics.inputs.categories.get(axis)
    return printable(str(labels[round(value)])) if labels else f"{value:.10g}"


def inputs(statistics: Statistics) -> Table:
    described = {axis: printable(marginal.label) for axis, marginal in enumerate(statistics.inputs.marginals)}
    described |= {axis: printable(", ".join(map(str, each))) for axis, each in statistics.inputs.categories.items()}
    described |= {
        axis: f"fixed at {_spelled(statistics, axis, value)}" for axis, value in statistics.inputs.fixed.items()
    }
    return Table("Inputs", ["input", "distribution"], [(statistics.names[at], text) for at, text in described.items()])


def skipped(statistics: Statistics) -> Table:
    points, axes = statistics.surrogate.skipped.T, statistics.uncertain.tolist()
    rows = [
        [str(number), *(_spelled(statistics, axis, point[axis]) for axis in axes)]
        for number, point in enumerate(points[:_MOST_FAILURES], 1)
    ]
    footnote = f"and {len(points) - len(rows):,} more" * (len(points) > len(rows))
    return Table("Where the model failed", ["", *(statistics.names[axis] for axis in axes)], rows, footnote)
