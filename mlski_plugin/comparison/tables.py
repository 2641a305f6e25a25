"""A comparison in words: its table as text or HTML, and the advice that ends it."""

from __future__ import annotations

import html

from mlski_plugin.comparison.findings import Findings, Row
from mlski_plugin.support.wording import counted

#: A prediction is in doubt if the error may be this many times larger.
_DOUBTFUL = 10
#: A surrogate that may be off by this many standard deviations gives no advice.
_USELESS = 0.5
#: The advice also names the cheapest way to this relative error.
_ENOUGH = 0.01


def _error(comparison: Findings, row: Row, statistic: str) -> str:
    error, span = getattr(row, f"{statistic}_error"), getattr(row, f"{statistic}_range")
    if error is None:
        return "failed" if row.failure else ""
    if comparison.surrogate_error is None:
        return f"{'<' * bool(0 < error <= comparison.resolution[statistic])}{error:.1e}"
    return f"{'? ' * (span[1] > _DOUBTFUL * error)}{error:.1e} ({span[0]:.1e} to {span[1]:.1e})"


def _by_rule(comparison: Findings) -> dict[str, list[Row]]:
    ladders: dict[str, list[Row]] = {}
    for row in comparison.rows:
        ladders.setdefault(row.rule, []).append(row)
    return ladders


def _offers(comparison: Findings) -> list[tuple[float, int, Row]]:
    """Each step with its error and runs. A step may be lucky, so it also answers for the later ones."""
    offers = []
    for rows in _by_rule(comparison).values():
        worst = 0.0
        for row in reversed(rows):
            if errors := [each for each in (row.mean_error, row.variance_error) if each is not None]:
                offers.append((worst := max(worst, *errors), row.runs or 0, row))
    return offers


def advice(comparison: Findings) -> str:
    predicted, offers = comparison.surrogate_error is not None, _offers(comparison)
    if (comparison.surrogate_error or 0) > _USELESS:
        return (
            f"The surrogate of {comparison.evaluations:,} runs is too poor to choose a rule by, so give it more runs."
        )
    if not offers:
        return "No error is known, so no rule can be advised."
    error, runs, best = min(offers, key=lambda offer: offer[:2])
    if _ENOUGH < error <= max(comparison.resolution.values()):
        return "The reference is too uncertain to choose a rule by, so raise the budget."
    at_most = max(span[1] for span in (best.mean_range, best.variance_range, (0, error)) if span)
    expected = f"should get the mean and the variance to about {error:.0e}, and at worst {at_most:.0e}"
    sentence = f"Use {best.rule} with {counted(runs, 'run')}, which "
    sentence += expected if predicted else f"gets the mean and the variance to {at_most:.1e} or better"
    cheapest = min((each for each in offers if each[0] <= _ENOUGH), key=lambda each: (each[1], each[0]), default=None)
    if cheapest and cheapest[1] < runs:
        sentence += f"; if {_ENOUGH:.0%} is enough, use {cheapest[2].rule} with {cheapest[1]:,}"
    return f"{sentence}."


def _shown(comparison: Findings, every_step: bool) -> tuple[list[Row], list[str]]:
    """The rows of the table, and notes on their rules. Of rules that are the same on these inputs, one is shown."""
    shown, notes, seen = [], [], dict[object, str]()
    for rule, rows in _by_rule(comparison).items():
        good = [row for row in rows if not row.failure]
        key = tuple((row.runs, row.mean_range, row.variance_range, str(row.mean), row.failure) for row in rows)
        if len(good) > 1 and not every_step and seen.setdefault(key, rule) != rule:
            notes.append(f"{rule} is the same as {seen[key]} here.")
            continue
        shown += rows if every_step else (good or rows)[-1:]
        notes += [f"{rule} ran with {row.settings}, as the model failed without." for row in good[-1:] if row.settings]
        notes += [f"{rule} failed{' at its next step' * bool(good)}: {row.failure}" for row in rows if row.failure]
    return shown, notes


def _contents(comparison: Findings, every_step: bool, form: str) -> tuple[str, str, list[str]]:
    """The title, the table in one of the forms of `tabulate`, and the lines below it."""
    from tabulate import tabulate

    (shown, notes), predicted = _shown(comparison, every_step), comparison.surrogate_error is not None
    columns = {
        "rule": [row.rule for row in shown],
        "order": ["" if row.order is None else str(row.order) for row in shown],
        "runs": ["" if row.runs is None else f"{row.runs:,}" for row in shown],
        **{
            f"{statistic} error{' (range)' * predicted}": [_error(comparison, row, statistic) for row in shown]
            for statistic in ("mean", "variance")
        },
    }
    marks = {cell[:1] for cells in list(columns.values())[-2:] for cell in cells}
    if predicted:
        notes.append(f"These are predictions: the rules ran on {comparison.reference}.")
        notes += ["? marks where the surrogate is too poor to tell: the error may be ten times larger."] * (
            "?" in marks
        )
        notes += ["mlski_tuned is extrapolated from that surrogate's own error."] * ("mlski_tuned" in columns["rule"])
    else:
        columns["build (s)"] = ["" if row.build_seconds is None else f"{row.build_seconds:.3f}" for row in shown]
        notes.append(f"Reference: {comparison.reference}.")
        notes += ["< marks an error that is too small for the reference to resolve."] * ("<" in marks)
    what = f"{'predicted ' * predicted}relative errors"
    title = f"{comparison.problem}: {what} with at most {comparison.budget:,} runs a rule"
    aligned = ["left", *["right"] * (len(columns) - 1)]
    table = tabulate(columns, "keys", form, disable_numparse=True, colalign=aligned) if shown else ""
    return title, table, [*comparison.notes, *notes, f"Distinct model runs in all: {comparison.evaluations:,}."]


def as_text(comparison: Findings, every_step: bool) -> str:
    title, table, notes = _contents(comparison, every_step, "simple")
    return "\n".join([title, "", table, "", *notes, "", advice(comparison)])


def as_html(comparison: Findings) -> str:
    """A fragment, which the notebook styles. Its classes keep MathJax from reading names as formulas."""
    title, table, notes = _contents(comparison, False, "html")
    above, below = (f"<p><strong>{html.escape(line)}</strong></p>" for line in (title, advice(comparison)))
    lines = "<br>".join(map(html.escape, notes))
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table}<p>{lines}</p>{below}</div>'
