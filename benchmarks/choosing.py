"""The league of fixed rules. Stores each score, then rebuilds the tables and the figure of docs/choosing.md."""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
from choosing_chaos import chaos_scores
from choosing_report import publish
from mlski_plugin.comparison.baselines import on_scores
from mlski_registry.baselines import sparse_rule
from rule_problems import BUDGETS, digits, ladder, moments, scored_sets

STORE = Path(__file__).with_suffix(".json")
#: Sobol' points are at their best in powers of two, so they may pass the last budget a little.
SOBOL_ORDERS, SOBOL_SEEDS = (5, 6, 8, 10), 5
GRIDS = {
    "mlski": mlski.quadrature,
    "gauss": partial(mlski.quadrature, rule="gauss_hermite_scores", reach=6),
    "gauss_odd": partial(mlski.quadrature, rule="gauss_hermite_odd", reach=6),
    "patterson": partial(mlski.quadrature, rule="genz_keister_scores", reach=6),
    "clenshaw_curtis": partial(on_scores, sparse_rule, "genz_keister_16", "clenshaw_curtis", reach=6),
}


def measure(case, known, with_chaos):
    """For each rule and budget: its runs, and its digits of the mean and the standard deviation."""

    def score(*rules):
        errors = [10 ** -digits(moments(case.model(nodes), weights), known) for nodes, weights in rules]
        return [len(rules[0][1]), *np.round(-np.log10(np.mean(np.square(errors), axis=0)) / 2, 2).tolist()]

    def kernel(sizes):
        return [score(mlski.kernel_rule(size, case.dist)) for size in sizes]

    sobol = partial(mlski.quadrature, dist=case.dist, rule="sobol")
    found, rule = {"kernel": kernel(BUDGETS), "grown": []}, (None,)
    for size in BUDGETS:
        found["grown"].append(score(rule := mlski.kernel_rule(size, case.dist, keep=rule[0])))
    found["sobol"] = [score(*(sobol(order, seed=seed) for seed in range(SOBOL_SEEDS))) for order in SOBOL_ORDERS]
    for name, build in GRIDS.items():
        rules = ladder(build, case.dist, max(BUDGETS))
        found[name] = [score([each for each in rules if len(each[1]) <= budget][-1]) for budget in BUDGETS]
    for name in ("sobol", *GRIDS):
        found[f"kernel as {name}"] = kernel(runs for runs, *_ in found[name])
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
    only, sets = parser.parse_args().only, scored_sets()
    stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}
    warnings.simplefilter("ignore")
    for group, problems in sets.items():
        for name, (make, known) in problems.items():
            if only is None or {group, name} & set(only):
                stored[name] = measure(make(), known, with_chaos=group == "held-out")
                save(stored)
                print(f"{name:22}{stored[name]['kernel']}", flush=True)
    publish({group: {name: stored[name] for name in problems} for group, problems in sets.items()})
