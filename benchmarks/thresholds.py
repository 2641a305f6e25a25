"""The probability that a margin is negative: `adapt` with a threshold, beside OpenTURNS' FORM and subset sampling."""

import argparse
import json
from pathlib import Path

import numpy as np
from chaospy import Normal
from scipy.integrate import quad
from scipy.special import ndtr, roots_hermitenorm
from scipy.stats import norm

import mlski_plugin as mlski
from league import save
from league_problems import Case
from measuring import markdown, publish
from real_cases import REPEATS

STORE = Path(__file__).with_suffix(".json")
# The mean and standard deviation of a mass, two stiffnesses, a pulse's duration and force, and the yield displacement.
OSCILLATOR = ((1, 0.05), (1, 0.1), (0.1, 0.01), (1, 0.2), (0.55, 0.55 / 6), (0.5, 0.05))
SUBSET_SIZE = 10_000


def four_branch():
    """In axes u and v at 45°, it fails where |u| > 3 + v² / 5 or |v| > 3."""
    inner = quad(lambda v: 2 * ndtr(-3 - v**2 / 5) * norm.pdf(v), -3, 3)[0]
    return Case.from_uqtestfuns("FourBranch"), inner + 2 * ndtr(-3)


def damped_oscillator():
    """The margin is the last input less a force, so that input is integrated exactly, and the rest by sampling."""
    case = Case.from_uqtestfuns("RSDampedOscillator")
    capacity = case.dist[case.dimension - 1]
    samples = (case.sobol(2**19, seed) for seed in range(6))
    return case, np.mean([capacity.fwd(points[-1] - margins).mean() for points, margins in samples])


def compliance(mass, first, second, duration):
    """The greatest displacement of an undamped oscillator after a rectangular pulse of unit force."""
    return np.abs(2 / (first + second) * np.sin(np.sqrt((first + second) / mass) * duration / 2))


def pulsed_oscillator():
    """Given four inputs, the margin is normal. Those four are integrated by Gauss's rule."""
    nodes, weights = roots_hermitenorm(20)
    *others, (force, force_spread), (limit, limit_spread) = OSCILLATOR
    reach = compliance(*np.ix_(*(mean + spread * nodes for mean, spread in others)))
    failing = ndtr((force * reach - 3 * limit) / np.hypot(force_spread * reach, 3 * limit_spread))
    weights /= weights.sum()
    case = Case(lambda x: 3 * x[5] - np.abs(x[4]) * compliance(*x[:4]), [Normal(*each) for each in OSCILLATOR])
    return case, failing @ weights @ weights @ weights @ weights


PROBLEMS = {
    "FourBranch": (four_branch, 120),
    "RSDampedOscillator": (damped_oscillator, 250),
    "PulsedOscillator": (pulsed_oscillator, 300),
}


def adapted(case, budget):
    for seed in range(REPEATS):
        options = {"threshold": 0.0, "rtol": 0, "max_evaluations": budget, "vectorized": True}
        surrogate = mlski.adapt(case.model, case.dist, seed=seed, **options)
        found = surrogate.probability(below=0.0)
        yield {"value": found.value, "error": found.error, "runs": surrogate.evaluations}


def failure(case):
    """The event for OpenTURNS, in the inputs' normal scores, and the set of points at which the model has run."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    seen = set()

    def margins(scores):
        scores = np.array(scores)
        seen.update(map(tuple, scores.tolist()))
        return case.model(np.array([each.inv(ndtr(row)) for each, row in zip(case.dist, scores.T)]))[:, None]

    function = ot.PythonFunction(case.dimension, 1, func_sample=margins)
    # Forward differences take half the runs of the default, central ones.
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(1e-5, function.getEvaluation()))
    margin = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(case.dimension)))
    return ot.ThresholdEvent(margin, ot.Less(), 0.0), seen


def form(case, _):
    """From the medians, by Abdo and Rackwitz's search. It has no seed, and states no error."""
    import openturns as ot

    event, seen = failure(case)
    search = ot.AbdoRackwitz()
    search.setStartingPoint([0.0] * case.dimension)
    search.setMaximumIterationNumber(1000)
    search.setMaximumCallsNumber(100_000)
    for name in ("Absolute", "Relative", "Residual", "Constraint"):
        getattr(search, f"setMaximum{name}Error")(1e-3)
    algorithm = ot.FORM(search, event)
    algorithm.run()
    yield {"value": algorithm.getResult().getEventProbability(), "runs": len(seen)}


def subset(case, _):
    import openturns as ot

    for repeat in range(REPEATS):
        ot.RandomGenerator.SetSeed(repeat)
        event, seen = failure(case)
        algorithm = ot.SubsetSampling(event)
        # A block is one step of every chain. With larger blocks, the chains do not advance.
        algorithm.setMaximumOuterSampling(10)
        algorithm.setBlockSize(SUBSET_SIZE // 10)
        algorithm.run()
        result = algorithm.getResult()
        yield {
            "value": result.getProbabilityEstimate(),
            "error": result.getConfidenceLength(0.95) / 2,
            "runs": len(seen),
        }


METHODS = {"adapt": adapted, "form": form, "subset": subset}
LABELS = {"adapt": "`adapt(threshold=0)`", "form": "FORM", "subset": "Subset sampling"}


def table(stored):
    """A cell has a figure for each repeat. Errors are shares of the true probability."""
    rows = []
    for problem, records in stored.items():
        truth = records["truth"]
        heading = [problem, f"{truth:.2e}"]
        for method in (method for method in METHODS if method in records):
            found = records[method]
            runs = f"{np.mean([each['runs'] for each in found]):,.0f}"
            off = " / ".join(f"{each['value'] / truth - 1:+.1%}" for each in found)
            stated = " / ".join(f"{each['error'] / truth:.1%}" for each in found if "error" in each)
            rows.append([*heading, LABELS[method], runs, off, stated or "none"])
            heading = ["", ""]
    return markdown(rows, ["problem", "probability", "method", "runs", "true error", "stated error (95%)"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[], choices=[*METHODS, *PROBLEMS], help="rerun only these")
    parser.add_argument("--report", action="store_true", help="run nothing, and report the stored results")
    arguments = parser.parse_args()
    stored = json.loads(STORE.read_text(encoding="utf-8")) if STORE.exists() else {}
    problems, methods = ([each for each in names if each in arguments.only] or names for names in (PROBLEMS, METHODS))
    for problem in () if arguments.report else problems:
        make, budget = PROBLEMS[problem]
        case, truth = make()
        records = stored.setdefault(problem, {})
        records["truth"] = float(f"{truth:.5g}")
        for method in methods:
            found = METHODS[method](case, budget)
            records[method] = [{name: float(f"{value:.5g}") for name, value in each.items()} for each in found]
            save(stored, STORE)
    publish("choosing", "thresholds", table(stored))


if __name__ == "__main__":
    main()
