"""From a posterior to a series: tell noise from unresolved detail, and draw the errors.

With singular values sᵢ and the nugget η, the fit takes Σᵢ sᵢ²/(sᵢ² + η²) of the runs' N degrees of freedom. The nugget
counts as noise if many are left and the residuals are even, or if twins or the printed digits confirm it. Otherwise
it is shared out among the trailing terms, and the fit passes through the runs.
"""

from __future__ import annotations

import numpy as np

from mlski_plugin.methods.tuned.bases.series import DRAWS, Series
from mlski_plugin.methods.tuned.constants.kernel import RUNGS_ALIKE
from mlski_plugin.methods.tuned.constants.noise import (
    BELIEVED_FREEDOM,
    EVEN_RESIDUALS,
    PRINTED_NOISE_RATIO,
    SATURATED_FREEDOM,
    SPARE_FREEDOM,
    TWINS_DIFFER,
)
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.digits import rounding_noise
from mlski_plugin.methods.tuned.fitting.parts import Part, with_trends
from mlski_plugin.methods.tuned.process.posterior import Posterior, Solution
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.support.arrays import Array, Index, Mask, blocks
from mlski_plugin.surrogates.errors.calibration import OVERCONFIDENCE


def _judge(
    posterior: Posterior, solution: Solution, values: Array, data: Data, columns: Index, printed: Array, typical: float
) -> tuple[Mask, Mask, Mask]:
    """For each output: whether its nugget is believed to be noise, is confirmed to be, and saturates the fit."""
    shares = posterior.singular[:, None] ** 2 / (posterior.singular[:, None] ** 2 + solution.nugget**2)
    freedom, noisy = shares.mean(axis=0), solution.rung > 0
    spare = (1 - freedom) * len(values)
    residuals = np.abs(posterior.leave_one_out(solution)[1])
    even = np.median(residuals, axis=0) > EVEN_RESIDUALS * np.sqrt((residuals**2).mean(axis=0))
    believed = (freedom < BELIEVED_FREEDOM) & (spare >= SPARE_FREEDOM) & even
    confirmed = solution.noise * typical < PRINTED_NOISE_RATIO * printed
    if data.twins.size and data.suspected is not None:
        first, second = posterior.right[data.twins] @ ((1 - shares) * solution.projected)
        differ = typical * np.median(np.abs(first - second), axis=0) > TWINS_DIFFER * np.maximum(
            data.suspected[columns], typical * solution.noise
        )
        believed = confirmed = confirmed | differ
    return (
        noisy & (believed | confirmed),
        noisy & confirmed,
        noisy & (freedom < SATURATED_FREEDOM) & (spare >= 2 * SPARE_FREEDOM),
    )


def scattered_part(tuning: Tuning, posterior: Posterior, data: Data, columns: Index, steering: Index) -> Part:
    """``steering`` are the columns that the kernel was tuned on."""
    factor = tuning.trend(data.x)
    sample, typical = data.take(steering) / factor, np.sqrt(posterior.weights @ factor[:, 0] ** 2)
    first = posterior.solve(sample)
    believed, _, saturating = _judge(
        posterior, first, sample, data, steering, rounding_noise(data.take(steering)), typical
    )
    if unresolved := bool(first.rung.all() and not believed.any()):
        posterior = posterior.interpolating(float(first.nugget.min()))

    clean = unresolved and len(data) < SPARE_FREEDOM and len(posterior.indices) >= 2 * len(data)

    count, factored = len(columns), len(columns) > len(factor)
    weights = np.empty((len(factor) if factored else len(posterior.indices), count))
    (offset, scale, noise, printed), rung = np.empty((4, count)), np.empty(count, dtype=np.intp)
    confirmed, saturated = np.empty((2, count), dtype=bool)
    for part in blocks(count, len(posterior.indices)):
        values = data.take(columns[part])
        printed[part] = rounding_noise(values)
        values /= factor
        solution = posterior.solve(values, clean=clean)
        weights[:, part] = posterior.loadings(solution) if factored else posterior.coefficients(solution)
        offset[part], scale[part], noise[part], rung[part] = (
            solution.centre,
            solution.scale,
            solution.noise,
            solution.rung,
        )
        _, confirmed[part], saturated[part] = _judge(
            posterior, solution, values, data, columns[part], printed[part], typical
        )

    kinds, kind = np.unique(-(-rung // RUNGS_ALIKE) * RUNGS_ALIKE if count > 1 else rung, return_inverse=True)
    white = np.random.default_rng(0).standard_normal((len(posterior.indices), DRAWS))
    nuggets = posterior.nuggets[kinds.clip(max=len(posterior.nuggets) - 1)]
    draws = np.stack([posterior.roots[:, None] * posterior.unexplained(white, each) for each in nuggets], axis=1)
    coefficients, loadings = (posterior.roots[:, None] * posterior.left, weights) if factored else (weights, None)
    series = Series(
        posterior.kernel.functions(posterior.indices),
        *(posterior.indices, columns, offset, coefficients, loadings, draws, kind),
        OVERCONFIDENCE * tuning.flattery(len(data)) * scale,
    )
    suspected = typical * (noise if count > 1 else first.noise)
    return Part(
        with_trends(series, tuning.trends),
        noise * typical,
        suspected,
        printed,
        confirmed,
        saturated | (unresolved and saturating.all()),
    )
