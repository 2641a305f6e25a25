"""Whether the user's own runs cover the inputs' distribution. Cross-validation cannot tell: it never leaves them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.constants.runs import (
    BLIND_SHARE,
    COVERAGE_RUNS_PER_TERM,
    COVERAGE_SPARE_RUNS,
    MOST_COVERAGE_RUNS,
    MOST_COVERAGE_TERMS,
)
from mlski_plugin.methods.tuned.process.kernel import Kernel
from mlski_plugin.methods.tuned.process.prior import Prior
from mlski_plugin.support.arrays import Array, Index


def unexplored(distributions: Sequence[Distribution], x: Array) -> Index:
    """The inputs of the quadratics that nearly vanish at all standard points x, though not over the distribution.

    The quadratics are orthonormal, so those are the eigenvectors of their Gram matrix at x with small eigenvalues.
    """
    x = x[:, np.random.default_rng(0).permutation(x.shape[1])[:MOST_COVERAGE_RUNS]]
    kernel = Kernel(distributions, [variables(each).rough for each in distributions], Prior(len(x)))
    degrees, one = np.array([basis.available(3) - 1 for basis in kernel.bases]), np.eye(len(x), dtype=np.uint8)
    # A pair of rare discrete values is often missing from a fair sample, and has little weight.
    continuous = one[[not each.discrete for each in distributions]]
    first, second = np.triu_indices(len(continuous), 1)
    indices = np.zeros((1, len(x)), dtype=np.uint8)
    for kind in (one[degrees > 0], 2 * one[degrees > 1], continuous[first] + continuous[second]):
        if len(indices) + len(kind) > min(
            (x.shape[1] - COVERAGE_SPARE_RUNS) / COVERAGE_RUNS_PER_TERM, MOST_COVERAGE_TERMS
        ):
            break
        indices = np.vstack([indices, kind])
    features = kernel.features(indices, x)
    sizes, vectors = np.linalg.eigh(features @ features.T / x.shape[1])
    shares = (vectors[:, sizes < BLIND_SHARE] ** 2).sum(axis=1) @ (indices > 0)
    # Where two inputs move together, any third has just half their share. Rounding must not decide to blame it.
    return np.flatnonzero(shares > 0.51 * shares.max())
