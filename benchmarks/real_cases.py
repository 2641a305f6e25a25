"""A model on a real solver as a case of the league, and the comparison of a surrogate with its reference sample."""

from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from league_problems import Case, quantile

CACHE = Path(__file__).parent / ".cache"
BUDGETS = (50, 100, 300)
# `fit_runs` gets this many of the rivals' points.
FITTED_RUNS = 100
# A repeat is a seed for `adapt`, and a scrambling of the Sobol' points for the other methods.
SEEDS = (101, 111, 121)
REPEATS = len(SEEDS)
# The reference sample is several scramblings of Sobol' points. Their spread says how well it knows a true error.
SCRAMBLINGS, RUNS, PREDICTIONS = range(201, 209), 512, 16_384
LEVELS = (0.05, 0.5, 0.95)
# The difference of two quantiles rests on a few runs, so it is averaged over the levels nearby.
WINDOW = np.linspace(-0.02, 0.02, 41)
STATISTICS = ("mean", "std", "q05", "q50", "q95")


def statistics(values, window=(0,)):
    quantiles = np.quantile(values, np.add.outer(LEVELS, window)).mean(axis=1)
    return np.array([values.mean(), values.std(), *quantiles])


def true_statistics(values, predicted, further):
    """The model's statistics and their standard errors, with the surrogate as a control variate.

    Each argument has a row for each scrambling. ``values`` and ``predicted`` are the model and the surrogate at the
    same points, and ``further`` is the surrogate at many more.
    """

    def corrected(values, predicted, further):
        return statistics(further) + statistics(values, WINDOW) - statistics(predicted, WINDOW)

    apart = [corrected(*rows) for rows in zip(values, predicted, further)]
    return corrected(values, predicted, further), np.std(apart, axis=0, ddof=1) / np.sqrt(len(apart))


class RealCase(Case):
    """A model of one point. No point is run twice, and samples are kept on disk."""

    budgets = BUDGETS

    def __init__(self, name, solve, inputs):
        super().__init__(self._run, inputs)
        self.name, self.solve = name, solve
        self.known = {}

    def _run(self, points):
        keys = list(map(tuple, points.T.tolist()))
        for key in keys:
            if key not in self.known:
                self.known[key] = float(self.solve(np.array(key)))
        return np.array([self.known[key] for key in keys])

    def points(self, count, seed):
        unit = qmc.Sobol(self.dimension, bits=52, seed=seed).random_base2((count - 1).bit_length())[:count]
        return np.array([quantile(marginal, column) for marginal, column in zip(self.dist, unit.T)])

    def sobol(self, count, seed):
        """A stored sample is used only if the model still gives its first values."""
        points, path = self.points(count, seed), CACHE / f"{self.name}-{seed}-{count}.npy"
        if not (path.exists() and np.allclose(np.load(path)[:4], self.model(points[:, :4]), rtol=1e-9, atol=0)):
            CACHE.mkdir(exist_ok=True)
            np.save(path, self.model(points))
        return points, np.load(path)

    @cached_property
    def _judged(self):
        return tuple(map(np.hstack, zip(*(self.sobol(RUNS, seed) for seed in SCRAMBLINGS))))

    @cached_property
    def _further(self):
        return np.hstack([self.points(PREDICTIONS, seed) for seed in SCRAMBLINGS])

    def audit(self, surrogate):
        """What a surrogate says of its errors, beside the truth."""
        points, values = self._judged
        predicted = surrogate(points)
        samples = values, predicted, surrogate(self._further)
        truth, doubt = true_statistics(*(each.reshape(len(SCRAMBLINGS), -1) for each in samples))
        answers = np.array([surrogate.mean(), surrogate.std(), *surrogate.quantile(LEVELS)])
        of_std = surrogate.variance_error / (2 * surrogate.std())
        stated = np.array([surrogate.error, of_std, *surrogate.quantile_error(LEVELS)])
        return {
            "stated": stated / values.std(),
            "true": np.abs(answers - truth) / values.std(),
            "doubt": doubt / values.std(),
            "coverage": np.mean(np.abs(values - predicted) <= 2 * surrogate.uncertainty(points)),
            "negative": np.sum(answers[2:] < 0) if values.min() > 0 else 0,
            "noise": surrogate.noise / values.std(),
        }
