"""Past the limit of scattered runs: weighted least squares on the kernel's leading terms, in linear time.

The coefficients minimise Σᵢ wᵢ·(yᵢ − Σₖ cₖ·Φₖ(xᵢ))² + η²·Σₖ cₖ²/λₖ, where η² is the noise and the omitted terms'
variance. The weight wᵢ is 1 over the mean of Φₖ(xᵢ)², and at most 1 (after Cohen and Migliorati, arXiv:1608.00512).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mlski_plugin.methods.tuned.bases.series import DRAWS, Series
from mlski_plugin.methods.tuned.constants.kernel import OMITTED_TERMS, REGRESSION_TERMS
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.parts import Part, with_trends
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.support.arrays import Array, blocks


def regression_part(tuning: Tuning, pilot: Part, data: Data) -> Part:
    """``pilot`` is the Gaussian process on some of the runs. It sets the ridge, and says what is noise."""
    from scipy.linalg import cho_factor, cho_solve, solve_triangular

    kernel, columns = tuning.kernel, pilot.series.columns
    indices, variances = kernel.largest(REGRESSION_TERMS + OMITTED_TERMS)
    terms, factor = min(REGRESSION_TERMS, len(indices)), tuning.trend(data.x)
    values = data.take(columns) / factor
    offset = np.median(values, axis=0)
    values -= offset

    def weighted() -> Iterator[tuple[Array, Array, Array]]:
        """Features, values and weights. A run far out, where every omitted term is large too, weighs less."""
        for rows in blocks(len(data), terms):
            features = kernel.features(indices[:terms], data.x[:, rows])
            roots = (np.einsum("kn,kn->n", features, features) / terms).clip(min=1) ** -0.5
            features *= roots
            yield features, values[rows] * roots[:, None], roots**2

    gram, moments, mass = np.zeros((terms, terms)), np.zeros((terms, len(columns))), 0.0
    for features, given, weights in weighted():
        gram += features @ features.T
        moments += features @ given
        mass += weights.sum()
    # The ridge is the prior, with the omitted terms as noise.
    scale = pilot.series.draw_scale.clip(min=1e-300)
    misfit = variances[terms:].sum() + np.median((pilot.noise / scale / np.sqrt(np.mean(factor**2))) ** 2)
    ridge = misfit / variances[:terms] + 1e-14 * gram.diagonal()
    ridge[0] = 0
    cholesky = cho_factor(gram + np.diag(ridge), check_finite=False)
    coefficients = cho_solve(cholesky, moments, check_finite=False)

    # A second pass, since the normal equations hold the residual to only eight digits.
    squares, moments = np.zeros(len(columns)), -ridge[:, None] * coefficients
    for features, given, _ in weighted():
        residuals = given - features.T @ coefficients
        squares += (residuals**2).sum(axis=0)
        moments += features @ residuals
    coefficients += cho_solve(cholesky, moments, check_finite=False)

    white = np.random.default_rng(0).standard_normal((len(indices), DRAWS))
    draws = white * np.sqrt(variances)[:, None]
    draws[:terms] = solve_triangular(cholesky[0], white[:terms], check_finite=False)
    freedom = terms - float((ridge @ draws[:terms] ** 2).mean())
    residual = np.sqrt(squares / mass / max(1 - freedom / len(data), 0.05))
    noisy = pilot.noise > 0
    draws[terms:] /= np.sqrt(variances[terms:].sum()) or 1.0
    # Of the two kinds of draw, the second leaves the omitted terms out: its residual is noise.
    kinds = np.stack([draws, draws * (np.arange(len(indices)) < terms)[:, None]], axis=1)
    series = Series(
        kernel.functions(indices),
        *(indices, columns, offset, np.pad(coefficients, ((0, len(indices) - terms), (0, 0))), None),
        *(kinds, (noisy & pilot.confirmed).astype(np.intp), residual),
    )
    return Part(
        with_trends(series, tuning.trends),
        np.where(noisy, pilot.noise, 0),
        pilot.suspected,
        pilot.printed,
        pilot.confirmed,
        pilot.saturated,
    )
