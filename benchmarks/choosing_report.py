"""The tables and the figure of the league of fixed rules, from its stored scores."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from choosing_chaos import RUNS
from measuring import fill, markdown
from rule_problems import BUDGETS

DOCS = Path(__file__).parent.parent / "docs"
RIVALS = {
    "mlski": "MLSKI",
    "gauss": "Smolyak: Gauss",
    "gauss_odd": "Smolyak: Gauss, odd sizes",
    "patterson": "Smolyak: Patterson",
    "clenshaw_curtis": "Smolyak: Clenshaw–Curtis",
    "sobol": "Sobol' points",
    "sobol_powers": "Sobol' points, a power of two",
}
LABELS = {"kernel": "Kernel rule", **RIVALS}
TITLES = {"tuning": "used in tuning", "held-out": "kept aside", "genz": "Genz"}
STATISTICS = ("mean", "standard deviation")
CHAOS = {
    "chaos kernel": "Expansion: `fit_quadrature` on the kernel rule",
    "chaos pseudo-spectral": "Expansion: best pseudo-spectral projection",
    "chaos regression": "Expansion: best regression",
    "fit kernel": "Surrogate: tuned fit on the kernel rule",
    "fit sobol": "Surrogate: tuned fit on Sobol' points",
    "fit mlski": "Surrogate: `fit` on the largest MLSKI grid",
}
#: A score this far behind another counts as a loss.
BEHIND = 0.3
BEST = "Best rival on each case, in hindsight"


def scores(problems, rule):
    """``(problems, budgets, statistics)``"""
    return np.array([rows[rule] for rows in problems.values()])[..., 1:]


def hindsight(problems):
    return np.max([scores(problems, rule) for rule in RIVALS], axis=0)


def pair(numbers, form=".2f"):
    return " / ".join(format(each, form) for each in numbers)


def standings(problems):
    return {label: scores(problems, rule) for rule, label in LABELS.items()} | {BEST: hindsight(problems)}


def leads(problems):
    """The kernel rule's lead over the best rival on each case: with the whole budget, and with that rival's runs.

    Of rivals that tie, the one counts that leaves the kernel rule the least lead.
    """
    best = hindsight(problems)
    matched = [
        np.where(scores(problems, rule) == best, scores(problems, f"kernel as {rule}"), np.inf) for rule in RIVALS
    ]
    return {
        "Kernel rule's lead over the best, with the whole budget": scores(problems, "kernel") - best,
        "Kernel rule's lead over the best, at equal runs": np.min(matched, axis=0) - best,
    }


def summary_table(sets):
    """A column for each set, averaged over its problems and the budgets."""
    columns = [
        {label: pair(table.mean(axis=(0, 1))) for label, table in standings(problems).items()}
        | {f"**{label}**": pair(table.mean(axis=(0, 1)), "+.2f") for label, table in leads(problems).items()}
        for problems in sets.values()
    ]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    headers = (f"{len(problems)} problems, {TITLES[group]}" for group, problems in sets.items())
    return markdown(rows, ["digits of the mean / standard deviation", *headers])


def budgets_table(problems):
    grown = {"Kernel rule, grown from each budget to the next with `keep`": scores(problems, "grown")}
    rows = [[label, *map(pair, table.mean(axis=0))] for label, table in (standings(problems) | grown).items()]
    return markdown(rows, ["rule", *(f"{budget:,} runs" for budget in BUDGETS)])


def equal_sizes_table(sets):
    rows = [[label] for label in RIVALS.values()]
    for problems in sets.values():
        for row, rule in zip(rows, RIVALS):
            # A grid that serves two budgets counts once.
            cases = {
                (name, theirs[0]): np.subtract(ours[1:], theirs[1:])
                for name, found in problems.items()
                for ours, theirs in zip(found[f"kernel as {rule}"], found[rule])
            }
            leads = np.array(list(cases.values()))
            row += [pair(leads.mean(axis=0), "+.2f"), f"{pair((leads < -BEHIND).sum(axis=0), 'd')} of {len(leads)}"]
    return markdown(rows, ["against", *(f"{TITLES[group]}: {what}" for group in sets for what in ("lead", "losses"))])


def problems_table(sets):
    rows = []
    for group, problems in sets.items():
        means = {rule: scores(problems, rule).mean(axis=1) for rule in LABELS}
        for at, name in enumerate(problems):
            best = np.max([table[at] for table in means.values()], axis=0).round(1)
            cells = (
                " / ".join(
                    f"**{each:.1f}**" if each == top else f"{each:.1f}" for each, top in zip(table[at].round(1), best)
                )
                for table in means.values()
            )
            rows.append([name, TITLES[group], *cells])
    return markdown(rows, ["problem", "set", *LABELS.values()])


def chaos_table(problems):
    problems = [rows for rows in problems.values() if "chaos kernel" in rows]
    tables = {name: np.clip([rows[name] for rows in problems], -1, 6) for name in CHAOS}
    rows = []
    for name, table in tables.items():
        ours = tables[f"{name.split()[0]} kernel"]
        losses = "" if table is ours else f"{(ours < table - BEHIND).sum()} of {table.size}"
        rows.append([CHAOS[name], *(f"{each:.2f}" for each in table.mean(axis=0)), losses])
    return markdown(rows, ["recipe", *(f"{runs} runs" for runs in RUNS), "ours loses"])


def estimates_line(problems):
    ratios = np.concatenate([rows.get("estimates", []) for rows in problems.values()])
    return (
        f"Of its {len(ratios)} means and standard deviations whose error the reference resolves, the stated error "
        f"was too low in {(ratios < 1).sum()}.\nAt the median it was {np.median(ratios):.0f} times the true error."
    )


def draw(problems):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    styles = {"kernel": ("C0", "o-", 2.5), "mlski": ("C1", "o-", 1.8)}
    markers = iter(("s-", "D-", "^-", "v-", "x--", "+:"))
    styles |= {rule: ("0.6", next(markers), 1) for rule in RIVALS if rule not in styles}
    for at, ax in enumerate(figure.subplots(1, 2, sharey=True)):
        for rule, (color, style, width) in styles.items():
            line = scores(problems, rule)[..., at].mean(axis=0)
            label = LABELS[rule] if not at else None
            ax.semilogx(BUDGETS, line, style, color=color, linewidth=width, markersize=4, label=label, zorder=width)
        ax.set(title=STATISTICS[at].capitalize(), xlabel="budget of runs", ylabel=None if at else "correct digits")
        ax.set_xticks(BUDGETS, [f"{budget:,}" for budget in BUDGETS])
        ax.minorticks_off()
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(DOCS / "figures" / "rules.png", dpi=110)


def publish(sets):
    held_out = sets["held-out"]
    tables = {f"rules, {group}": budgets_table(problems) for group, problems in sets.items()} | {
        "rules": summary_table(sets)
    }
    tables |= {"equal sizes": equal_sizes_table(sets), "rules by problem": problems_table(sets)}
    tables |= {"chaos": chaos_table(held_out), "kernel estimates": estimates_line(held_out)}
    print(*tables.values(), sep="\n\n")
    fill(DOCS / "choosing.md", tables)
    fill(DOCS.parent / "README.md", {"rules": tables["rules"]})
    draw(held_out)
