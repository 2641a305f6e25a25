"""Split a chaospy distribution into independent inputs and blocks of dependent ones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import chaospy
import numpy as np

from mlski_plugin.inputs.adapters import chaospy_internals as internals
from mlski_plugin.inputs.adapters.chaospy_hierarchy import Hierarchy, chaospys_map, is_hierarchy
from mlski_plugin.inputs.adapters.chaospy_internals import Chaospy
from mlski_plugin.inputs.adapters.chaospy_maps import ChaospyMap, HierarchyMap
from mlski_plugin.inputs.adapters.from_chaospy import affine_layer, read_chaospy
from mlski_plugin.inputs.dependence import Block, LinearMap
from mlski_plugin.inputs.marginals import Marginal, Normal, Uniform
from mlski_plugin.inputs.sources import Reader, Source
from mlski_plugin.support.arrays import Index


@dataclass(frozen=True)
class Component:
    """``shift + scale·dist[index]``"""

    dist: Chaospy
    index: int
    shift: float = 0.0
    scale: float = 1.0

    @property
    def label(self) -> str:
        text = f"{self.dist}" if len(self.dist) == 1 else f"{self.dist}[{self.index}]"
        return text if (self.shift, self.scale) == (0, 1) else f"{self.scale:g}*{text} + {self.shift:g}"


def components(dist: Chaospy, alike: bool = True) -> list[Component]:
    """Look through joints, and through arithmetic on joints. With ``alike``, one copy in an ``Iid`` stands for all."""
    if isinstance(dist, chaospy.Iid) and alike:
        return components(internals.joint_parts(dist)[0][0]) * len(dist)
    if type(dist) is chaospy.J or (isinstance(dist, chaospy.J) and len(dist) > 1):
        return [components(part, alike)[index] for part, index in internals.joint_parts(dist)]
    if len(dist) == 1:
        return [Component(dist, 0)]
    layer = affine_layer(dist, 0)
    if layer is None or len(layer[0]) != len(dist):
        return [Component(dist, index) for index in range(len(dist))]
    moved = []
    for index, part in enumerate(components(layer[0], alike)):
        _, shift, scale = affine_layer(dist, index) or layer
        moved.append(replace(part, shift=shift + scale * part.shift, scale=scale * part.scale))
    return moved


def groups(dist: Chaospy) -> list[list[int]]:
    """The sets of components that depend on each other."""
    members: dict[int, list[int]] = {}
    leader: dict[int, int] = {}
    for index, dependencies in enumerate(internals.dependencies(dist)):
        linked = {leader[key] for key in dependencies if key in leader}
        members[index] = sorted([index, *(member for old in linked for member in members.pop(old))])
        leader.update({key: index for member in members[index] for key in internals.dependencies(dist)[member]})
    return sorted(members.values())


def read_component(part: Component, reader: Reader) -> Marginal:
    if len(internals.dependencies(part.dist)[part.index]) > 1:
        raise ValueError(
            "it depends on a distribution that is not among the inputs; "
            "join all of them with chaospy.J, and combine them in the model"
        )
    marginal = reader.marginal(read_chaospy(part.dist, part.index).moved(part.shift, part.scale), part.label)
    if isinstance(part.dist, chaospy.LowerUpperDistribution) and (part.shift, part.scale) == (0, 1):
        # chaospy rounds its bounds. Nodes stay within both those and the ones that the user gave.
        lower = max(float(internals.parameters(part.dist)["lower"][0]), float(part.dist.lower[0]))
        upper = min(float(internals.parameters(part.dist)["upper"][0]), float(part.dist.upper[0]))
        if isinstance(marginal.distribution, Uniform):
            return Marginal.uniform(lower, upper, marginal.label)
        return replace(marginal, lower=lower, upper=upper)
    return marginal


def _read_linear(
    dist: Chaospy, parts: list[Component], axes: Index, reader: Reader
) -> tuple[list[Marginal], Block | None]:
    """Inputs that are, or whose logarithms are, a mean plus a Cholesky factor times independent ones."""
    exponential = isinstance(dist, chaospy.MvLogNormal)
    names = ("mu", "sigma") if exponential else ("mean", "covariance")
    mean, covariance = (np.asarray(internals.parameters(dist)[name], dtype=float) for name in names)
    if not np.allclose(covariance, covariance.T, rtol=1e-10, atol=0):
        raise ValueError("their covariance matrix is not symmetric; check its entries")
    rotation = np.ix_(internals.rotation(dist), internals.rotation(dist))
    factor = np.zeros_like(covariance)
    factor[rotation] = np.linalg.cholesky(covariance[rotation])
    sources = [Source(Normal()) if exponential else read_chaospy(internals.wrapped(dist), part.index) for part in parts]
    block = None
    if exponential or np.count_nonzero(factor) > len(factor):
        shift, scale = np.array([(part.shift, part.scale) for part in parts]).T
        block = LinearMap(axes, shift, scale, mean, factor, exponential)
    else:
        placed = zip(sources, mean, np.diag(factor), parts)
        sources = [source.moved(mu, sigma).moved(part.shift, part.scale) for source, mu, sigma, part in placed]
    return [reader.marginal(source, part.label) for source, part in zip(sources, parts)], block


def read_block(parts: list[Component], axes: list[int], reader: Reader) -> tuple[list[Marginal], Block | None]:
    """The marginals that the grid sees for dependent inputs, and the map from them."""
    dist = parts[0].dist
    if any(part.dist is not dist for part in parts) or [part.index for part in parts] != list(range(len(dist))):
        dist = chaospy.J(*{id(part.dist): part.dist for part in parts}.values())
        if len(dist) != len(parts):
            raise ValueError("they are only some components of a multivariate distribution; pass all of it")
    if any(piece.interpret_as_integer for piece in internals.walk(dist)):
        raise ValueError("a discrete input among them has no smooth Rosenblatt map; run one study for each value")
    linear = isinstance(dist, chaospy.MeanCovarianceDistribution | chaospy.MvLogNormal)
    if linear and not any(isinstance(value, chaospy.Distribution) for value in internals.parameters(dist).values()):
        return _read_linear(dist, parts, np.array(axes), reader)

    scores = [Marginal(Normal(), 0.0, 1.0, -math.inf, math.inf, part.label) for part in parts]
    shift, scale = np.array([(part.shift, part.scale) for part in parts]).T
    if not is_hierarchy(dist):
        return scores, ChaospyMap(np.array(axes), shift, scale, *chaospys_map(dist))
    return scores, HierarchyMap(np.array(axes), shift, scale, Hierarchy(dist))
