"""The sentences and tables that the summary, the notebook and the page share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from mlski_plugin.inputs.descriptions import describe_inputs, rank_correlations
from mlski_plugin.reports.digits import beside_spread, with_error
from mlski_plugin.reports.outputs import Output
from mlski_plugin.reports.statistics import QUANTILES, Shares, Statistics, optional
from mlski_plugin.reports.text import printable
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.stopping import StopReason

STOPS = {
    StopReason.RTOL: "the estimated errors are within the requested tolerance",
    StopReason.MAX_EVALUATIONS: "the budget allows no further runs",
    StopReason.NOISE: "noise in the results keeps the errors above the requested tolerance",
    StopReason.RESOLUTION: "the surrogate cannot be refined further",
    StopReason.CONSTANT: "no run has changed the results",
    StopReason.TAILS: "the variance lies in the inputs' far tails, or is infinite, and more runs cannot settle it",
    StopReason.CLIFF: "only a cliff keeps the errors above the requested tolerance, and the surrogate leaves it out",
    StopReason.ORDER: "the design of the given order is complete",
}
#: No decision rests on finer digits of a Sobol' index, or of a skewness.
_FINEST_INDEX, _FINEST_SHAPE = 1e-4, 1e-2
#: An error of this share of a constant is its rounding, which extrapolation has magnified.
_CONSTANT = 1e-10
#: Up to this many dependent inputs get a matrix, which fits a phone. Of more, the strongest pairs are listed.
_MATRIX, _MOST_PAIRS = 4, 45
_MOST_FAILURES = 50


@dataclass(frozen=True)
class Table:
    """Its first column holds names."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnote: str = ""


def headline(statistics: Statistics) -> str:
    runs = max(statistics.surrogate.evaluations, len(statistics.surrogate.values))
    inputs, outputs = counted(len(statistics.uncertain), "uncertain input"), counted(len(statistics.outputs), "output")
    method = statistics.fit.describe().replace(f", stopped by {statistics.fit.stopped_by}", "")  # `STOPS` has words.
    return f"{outputs} of {inputs}, from {counted(runs, 'run')} ({method})"


class Aim(NamedTuple):
    """The rarer side of a study's threshold, its probability, and what else there is to say."""

    event: str
    probability: str
    remark: str


def aims(statistics: Statistics) -> list[Aim]:
    return [
        Aim(*rarer.spelled(rarer.likeliest), f"{' = '.join(other.spelled(rarer.likeliest))}. {rarer.remark}".strip())
        for rarer, other in statistics.aims
    ]


def aim_lines(statistics: Statistics) -> list[str]:
    return [f"{event} = {probability}; {remark}" for event, probability, remark in aims(statistics)]


def probabilities(statistics: Statistics) -> Table:
    """The reader's events. A series is shown at the entry where its event is likeliest."""
    rows = [each.spelled(each.likeliest) for each in statistics.events]
    footnote = "A series is shown where the event is likeliest. Each entry is taken alone."
    return Table(
        "Probabilities", ["event", "probability"], rows, footnote * any(each.remark for each in statistics.events)
    )


def circumstances(statistics: Statistics) -> dict[str, str]:
    """Why the study stopped, its noise and its failed runs, where there is something to say."""
    surrogate, found = statistics.surrogate, {}
    if surrogate.stopped_by:
        found["Stopped"] = f"{STOPS[surrogate.stopped_by]}."
    if statistics.noise.any():
        std = statistics.std.value
        worst = int((statistics.noise / np.where(std > 0, std, np.inf)).argmax())
        where = f" in {statistics.find(worst).name}, where it matters most" * (statistics.size > 1)
        amount = f"{statistics.noise[worst]:.2g} {statistics.find(worst).unit}".strip()
        found["Noise"] = f"a standard deviation of about {amount}{where}."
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


def quantile_name(level: float) -> str:
    return f"{100 * level:.10g}% quantile"


def _quantiles(statistics: Statistics, at: int, levels: Sequence[float]) -> dict[str, str]:
    return {
        "median" if level == 0.5 else quantile_name(level): _number(statistics, at, *estimate)
        for level, estimate in sorted(statistics.quantiles.items())
        if level in levels
    }


def overview(statistics: Statistics, outputs: Sequence[Output]) -> Table:
    """A row for each number, and for the landmarks of each series. Unless it is asked for, the median is left out."""
    entries = [entry for output in outputs for entry in statistics.landmarks(output)]
    levels = QUANTILES[::2] if statistics.levels == QUANTILES else statistics.levels
    quantiles = [_quantiles(statistics, entry.start, levels) for entry in entries]
    rows = [[each.label, *_moments(statistics, each.start), *found.values()] for each, found in zip(entries, quantiles)]
    footnote = "A series is shown at its ends, at the peak and the trough of its mean, and where its spread is widest."
    headers = ["", "mean", "standard deviation", *(quantiles[0] if entries else ())]
    return Table("Statistics", headers, rows, footnote * any(output.shape for output in outputs))


def details(statistics: Statistics, number: Output) -> Table:
    """All the statistics of one number, a row for each."""
    at, shape = number.start, optional("the skewness", lambda: statistics.shape(number)) or {}
    rows = [*zip(("mean", "standard deviation"), _moments(statistics, at))]
    rows += _quantiles(statistics, at, list(statistics.quantiles)).items()
    rows += [("noise", f"{statistics.noise[at]:.2g}")] * bool(statistics.noise[at])
    rows += [(name, with_error(*estimate, _FINEST_SHAPE)) for name, estimate in shape.items()]
    footnote = f"A normal distribution has a {' and '.join(shape)} of 0." * bool(shape)
    title = f"Statistics, in {number.unit}" if number.unit else "Statistics"
    return Table(title, ["", "value ± error"], rows, footnote)


def share(value: float, error: float) -> str:
    """A share lies in [0, 1], so an error that rounds up to 1 says no more than none."""
    return with_error(float(value), float(error), _FINEST_INDEX) if error <= 0.9 else f"{value:z.2f} ± ?"


def the_rest(shares: Shares, values: Array) -> str:
    """What is left to say of the inputs that are not listed, given their shares."""
    return f"{counted(len(values), 'other input')}: {shares.ranks} of {values.max():.2g} at most" if len(values) else ""


def indices(statistics: Statistics, output: Output) -> list[Table]:
    """The shares of the inputs that matter, and of any groups. A constant has none."""
    if not statistics.varies[output.place].any():
        return []
    shares = statistics.shares
    shown, others = statistics.ranked(shares, output)
    values, errors = (statistics.weighted(each, output) for each in (shares.values, shares.errors()))
    of = f"of {output.name}" + ", weighted by variance" * bool(output.shape)
    rows = [[statistics.names[axis], *map(share, values[:, axis], errors[:, axis])] for axis in shown]
    groups = [
        [name, *map(share, *(statistics.weighted(each, output) for each in estimate))]
        for name, estimate in statistics.groups.items()
    ]
    tables = [Table(f"{shares.name} {of}", ["input", *shares.columns], rows, the_rest(shares, values[-1, others]))]
    return tables + [Table(f"Sobol' indices {of}, by group", ["group", "closed", "total"], groups)] * bool(groups)


def leaders(statistics: Statistics, outputs: Sequence[Output]) -> Table:
    """The three inputs with the largest shares, for each of many outputs."""
    shares, count, rows = statistics.shares, min(3, len(statistics.uncertain)), []
    for output in outputs:
        axes = np.concatenate(statistics.ranked(shares, output))[:count]
        total, errors = (statistics.weighted(each[-1], output) for each in (shares.values, shares.errors()))
        cells = [f"{statistics.names[axis]}: {text}" for axis, text in zip(axes, map(share, total[axes], errors[axes]))]
        rows.append([output.name, *(cells if statistics.varies[output.place].any() else [""] * count)])
    title = f"Largest {'total ' * ('total' in shares.columns)}{shares.name}"
    return Table(title, ["", *("largest", "second", "third")[:count]], rows)


def inputs(statistics: Statistics) -> Table:
    rows = zip(statistics.names, map(printable, describe_inputs(statistics.inputs)))
    return Table("Distributions", ["input", "distribution"], list(rows))


def correlations(statistics: Statistics) -> list[Table]:
    """One for each group of dependent inputs: a matrix or, for a large group, its strongest pairs."""
    found = []
    for axes, matrix, kind in rank_correlations(statistics.inputs):
        names, title = [statistics.names[axis] for axis in axes], "Rank correlations"
        joined = f"{', '.join(names[:-1])} and {names[-1]} are joined by {printable(kind)}."
        if matrix is None:
            found.append(Table(title, [], [], f"{joined} The file does not hold their correlations."))
            continue
        cells = [["–" if np.isnan(each) else f"{each:z.2f}" for each in row] for row in matrix]
        if len(axes) <= _MATRIX:
            found.append(Table(title, ["Spearman", *names], [[name, *row] for name, row in zip(names, cells)], joined))
            continue
        strengths = np.nan_to_num(np.abs(matrix)).round(2)
        pairs = sorted(combinations(range(len(axes)), 2), key=lambda pair: -strengths[pair])
        rows = [(f"{names[i]} and {names[j]}", cells[i][j]) for i, j in pairs[:_MOST_PAIRS] if strengths[i, j]]
        rest = f" The other pairs have at most ±{strengths[pairs[len(rows)]]:.2f}." if len(rows) < len(pairs) else ""
        found.append(Table(title, ["pair", "Spearman"], rows, joined + rest))
    return found


def point(statistics: Statistics, values: Array) -> str:
    """A run's uncertain inputs."""
    labels = statistics.inputs.categories
    spelled = {
        axis: printable(str(labels[axis][round(values[axis])])) if axis in labels else f"{values[axis]:.6g}"
        for axis in statistics.uncertain.tolist()
    }
    return ", ".join(f"{statistics.names[axis]} = {text}" for axis, text in spelled.items())


def failures(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    footnote = f"and {len(rows) - _MOST_FAILURES:,} more" * (len(rows) > _MOST_FAILURES)
    return Table("Failed runs", headers, rows[:_MOST_FAILURES], footnote)


def skipped(statistics: Statistics) -> Table:
    """A surrogate knows where its runs failed, but not their ids or causes."""
    return failures(["inputs"], [[point(statistics, each)] for each in statistics.surrogate.skipped.T])
