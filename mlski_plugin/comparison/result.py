"""The result of a comparison, as a table, JSON or CSV."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlski_plugin.comparison import tables
from mlski_plugin.comparison.findings import Findings, Row
from mlski_plugin.support.arrays import Values
from mlski_plugin.support.cells import as_text
from mlski_plugin.surrogates.surrogate import Surrogate


def _plain(value: Values) -> object:
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()


def _cell(value: Any) -> object:
    if isinstance(value, str):
        return as_text(value)
    return "" if isinstance(value, dict) or np.ndim(value) or np.iscomplexobj(value) else value


@dataclass(frozen=True)
class Comparison(Findings):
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
        For ``"mean"`` and ``"variance"``, the least relative error that the reference can measure. No error is
        reported below it.
    evaluations
        The distinct model runs on which the whole comparison rests.
    rows
        One for each step of each rule, with its ``rule``, ``order``, ``runs``, ``mean``, ``variance``, the relative
        ``mean_error`` and ``variance_error``, their ``mean_range`` and ``variance_range`` as ``(low, high)``,
        ``build_seconds``, fallback ``settings`` and ``failure``.
    surrogate_error
        None if the errors were measured. If they are predictions, how far their surrogate may be off at a point, in
        standard deviations of the output.
    notes
        Sentences that belong below the table.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
    >>> [row.runs for row in result.rows]
    [1, 7, 25]
    """

    @cached_property
    def surrogate(self) -> Surrogate:
        """The fit to the runs that were made. It leaves out any beyond ±6σ, or outside the inputs' support."""
        if (fit := vars(self).get("_fit")) is None:
            raise ValueError("no run of this comparison has a value, so there is no surrogate")
        return fit if isinstance(fit, Surrogate) else fit()

    @property
    def advice(self) -> str:
        """Which rule to use, at which size and for which accuracy, in one sentence."""
        return tables.advice(self)

    def table(self, every_step: bool = False) -> str:
        """The errors as a table of plain text.

        Parameters
        ----------
        every_step
            Whether to show every step, and not just each rule's largest.

        Returns
        -------
        str
            The table, notes on failures and on the reference, and the advice.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> result = mlski.compare("ishigami", rules=["mlski"], budget=30)
        >>> print(result.table(every_step=True))
        ishigami: relative errors with at most 30 runs a rule
        ...
        """
        return tables.as_text(self, every_step)

    def __str__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return tables.as_html(self)

    def to_json(self) -> str:
        """Every attribute but the surrogate, as JSON.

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
        return json.dumps(asdict(self) | {"advice": self.advice}, default=_plain, indent=1, allow_nan=False)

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
        *names, _, _ = Row.__annotations__
        ends = [f"{statistic}_error_{end}" for statistic in ("mean", "variance") for end in ("low", "high")]
        writer.writerow(["problem", *names, "reference", *ends])
        for row in self.rows:
            ranges = [*(row.mean_range or ("", "")), *(row.variance_range or ("", ""))]
            writer.writerow(
                map(_cell, [self.problem, *(getattr(row, name) for name in names), self.reference, *ranges])
            )
        return text.getvalue()


def keeping(fit: Surrogate | Callable[[], Surrogate] | None, comparison: Comparison) -> Comparison:
    """Give it its surrogate, or the way to fit one. That is no field, since those are plain data."""
    vars(comparison)["_fit"] = fit
    return comparison
