"""The problems that the tuned method was tuned on, and the points at which every method is judged."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from mlski_plugin.comparison.catalogue.external import from_uqtestfuns

BUDGETS = (100, 300, 1000)
LEAGUE = (
    "Borehole",
    "OTLCircuit",
    "Piston",
    "WingWeight",
    "Ishigami",
    "Sulfur",
    "DampedOscillator",
    "UndampedOscillator",
    "Flood",
    "RobotArm",
    "Dette8D",
    "Friedman6D",
    "Welch20D",
    "SobolLevitan:6",
    "SobolG:6",
    "CantileverBeam2D",
    "Franke1",
    "FourBranch",
    "GenzProductPeak:6",
    "BratleyB:6",
)
# Each use of Sobol' points has its own scrambling, so that no method is judged at its own runs.
DESIGN_SEED, SCORE_SEED, INTEGRAL_SEED = 101, 102, 103


class Case:
    """A model of independent inputs. It takes points of shape (d, N)."""

    budgets, design_seed = BUDGETS, DESIGN_SEED

    def __init__(self, model, dist):
        self.model, self.dist = model, dist
        self.variables = [rival_variable(marginal) for marginal in dist]
        self.dimension = len(self.variables)

    @classmethod
    def from_uqtestfuns(cls, name):
        problem = from_uqtestfuns(f"uqtestfuns:{name}")
        return cls(problem.model, problem.dist)

    def sobol(self, count, seed):
        """The first scrambled Sobol' points of the inputs, and the model's values there."""
        unit = qmc.Sobol(self.dimension, bits=52, seed=seed).random_base2((count - 1).bit_length())[:count]
        points = np.array([quantile(each.marginal, column) for each, column in zip(self.variables, unit.T)])
        return points, self.model(points)

    @cached_property
    def _judged(self):
        return self.sobol(8192, SCORE_SEED)

    def score(self, surrogate):
        """−log₁₀(RMS error / the model's standard deviation): the number of correct digits, within ±16."""
        points, values = self._judged
        error = np.sqrt(np.mean((surrogate(points) - values) ** 2)) / values.std()
        return float(-np.log10(np.clip(error, 1e-16, 1e16))) if np.isfinite(error) else -16.0

    def standardise(self, points):
        """From the model's (d, N) points to the rivals' (N, d) variables."""
        return np.column_stack([each.standardise(row) for each, row in zip(self.variables, points)])

    def physical(self, standard):
        return np.array([each.physical(column) for each, column in zip(self.variables, standard.T)])


class Bounded:
    """A bounded input, scaled to [−1, 1]. A rival may run the model between the values of a discrete one."""

    bounded = True

    def __init__(self, marginal, lower, upper):
        self.marginal, self.middle, self.radius = marginal, (lower + upper) / 2, (upper - lower) / 2

    def standardise(self, values):
        return (values - self.middle) / self.radius

    def physical(self, standard):
        return self.middle + self.radius * standard


class Unbounded:
    """The normal score of an input, Φ⁻¹(F(x))."""

    bounded = False

    def __init__(self, marginal):
        self.marginal = marginal

    def standardise(self, values):
        return ndtri(self.marginal.fwd(values))

    def physical(self, standard):
        return self.marginal.inv(ndtr(standard))


def quantile(marginal, probabilities):
    """chaospy spreads each whole number of a discrete input over ±1/2."""
    values = marginal.inv(probabilities)
    return np.round(values) if marginal.interpret_as_integer else values


def rival_variable(marginal):
    """chaospy gives every input finite bounds, so the quantiles tell whether it has tails."""
    lower, low, high, upper = quantile(marginal, np.array([1e-14, 1e-4, 1 - 1e-4, 1 - 1e-14]))
    # The ratio of the two ranges is 2.1 for a normal input, and 1.01 for a triangular one.
    return Bounded(marginal, lower, upper) if upper - lower < 1.2 * (high - low) else Unbounded(marginal)
