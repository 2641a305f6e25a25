"""Rebuild the tables and figures of docs/choosing.md."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

import mlski_plugin as mlski
from measuring import markdown
from mlski_plugin.comparison.catalogue import NAMES
from mlski_plugin.comparison.compare import DEFAULT_RULES

DOCS = Path(__file__).parent.parent / "docs"
BUDGET = 5000
RULES = [*DEFAULT_RULES, "mlski_adaptive"]
HEADERS = ["problem", "MLSKI", "CC", "Gauss", "Patterson", "Leja", "GH scores", "GK scores", "Sobol'", "MLSKI adaptive"]
FIGURES = {"wins": ("borehole", "normal_peak"), "losses": ("otl", "ishigami")}


def table_row(result, statistic):
    last = {row.rule: row for row in result.rows if not row.failure}
    errors = {rule: max(getattr(row, f"{statistic}_error"), 1e-15) for rule, row in last.items()}
    # A rule that stops early for its own limits keeps its last result; one that breaks the model has none.
    broken = {row.rule for row in result.rows if row.failure and "the model" in row.failure}
    best = min(errors[rule] for rule in DEFAULT_RULES if rule in errors and rule not in broken)
    cells = []
    for rule in RULES:
        text = (
            "fails"
            if rule in broken or rule not in errors
            else f"{errors[rule]:.0e}".replace("e-0", "e-").replace("e+0", "e")
        )
        cells.append(f"**{text}**" if rule in DEFAULT_RULES and errors.get(rule) == best else text)
    return [result.problem, *cells]


def draw(results, name):
    figure, axes = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
    for ax, problem in zip(axes, FIGURES[name]):
        mlski.plot_convergence(results[problem], ax).get_legend().remove()
    handles = axes[0].get_legend_handles_labels()[0]
    figure.legend(handles, RULES, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    results = {}
    for name in NAMES:
        results[name] = mlski.compare(name, rules=RULES, budget=BUDGET)
        print(results[name], end="\n\n", flush=True)
    page = (DOCS / "choosing.md").read_text(encoding="utf-8")
    for statistic in ("mean", "variance"):
        table = markdown([table_row(result, statistic) for result in results.values()], HEADERS)
        page = re.sub(rf"(<!-- {statistic} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", page, flags=re.DOTALL)
    (DOCS / "choosing.md").write_text(page, encoding="utf-8")
    for name in FIGURES:
        draw(results, name)
