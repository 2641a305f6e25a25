"""What the engine asks of a one-dimensional basis."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mlski_plugin.support.arrays import Array


class Basis(ABC):
    """Nested nodes on one input, with cardinal functions for each level.

    The engine keeps, of each level, the functions of the nodes that are new there. That is the
    multilevel scheme; for polynomials it is ordinary Smolyak interpolation.

    Four methods give quadrature and interpolation. `slopes` adds gradients, and `measure` adds
    variances, Sobol' indices and polynomial projections.

    Examples
    --------
    A basis that stays at the midpoint of a uniform input. docs/example_plugin has one that grows.

    >>> import numpy as np, mlski_plugin as mlski
    >>> class Midpoint(mlski.Basis):
    ...     def __init__(self, dist):
    ...         self.centre = (dist.lower + dist.upper) / 2
    ...     def size(self, level):
    ...         return 1
    ...     def nodes(self, level):
    ...         return self.centre
    ...     def cardinals(self, level, x):
    ...         return np.ones((1, len(x)))
    ...     def integrals(self, level):
    ...         return np.ones(1)
    >>> rule, interpolation = mlski.sparse_grid_backends("midpoint", Midpoint)
    >>> rule(0, [(0, 4)])
    (array([[2.]]), array([1.]))
    """

    @abstractmethod
    def size(self, level: int) -> int:
        """The number of nodes. It grows with every level, or else has stopped for good."""

    @abstractmethod
    def nodes(self, level: int) -> Array:
        """The nodes, ``(size,)``, starting with those of the level before, bit for bit."""

    @abstractmethod
    def cardinals(self, level: int, x: Array) -> Array:
        """``(size, M)``: row i is 1 at node i and 0 at the level's other nodes."""

    @abstractmethod
    def integrals(self, level: int) -> Array:
        """The expectation of each cardinal function, ``(size,)``."""

    def slopes(self, level: int, x: Array) -> Array:
        """The derivatives of the cardinal functions, ``(size, M)``."""
        raise NotImplementedError(f"gradients need {type(self).__name__}.slopes")

    def measure(self, level: int) -> tuple[Array, Array]:
        """Points and positive weights that integrate products of two functions of up to this level."""
        raise NotImplementedError(f"statistics beyond the mean need {type(self).__name__}.measure")


class EngineBasis(Basis):
    """A `Basis` with all that the engine asks of it. A family overrides what it can do faster or more exactly."""

    def __str__(self) -> str:
        return type(self).__name__

    @property
    @abstractmethod
    def unreached(self) -> float:
        """The probability that lies beyond the nodes of every level."""

    @abstractmethod
    def derivatives(self, level: int, x: Array) -> Array:
        """The derivatives of the cardinal functions, ``(size, M)``."""

    def write_hierarchical(self, top: int, x: Array, out: Array) -> None:
        """Write to ``out``, level by level up to ``top``, the cardinal functions of the new nodes."""
        for level in range(top + 1):
            start = first_new(self, level)
            out[start : self.size(level)] = self.cardinals(level, x)[start:]

    def at_finer_nodes(self, level: int, top: int) -> Array:
        """The functions of the level's new nodes, at the nodes of ``top``."""
        return self.cardinals(level, self.nodes(top))[first_new(self, level) :]


def first_new(basis: Basis, level: int) -> int:
    """The position of the first node that is new at ``level``."""
    return basis.size(level - 1) if level else 0


def widths(basis: Basis, level: int) -> list[int]:
    """How many nodes are new at each level up to ``level``."""
    sizes = [0, *(int(basis.size(each)) for each in range(level + 1))]
    return [after - before for before, after in pairwise(sizes)]


def measure_in_pieces(basis: Basis, level: int, length: int = 4096) -> Iterator[tuple[Array, Array]]:
    x, weights = basis.measure(level)
    for start in range(0, len(weights), length):
        yield x[..., start : start + length], weights[start : start + length]


def expectation(basis: Basis, level: int) -> Array:
    """The integrals of the cardinal functions, by the basis's own `measure`."""
    return np.sum([basis.cardinals(level, x) @ weights for x, weights in measure_in_pieces(basis, level)], axis=0)
