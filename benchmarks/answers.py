"""Failure probabilities against published values, and how often the errors of quantiles and Sobol' indices hold."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import uqtestfuns
from scipy.special import ndtri
from scipy.stats import qmc

import mlski_plugin as mlski
from measuring import fill, markdown
from mlski_plugin.comparison.catalogue.external import from_function, from_uqtestfuns
from mlski_plugin.inputs.joint import read_inputs

PAGE = Path(__file__).parent.parent / "docs" / "statistics.md"
RUNS = 200
#: P(g < 0), as the documentation of uqtestfuns quotes it, by problem and set of inputs.
PUBLISHED = [
    ("RSCircularPipeCrack", None, 3.4353e-2, "Li 2018"),
    ("HyperSphere", None, 3.381e-2, "Li 2018"),
    ("UndampedOscillator", None, 2.834e-2, "Echard 2011"),
    ("CantileverBeam2D", None, 9.594e-3, "Li 2018"),
    ("RSDampedOscillator", None, 4.78e-3, "Bourinet 2011"),
    ("FourBranch", None, 4.460e-3, "Schöbi 2017"),
    ("ConvexFailDomain", None, 4.2692e-3, "Waarts 2000"),
    ("RSSpeedReducerShaft", None, 7.850e-4, "Du 2004"),
    ("RSQuadratic", None, 2.7009e-4, "Waarts 2000"),
    ("RSCircularBar", None, 9.4231e-5, "Verma 2015"),
    ("GaytonHat", None, 2.86e-5, "Echard 2013"),
    ("UndampedOscillator", "Echard2013-1", 9.13e-6, "Echard 2013"),
    ("RSDampedOscillator", "DerKiureghian1990c", 3.66e-7, "Bourinet 2011"),
    ("UndampedOscillator", "Echard2013-2", 1.53e-8, "Echard 2013"),
]
#: Models that are rough enough for a large sample of them to be a reference. The estimates were not tuned on them.
ROUGH = [
    "BratleyA:4",
    "SobolGStar:4",
    "Franke2",
    "McLainS2",
    "GenzContinuous:4",
    "GenzCornerPeak:4",
    "DampedOscillator",
    "MorrisM:8",
]
LEVELS = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]


def reliability():
    rows = []
    for name, inputs, published, source in PUBLISHED:
        problem = from_function(getattr(uqtestfuns, name)(**{"input_id": inputs} if inputs else {}), name)
        s = mlski.adapt(problem.model, problem.dist, vectorized=True, max_evaluations=RUNS, on_failure="skip")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            started = time.process_time()
            found = s.probability(below=0)
        unsupported = "yes" * any("no run supports" in str(each.message) for each in caught)
        label = f"{name}, {inputs}" if inputs else name
        rows.append(
            [label, s.evaluations, f"{found.value:.2e} ± {found.error:.0e}", f"{published:.2e}", source, unsupported]
        )
        print(rows[-1], f"{time.process_time() - started:.1f} s", flush=True)
    return markdown(rows, ["problem", "runs", "found", "published", "by", "warned"])


def references(problem, seed):
    """Quantiles, and first-order and total indices by Jansen's estimators, from 2¹⁶ Sobol' points."""
    inputs = read_inputs(problem.dist)
    a, b = map(
        inputs.at_scores, np.split(ndtri(qmc.Sobol(2 * len(inputs), seed=seed).random_base2(16).T + 2.0**-31), 2)
    )
    at_a, at_b = problem.model(a), problem.model(b)
    mixed = np.array([problem.model(np.where(row[:, None], b, a)) for row in np.eye(len(inputs), dtype=bool)])
    first, total = 1 - ((at_b - mixed) ** 2).mean(axis=1) / 2 / at_a.var(), ((at_a - mixed) ** 2).mean(axis=1) / 2
    return np.concatenate([np.quantile(at_a, LEVELS), first, total / at_a.var()])


def coverage():
    ratios = {}
    for problem in (from_uqtestfuns(f"uqtestfuns:{name}") for name in ROUGH):
        repeats = np.array([references(problem, seed) for seed in range(8)])
        for method in ("tuned", "mlski"):
            s = mlski.adapt(problem.model, problem.dist, vectorized=True, max_evaluations=100, method=method)
            misses = np.abs(np.concatenate([s.quantile(LEVELS), s.sobol_first(), s.sobol_total()]) - repeats.mean(0))
            errors = np.concatenate([s.quantile_error(LEVELS), s.sobol_error("first"), s.sobol_error("total")])
            # A miss that the reference's own error could explain shows nothing.
            resolved, is_quantile = misses > np.maximum(repeats.std(axis=0), 1e-6), np.arange(len(misses)) < len(LEVELS)
            for kind, chosen in (("quantiles", resolved & is_quantile), ("Sobol' indices", resolved & ~is_quantile)):
                ratios.setdefault((method, kind), []).extend(errors[chosen] / misses[chosen])
    rows = [
        [*key, len(each), f"{np.mean(np.less(each, 1)):.0%}", f"{np.median(each):.0f}"] for key, each in ratios.items()
    ]
    return markdown(rows, ["method", "of", "cases", "too low", "median estimate / error"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (reliability, coverage):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            fill(PAGE, {table.__name__: table()})
