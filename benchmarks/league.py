"""The league: accuracy per model run, beside other libraries. Stores each score, then rebuilds tables and figure."""

import argparse
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
import rivals
from league_held_out import HELD_OUT
from league_problems import BUDGETS, INTEGRAL_SEED, LEAGUE, Case
from league_report import publish
from measuring import machine

STORE = Path(__file__).with_suffix(".json")
SETS = {"league": {name: partial(Case.from_uqtestfuns, name) for name in LEAGUE}, "held-out": HELD_OUT}
# An error below this share of the model's size cannot be told from the rounding of its values.
ROUNDING = 1e-13


def adapted(case, **options):
    for budget in BUDGETS:
        yield mlski.adapt(case.model, case.dist, rtol=0, max_evaluations=budget, vectorized=True, **options)


METHODS = {
    "tuned": adapted,
    "mlski": partial(adapted, method="mlski"),
    "adaptive_leja": rivals.adaptive_leja,
    "kriging": rivals.kriging,
    "sparse_pce": rivals.sparse_pce,
    "lars": rivals.lars,
}


def estimates(case, surrogate):
    """Each error estimate over the true error (None at rounding level), and how often ±2 standard errors cover.

    Only the difference of model and surrogate is integrated, so the sampling error shrinks with theirs.
    """
    points, values = case.sobol(2**16, INTEGRAL_SEED)
    predicted = surrogate(points)
    size = np.sqrt(np.mean(values**2))
    of_mean = abs(np.mean(values - predicted))
    of_variance = abs(np.mean((values - values.mean()) ** 2 - (predicted - predicted.mean()) ** 2))
    some = slice(8192)
    missed = np.abs(values - predicted)[some]
    covered = np.mean(missed <= 2 * surrogate.uncertainty(points[:, some]))
    return {
        "mean_ratio": surrogate.error / of_mean if of_mean > ROUNDING * size else None,
        "variance_ratio": surrogate.variance_error / of_variance
        if of_variance > ROUNDING * size * values.std()
        else None,
        "coverage": covered if np.sqrt(np.mean(missed**2)) > ROUNDING * size else None,
    }


def measure(group, problem, method):
    """One method on one problem: for each quantity, its value at each budget."""
    case, record = SETS[group][problem](), {}
    for surrogate in METHODS[method](case):
        found = {"score": case.score(surrogate)}
        if method == "tuned":
            found |= estimates(case, surrogate)
        for quantity, value in found.items():
            record.setdefault(quantity, []).append(None if value is None else float(f"{value:.4g}"))
    return record


def save(stored, path=STORE):
    """A line for each method on each problem, so that a rerun makes a readable diff."""

    def text(node, depth):
        if depth == 3 or not isinstance(node, dict):
            return json.dumps(node)
        lines = (f"{' ' * (depth + 1)}{json.dumps(key)}: {text(each, depth + 1)}" for key, each in node.items())
        return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"

    draft = path.with_suffix(".draft")
    draft.write_text(text(stored, 0) + "\n", encoding="utf-8")
    draft.replace(path)


def chosen(only):
    """The (set, problem, method) to run. Naming no method means all of them, and likewise for problems."""
    problems = [(group, problem) for group in SETS for problem in SETS[group]]
    problems = [each for each in problems if set(each) & set(only)] or problems
    methods = [method for method in METHODS if method in only] or METHODS
    return [(*each, method) for method in methods for each in problems]


def run(tasks, stored, jobs):
    """Store each result as it comes, and return the tasks that failed. Those lose their old scores."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    stored["machine"] = machine("uqtestfuns", "openturns", "scikit-learn", "Tasmanian")
    failed = []
    pool = ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(measure, *task): task for task in tasks}
        for future in as_completed(futures):
            group, problem, method = futures[future]
            records = stored.setdefault(group, {}).setdefault(problem, {})
            if error := future.exception():
                records.pop(method, None)
                failed.append(f"{method} on {problem}")
            else:
                records[method] = future.result()
            save(stored)
            print(f"{method:14}{problem:22}{repr(error) if error else records[method]['score']}", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return failed


def main():
    names = [*METHODS, *SETS, *(problem for problems in SETS.values() for problem in problems)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        choices=names,
        metavar="NAME",
        help=f"rerun only these methods ({', '.join(METHODS)}), sets ({', '.join(SETS)}) or problems",
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes, each with one BLAS thread")
    parser.add_argument("--report", action="store_true", help="run nothing, and report the stored scores")
    arguments = parser.parse_args()
    stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}
    failed = [] if arguments.report else run(chosen(arguments.only), stored, arguments.jobs)
    publish({group: {name: stored.get(group, {}).get(name, {}) for name in SETS[group]} for group in SETS})
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
