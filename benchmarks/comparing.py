"""Whether `compare` can be trusted: its reference against known moments, and its predictions against measurements."""

import argparse
import json
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

import mlski_plugin as mlski
from measuring import markdown, publish
from mlski_plugin.comparison.ladder import sizes
from real_cases import RUNS, SCRAMBLINGS, RealCase
from real_held_out import HELD_OUT
from real_tuning import TUNING
from real_tuning_programs import MORE_TUNING
from rule_problems import scored_sets

STORE = Path(__file__).with_suffix(".json")
BUDGET, FEW_RUNS = 300, 60
#: Predictions are scored on each rule's largest step within each of these.
SIZES = (100, 300)
TUNED = "mlski_tuned"
#: An unresolved error that is shown to be below this belongs to a rule that is as good as exact.
EXACT = 1e-8


def problems():
    """Each set, with a function for each of its problems that gives the case and its known moments, if any."""
    league = {
        group: {name: lambda make=make, known=known: (make(), known) for name, (make, known) in cases.items()}
        for group, cases in scored_sets().items()
    }
    real = {
        group: {name: lambda name=name, make=make: (RealCase(name, *make()), None) for name, make in cases.items()}
        for group, cases in (("tuning", TUNING | MORE_TUNING), ("held-out", HELD_OUT))
    }
    return {
        f"{kind}, {group}": sets[group] for kind, sets in (("league", league), ("real solvers", real)) for group in sets
    }


def true_moments(case, known, surrogate):
    """The mean and the variance, and their standard errors. A real solver's come from 4,096 further runs."""
    if known:
        std, errors = known["std"], known["standard_errors"]
        return np.array([known["mean"], std**2]), np.array([errors[0] * std, 2 * errors[1] * std**2])
    mean, found = surrogate.mean(), []
    for points, values in (case.sobol(RUNS, seed) for seed in SCRAMBLINGS):
        fitted = surrogate(points)
        found.append([np.mean(values - fitted), np.mean((values - mean) ** 2 - (fitted - mean) ** 2)])
    shifts = np.mean(found, axis=0)
    moments = np.array([mean, surrogate.variance() - shifts[0] ** 2]) + shifts
    return moments, np.std(found, axis=0, ddof=1) / len(found) ** 0.5


def errors(row):
    return np.array([row.mean_error, row.variance_error])


def divisors(mean, variance):
    return np.array(list(sizes(mean, variance).values()))


def study(case, known):
    """Stored errors are relative to the true standard deviation, or to the true variance."""
    compare = partial(mlski.compare, case.model, case.dist, budget=BUDGET, vectorized=True)
    hidden, predicted = compare(), compare(max_evaluations=FEW_RUNS)
    moments, doubts = true_moments(case, known, None if known else hidden.surrogate)
    # A row holds the estimates of only one seed.
    sobol = compare(rules="sobol", mean=moments[0], variance=moments[1]).rows
    units, fit = np.array([moments[1] ** 0.5, moments[1]]), predicted.surrogate
    scale, guessed = divisors(*moments) / units, divisors(fit.mean(), fit.variance()) / units
    # The tuned method has no orders. Its last step is matched with the last that is predicted.
    last, guesses = (
        {(row.rule, row.order): row for row in each.rows if not row.failure} for each in (hidden, predicted)
    )
    record = {"doubt": doubts / units, "missed": predicted.surrogate_error, "rows": []}
    for row in (each for each in hidden.rows if not each.failure):
        true = (
            errors(sobol[row.order]) * scale if row.rule == "sobol" else abs(moments - (row.mean, row.variance)) / units
        )
        entry = {"rule": row.rule, "runs": row.runs, "true": true, "shown": errors(row) * scale}
        entry["resolved"] = errors(row) > list(hidden.resolution.values())
        if last[row.rule, row.order] is row and (guess := guesses.get((row.rule, row.order))):
            low, high = np.array([guess.mean_range, guess.variance_range]).T * guessed
            entry |= {"predicted": errors(guess) * guessed, "low": low, "high": high}
        record["rows"].append(entry)
    return json.loads(json.dumps(record, default=lambda array: [float(f"{each:.4g}") for each in array]))


def digits(relative):
    """Of the mean and the standard deviation, as the rules are scored."""
    return -np.log10(np.clip(np.multiply(relative, [1, 0.5]), 1e-5, 10))


def reference_row(records):
    """An error is judged only where it, or what is shown for it, is ten times the doubt in the true moments."""
    resolved, exact, wrong = [], [], 0
    for record in records:
        for row in record["rows"]:
            smaller, larger = np.sort([row["true"], row["shown"]], axis=0)
            resolved.append(all(row["resolved"]))
            exact.append(not resolved[-1] and all(np.logical_or(row["resolved"], np.less(row["shown"], EXACT))))
            wrong += (
                (larger > 10 * np.array(record["doubt"])) & (larger > 3 * smaller) & np.array(row["resolved"], bool)
            ).any()
    return [f"{len(resolved):,}", f"{np.mean(resolved):.1%}", f"{np.mean(exact):.1%}", str(wrong)]


def largest(record, size, tuned):
    rows = [row for row in record["rows"] if "predicted" in row and row["runs"] <= size]
    return list({row["rule"]: row for row in rows if (row["rule"] == TUNED) == tuned}.values())


def is_covered(row, doubt):
    """The true error is itself known only to three standard errors of the true moments."""
    slack = 3 * np.array(doubt)
    return (row["low"] <= row["true"] + slack) & (row["true"] - slack <= row["high"])


def miss_and_cover(records, limits, tuned):
    rows = [(row, each["doubt"]) for each in records for size in limits for row in largest(each, size, tuned)]
    misses = [np.abs(digits(row["true"]) - digits(row["predicted"])) for row, _ in rows]
    return [f"{np.median(misses):.2f}", f"{np.mean([is_covered(*each) for each in rows]):.0%}"]


def prediction_row(records):
    ordered = []
    for rows in (largest(record, size, tuned=False) for record in records for size in SIZES):
        for first, second in combinations(rows, 2):
            gap = digits(first["true"]) - digits(second["true"])
            ordered += list((gap * np.subtract(second["predicted"], first["predicted"]) > 0)[np.abs(gap) > 1])
    return [*miss_and_cover(records, SIZES, False), f"{np.mean(ordered):.0%}", *miss_and_cover(records, [BUDGET], True)]


def distinct(record):
    """On uniform or normal inputs some rules are the same, and count once."""
    ladders = {}
    for row in record["rows"]:
        ladders.setdefault(row["rule"], []).append(row)
    unique = {str([(row["runs"], row["true"]) for row in rows]): rows for rows in ladders.values()}
    return record | {"rows": [row for rows in unique.values() for row in rows]}


def report(stored):
    sets = {f"{group} ({len(records)})": list(map(distinct, records.values())) for group, records in stored.items()}
    headers = ["Problems", "Rows", "Resolved", "As good as exact", "Resolved, yet over 3 times off"]
    publish("comparing", "reference", markdown([[name, *reference_row(each)] for name, each in sets.items()], headers))
    headers = ["Problems", "Median miss", "In range", "Pairs in order", "Tuned: median miss", "Tuned: in range"]
    rows = [[name, *prediction_row(each)] for name, each in sets.items()]
    publish("comparing", "predictions", markdown(rows, headers))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="rerun only these sets or problems")
    parser.add_argument("--report", action="store_true", help="run nothing, and report the stored results")
    arguments = parser.parse_args()
    stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}
    warnings.simplefilter("ignore")
    for group, makers in {} if arguments.report else problems().items():
        for name, make in makers.items():
            if not arguments.only or {group, name} & set(arguments.only):
                stored.setdefault(group, {})[name] = record = study(*make())
                print(name, *reference_row([record]), *prediction_row([record]), flush=True)
                STORE.write_text(json.dumps(stored, separators=(",", ":")).replace('{"doubt"', '\n{"doubt"') + "\n")
    report(stored)


if __name__ == "__main__":
    main()
