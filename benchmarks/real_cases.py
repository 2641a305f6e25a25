"""A model on a real solver as a case of the league, and the comparison of a surrogate with its reference sample."""

import time
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from league_problems import Case, quantile

CACHE = Path(__file__).parent / ".cache"
BUDGETS = (50, 100, 300)
# A repeat is a `Restated` model for `adapt`, and a scrambling of the Sobol' points for the other methods.
SEEDS = (101, 111, 121)
REPEATS = len(SEEDS)
# The reference sample is several scramblings of Sobol' points. Their spread says how well it knows a true error.
SCRAMBLINGS, RUNS, PREDICTIONS = range(201, 209), 512, 16_384
LEVELS = (0.05, 0.5, 0.95)
# The difference of two quantiles rests on a few runs, so it is averaged over the levels nearby.
WINDOW = np.linspace(-0.02, 0.02, 41)
STATISTICS = ("mean", "std", "q05", "q50", "q95")


class Restated:
    """A case as it was written, and in later repeats with its inputs in another order and in other units.

    `adapt` has no seed. It deals out its random draws by the size of each input, so other units give another design.
    They are powers of two, which change no digit.
    """

    def __init__(self, case, repeat):
        random, count = np.random.default_rng(repeat), case.dimension
        self._case, self._order = case, random.permutation(count) if repeat else np.arange(count)
        self._units = 2.0 ** (20 * (random.permutation(count) - count // 2) * bool(repeat))
        laws = (case.dist[axis] for axis in self._order.tolist())
        self.dist = [law * float(unit) if repeat else law for law, unit in zip(laws, self._units)]

    def points(self, original):
        return original[self._order] * self._units[:, None]

    def model(self, points):
        return self._case.model((points / self._units[:, None])[np.argsort(self._order)])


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
        self.known, self.solver_seconds = {}, 0.0

    def _run(self, points):
        started, keys = time.process_time(), list(map(tuple, points.T.tolist()))
        for key in keys:
            if key not in self.known:
                self.known[key] = float(self.solve(np.array(key)))
        self.solver_seconds += time.process_time() - started
        return np.array([self.known[key] for key in keys])

    def own_seconds(self):
        """A clock of CPU time that stands still in the model."""
        return time.process_time() - self.solver_seconds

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

    def audit(self, surrogate, restated):
        """What a surrogate of the restated model says of its errors, beside the truth."""
        points, values = self._judged
        predicted = surrogate(restated.points(points))
        samples = values, predicted, surrogate(restated.points(self._further))
        truth, doubt = true_statistics(*(each.reshape(len(SCRAMBLINGS), -1) for each in samples))
        answers = np.array([surrogate.mean(), surrogate.std(), *surrogate.quantile(LEVELS)])
        of_std = surrogate.variance_error / (2 * surrogate.std())
        stated = np.array([surrogate.error, of_std, *surrogate.quantile_error(LEVELS)])
        return {
            "stated": stated / values.std(),
            "true": np.abs(answers - truth) / values.std(),
            "doubt": doubt / values.std(),
            "coverage": np.mean(np.abs(values - predicted) <= 2 * surrogate.uncertainty(restated.points(points))),
            "negative": np.sum(answers[2:] < 0) if values.min() > 0 else 0,
            "noise": surrogate.noise / values.std(),
        }
