"""The result of a comparison, as a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mlski_plugin.support.arrays import Values
from mlski_plugin.support.cells import as_text


@dataclass(frozen=True)
class Row:
    """One rule at one size. The errors are relative, and None where the rule failed."""

    rule: str
    #: None for an adaptive rule.
    order: int | None
    #: Distinct model runs; for a randomised rule, of one seed.
    runs: int | None = None
    mean: Any = None
    variance: Any = None
    mean_error: float | None = None
    variance_error: float | None = None
    #: The time spent outside the model.
    build_seconds: float | None = None
    #: Options that the rule fell back on, because the model failed without them.
    settings: str = ""
    failure: str | None = None


def _plain(value: Values) -> object:
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()


def _cell(value: Any) -> object:
    if isinstance(value, str):
        return as_text(value)
    return "" if isinstance(value, dict) or np.ndim(value) or np.iscomplexobj(value) else value


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Print it for a table of each rule's largest step.

    Attributes
    ----------
    problem
        The problem's name.
    budget
        The most runs that one step of one rule could take.
    reference
        What the errors are measured against, in words.
    resolution
        For ``"mean"`` and ``"variance"``, the reference's own relative uncertainty. No error is reported below it.
    evaluations
        The distinct model runs of the whole comparison.
    rows
        One for each step of each rule, with its ``rule``, ``order``, ``runs``, ``mean``, ``variance``, the relative
        ``mean_error`` and ``variance_error``, ``build_seconds``, fallback ``settings`` and ``failure``.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
    >>> [row.runs for row in result.rows]
    [1, 7, 25]
    """

    problem: str
    budget: int
    reference: str
    resolution: dict[str, float]
    evaluations: int
    rows: list[Row]

    def _error(self, row: Row, statistic: str) -> str:
        error = getattr(row, f"{statistic}_error")
        return "" if error is None else f"{'<' * bool(0 < error <= self.resolution[statistic])}{error:.1e}"

    def table(self, every_step: bool = False) -> str:
        """The errors as a table of plain text.

        Parameters
        ----------
        every_step
            Whether to show every step, and not just each rule's largest.

        Returns
        -------
        str
            The table, with notes on failures and on the reference.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
        >>> print(result.table(every_step=True))
        ishigami: relative errors with at most 30 runs a rule
        ...
        """
        from tabulate import tabulate

        last = {(row.rule, row.failure is None): row for row in self.rows}
        shown = self.rows if every_step else list(last.values())
        cells = [
            [
                row.rule,
                "" if row.order is None else row.order,
                "" if row.runs is None else f"{row.runs:,}",
                "failed" if row.failure else self._error(row, "mean"),
                "failed" if row.failure else self._error(row, "variance"),
                "" if row.build_seconds is None else f"{row.build_seconds:.3f}",
            ]
            for row in shown
        ]
        headers = ["rule", "order", "runs", "mean error", "variance error", "build (s)"]
        return "\n".join(
            [
                f"{self.problem}: relative errors with at most {self.budget:,} runs a rule",
                "",
                tabulate(cells, headers, disable_numparse=True, colalign=["left", *["right"] * 5]),
                "",
                *(
                    f"{row.rule} ran with {row.settings}, as the model failed without."
                    for row in last.values()
                    if row.settings
                ),
                *(f"{row.rule} failed: {row.failure}" for row in shown if row.failure),
                f"Reference: {self.reference}.",
                f"Distinct model runs in all: {self.evaluations:,}.",
            ]
        )

    def __str__(self) -> str:
        return self.table()

    def to_json(self) -> str:
        """Every attribute, as JSON.

        Returns
        -------
        str
            One object. Arrays are lists, and complex values have the keys ``real`` and ``imag``.

        Examples
        --------
        >>> import json, mlski_plugin as mlski
        >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
        >>> json.loads(result.to_json())["rows"][-1]["runs"]
        25
        """
        return json.dumps(asdict(self), default=_plain, indent=1, allow_nan=False)

    def to_csv(self) -> str:
        """Every step, as CSV.

        Returns
        -------
        str
            A header, and a line for each step. The mean and variance are blank unless they are real numbers.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
        >>> result.to_csv().splitlines()[-1]
        'ishigami,mlski,2,25,...'
        """
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["problem", *Row.__annotations__, "reference"])
        for row in self.rows:
            cells = [self.problem, *asdict(row).values(), self.reference]
            writer.writerow(map(_cell, cells))
        return text.getvalue()
