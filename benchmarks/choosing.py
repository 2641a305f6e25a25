"""The league of fixed rules. Stores each score, then rebuilds the tables and the figure of docs/choosing.md."""

import argparse
import json
import warnings
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
from choosing_chaos import chaos_scores
from choosing_report import publish
from mlski_plugin.comparison.baselines import on_scores
from mlski_registry.baselines import sparse_rule
from rule_problems import BUDGETS, digits, genz_set, ladder, moments, scored_sets

STORE = Path(__file__).with_suffix(".json")
#: Sobol' points are at their best in powers of two, so they also enter with the largest of those within each budget.
SOBOL = {"sobol": BUDGETS, "sobol_powers": [2 ** (budget.bit_length() - 1) for budget in BUDGETS]}
SOBOL_SEEDS = 5
GRIDS = {
    "mlski": mlski.quadrature,
    "gauss": partial(mlski.quadrature, rule="gauss_hermite_scores", reach=6),
    "gauss_odd": partial(mlski.quadrature, rule="gauss_hermite_odd", reach=6),
    "patterson": partial(mlski.quadrature, rule="genz_keister_scores", reach=6),
    "clenshaw_curtis": partial(on_scores, sparse_rule, "genz_keister_16", "clenshaw_curtis", reach=6),
}


@lru_cache(1)
def contestants(dist):
    """For each name and budget, its rules: one, or for Sobol' points one for each seed. Genz's problems share them."""
    kernel = cache(lambda size: [mlski.kernel_rule(size, dist)])
    found, rule = {"kernel": list(map(kernel, BUDGETS)), "grown": []}, (None,)
    for size in BUDGETS:
        found["grown"].append([rule := mlski.kernel_rule(size, dist, keep=rule[0])])
    for name, sizes in SOBOL.items():
        found[name] = [[sobol(size, dist, seed) for seed in range(SOBOL_SEEDS)] for size in sizes]
    for name, build in GRIDS.items():
        rules = ladder(build, dist, max(BUDGETS))
        found[name] = [[each for each in rules if len(each[1]) <= budget][-1:] for budget in BUDGETS]
    return found | {f"kernel as {name}": [kernel(len(each[0][1])) for each in found[name]] for name in SOBOL | GRIDS}


def sobol(size, dist, seed):
    nodes, _ = mlski.quadrature((size - 1).bit_length(), dist, rule="sobol", seed=seed)
    return nodes[:, :size], np.full(size, 1 / size)


def score(case, known, rules):
    """The runs of one of these rules, and their average digits of the mean and the standard deviation."""
    found = [digits(moments(case.model(nodes), weights), known) for nodes, weights in rules]
    return [len(rules[0][1]), *np.mean(found, axis=0).round(2).tolist()]


def measure(case, known, with_chaos):
    """For each rule, its `score` at each budget."""
    found = {name: [score(case, known, each) for each in rules] for name, rules in contestants(case.dist).items()}
    return found | (chaos_scores(case, known) if with_chaos else {})


def save(stored):
    """A line for each rule on each problem, so that a rerun makes a readable diff."""
    problems = (
        f" {json.dumps(name)}: {{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for name, rows in stored.items()
    )
    STORE.write_text("{\n" + "\n },\n".join(problems) + "\n }\n}\n", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="*", metavar="NAME", help="measure only these sets or problems; none, to report"
    )
    only, sets = parser.parse_args().only, scored_sets() | {"genz": genz_set()}
    stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}
    warnings.simplefilter("ignore")
    for group, problems in sets.items():
        for name, (make, known) in problems.items():
            if only is None or {group, name} & set(only):
                stored[name] = measure(make(), known, with_chaos=group == "held-out")
                save(stored)
                print(f"{name:22}{stored[name]['kernel']}", flush=True)
    publish({group: {name: stored[name] for name in problems} for group, problems in sets.items()})
