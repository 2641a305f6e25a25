"""The report of a study on disk, as plain data, as text and as a page."""

from __future__ import annotations

import math
from typing import Any

from mlski_plugin.reports.page import render
from mlski_plugin.reports.statistics import Statistics
from mlski_plugin.reports.tables import STOPS, Table
from mlski_plugin.reports.text import printable, table
from mlski_plugin.studies.filed import FiledStudy
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.surrogate import Surrogate

_STATUS = {None: "not finished"} | {reason: f"finished: {text}" for reason, text in STOPS.items()}


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def summarise(filed: FiledStudy, surrogate: Surrogate) -> dict[str, Any]:
    names, first, total = filed.config.inputs, surrogate.sobol_first(), surrogate.sobol_total()
    statistics = {
        "mean": surrogate.mean(),
        "std": surrogate.std(),
        "variance": surrogate.variance(),
        "error": surrogate.error,
        "variance_error": surrogate.variance_error,
    }
    outputs = {
        name: {
            **{key: _number(values[at]) for key, values in statistics.items()},
            "sobol_first": dict(zip(names, first[:, at].tolist())),
            "sobol_total": dict(zip(names, total[:, at].tolist())),
        }
        for at, name in enumerate(filed.config.outputs)
    }
    return {
        "stopped_by": StopReason.ORDER if "order" in filed.config.settings else surrogate.stopped_by,
        "evaluations": surrogate.evaluations,
        "pending": filed.study.ask().shape[1],
        "failures": [{"id": each.index, "cause": each.cause} for each in filed.study.failures],
        "outputs": outputs,
    }


def as_text(summary: dict[str, Any]) -> str:
    def plus_minus(error: float | None) -> str:
        return "(no error estimate yet)" if error is None else f"± {error:.1e}"

    lines = [f"From {summary['evaluations']:,} runs; {_STATUS[summary['stopped_by']]}."]
    if summary["pending"]:
        lines += [f"{summary['pending']:,} runs of the next round have no value yet."]
    lines += [f"Run {each['id']} failed: {each['cause']}" for each in summary["failures"]]
    for name, output in summary["outputs"].items():
        indices = [
            (key, f"{first:.4f}", f"{output['sobol_total'][key]:.4f}") for key, first in output["sobol_first"].items()
        ]
        lines += [
            f"\n{name}",
            f"  mean                {output['mean']:.10g} {plus_minus(output['error'])}",
            f"  variance            {output['variance']:.10g} {plus_minus(output['variance_error'])}",
            f"  standard deviation  {output['std']:.10g}\n",
            table(indices, ["Sobol' index", "first order", "total"], 1),
        ]
    return "\n".join(lines)


def as_page(filed: FiledStudy, surrogate: Surrogate, summary: dict[str, Any]) -> str:
    outputs = tuple(filed.config.outputs)
    statistics = Statistics(surrogate, filed.config.inputs, Fields(outputs, ((),) * len(outputs)))
    reason, pending = summary["stopped_by"], summary["pending"]
    facts = {
        "Stopped": f"{STOPS[reason]}." if reason else f"not yet: {pending:,} runs of the next round have no value."
    }
    rows = [(str(each["id"]), printable(each["cause"])) for each in summary["failures"]]
    return render(statistics, filed.path.stem, facts, Table("Failed runs", ["id", "cause"], rows))
