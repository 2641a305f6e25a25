"""How far the statistics under `from_samples` are from those at the draws, in the standard errors of the latter."""

import numpy as np
from scipy import stats

import mlski_plugin as mlski

CORRELATIONS = [[1, 0.7, -0.3, 0.2], [0.7, 1, 0, 0.4], [-0.3, 0, 1, 0], [0.2, 0.4, 0, 1]]


def models(x):
    return np.array(
        [
            np.sin(x[0]) * x[2] + x[0] * np.sqrt(x[1]),
            x[3] * x[2] / (1 + x[1]),
            np.exp(0.3 * x[0]) + np.log(x[1]) - x[2] ** 2,
        ]
    )


def deviations(count, seed):
    """Of the mean and of the standard deviation, for each model."""
    y = np.random.default_rng(seed).multivariate_normal(np.zeros(4), CORRELATIONS, count).T
    draws = np.array([y[0], stats.gamma(3).ppf(stats.norm.cdf(y[1])), 1 + stats.norm.cdf(y[2]), np.exp(y[3] / 2)])
    fitted, given = models(mlski.quadrature(15, mlski.from_samples(draws), rule="sobol")[0]), models(draws)
    mean, std = given.mean(axis=1), given.std(axis=1)
    errors = np.array([std, ((given - mean[:, None]) ** 2).std(axis=1) / (2 * std)]) / np.sqrt(count)
    return np.abs([fitted.mean(axis=1) - mean, fitted.std(axis=1) - std]) / errors


if __name__ == "__main__":
    print("| Draws | Mean: typical (RMS) | largest | Standard deviation: typical | largest |\n|---|---|---|---|---|")
    for count in (20, 200, 5000):
        found = np.hstack([deviations(count, seed) for seed in range(40)])
        print(f"| {count:,} |", *(f"{np.sqrt(np.mean(row**2)):.1f} | {row.max():.1f} |" for row in found))
