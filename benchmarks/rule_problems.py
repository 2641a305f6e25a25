"""The problems on which fixed rules are scored, and their moments. Run it to compute the moments again."""

import json
from functools import partial
from pathlib import Path

import chaospy
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from league_held_out import HELD_OUT
from league_problems import LEAGUE, Case
from mlski_plugin.comparison.catalogue import genz
from mlski_plugin.inputs.joint import read_inputs

STORE = Path(__file__).with_suffix(".json")
SETS = {"tuning": {name: partial(Case.from_uqtestfuns, name) for name in LEAGUE}, "held-out": HELD_OUT}
#: Scores of unbounded inputs are drawn this much wider, and weighted, since a variance leans on the tails.
WIDER = 1.3
#: Scores are cut off here. A little further out, borehole's radius is negative and the cantilever has a pole.
REACH = 6
SEEDS, BLOCK = 4, 2**16
BUDGETS, MOST_ORDERS = (50, 100, 300, 1000), 20
#: A problem whose moments are known less well than this, in standard deviations, is left out.
UNKNOWN = 1e-3
GENZ_DIMENSIONS = (4, 6, 10)


def sampled_moments(case, seed, count):
    inputs, sobol = read_inputs(case.dist), qmc.Sobol(case.dimension, bits=52, seed=seed)
    widths = np.array([[1.0 if each.bounded else WIDER] for each in case.variables])
    values, weights = [], []
    for _ in range(count // BLOCK):
        z = ndtri(sobol.random(BLOCK).T)
        values.append(case.model(inputs.at_scores((widths * z).clip(-REACH, REACH))))
        weights.append(np.exp(((1 - widths**2) * z**2).sum(axis=0) / 2))
    return moments(np.concatenate(values), np.concatenate(weights) / np.sum(weights))


def moments(values, weights):
    mean = weights @ values
    return mean, np.sqrt(abs(weights @ (values - mean) ** 2))


def reference(case):
    """From 2²⁰ Sobol' points, or 2²³ if those leave under six digits. Standard errors are in standard deviations."""
    for count in (2**18, 2**21):
        found = np.array([sampled_moments(case, seed, count) for seed in range(SEEDS)])
        mean, std = found.mean(axis=0)
        errors = found.std(axis=0, ddof=1) / SEEDS**0.5 / std
        if errors.max() < 1e-6:
            break
    return {"mean": mean, "std": std, "standard_errors": [float(f"{each:.0e}") for each in errors]}


def digits(found, known):
    """−log₁₀(error / standard deviation) of a mean and a standard deviation, within [−1, 5]."""
    errors = np.abs(np.subtract(found, (known["mean"], known["std"]))) / known["std"]
    return -np.log10(np.nan_to_num(errors, nan=10).clip(1e-5, 10))


def ladder(build, dist, runs):
    """A sparse grid's rules, in order, up to this many runs."""
    rules = [build(0, dist)]
    # The next grid is at least a third as much larger as the last one was, and may take minutes to build.
    while len(rules) <= MOST_ORDERS and len(rules[-1][1]) ** 2 / len(rules[-2:][0][1]) / 3 <= runs:
        try:
            rule = build(len(rules), dist)
        except (AssertionError, IndexError, ValueError):  # chaospy's tables of nested rules have ended.
            break
        if len(rule[1]) > runs:
            break
        rules.append(rule)
    return rules


def scored_sets():
    """For each set and problem, the function that makes its `Case`, and its moments."""
    known = json.loads(STORE.read_text(encoding="utf-8"))
    return {
        group: {
            name: (make, known[name]) for name, make in cases.items() if max(known[name]["standard_errors"]) < UNKNOWN
        }
        for group, cases in SETS.items()
    }


def genz_set():
    """A further set in the form of `scored_sets`: each of Genz's families in each dimension, with exact moments."""
    found = {}
    for dimension in GENZ_DIMENSIONS:
        cube = chaospy.Iid(chaospy.Uniform(0, 1), dimension)
        for family in genz.FAMILIES:
            problem = genz.problem(family, dimension)
            known = {"mean": problem.mean, "std": problem.variance**0.5}
            found[f"genz_{family}:{dimension}"] = partial(Case, problem.model, cube), known
    return found


if __name__ == "__main__":
    lines = []
    for name, make in (SETS["tuning"] | SETS["held-out"]).items():
        lines.append(f" {json.dumps(name)}: {json.dumps(reference(make()))}")
        print(lines[-1], flush=True)
    STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
