"""The report of a study on disk, as plain data, as text and as a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypedDict

import numpy as np

from mlski_plugin.models.failures import Failure
from mlski_plugin.reports import tables
from mlski_plugin.reports.causes import in_a_line
from mlski_plugin.reports.digits import with_error
from mlski_plugin.reports.events import SIGNS, Event, Threshold
from mlski_plugin.reports.outputs import Output
from mlski_plugin.reports.page import render
from mlski_plugin.reports.statistics import Statistics
from mlski_plugin.reports.tables import STOPS
from mlski_plugin.reports.text import printable, sentence, table
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.support.version import __version__
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.diagnostics import evenly
from mlski_plugin.surrogates.stopping import StopReason

#: The text shows this many entries of a series, evenly spread, and its landmarks.
_MOST_ENTRIES = 11
STATUS = {None: "not finished"} | {reason: f"finished: {text}" for reason, text in STOPS.items()}


class Cause(TypedDict):
    id: int
    cause: str


class Summary(TypedDict):
    """What ``report --json`` writes."""

    #: Both sides of each threshold that the study was aimed at, the rarer first.
    thresholds: list[dict[str, Any]]
    stopped_by: StopReason | None
    evaluations: int
    runs_used: int
    pending: int
    failures: list[Cause]
    skipped: list[int]
    skipped_probability: float
    warnings: list[str]
    #: The statistics of each output by name: numbers, or for a series lists.
    outputs: dict[str, dict[str, Any]]
    version: str


def read_threshold(side: str, text: str, outputs: Sequence[str]) -> Threshold:
    """From ``NAME=VALUE``, or a value for every output."""
    name, _, number = (part.strip() for part in text.rpartition("="))
    if name and name not in outputs:
        raise ValueError(f"--{side} {text}: there is no output {name!r}; the outputs are {', '.join(outputs)}")
    with suppress(ValueError):
        if math.isfinite(value := float(number)):
            return Threshold(side, value, [name] if name else outputs)
    raise ValueError(f"--{side} {text}: {number!r} is not a number; write it as in --{side} {outputs[0]}=1.5e3")


def as_data(values: Any) -> Any:
    """A number or a list for JSON, with None for what is unknown."""
    return np.where(np.isfinite(values), np.asarray(values, dtype=object), None).tolist()  # type: ignore[call-overload]


def causes(failures: Sequence[Failure]) -> list[Cause]:
    return [{"id": each.index, "cause": each.cause} for each in failures]


def cause_lines(runs: Sequence[Cause], what: str) -> list[str]:
    """A cause may hold the end of a log, whose lines are indented."""
    return [
        f"Run {each['id']} {what}: " + "\n    ".join(map(printable, each["cause"].expandtabs().splitlines()))
        for each in runs
    ]


def warning_lines(doubts: Sequence[str]) -> list[str]:
    return [f"Warning: {sentence(each)}" for each in doubts]


def _own(output: Output, values: Any) -> Any:
    """An output's part of a flat row, as data."""
    return as_data(np.ravel(values)[output.place].reshape(output.shape))


def _event_data(event: Event) -> dict[str, Any]:
    shape = event.output.shape
    threshold = event.threshold[0] if (event.threshold == event.threshold[0]).all() else event.threshold
    value, error = (as_data(each.reshape(shape)) for each in (event.value, event.error))
    return {event.side: as_data(threshold), "value": value, "error": error}


def _output_data(statistics: Statistics) -> dict[str, dict[str, Any]]:
    surrogate, shapley = statistics.surrogate, statistics.shapley
    moments = {
        "mean": surrogate.mean(),
        "std": surrogate.std(),
        "variance": surrogate.variance(),
        "error": surrogate.error,
        "variance_error": surrogate.variance_error,
        "noise": surrogate.noise,
    }
    shares = {"shapley": shapley.values[0], "shapley_error": shapley.errors()[0]} if shapley else {}
    shares |= zip(("sobol_first", "sobol_total"), statistics.sobol.values)
    quantiles = {level: each for level, each in statistics.sampled_quantiles().items() if level in statistics.levels}
    return {
        output.name: {
            "unit": output.unit or None,
            "axis": (axis := output.axis)
            and {"name": axis.name or None, "unit": axis.unit or None, "values": axis.positions.tolist()},
            **{key: _own(output, values) for key, values in moments.items()},
            **{
                key: {name: _own(output, row) for name, row in zip(statistics.names, rows)}
                for key, rows in shares.items()
            },
            "quantiles": [
                {"level": level, "value": _own(output, value), "error": _own(output, error)}
                for level, (value, error) in quantiles.items()
            ],
            "probabilities": [_event_data(each) for each in statistics.events if each.output == output],
        }
        for output in statistics.fields
    }


def _standing(filed: FiledStudy, statistics: Statistics) -> tuple[StopReason | None, int]:
    """Why the study has stopped, if it has, and how many runs are pending."""
    pending = filed.study.ask().shape[1]
    complete = "order" in filed.config.settings and not pending
    return StopReason.ORDER if complete else statistics.surrogate.stopped_by, pending


def summarise(filed: FiledStudy, statistics: Statistics) -> Summary:
    """Each statistic of a series is a list."""
    surrogate, (stopped_by, pending) = statistics.surrogate, _standing(filed, statistics)
    return {
        "thresholds": [{"output": each.output.name, **_event_data(each)} for pair in statistics.aims for each in pair],
        "stopped_by": stopped_by,
        "evaluations": surrogate.evaluations,
        "runs_used": max(len(surrogate.nodes.T), surrogate.evaluations - len(surrogate.skipped.T)),
        "pending": pending,
        "failures": [{"id": each.index, "cause": in_a_line(each.cause)} for each in filed.study.failures],
        "skipped": [each.index for each in filed.unfinished()[1]],
        "skipped_probability": surrogate.skipped_probability,
        "warnings": filed.doubts(),
        "outputs": _output_data(statistics),
        "version": __version__,
    }


def _event(event: dict[str, Any]) -> str:
    return next(f"P({sign} {event[side]:.10g})" for side, sign in SIGNS.items() if side in event)


def estimate(value: float | None, error: float | None) -> str:
    """With at most ten digits, as the report gives a mean."""
    if value is None:
        return "?"
    return with_error(value, math.inf if error is None else error, 1e-9 * abs(value))


def _sampled(data: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    quantiles = [(tables.quantile_name(each["level"]), each) for each in data["quantiles"]]
    return quantiles + [(_event(each), each) for each in data["probabilities"]]


def _number_lines(data: dict[str, Any]) -> list[str]:
    def plus_minus(error: float | None) -> str:
        return "(no error estimate yet)" if error is None else f"± {error:.1e}"

    return [
        f"  mean                {data['mean']:.10g} {plus_minus(data['error'])}",
        f"  variance            {data['variance']:.10g} {plus_minus(data['variance_error'])}",
        f"  standard deviation  {data['std']:.10g}",
        *(f"  {what:<19} {estimate(each['value'], each['error'])}" for what, each in _sampled(data)),
    ]


def _series_lines(statistics: Statistics, output: Output, data: dict[str, Any]) -> list[str]:
    sampled, axis = _sampled(data), output.axis
    roles = dict.fromkeys(evenly(output.size, _MOST_ENTRIES).tolist(), "")
    roles |= {each.likeliest: "" for each in statistics.events if each.output == output}
    roles |= {each.start - output.start: each.role for each in statistics.landmarks(output)}
    rows = [
        [
            f"{axis.number(at) if axis else at}" + f", {role}" * bool(role),
            estimate(data["mean"][at], data["error"][at]),
            f"{data['std'][at]:.6g}",
            *(estimate(each["value"][at], each["error"][at]) for _, each in sampled),
        ]
        for at, role in sorted(roles.items())
    ]
    return [
        table(rows, [axis.label if axis else "entry", "mean", "standard deviation", *(what for what, _ in sampled)], 1),
        *[f"These are {len(rows)} of {output.size:,} entries; --json gives all."] * (len(rows) < output.size),
    ]


def _share_lines(statistics: Statistics, output: Output) -> list[str]:
    """Shapley effects come first, if there are any."""

    indices = statistics.weighted(statistics.sobol.values, output).T
    rows = [[name, *(f"{each:.4f}" for each in row)] for name, row in zip(statistics.names, indices)]
    weighted = ", weighted by variance" * bool(output.shape)
    lines = ["", table(rows, [f"Sobol' index{weighted}", *statistics.sobol.columns], 1)]
    if shapley := statistics.shapley:
        found = zip(*(statistics.weighted(each[0], output) for each in (shapley.values, shapley.errors())))
        cells = [[name, tables.share(*each)] for name, each in zip(statistics.names, found)]
        lines[:0] = ["", table(cells, [f"Shapley effect{weighted}", "share"], 1)]
    return lines


def _waiting(runs: int) -> str:
    return f"{counted(runs, 'run')} of the next round {'has' if runs == 1 else 'have'} no value"


def as_text(summary: Summary, statistics: Statistics) -> str:
    lines = [*tables.aim_lines(statistics), f"From {summary['runs_used']:,} runs; {STATUS[summary['stopped_by']]}."]
    if summary["pending"]:
        lines += [f"{_waiting(summary['pending'])} yet."]
    lines += warning_lines(summary["warnings"]) + cause_lines(summary["failures"], "failed")
    if summary["skipped"]:
        lines += [
            f"{counted(len(summary['skipped']), 'run')} skipped. The solver may fail with a probability of about "
            f"{summary['skipped_probability']:.1g}, and the statistics extrapolate there."
        ]
    for output, data in zip(statistics.fields, summary["outputs"].values()):
        lines += [f"\n{output.label}"]
        lines += _series_lines(statistics, output, data) if output.shape else _number_lines(data)
        lines += _share_lines(statistics, output)
    return "\n".join(lines)


def as_page(filed: FiledStudy, statistics: Statistics) -> str:
    """Failed runs go by their ids, as in the study's sheets and folders."""
    (reason, pending), (waiting, _) = _standing(filed, statistics), filed.unfinished()
    facts = {"Stopped": f"{STOPS[reason]}." if reason else f"not yet: {_waiting(pending)}."}
    again = {each.index for each in waiting}
    rows = [
        (
            f"{each.index}{', to be made again' * (each.index in again)}",
            in_a_line(each.cause),
            tables.point(statistics, each.point),
        )
        for each in filed.study.failures
    ]
    failed = tables.failures(["id", "cause", "inputs"], rows)
    return render(statistics.afresh(), filed.path.stem, facts, failed, filed.doubts())
