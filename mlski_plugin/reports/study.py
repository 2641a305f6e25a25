"""The report of a study on disk, as plain data, as text and as a page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypedDict

import numpy as np

from mlski_plugin.models.failures import Failure
from mlski_plugin.reports.digits import with_error
from mlski_plugin.reports.page import render
from mlski_plugin.reports.statistics import Statistics, optional
from mlski_plugin.reports.tables import STOPS, Table
from mlski_plugin.reports.text import printable, sentence, table
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.diagnostics import evenly
from mlski_plugin.surrogates.stopping import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate

#: The text shows this many entries of a series.
_MOST_ENTRIES = 11
STATUS = {None: "not finished"} | {reason: f"finished: {text}" for reason, text in STOPS.items()}


QUANTILES = (0.05, 0.5, 0.95)


class Cause(TypedDict):
    id: int
    cause: str


class Summary(TypedDict):
    """What ``report --json`` writes."""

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


class Threshold(NamedTuple):
    side: str
    value: float
    outputs: Sequence[str]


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


def summarise(
    filed: FiledStudy, surrogate: Surrogate, levels: Sequence[float] = QUANTILES, thresholds: Sequence[Threshold] = ()
) -> Summary:
    """``surrogate`` has the file's names. Each statistic of a series is a list."""
    statistics: dict[str, Any] = {
        "mean": surrogate.mean(),
        "std": surrogate.std(),
        "variance": surrogate.variance(),
        "error": surrogate.error,
        "variance_error": surrogate.variance_error,
        "noise": surrogate.noise,
    }
    indices: dict[str, Any] = {"sobol_first": surrogate.sobol_first(), "sobol_total": surrogate.sobol_total()}
    quantiles = optional("quantiles", lambda: (surrogate.quantile(levels), surrogate.quantile_error(levels)))
    outputs: dict[str, dict[str, Any]] = {
        name: {
            **{key: as_data(values[name]) for key, values in statistics.items()},
            **{key: dict(zip(filed.config.inputs, as_data(values[name]))) for key, values in indices.items()},
            "quantiles": [
                {"level": level, "value": as_data(value), "error": as_data(error)}
                for level, value, error in (zip(levels, quantiles[0][name], quantiles[1][name]) if quantiles else ())
            ],
            "probabilities": [],
        }
        for name in filed.config.outputs
    }
    for side, value, names in thresholds:
        limits: dict[str, Any] = {side: dict.fromkeys(names, value)}
        found = surrogate.probability(**limits)
        for name in names:
            event = {side: value, "value": as_data(found.value[name]), "error": as_data(found.error[name])}
            outputs[name]["probabilities"].append(event)
    pending = filed.study.ask().shape[1]
    return {
        "stopped_by": StopReason.ORDER if "order" in filed.config.settings and not pending else surrogate.stopped_by,
        "evaluations": surrogate.evaluations,
        "runs_used": max(len(surrogate.nodes.T), surrogate.evaluations - len(surrogate.skipped.T)),
        "pending": pending,
        "failures": causes(filed.study.failures),
        "skipped": [each.index for each in filed.unfinished()[1]],
        "skipped_probability": surrogate.skipped_probability,
        "warnings": filed.doubts(),
        "outputs": outputs,
    }


def _event(event: dict[str, Any]) -> str:
    return f"P(> {event['above']:.10g})" if "above" in event else f"P(< {event['below']:.10g})"


def estimate(value: float | None, error: float | None) -> str:
    """With at most ten digits, as the report gives a mean."""
    if value is None:
        return "?"
    return with_error(value, math.inf if error is None else error, 1e-9 * abs(value))


def _sampled(output: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    quantiles = [(f"{100 * each['level']:.10g}% quantile", each) for each in output["quantiles"]]
    return quantiles + [(_event(each), each) for each in output["probabilities"]]


def _number_lines(output: dict[str, Any]) -> list[str]:
    def plus_minus(error: float | None) -> str:
        return "(no error estimate yet)" if error is None else f"± {error:.1e}"

    indices = [
        (key, f"{first:.4f}", f"{output['sobol_total'][key]:.4f}") for key, first in output["sobol_first"].items()
    ]
    return [
        f"  mean                {output['mean']:.10g} {plus_minus(output['error'])}",
        f"  variance            {output['variance']:.10g} {plus_minus(output['variance_error'])}",
        f"  standard deviation  {output['std']:.10g}",
        *(f"  {what:<19} {estimate(each['value'], each['error'])}" for what, each in _sampled(output)),
        "",
        table(indices, ["Sobol' index", "first order", "total"], 1),
    ]


def _series_lines(output: dict[str, Any]) -> list[str]:
    sampled, variance = _sampled(output), np.array(output["variance"])
    rows = [
        [
            str(at),
            estimate(output["mean"][at], output["error"][at]),
            f"{output['std'][at]:.6g}",
            *(estimate(each["value"][at], each["error"][at]) for _, each in sampled),
        ]
        for at in evenly(len(variance), _MOST_ENTRIES).tolist()
    ]
    weights = variance / (variance.sum() or 1)
    indices = [
        (name, *(f"{weights @ output[key][name]:.4f}" for key in ("sobol_first", "sobol_total")))
        for name in output["sobol_first"]
    ]
    return [
        table(rows, ["entry", "mean", "standard deviation", *(what for what, _ in sampled)], 1),
        *[f"These are {len(rows)} of {len(variance):,} entries; --json gives all."] * (len(rows) < len(variance)),
        "",
        table(indices, ["Sobol' index, weighted by variance", "first order", "total"], 1),
    ]


def _waiting(runs: int) -> str:
    return f"{counted(runs, 'run')} of the next round {'has' if runs == 1 else 'have'} no value"


def as_text(summary: Summary) -> str:
    lines = [f"From {summary['runs_used']:,} runs; {STATUS[summary['stopped_by']]}."]
    if summary["pending"]:
        lines += [f"{_waiting(summary['pending'])} yet."]
    lines += warning_lines(summary["warnings"]) + cause_lines(summary["failures"], "failed")
    if summary["skipped"]:
        lines += [
            f"{counted(len(summary['skipped']), 'run')} skipped. The solver may fail with a probability of about "
            f"{summary['skipped_probability']:.1g}, and the statistics extrapolate there."
        ]
    for name, output in summary["outputs"].items():
        lines += [f"\n{name}", *(_series_lines if isinstance(output["mean"], list) else _number_lines)(output)]
    return "\n".join(lines)


def _probability_facts(summary: Summary) -> dict[str, str]:
    """For a series, the entry at which the event is likeliest."""
    facts = {}
    for name, output in summary["outputs"].items():
        for event in output["probabilities"]:
            values, errors = (np.array(event[key], dtype=float, ndmin=1) for key in ("value", "error"))
            at = int(values.argmax())
            where = f" at entry {at}, where it is largest" * isinstance(event["value"], list)
            facts[f"{name}: {_event(event)}"] = f"{with_error(float(values[at]), float(errors[at]))}{where}."
    return facts


def as_page(filed: FiledStudy, surrogate: Surrogate, summary: Summary) -> str:
    statistics = Statistics(surrogate)
    reason, pending = summary["stopped_by"], summary["pending"]
    facts = {"Stopped": f"{STOPS[reason]}." if reason else f"not yet: {_waiting(pending)}."}
    rows = [
        (str(each["id"]), printable(" | ".join(each["cause"].expandtabs().splitlines())))
        for each in summary["failures"]
    ]
    failed = Table("Failed runs", ["id", "cause"], rows)
    return render(statistics, filed.path.stem, facts | _probability_facts(summary), failed, summary["warnings"])
