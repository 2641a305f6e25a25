"""Rebuild the tables and figures of docs/choosing.md, and the table of wins in the README."""

from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt

import mlski_plugin as mlski
from measuring import fill, markdown
from mlski_plugin.comparison.catalogue import NAMES
from mlski_plugin.comparison.compare import DEFAULT_RULES

DOCS = Path(__file__).parent.parent / "docs"
BUDGET = 5000
#: The tuned method has a league of its own, at the budgets that it is made for.
FIXED_RULES = [rule for rule in DEFAULT_RULES if rule != "mlski_tuned"]
RULES = [*FIXED_RULES, "mlski_adaptive"]
LABELS = {
    "mlski": "MLSKI",
    "clenshaw_curtis": "CC",
    "gaussian": "Gauss",
    "patterson": "Patterson",
    "leja": "Leja",
    "gauss_hermite_scores": "GH scores",
    "gauss_hermite_odd": "GH odd",
    "genz_keister_scores": "GK scores",
    "sobol": "Sobol'",
    "mlski_adaptive": "MLSKI adaptive",
}
STATISTICS = ("mean", "variance")
FIGURES = {"wins": ("borehole", "normal_peak"), "losses": ("otl", "ishigami")}


def final_errors(result, statistic):
    """Each rule's error at its last step, to the one digit that is printed."""
    # A rule that stops early for its own limits keeps its last result; one that breaks the model has none.
    broken = {row.rule for row in result.rows if row.failure and "the model" in row.failure}
    last = {row.rule: row for row in result.rows if not row.failure and row.rule not in broken}
    return {rule: float(f"{max(getattr(row, f'{statistic}_error'), 1e-15):.0e}") for rule, row in last.items()}


def winners(errors):
    """The best fixed rules. Those that print alike share the win."""
    best = min(errors[rule] for rule in FIXED_RULES if rule in errors)
    return [rule for rule in FIXED_RULES if errors.get(rule) == best]


def error_table(results, statistic):
    rows = []
    for result in results:
        errors = final_errors(result, statistic)
        cells = {rule: f"{error:.0e}".replace("e-0", "e-").replace("e+0", "e") for rule, error in errors.items()}
        cells |= {rule: f"**{cells[rule]}**" for rule in winners(errors)}
        rows.append([result.problem, *(cells.get(rule, "fails") for rule in RULES)])
    return markdown(rows, ["problem", *map(LABELS.get, RULES)])


def wins_table(results):
    rows = []
    for statistic in STATISTICS:
        wins = Counter(rule for result in results for rule in winners(final_errors(result, statistic)))
        rows.append([statistic, *(str(wins[rule]) for rule in FIXED_RULES)])
    return markdown(rows, [f"best of {len(results)}", *map(LABELS.get, FIXED_RULES)])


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
    wins = {"wins": wins_table(results.values())}
    fill(DOCS / "choosing.md", wins | {each: error_table(results.values(), each) for each in STATISTICS})
    fill(DOCS.parent / "README.md", wins)
    for name in FIGURES:
        draw(results, name)
