"""Cardinal functions made of equispaced Gaussians and a polynomial.

On the nodes yₖ of a level, h apart, the function of node i is

    χᵢ(x) = Σₖ γᵢₖ·exp(−c²·(x − yₖ)²/h²) + pᵢ(x),    χᵢ(yₖ) = δᵢₖ,

with the shape c. That is the paper's §3, which prints h² for 1/h², and has no pᵢ. With a polynomial, γᵢ is also
orthogonal to all polynomials of its degree, so a level with as many terms as nodes has no Gaussians left.
`mlski_tables` solves for the coefficients.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from mlski_plugin.jit.codegen import FLOOR
from mlski_plugin.jit.program import ONE, Memory, Program, gaussians, matrix_product
from mlski_plugin.methods.multilevel.cardinals.protocol import EngineBasis, first_new
from mlski_plugin.support.arrays import Array, Index
from mlski_tables.level import MAX_POINTS, Level


class GaussianBasis(EngineBasis):
    """A basis whose levels are ranges of one integer lattice.

    Subclasses say where a point lies on the lattice, and what the polynomial's variable is there.
    """

    def __init__(self, shape: float) -> None:
        self.shape = shape
        self.table: Callable[[int], tuple[Level, Array]] = cache(self._table)
        self._arrangement = cache(self._arrange)
        self._matrix = cache(self._gather)
        self._program = cache(self._compile)

    @abstractmethod
    def lattice(self, level: int) -> range:
        """The level's nodes on the lattice, in increasing order."""

    @abstractmethod
    def _table(self, level: int) -> tuple[Level, Array]:
        """The level's functions in lattice order, and the factors that turn powers into its terms."""

    @abstractmethod
    def position(self, x: Array) -> Array:
        """Where points lie on the lattice."""

    @abstractmethod
    def powers(self, x: Array, count: int) -> Array:
        """The first ``count`` powers of the polynomial's variable, ``(count, M)``."""

    @abstractmethod
    def chain(self, x: Array, by_position: Array, coefficients: Array) -> Array:
        """The chain rule: derivatives, from those of the Gaussians on the lattice and the polynomials' coefficients."""

    def size(self, level: int) -> int:
        lattice = self.lattice(level)
        return (lattice[-1] - lattice[0]) // lattice.step + 1

    def _arrange(self, level: int) -> Index:
        if self.size(level) > MAX_POINTS:
            raise ValueError(
                f"level {level} has {self.size(level):,} nodes, over the limit of {MAX_POINTS:,}; lower the order"
            )
        lattice = self.lattice(level)
        old = self.sites(level - 1) if level else np.empty(0, dtype=np.intp)
        return np.append(old, np.setdiff1d(np.arange(lattice.start, lattice.stop, lattice.step), old))

    def sites(self, level: int) -> Index:
        """The nodes on the lattice, in the order of `nodes`."""
        return self._arrangement(level)

    def _rows(self, level: int) -> Index:
        lattice = self.lattice(level)
        return (self.sites(level) - lattice.start) // lattice.step

    def _gather(self, level: int) -> tuple[Array, int]:
        """Coefficients in the order of `nodes`, and how many columns are Gaussians."""
        table, factors = self.table(level)
        matrix = table.coefficients[0][self._rows(level)]
        matrix[:, table.size :] *= factors
        if table.size == len(factors):
            # As many terms as nodes: this is Lagrange interpolation.
            return np.ascontiguousarray(matrix[:, table.size :]), 0
        return matrix, table.size

    def _gaussians(self, level: int, x: Array) -> tuple[Array, Array]:
        """The level's Gaussians, and the distances from their centres in spacings."""
        lattice, count = self.lattice(level), self._matrix(level)[1]
        distances = (self.position(x) - lattice.start) / lattice.step - np.arange(float(count))[:, None]
        distances.clip(-1e6, 1e6, out=distances)
        return np.exp(np.maximum(-(self.shape**2) * distances**2, FLOOR)), distances

    def cardinals(self, level: int, x: Array) -> Array:
        matrix, count = self._matrix(level)
        return matrix @ np.vstack([self._gaussians(level, x)[0], self.powers(x, matrix.shape[1] - count)])

    def _compile(self, top: int) -> tuple[Program, int]:
        """A program from the position and the powers to the hierarchical functions, and how many powers it takes."""
        terms = max(len(self.table(level)[1]) for level in range(top + 1))
        memory, steps = Memory(1 + terms), []
        outputs = memory.new(self.size(top))
        for level in range(top + 1):
            (matrix, count), lattice, start = self._matrix(level), self.lattice(level), first_new(self, level)
            kernels = memory.new(count)
            shifts = -lattice.start / lattice.step - np.arange(float(count))
            steps += gaussians(kernels, memory.inputs[0], 1 / lattice.step, shifts, -(self.shape**2))
            sources = np.append(kernels, memory.inputs[1:])[: matrix.shape[1]]
            steps += matrix_product(outputs[start : len(matrix)], memory.zero, matrix[start:], sources, ONE)
        return Program(memory, steps, outputs), terms

    def write_hierarchical(self, top: int, x: Array, out: Array) -> None:
        """On the compiled loop."""
        program, terms = self._program(top)
        program(np.vstack([self.position(x), self.powers(x, terms)]), out)

    def at_finer_nodes(self, level: int, top: int) -> Array:
        """The functions of the level's new nodes at the nodes of ``top``, to full precision."""
        table, factors = self.table(level)
        lattice, finer = self.lattice(level), self.lattice(top).step
        terms = factors[:, None] * self.powers(self.nodes(top), len(factors))
        rows = self._rows(level)[first_new(self, level) :]
        return table.on_lattice(rows, (self.sites(top) - lattice.start) // finer, lattice.step // finer, terms)

    def derivatives(self, level: int, x: Array) -> Array:
        matrix, count = self._matrix(level)
        values, distances = self._gaussians(level, x)
        rate = -2 * self.shape**2 / self.lattice(level).step
        return self.chain(x, rate * (matrix[:, :count] @ (distances * values)), matrix[:, count:])

    def integrals(self, level: int) -> Array:
        return self.table(level)[0].integrals[self._rows(level)]

    def panel_width(self, level: int) -> float:
        """How many lattice units a Gauss panel may span, to integrate products of two functions."""
        # That is 1.8 of the Gaussians' widths, over which 20 Gauss points are good to rounding.
        return self.lattice(level).step * 1.8 / max(self.shape, 0.45)


def constant_level(shape: float) -> tuple[Level, Array]:
    """A single node with the constant function."""
    level = Level(shape, np.ones((1, 1)), [0.0, 1.0])
    level.coefficients, level.integrals = (np.array([[0.0, 1.0]]), np.zeros((1, 2))), np.ones(1)
    return level, np.ones(1)


def monomials(variable: Array, count: int) -> Array:
    powers = np.ones((count, len(variable)))
    for power in range(1, count):
        np.multiply(powers[power - 1], variable, out=powers[power])
    return powers


def monomial_derivatives(variable: Array, count: int) -> Array:
    return np.arange(count)[:, None] * np.roll(monomials(variable, count), 1, axis=0)
