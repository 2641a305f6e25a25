"""The fitted interpolant, with its statistics."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.arrays import Array, Levels, Values
from mlski_plugin.design import Design, GrownDesign
from mlski_plugin.estimate import from_history
from mlski_plugin.evaluation import Expansion
from mlski_plugin.ordered import OrderedDesign
from mlski_plugin.orders import Orders
from mlski_plugin.planning import build, coarser
from mlski_plugin.points import PointReader
from mlski_plugin.space import Space
from mlski_plugin.spectrum import Spectrum
from mlski_plugin.stepwise import StepwiseDesign
from mlski_plugin.summation import Summation


@dataclass(frozen=True)
class Verdict:
    """What an adaptive study concluded about its surrogate."""

    error: Array
    variance_error: Array
    evaluations: int
    stopped_by: str | None


def real_columns(values: Values) -> Array:
    """``(N, Q)``, with the real and imaginary part of a complex output side by side."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(float)


def _frozen(array: Values) -> Values:
    array.flags.writeable = False
    return array


class Surrogate:
    """An interpolant of a model, as `fit`, `adapt`, `Study.surrogate` and `load` return it.

    Its statistics are exact integrals of the interpolant; nothing is sampled. They have the shape
    of one model output, after one leading axis of length d for Sobol' indices.

    Examples
    --------
    >>> import mlski_plugin as mlski
    >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
    >>> s([[0.1, 0.5], [0.2, 0.5]])
    array([0.5, 1.5])
    >>> s.sobol_first()
    array([0.2, 0.8])
    """

    def __init__(self, design: Design, values: Values, origin: Orders | Verdict, nodes: Array | None = None) -> None:
        if len(values) != design.size:
            raise ValueError(f"there are {len(values):,} values for {design.size:,} nodes")
        self._design = design
        self._values = _frozen(values)
        self._origin = origin
        self._nodes = nodes
        columns = real_columns(values)
        # Taken out first, so that a large constant costs the variations no digits.
        self._offset = columns[0] if design.reproduces_constants else np.zeros(columns.shape[1])
        self._terms = design.expansions(columns - self._offset)

    def __reduce__(self) -> tuple[Any, ...]:
        origin = self._origin.orders if isinstance(self._origin, Orders) else self._origin
        nodes = self.nodes if self._design.space.inputs.blocks else None
        return restore, (self._design.space, self._design.levels, self._values, origin, nodes)

    def __repr__(self) -> str:
        origin, space = self._origin, self._design.space
        if isinstance(origin, Orders):
            how = f"order {origin.orders if any(origin.skew) else origin.order}"
        else:
            how = f"adaptive, stopped by {origin.stopped_by}" if origin.stopped_by else "adaptive, unfinished"
        shape = self._values.shape[1:]
        output = f"outputs of shape {shape}" if shape else f"mean {self.mean():.8g} ± {self.error:.1e}"
        return f"<Surrogate: {space.options.rule}, {how}, {len(space)} inputs, {self._design.size:,} nodes, {output}>"

    @property
    def nodes(self) -> Array:
        """The points that are interpolated, ``(d, N)``."""
        if self._nodes is None:
            self._nodes = self._design.points()
        return _frozen(self._nodes)

    @property
    def values(self) -> Values:
        """The model's values at the nodes, ``(N, ...)``."""
        return self._values

    @property
    def evaluations(self) -> int:
        """The model runs spent: the nodes, and in an adaptive study a few checks off the grid."""
        return self._origin.evaluations if isinstance(self._origin, Verdict) else self._design.size

    @property
    def stopped_by(self) -> str | None:
        """``"rtol"`` or ``"max_evaluations"`` for a finished adaptive study, else None."""
        return self._origin.stopped_by if isinstance(self._origin, Verdict) else None

    @cached_property
    def _coarser(self) -> list[OrderedDesign]:
        return coarser(self._origin) if isinstance(self._origin, Orders) else []

    @cached_property
    def error(self) -> Any:
        """An estimate of the mean's absolute error. It is infinite below order 2."""
        if isinstance(self._origin, Verdict):
            return self._origin.error[()]
        design = cast("OrderedDesign", self._design)
        summation = Summation([design, *self._coarser])
        for piece in design.pieces():
            summation.add(piece, self._values[piece])
        return summation.error[()]

    @cached_property
    def variance_error(self) -> Any:
        """An estimate of the variance's absolute error. It is infinite below order 2."""
        if isinstance(self._origin, Verdict):
            return self._origin.variance_error[()]
        variance, surpluses = self.variance(), self._tensor_form("statistics").coefficients
        rounding = 1e-15 * np.sqrt(variance) * (np.abs(self.mean()) + np.sqrt(variance))
        if self._design.is_exhaustive:
            return rounding
        tails = self._design.tail_error * variance
        lower = [Spectrum(each.grid, each.hierarchies, surpluses[: each.size]).variance() for each in self._coarser]
        # Doubled, because the variance settles more slowly than the mean.
        return 2 * from_history([variance, *map(self._shape_squares, lower)], rounding, tails)[()]

    def _shape(self, columns: Array) -> Any:
        """From ``(…, Q)`` real columns back to the model's outputs."""
        outputs = np.ascontiguousarray(columns).view(self._values.dtype)
        return outputs.reshape((*columns.shape[:-1], *self._values.shape[1:]))[()]

    def _shape_squares(self, squares: Array) -> Any:
        """The same for variances, where the real and imaginary parts add up."""
        parts = 2 if self._values.dtype.kind == "c" else 1
        return squares.reshape((*squares.shape[:-1], *self._values.shape[1:], parts)).sum(axis=-1)[()]

    @cached_property
    def _reader(self) -> PointReader:
        return PointReader(self._design, self.nodes if self._design.space.inputs.blocks else None)

    def __call__(self, x: ArrayLike) -> Any:
        """The interpolant at ``(d, M)`` points, as ``(M, ...)``, or at one ``(d,)`` point.

        A point that is outside the inputs' support, or not finite, raises `ValueError`.
        """
        points, leading = self._reader.read(x)
        result = np.tile(self._offset, (points.shape[1], 1))
        for piece, on_grid in self._reader.on_grid(points):
            for term in self._terms:
                term.add_values(on_grid, result[piece])
        return self._shape(result.reshape(*leading, len(self._offset)))

    def gradient(self, x: ArrayLike) -> Values:
        """The derivatives in the physical variables, ``(d, M, ...)``; NaN for a discrete input."""
        points, leading = self._reader.read(x)
        result = np.zeros((*points.shape, len(self._offset)))
        for piece, on_grid in self._reader.on_grid(points):
            for term in self._terms:
                term.add_gradients(on_grid, result[:, piece])
            for block in self._design.space.inputs.blocks:
                jacobian = block.jacobian(points[block.axes, piece])
                result[block.axes, piece] = np.einsum("ijm,imq->jmq", jacobian, result[block.axes, piece])
        result[[not axis.continuous for axis in self._design.space.axes]] = np.nan
        return self._shape(result.reshape(len(points), *leading, len(self._offset)))

    def mean(self) -> Any:
        return self._shape(sum((term.mean() for term in self._terms), self._offset))

    def _tensor_form(self, purpose: str) -> Expansion:
        if isinstance(self._design, StepwiseDesign):
            raise ValueError(
                f"{purpose} beyond the mean need a tensor basis, which rule='ski', a shape for each step "
                "and start_level > 1 do not give; use rule='mlski', or mlski_classic with one shape"
            )
        return self._terms[0]

    @cached_property
    def _spectrum(self) -> Spectrum:
        term = self._tensor_form("statistics")
        return Spectrum(term.grid, term.functions, term.coefficients)

    def variance(self) -> Any:
        """E|s − E s|². It is never negative."""
        return self._shape_squares(self._spectrum.variance())

    def std(self) -> Any:
        return np.sqrt(self.variance())

    def _shares(self, partial: Array) -> Array:
        if blocks := self._design.space.inputs.blocks:
            warnings.warn(
                f"inputs {[block.axes.tolist() for block in blocks]} are dependent, so their Sobol' indices are "
                "those of their Rosenblatt scores: each input given the ones before it",
                stacklevel=3,
            )
        variance = self.variance()
        return self._shape_squares(partial) / np.where(variance > 0, variance, 1)

    def sobol_first(self) -> Array:
        """The share of the variance that each input explains alone, ``(d, ...)``.

        All indices are 0 for an output of variance 0. For dependent inputs they refer to the
        independent Rosenblatt scores, and a warning says so.
        """
        return self._shares(self._spectrum.first())

    def sobol_second(self) -> Array:
        """The share of each pair's interaction, ``(d, d, ...)``: symmetric, with a zero diagonal."""
        return self._shares(self._spectrum.second())

    def sobol_total(self) -> Array:
        """The share of all terms in which each input takes part, ``(d, ...)``."""
        return self._shares(self._spectrum.total())

    def to_pce(self, expansion: Any) -> Any:
        """The exact projection onto a chaospy expansion, as a numpoly polynomial of the output's shape."""
        import numpoly

        from mlski_plugin.projection import project

        space, term = self._design.space, self._tensor_form("projections")
        if space.inputs.blocks:
            raise ValueError("to_pce needs independent inputs; fit the model as a function of independent ones")
        surpluses = term.coefficients.copy()
        surpluses[0] += self._offset
        exponents, coefficients = project(Expansion(term.grid, term.axes, term.functions, surpluses), expansion)
        names = tuple(f"q{axis}" for axis in range(len(space)))
        return numpoly.polynomial_from_attributes(exponents, list(self._shape(coefficients)), names, retain_names=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load` reads. An existing file is replaced only by a complete one."""
        from mlski_plugin.storage.surrogates import save

        save(path, *self.__reduce__()[1])


def restore(
    space: Space, levels: Levels, values: Values, origin: list[int] | Verdict, nodes: Array | None
) -> Surrogate:
    if isinstance(origin, Verdict):
        return Surrogate(GrownDesign(space, levels), values, origin, nodes)
    orders = Orders(space, origin)
    return Surrogate(build(orders), values, orders, nodes)
