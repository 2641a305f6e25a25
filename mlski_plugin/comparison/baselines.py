"""The established rules on normal scores. They read inputs as MLSKI does, so they take all that it takes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mlski_plugin.inputs.joint import Inputs, read_inputs
from mlski_plugin.inputs.marginals import Normal, Uniform
from mlski_plugin.support.arrays import Array, Mask
from mlski_registry.backends import Order, Quadrature, Rule
from mlski_registry.baselines import check_order, odd_sparse_rule, sparse_rule
from mlski_registry.distributions import as_chaospy, parts_of

if TYPE_CHECKING:
    from chaospy import Distribution

#: The score of the probability 1 − 2⁻⁵³. Only a normal input has reliable quantiles further out.
_FARTHEST = 8.209536151601387
#: The maps of dependent inputs hold as far out as MLSKI's own nodes can go.
_FARTHEST_DEPENDENT = 7.5


@dataclass(frozen=True)
class ScoreMap:
    """From ``(d, N)`` independent normal scores to the inputs."""

    points: Callable[[Array], Array]
    #: The inputs that get a rule for uniform inputs, and not one for their scores.
    uniform: Mask


def _by_quantiles(inputs: Inputs, z: Array) -> Array:
    reach = np.array([np.inf if isinstance(each.distribution, Normal) else _FARTHEST for each in inputs.marginals])
    for block in inputs.blocks:
        reach[block.axes] = _FARTHEST_DEPENDENT
    return inputs.to_physical(inputs.at_scores(z.clip(-reach[:, None], reach[:, None])))


def _by_chaospy(dist: Distribution, z: Array) -> Array:
    from scipy.special import ndtr

    points = dist.inv(ndtr(z.clip(-_FARTHEST, _FARTHEST)))
    whole = [part.interpret_as_integer for part in parts_of(dist)]
    points[whole] = points[whole].round()
    return points


def _declared_uniform(dist: Distribution) -> Mask:
    import chaospy

    return np.array([isinstance(part, chaospy.Uniform) and not dist.stochastic_dependent for part in parts_of(dist)])


def score_map(dist: object) -> ScoreMap:
    if isinstance(dist, ScoreMap):
        return dist
    try:
        inputs = read_inputs(dist)
    except ValueError as refusal:
        # chaospy can sample a few inputs that MLSKI refuses, such as a hierarchy with a discrete layer.
        with suppress(Exception):
            joint = as_chaospy(dist)
            if np.isfinite(_by_chaospy(joint, np.zeros((len(joint), 1)))).all():
                return ScoreMap(partial(_by_chaospy, joint), _declared_uniform(joint))
        raise refusal
    uniform = np.array([isinstance(each.distribution, Uniform) for each in inputs.marginals])
    # Where chaospy has a form for the inputs, its class decides, as it does for chaospy's own rules.
    with suppress(Exception):
        uniform &= _declared_uniform(as_chaospy(dist))
    return ScoreMap(partial(_by_quantiles, inputs), uniform)


def on_scores(
    combine: Callable[..., Rule], normal_rule: str, uniform_rule: str, order: Order, dist: object, reach: float = np.inf
) -> Rule:
    """A normal rule, mapped to each input by its quantiles. Uniform inputs keep a rule of their own.

    Scores beyond ``reach`` are pulled in to it, for models that fail in the far tails.
    """
    import chaospy
    from scipy.special import ndtri

    scores = score_map(dist)
    standard = chaospy.J(*(chaospy.Uniform(0, 1) if flat else chaospy.Normal(0, 1) for flat in scores.uniform))
    nodes, weights = combine(order, standard, [uniform_rule if flat else normal_rule for flat in scores.uniform])
    return scores.points(np.where(scores.uniform[:, None], ndtri(nodes), nodes.clip(-reach, reach))), weights


def _count_sobol(order: int, dist: object, seed: int = 0) -> int:
    check_order(order)
    return 2 ** int(order)


def _sobol(order: int, dist: object, seed: int = 0) -> Rule:
    from scipy.special import ndtri
    from scipy.stats import qmc

    count, scores = _count_sobol(order, dist), score_map(dist)
    dimension = len(scores.uniform)
    if count * dimension > 2**28:
        raise ValueError(f"order={order} means {count:,} Sobol' points, over the limit of 2 GiB; lower the order")
    points = qmc.Sobol(dimension, bits=52, seed=np.random.default_rng(seed)).random_base2(int(order))
    return scores.points(ndtri(points.T)), np.full(count, 1 / count)


_baseline = partial(Quadrature, baseline=True, raw_dist=True)
_sparse_baseline = partial(_baseline, inputs="continuous", fallback={"reach": 6})

#: Each also takes a `ScoreMap` as ``dist``, which spares reading the inputs for every order and seed.
BASELINES = (
    _sparse_baseline(
        "gauss_hermite_scores",
        partial(on_scores, sparse_rule, "gaussian", "gaussian"),
        "Gauss–Hermite on normal scores, Gauss–Legendre on uniform inputs",
    ),
    _sparse_baseline(
        "gauss_hermite_odd",
        partial(on_scores, odd_sparse_rule, "gaussian", "gaussian"),
        "As gauss_hermite_scores, with 1, 3, 5, … nodes",
    ),
    _sparse_baseline(
        "genz_keister_scores",
        partial(on_scores, sparse_rule, "genz_keister_16", "patterson"),
        "Genz–Keister on normal scores, Gauss–Patterson on uniform inputs",
        nested=True,
    ),
    _baseline(
        "sobol",
        _sobol,
        "SciPy's scrambled Sobol' points, 2^order of them",
        nested=True,
        randomized=True,
        scattered=True,
        count=_count_sobol,
    ),
)
