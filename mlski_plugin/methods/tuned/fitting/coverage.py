"""Whether the user's own runs cover the inputs' distribution. Cross-validation cannot tell: it never leaves them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mlski_plugin.inputs.marginals import Distribution
from mlski_plugin.methods.tuned.bases.variables import variables
from mlski_plugin.methods.tuned.process.kernel import Kernel
from mlski_plugin.methods.tuned.process.prior import Prior
from mlski_plugin.support.arrays import Array, Index

#: Runs are blind to a function if its mean square at them is below this share of that over the distribution. A random
#: sample gives about 0.1, and runs on a third of one input's range give 0.001.
_BLIND = 3e-3
#: A kind of term is examined only with this many runs for each, and this many more. Fewer miss some by chance.
_RUNS_PER_TERM, _SPARE = 2, 8
#: Pairs are examined up to this many terms, and on at most this many runs.
_MOST_TERMS, _MOST_RUNS = 500, 4000


def unexplored(distributions: Sequence[Distribution], x: Array) -> Index:
    """The inputs of the quadratics that nearly vanish at all standard points x, though not over the distribution.

    The quadratics are orthonormal, so those are the eigenvectors of their Gram matrix at x with small eigenvalues.
    """
    x = x[:, np.random.default_rng(0).permutation(x.shape[1])[:_MOST_RUNS]]
    kernel = Kernel(distributions, [variables(each).rough for each in distributions], Prior(len(x)))
    degrees, one = np.array([basis.available(3) - 1 for basis in kernel.bases]), np.eye(len(x), dtype=np.uint8)
    # A pair of rare discrete values is often missing from a fair sample, and has little weight.
    continuous = one[[not each.discrete for each in distributions]]
    first, second = np.triu_indices(len(continuous), 1)
    indices = np.zeros((1, len(x)), dtype=np.uint8)
    for kind in (one[degrees > 0], 2 * one[degrees > 1], continuous[first] + continuous[second]):
        if len(indices) + len(kind) > min((x.shape[1] - _SPARE) / _RUNS_PER_TERM, _MOST_TERMS):
            break
        indices = np.vstack([indices, kind])
    features = kernel.features(indices, x)
    sizes, vectors = np.linalg.eigh(features @ features.T / x.shape[1])
    shares = (vectors[:, sizes < _BLIND] ** 2).sum(axis=1) @ (indices > 0)
    return np.flatnonzero(shares > 0.5 * shares.max())
