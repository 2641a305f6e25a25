"""Tables and figure of the real models. A set is {model: {method: {quantity: its value by repeat and budget}}}."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from league_report import ROOT
from measuring import fill, markdown
from real_cases import BUDGETS, FITTED_RUNS, SCRAMBLINGS, STATISTICS

LABELS = {"adapt": "Tuned method (`adapt`)", "kriging": "Kriging", "sparse_pce": "Sparse polynomial chaos"}
TITLES = {"held-out": "kept aside", "tuning": "tuning, first", "more": "tuning, second"}
# A true error is resolved if its 95% interval, from the scramblings of the reference sample, leaves out zero.
RESOLVED = stats.t.ppf(0.975, len(SCRAMBLINGS) - 1)


def scores(models):
    """(models, budgets) arrays of the mean over the repeats, for the methods that have run on every model."""
    return {
        method: np.array([np.mean(each[method]["score"], axis=0) for each in models.values()])
        for method in LABELS
        if all(method in each for each in models.values())
    }


def averages_table(models):
    """The average score, and the error that it stands for."""

    def cell(score):
        return f"{10**-score:.1%} ({score:.2f} digits)"

    rows = [[LABELS[method], *map(cell, values.mean(axis=0))] for method, values in scores(models).items()]
    if all("fit_runs" in each for each in models.values()):
        fitted = cell(np.mean([each["fit_runs"]["score"] for each in models.values()]))
        cells = (fitted if budget == FITTED_RUNS else "not measured" for budget in BUDGETS)
        rows.insert(1, ["Tuned method on the rivals' points (`fit_runs`)", *cells])
    return markdown(rows, ["error / standard deviation, after", *(f"{budget} runs" for budget in BUDGETS)])


def scores_table(sets):
    """A cell has a score for each budget. Where rivals ran, the best is bold."""

    def row(name, group, found):
        shown = {method: np.round(each, 2) + 0.0 for method, each in found.items()}
        compared = [shown[method] for method in LABELS if method in shown]
        best = np.max(compared, axis=0) if len(compared) > 1 else [None] * len(BUDGETS)
        cells = {
            method: " / ".join(
                f"**{each:.2f}**" if each == top and method in LABELS else f"{each:.2f}"
                for each, top in zip(values, best)
            )
            for method, values in shown.items()
        }
        return [name, TITLES[group], *(cells.get(method, "") for method in (*LABELS, "fit_runs"))]

    rows = []
    for group in TITLES:
        means = {
            name: {method: np.mean(record["score"], axis=0) for method, record in records.items()}
            for name, records in sets[group].items()
        }
        everywhere = set.intersection(*map(set, means.values()))
        average = {method: np.mean([each[method] for each in means.values()], axis=0) for method in everywhere}
        rows += [row(name.replace("_", " "), group, found) for name, found in (means | {"*average*": average}).items()]
    return markdown(rows, ["model", "set", *LABELS.values(), f"`fit_runs`, {FITTED_RUNS} runs"])


def honesty(records):
    """The lines of one column of `errors_table`."""

    def gathered(quantity):
        return np.concatenate([np.ravel(record[quantity]) for record in records])

    stated, true, doubt = (gathered(each).reshape(-1, len(STATISTICS)) for each in ("stated", "true", "doubt"))
    lines = {}
    for name, columns in {"mean": [0], "standard deviation": [1], "quantiles": [2, 3, 4], "all": slice(None)}.items():
        resolved = (true > RESOLVED * doubt)[:, columns]
        ratios = stated[:, columns][resolved] / true[:, columns][resolved]
        lines[f"{name}: error too low"] = f"{np.sum(ratios < 1)} of {len(ratios)}"
        lines[f"{name}: stated / true error, median"] = f"{np.median(ratios):.1f}" if len(ratios) else ""
    coverage = gathered("coverage")
    return lines | {
        "true errors too small to resolve, left out above": f"{np.sum(true <= RESOLVED * doubt)} of {true.size}",
        "stated / true error, median with those too": f"{np.median(stated / np.maximum(true, 1e-300)):.1f}",
        "points within ±2 `uncertainty`: mean, worst case": f"{coverage.mean():.0%}, {coverage.min():.0%}",
        "negative quantiles of a positive output": f"{gathered('negative').sum():.0f}",
        "fits that report noise": f"{np.sum(gathered('noise') > 0)} of {len(coverage)}",
    }


def errors_table(models):
    columns = {
        f"`{method}`": honesty([each[method] for each in models.values()])
        for method in ("adapt", "fit_runs")
        if all(method in each for each in models.values())
    }
    names = next(iter(columns.values()), {})
    return markdown([[name, *(column[name] for column in columns.values())] for name in names], ["", *columns])


def draw(models, path):
    """A panel for each model, with the error in per cent."""
    found = scores(models)
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, (len(models) + 2) // 2).ravel()
    panels = {"Geometric mean": {method: each.mean(axis=0) for method, each in found.items()}}
    for index, name in enumerate(models):
        panels[name.replace("_", " ").capitalize()] = {method: each[index] for method, each in found.items()}
    styles = {
        "adapt": {"color": "#0072B2", "linewidth": 3, "markersize": 7, "zorder": 3},
        "kriging": {"color": "0.45", "markersize": 4},
        "sparse_pce": {"color": "0.6", "linestyle": "--", "markersize": 4},
    }
    for ax, (title, lines) in zip(axes, panels.items()):
        for method, digits in lines.items():
            ax.loglog(BUDGETS, 100 / 10**digits, marker="o", label=LABELS[method].replace("`", ""), **styles[method])
        low, high = ax.get_ylim()
        steps = (1,) if high > 100 * low else (1, 2, 5)
        ticks = [tick for power in range(-8, 3) for step in steps if low <= (tick := step * 10.0**power) <= high]
        ax.set_yticks(ticks, [f"{tick:g}%" for tick in ticks])
        ax.set_xticks(BUDGETS, map(str, BUDGETS))
        ax.set_title(title, weight="bold" if ax is axes[0] else "normal")
        ax.minorticks_off()
        ax.grid(axis="y", color="0.9")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(panels) :]:
        ax.remove()
    for ax in axes[len(axes) // 2 : len(panels)]:
        ax.set_xlabel("model runs")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(found), frameon=False)
    figure.supylabel("error / the output's standard deviation")
    figure.suptitle("The surrogate's error on models kept aside. Lower is better.", weight="bold")
    figure.savefig(path, dpi=100)


def publish(sets):
    """Print the tables, fill the markers of the README and the docs, and draw the figure."""
    tables = {
        "real models": averages_table(sets["held-out"]),
        "real scores": scores_table(sets),
        "real errors": errors_table(sets["held-out"]),
    }
    for marker, table in tables.items():
        print(f"\n{marker}\n\n{table}")
    for page in (ROOT / "README.md", ROOT / "docs" / "choosing.md"):
        fill(page, tables)
    if scores(sets["held-out"]):
        draw(sets["held-out"], ROOT / "docs" / "figures" / "real_models.png")
