"""Fits that interpolate on a sparse grid: of a fixed order, or on a study's own index set."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from types import MappingProxyType
from typing import Any, cast

import numpy as np

from mlski_plugin.grids.grid import Grid
from mlski_plugin.grids.index_sets import Parents, is_downward_closed
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.multilevel.interpolant.evaluation import Expansion
from mlski_plugin.methods.multilevel.interpolant.spectrum import Spectrum
from mlski_plugin.methods.multilevel.interpolant.summation import Summation
from mlski_plugin.methods.multilevel.interpolant.tail_lines import TailLines
from mlski_plugin.methods.multilevel.rules.building import build, coarser
from mlski_plugin.methods.multilevel.rules.design import AdaptiveDesign, Design
from mlski_plugin.methods.multilevel.rules.gaussian_spaces import gaussian_space
from mlski_plugin.methods.multilevel.rules.smolyak import SmolyakDesign
from mlski_plugin.methods.multilevel.rules.space import Space
from mlski_plugin.methods.multilevel.rules.total_degree import TotalDegreeSet
from mlski_plugin.methods.options import RuleOptions
from mlski_plugin.support.arrays import Array, Index, Mask, MultiIndices, Values
from mlski_plugin.surrogates.diagnostics import MOST_RUNS, Convergence, CrossValidation, evenly, watched
from mlski_plugin.surrogates.errors.orders import from_history
from mlski_plugin.surrogates.errors.tails import warn_if_dominant
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.outputs import real_columns
from mlski_plugin.surrogates.projection import project
from mlski_plugin.surrogates.sampling.response import Columns
from mlski_plugin.surrogates.stopping import Conclusion, StopReason

#: How many sums with random signs give the uncertainty at a point.
_SIGNS = 8
#: How many states of an adaptive grid show its convergence.
_STAGES = 9


class Interpolant(Fit):
    RECORDS = MappingProxyType({"options": RuleOptions})

    def __init__(self, design: Design, values: Values, nodes: Array | None) -> None:
        if len(values) != design.size:
            raise ValueError(f"there are {len(values):,} values for {design.size:,} nodes")
        super().__init__(design.space.inputs, values, nodes)
        self._design = design
        columns = real_columns(values)
        # Taken out first, so that a large constant costs the variations no digits.
        self._offset = columns[0] if design.reproduces_constants else np.zeros(columns.shape[1])
        self._terms = [Expansion(design.space.axes, *term) for term in design.terms(columns - self._offset)]

    @abstractmethod
    def _origin(self) -> Any:
        """What the file says about the index set."""

    def _irreplaceable_nodes(self) -> Array | None:
        """The map of dependent inputs may be code, which a file does not hold."""
        return self.nodes if self.inputs.blocks else None

    def parts(self) -> dict[str, Any]:
        return {
            "options": self._design.space.saved(),
            "levels": self._design.indices,
            "values": self.values,
            "origin": self._origin(),
            "nodes": self._irreplaceable_nodes(),
        }

    def independent_nodes(self) -> Array:
        return self._design.grid.coordinates(self._design.nodes)

    def physical_nodes(self) -> Array:
        return self._design.points()

    def write_values(self, x: Array, out: Array) -> None:
        out[:] = self._offset
        for term in self._terms:
            term.add_values(x, out)

    def write_gradients(self, x: Array, out: Array) -> None:
        for term in self._terms:
            term.add_gradients(x, out)

    def at_point(self, derivative: bool) -> Callable[[Array], Array] | None:
        if len(self._terms) > 1:
            return None
        compiled, offset = self._terms[0].compiled, self._offset
        if (program := compiled.gradients if derivative else compiled.sums) is None:
            return None
        return program.at_point if derivative else lambda x: program.at_point(x) + offset

    @cached_property
    def _finest(self) -> Mask:
        """The blocks that no finer one follows. They stand for the terms that are missing, if any are."""
        self._design.require_tensor_basis("statistics")
        indices = self._design.indices
        finest = np.full(len(indices), not self._design.is_exhaustive)
        finest[Parents(indices)(*np.nonzero(indices))] = False
        return finest

    def _error_sums(self, columns: Index) -> Callable[[Array], Array]:
        """Sums of the finest terms with random signs, ``(M, columns, signs)``."""
        finest, (term,) = self._finest, self._terms
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(finest), _SIGNS)) * finest[:, None]
        signed = term.coefficients[:, columns, None] * np.repeat(signs, term.grid.sizes, axis=0)[:, None]
        expansion = Expansion(term.axes, term.grid, term.functions, signed.reshape(term.grid.size, -1))

        def sums(x: Array) -> Array:
            expansion.add_values(x, result := np.zeros((x.shape[1], len(columns) * _SIGNS)))
            return result.reshape(-1, len(columns), _SIGNS)

        return sums

    def write_error_variances(self, x: Array, out: Array) -> None:
        sums = self._error_sums(np.arange(self.columns))
        out[:] = np.inf if np.isinf(self.error).any() else (sums(x) ** 2).mean(axis=2)

    def some_columns(self, columns: Index) -> Columns:
        terms = [term.restricted(columns) for term in self._terms]

        def values(x: Array) -> Array:
            result = np.tile(self._offset[columns], (x.shape[1], 1))
            for term in terms:
                term.add_values(x, result)
            return result

        if not self._design.has_tensor_basis or np.isinf(self.error).any():
            return Columns(values, None)
        sums, mean = self._error_sums(columns), self.mean()[columns]
        error, variance, variance_error = (
            np.ravel(a)[columns] for a in (self.error, self.variance(), self.variance_error)
        )
        stretch = (variance_error / variance.clip(min=1e-300) / 2).clip(max=1)

        def errors(x: Array) -> Array:
            """Random signs tend to cancel in a statistic, so a shift and a stretch by the moments' errors are added."""
            shifts, stretches = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])
            moved = error[:, None] * shifts + ((values(x) - mean) * stretch)[..., None] * stretches
            return sums(x) + np.tile(moved / 2, _SIGNS // 4)

        return Columns(values, errors)

    def conditional_means(self, axis: int, x: Array) -> Array:
        return sum((term.conditional_means(axis, x) for term in self._terms), self._offset)

    def missed_variance(self) -> Array:
        return cast(Spectrum, self.anova).energy[: len(self._finest)][self._finest].sum(axis=0)

    @abstractmethod
    def _stages(self) -> list[int]:
        """Increasing numbers of blocks, each of which gives an earlier state of the interpolant."""

    def convergence(self) -> Convergence:
        """An earlier stage's error is known in hindsight: the distance to the final mean, plus that one's error."""
        self._design.require_tensor_basis("statistics")
        (outputs, columns), (term,) = watched(self.values), self._terms
        grids = [Grid(term.grid.indices[:count], term.grid.widths) for count in self._stages()]
        surpluses, weights = term.coefficients[:, columns], term.grid.product([each.means for each in term.functions])
        mean = np.array([self._offset[columns] + weights[: each.size] @ surpluses[: each.size] for each in grids])
        std = np.sqrt([Spectrum(each, term.functions, surpluses[: each.size]).variance() for each in grids])
        error = np.abs(mean - mean[-1]) + np.ravel(self.error)[outputs]
        return Convergence(np.array([each.size for each in grids]), mean, std, error, outputs)

    def cross_validation(self) -> CrossValidation | None:
        if not self._design.has_tensor_basis or not self._finest[1:].any():
            return None
        (outputs, columns), (term,) = watched(self.values), self._terms
        rows = np.flatnonzero(np.repeat(self._finest, term.grid.sizes))
        cells = np.ix_(rows[evenly(len(rows), MOST_RUNS)], columns)
        observed, how = real_columns(self.values)[cells], "runs of the finest levels, predicted from the coarser ones"
        return CrossValidation(observed, observed - term.coefficients[cells], outputs, how)

    def mean(self) -> Array:
        return sum((term.mean() for term in self._terms), self._offset)

    def decompose(self) -> Spectrum:
        self._design.require_tensor_basis("statistics")
        (term,) = self._terms
        return Spectrum(term.grid, term.functions, term.coefficients)

    def shapley_variances(self) -> Array:
        return cast(Spectrum, self.anova).shapley()

    def covariances(self) -> Array:
        coefficients = cast(Spectrum, self.anova).coefficients
        return coefficients.T @ coefficients

    def project(self, expansion: Any) -> tuple[Index, Array]:
        self._design.require_tensor_basis("projections")
        (term,) = self._terms
        surpluses = term.coefficients.copy()
        surpluses[0] += self._offset
        return project(term.tensor_sum()._replace(coefficients=surpluses), expansion)


class FixedOrderInterpolant(Interpolant):
    """On a total-degree index set. Its errors are estimated from the lower orders."""

    _design: SmolyakDesign
    #: What the model's growth in the tails adds to the variance's error. It is found along with the variance.
    _growth_error: Array

    def __init__(self, design: SmolyakDesign, values: Values, nodes: Array | None = None) -> None:
        super().__init__(design, values, nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        return _fixed, (self._design.space, self._origin(), self.values, self._irreplaceable_nodes())

    def _origin(self) -> list[int]:
        return self._design.index_set.orders

    def describe(self) -> str:
        index_set = self._design.index_set
        return f"{index_set.space.rule}, order {index_set.orders if any(index_set.anisotropy) else index_set.order}"

    def _stages(self) -> list[int]:
        return [len(each.indices) for each in (*reversed(self._coarser), self._design)]

    @cached_property
    def _coarser(self) -> list[SmolyakDesign]:
        return coarser(self._design.index_set)

    def errors_of_mean(self) -> Array:
        summation = Summation([self._design, *self._coarser])
        for piece in self._design.pieces():
            summation.add(piece, self.values[piece])
        return summation.error

    def decompose(self) -> Spectrum:
        spectrum, lines, join = super().decompose(), TailLines(self._design), self.outputs.squares
        _, shares = lines.errors(self.values[lines.positions])
        self._growth_error = (shares * join(spectrum.total())).sum(axis=0) if shares.any() else np.zeros(())
        warn_if_dominant("variance", self._growth_error * self.varies, join(spectrum.variance()))
        return spectrum

    def errors_of_variance(self) -> Array:
        variance, surpluses = self.variance(), self._terms[0].coefficients
        rounding = 1e-15 * np.sqrt(variance) * (np.abs(self.outputs.values(self.mean())) + np.sqrt(variance))
        if self._design.is_exhaustive:
            return rounding + self._growth_error
        tails = self._design.tail_error * variance
        lower = [Spectrum(each.grid, each.hierarchies, surpluses[: each.size]).variance() for each in self._coarser]
        # Doubled, because the variance settles more slowly than the mean.
        history = [variance, *map(self.outputs.squares, lower)]
        return 2 * from_history(history, rounding, tails, self.inputs.are_mixed) + self._growth_error


class AdaptiveInterpolant(Interpolant):
    """On the index set that a study has grown. Its errors are the study's estimates."""

    def __init__(self, design: Design, values: Values, conclusion: Conclusion, nodes: Array | None) -> None:
        super().__init__(design, values, nodes)
        self._conclusion = conclusion

    def __reduce__(self) -> tuple[Any, ...]:
        design = self._design
        return _adaptive, (design.space, design.indices, self.values, self._conclusion, self._irreplaceable_nodes())

    def _stages(self) -> list[int]:
        indices = self._design.indices
        counts = np.unique(np.geomspace(len(indices), max(len(indices) / 16, 1), _STAGES).round().astype(int))
        return [count for count in counts.tolist() if is_downward_closed(indices[:count])]

    def _origin(self) -> Conclusion:
        return self._conclusion

    def describe(self) -> str:
        ending = f"stopped by {self.stopped_by}" if self.stopped_by else "unfinished"
        return f"{self._design.space.rule}, adaptive, {ending}"

    @property
    def evaluations(self) -> int:
        return self._conclusion.evaluations

    @property
    def stopped_by(self) -> StopReason | None:
        return StopReason(reason) if (reason := self._conclusion.stopped_by) else None

    def errors_of_mean(self) -> Array:
        return self._conclusion.error

    def errors_of_variance(self) -> Array:
        return self._conclusion.variance_error


def _fixed(space: Space, orders: list[int], values: Values, nodes: Array | None) -> Fit:
    return FixedOrderInterpolant(build(TotalDegreeSet(space, orders)), values, nodes)


def _adaptive(space: Space, indices: MultiIndices, values: Values, conclusion: Conclusion, nodes: Array | None) -> Fit:
    return AdaptiveInterpolant(AdaptiveDesign(space, indices), values, conclusion, nodes)


def restore(inputs: Inputs, parts: dict[str, Any]) -> Fit:
    """From the parts of a file."""
    options, indices, values, origin, nodes = (parts[key] for key in ("options", "levels", "values", "origin", "nodes"))
    if indices.shape[1] != len(inputs) or not is_downward_closed(indices) or not np.isfinite(values).all():
        raise ValueError("its index set or its values are inconsistent")
    space = gaussian_space(inputs, options)
    if isinstance(origin, Conclusion):
        return _adaptive(space, indices, values, origin, nodes)
    return _fixed(space, origin, values, nodes)
