"""The league's score of a surrogate."""

import numpy as np

from mlski_plugin.inputs.joint import read_inputs


def random_points(problem, count, seed):
    inputs = read_inputs(problem.dist)
    return inputs.at_scores(np.random.default_rng(seed).normal(size=(len(inputs), count)))


def score(surrogate, problem):
    """−log₁₀ of its RMS error over the model's standard deviation."""
    x = random_points(problem, 4000, seed=99)
    return -np.log10(np.mean((surrogate(x) - problem.model(x)) ** 2) / problem.variance) / 2
