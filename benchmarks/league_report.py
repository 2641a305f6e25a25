"""The league's tables and figure. A set is {problem: {method: {quantity: its value at each budget}}}."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from league_problems import BUDGETS
from measuring import fill, markdown

ROOT = Path(__file__).parent.parent
LABELS = {
    "tuned": "Tuned method",
    "mlski": "Adaptive MLSKI",
    "adaptive_leja": "Leja grid",
    "kriging": "Kriging",
    "sparse_pce": "Sparse polynomial chaos",
    "lars": "Least-angle polynomial chaos",
    "best_rival": "Best rival on each case, in hindsight",
}
RIVALS = ("adaptive_leja", "kriging", "sparse_pce", "lars")
SETS = {"league": "first", "held-out": "second"}
TITLES = {group: f"problems of the {name} set" for group, name in SETS.items()}
# Our methods have colours, and the rivals are grey.
STYLES = {
    "tuned": {"color": "#0072B2", "linewidth": 3.5, "markersize": 8, "zorder": 3},
    "mlski": {"color": "#D55E00", "linewidth": 2, "zorder": 3},
    "adaptive_leja": {"color": "0.45", "linewidth": 1, "marker": "s"},
    "kriging": {"color": "0.45", "linewidth": 1, "marker": "D", "linestyle": "--"},
    "sparse_pce": {"color": "0.45", "linewidth": 1, "marker": "^", "linestyle": "-."},
    "lars": {"color": "0.45", "linewidth": 1, "marker": "v", "linestyle": ":"},
}


def scores(problems):
    """(problems, budgets) arrays, of the methods that have a score on every problem."""
    found = {
        method: np.array([each[method]["score"] for each in problems.values()])
        for method in LABELS
        if all(method in each for each in problems.values())
    }
    if all(rival in found for rival in RIVALS):
        found["best_rival"] = np.max([found[rival] for rival in RIVALS], axis=0)
    return found


def clipped(values):
    """So that no single case, solved to rounding or diverged, decides an average."""
    return np.clip(values, -1, 6)


def averages_table(problems):
    found, rows = scores(problems), []
    best = found.get("best_rival")
    for method, values in found.items():
        averages = [*clipped(values).mean(axis=0), clipped(values).mean()]
        behind = ""
        if best is not None and method != "best_rival":
            behind = f"{np.sum(clipped(best) - clipped(values) > 1)} ({np.sum(best - values > 1)})"
        rows.append([LABELS[method], *(f"{each:.2f}" for each in averages), str(np.sum(values < -0.2)), behind])
    cases = len(problems) * len(BUDGETS)
    counts = f"below −0.2, of {cases}", "over a digit behind the best rival (unclipped)"
    return markdown(rows, ["method", *(f"{budget:,} runs" for budget in BUDGETS), "all", *counts])


def scores_table(sets):
    """A cell has a score for each budget. The best of a problem at a budget is bold."""
    methods, rows = [method for method in LABELS if method != "best_rival"], []
    for group, problems in sets.items():
        for problem, records in problems.items():
            if not records:
                continue
            shown = {method: np.round(record["score"], 1) + 0.0 for method, record in records.items()}
            best = np.max(list(shown.values()), axis=0)
            cells = {
                method: " / ".join(f"**{each:.1f}**" if each == top else f"{each:.1f}" for each, top in zip(row, best))
                for method, row in shown.items()
            }
            rows.append([problem, SETS[group], *(cells.get(method, "") for method in methods)])
    return markdown(rows, ["problem", "set", *map(LABELS.get, methods)])


def estimates_table(sets):
    """The tuned method's error estimates, a column for each set. Rounding-level cases count apart."""
    columns = {}
    for group, problems in sets.items():
        if "tuned" not in scores(problems):
            continue
        records = [each["tuned"] for each in problems.values()]
        column = columns[f"{len(problems)} {TITLES[group]}"] = {}
        for name, quantity in (("`error`", "mean_ratio"), ("`variance_error`", "variance_ratio")):
            ratios, rounding = above_rounding(records, quantity)
            column[f"{name} too low"] = f"{np.sum(ratios < 1)} of {len(ratios)} ({np.mean(ratios < 1):.0%})"
            column[f"{name} / true error, median"] = f"{np.median(ratios):.1f}"
            column[f"{name}: cases at rounding level, left out"] = str(rounding)
        coverage, rounding = above_rounding(records, "coverage")
        column["points within ±2 `uncertainty`: mean"] = f"{coverage.mean():.0%}"
        column["the same: median case, worst case"] = f"{np.median(coverage):.0%}, {coverage.min():.0%}"
        column["the same: cases at rounding level, left out"] = str(rounding)
    names = next(iter(columns.values()), {})
    rows = [[name, *(column[name] for column in columns.values())] for name in names]
    return markdown(rows, ["", *columns]) if rows else ""


def above_rounding(records, quantity):
    """The quantity in each case that has one, and the number of the others."""
    values = [value for record in records for value in record[quantity]]
    return np.array([value for value in values if value is not None]), values.count(None)


def spread(heights, gap):
    """Heights for labels, at least the gap apart, in the order and about the mean of those given."""
    order = np.argsort(heights)
    steps = gap * np.arange(len(heights))
    placed = np.empty(len(heights))
    placed[order] = np.maximum.accumulate(np.sort(heights) - steps) + steps
    return placed - np.mean(placed - heights)


def draw(sets, path):
    figure, axes = plt.subplots(1, len(sets), figsize=(12, 4.8), sharey=True, layout="constrained")
    for ax, (group, problems) in zip(axes, sets.items()):
        lines = {method: clipped(each).mean(axis=0) for method, each in scores(problems).items() if method in STYLES}
        for method, averages in lines.items():
            ax.plot(BUDGETS, averages, **{"marker": "o", "markersize": 4} | STYLES[method])
        for method, height in zip(lines, spread([each[-1] for each in lines.values()], 0.19) if lines else ()):
            weight = "bold" if method == "tuned" else "normal"
            ax.text(
                1.08 * BUDGETS[-1], height, LABELS[method], color=STYLES[method]["color"], weight=weight, va="center"
            )
        ax.set_xscale("log")
        ax.set_xticks(BUDGETS, [f"{budget:,}" for budget in BUDGETS])
        ax.set(xlabel="model runs", title=f"Average over {len(problems)} {TITLES[group]}")
        ax.minorticks_off()
        ax.grid(axis="y", color="0.9")
        ax.spines[["top", "right"]].set_visible(False)
    digits = range(int(np.ceil(axes[0].get_ylim()[1])) + 1)
    axes[0].set_yticks(digits, [f"{each}  ({100 / 10**each:g}%)" for each in digits])
    axes[0].set_ylabel("correct digits  (error / standard deviation)")
    figure.suptitle("How accurate is the surrogate for the runs spent? Higher is better.", weight="bold")
    figure.savefig(path, dpi=100)


def publish(sets):
    """Print the summaries, fill the markers of the docs, and draw the figure."""
    tables = {group: averages_table(problems) for group, problems in sets.items()} | {
        "estimates": estimates_table(sets)
    }
    for marker, table in tables.items():
        print(f"\n{marker}\n\n{table}")
    fill(ROOT / "docs" / "choosing.md", tables | {"scores": scores_table(sets)})
    draw(sets, ROOT / "docs" / "figures" / "league.png")
