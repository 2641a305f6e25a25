"""Accuracy and honesty on models that run on real solvers. Stores each result, then rebuilds tables and figure."""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
import rivals
from league import save
from measuring import machine
from real_cases import BUDGETS, FITTED_RUNS, REPEATS, SEEDS, RealCase
from real_held_out import HELD_OUT
from real_report import publish
from real_tuning import TUNING
from real_tuning_programs import MORE_TUNING

STORE = Path(__file__).with_suffix(".json")
SETS = {"tuning": TUNING, "more": MORE_TUNING, "held-out": HELD_OUT}


def audited(case, surrogate):
    return {"score": case.score(surrogate), **case.audit(surrogate)}


def adapted(case, repeat):
    study = partial(mlski.adapt, case.model, case.dist, rtol=0, vectorized=True, seed=repeat)
    return [audited(case, study(max_evaluations=budget)) for budget in BUDGETS]


def fitted(case, repeat):
    points, values = case.sobol(max(BUDGETS), SEEDS[repeat])
    return [audited(case, mlski.fit_runs(points[:, :FITTED_RUNS], values[:FITTED_RUNS], case.dist))]


def rival(surrogates, case, repeat):
    case.design_seed = SEEDS[repeat]
    return [{"score": case.score(surrogate)} for surrogate in surrogates(case)]


OURS = {"adapt": adapted, "fit_runs": fitted}
METHODS = OURS | {
    "kriging": partial(rival, rivals.kriging_with_logarithm),
    "sparse_pce": partial(rival, rivals.sparse_pce),
}


def measure(case, method):
    """For each quantity, its value in each repeat at each budget."""
    found = [METHODS[method](case, repeat) for repeat in range(REPEATS)]
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    return {name: rounded([[each[name] for each in row] for row in found]).tolist() for name in found[0][0]}


def chosen(only):
    """The (set, model, methods) to run. Naming no method means all of them, and likewise for models."""
    models = [(group, name) for group in SETS for name in SETS[group]]
    methods = [method for method in METHODS if method in only] or METHODS
    for group, name in [each for each in models if set(each) & set(only)] or models:
        yield group, name, methods


def load():
    return json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}


def run(only):
    for group, name, methods in chosen(only):
        case = RealCase(name, *SETS[group][name]())
        for method in methods:
            record = measure(case, method)
            # Read afresh, since another process may be running other models.
            stored = load() | {"machine": machine("openturns", "scikit-learn")}
            stored.setdefault(group, {}).setdefault(name, {})[method] = record
            save(stored, STORE)
            print(f"{method:12}{name:14}{np.mean(record['score'], axis=0).round(2)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=[*METHODS, *SETS, *TUNING, *MORE_TUNING, *HELD_OUT],
        metavar="NAME",
        help=f"rerun only these methods ({', '.join(METHODS)}), sets ({', '.join(SETS)}) or models",
    )
    parser.add_argument("--report", action="store_true", help="run nothing, and report the stored results")
    arguments = parser.parse_args()
    if not arguments.report:
        run(arguments.only)
    stored = load()
    publish({group: {name: stored.get(group, {}).get(name, {}) for name in SETS[group]} for group in SETS})


if __name__ == "__main__":
    main()
