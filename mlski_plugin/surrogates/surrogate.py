"""What every kind of surrogate offers, and what a new kind has to supply."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index, Values
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates import archive
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.outputs import Outputs, real_columns
from mlski_plugin.surrogates.points import PointReader

#: Values that differ by at most this share of their size, which is 4 to 8 floats, are one constant and its rounding.
ROUNDING = 4 * np.finfo(float).eps
#: A constant's standard deviation may be in doubt by this share of its size, since extrapolation magnifies rounding.
_MAGNIFIED_ROUNDING = 1e-10
#: At order 2, a variance that order 1 already had exactly gets itself as its estimate. That tie is no excess.
_TIE = 1 + 1e-4


class Anova(Protocol):
    """The variance of each real column, ``(Q,)``, and its parts by input, ``(d, Q)`` or ``(d, d, Q)``."""

    def variance(self) -> Array: ...

    def first(self) -> Array: ...

    def second(self) -> Array: ...

    def total(self) -> Array: ...


def _frozen(array: Values) -> Values:
    array.flags.writeable = False
    return array


class Surrogate(ABC):
    """A quick stand-in for a model, as `fit`, `adapt`, `Study.surrogate` and `load` return it.

    Its statistics are exact integrals of the surrogate; nothing is sampled. They have the shape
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

    #: The names of the outputs, if the model returns a mapping.
    _fields: Fields | None = None

    def __init__(self, inputs: Inputs, values: Values, nodes: Array | None) -> None:
        self._inputs = inputs
        self._values = _frozen(values)
        self._outputs = Outputs.of(values)
        self._columns = real_columns(values[:1]).shape[1]
        self._nodes = nodes

    # A kind of surrogate supplies the methods down to `_parts`. They work on real columns, and in the
    # independent variables: each dependent input is replaced by its Rosenblatt score.

    @abstractmethod
    def _independent_nodes(self) -> Array: ...

    @abstractmethod
    def _write_values(self, x: Array, out: Array) -> None:
        """The values at ``(d, M)`` points, into ``(M, Q)``."""

    @abstractmethod
    def _write_gradients(self, x: Array, out: Array) -> None:
        """The gradients at ``(d, M)`` points, into ``(d, M, Q)`` zeros."""

    @abstractmethod
    def _write_error_variances(self, x: Array, out: Array) -> None:
        """The squared standard errors at ``(d, M)`` points, into ``(M, Q)``."""

    @abstractmethod
    def _mean(self) -> Array: ...

    @abstractmethod
    def _decompose(self) -> Anova: ...

    @abstractmethod
    def _errors_of_mean(self) -> Array:
        """In the shape of one output, as for the variance."""

    @abstractmethod
    def _errors_of_variance(self) -> Array: ...

    @abstractmethod
    def _project(self, expansion: Any) -> tuple[Index, Array]:
        """Exponents ``(T, d)`` and monomial coefficients ``(T, Q)`` of the projection onto an expansion."""

    @abstractmethod
    def _describe(self) -> str:
        """How it was made, in a few words."""

    @abstractmethod
    def _parts(self) -> dict[str, Any]:
        """What its file holds beside the inputs."""

    @property
    def _plain(self) -> Surrogate:
        """The same surrogate, answering with arrays where this one answers with mappings."""
        return self

    def _physical_nodes(self) -> Array:
        return self._inputs.to_physical(self._independent_nodes().copy())

    def __repr__(self) -> str:
        shape = self._outputs.shape
        output = f"outputs of shape {shape}" if shape else f"mean {self.mean():.8g} ± {self.error:.1e}"
        return f"<Surrogate: {self._describe()}, {len(self._inputs)} inputs, {len(self._values):,} nodes, {output}>"

    @property
    def nodes(self) -> Array:
        """The points that it was fitted to, ``(d, N)``."""
        if self._nodes is None:
            self._nodes = self._physical_nodes()
        return _frozen(self._nodes)

    @property
    def values(self) -> Values:
        """The model's values at the nodes, ``(N, ...)``."""
        return self._values

    @property
    def evaluations(self) -> int:
        """The model runs spent: the nodes, skipped runs and checks off the grid, but none brought to a study."""
        return len(self._values)

    @property
    def stopped_by(self) -> StopReason | None:
        """Why a finished adaptive study stopped, such as ``"rtol"`` or ``"max_evaluations"``, else None."""
        return None

    @property
    def noise(self) -> Any:
        """The estimated standard deviation of each output's noise. It is 0 where the runs are interpolated."""
        return np.zeros(self._outputs.shape)[()]

    @property
    def skipped(self) -> Array:
        """The points at which the model failed, and which the surrogate does without, ``(d, n)``."""
        return np.empty((len(self._inputs), 0))

    @property
    def skipped_probability(self) -> float:
        """A rough estimate of the probability of the region in which the model fails."""
        return 0.0

    @cached_property
    def error(self) -> Any:
        """An estimate of the mean's absolute error. It is infinite below order 2."""
        return self._errors_of_mean()[()]

    @cached_property
    def variance_error(self) -> Any:
        """An estimate of the variance's absolute error. It is infinite below order 2."""
        return self._errors_of_variance()[()]

    @cached_property
    def _reader(self) -> PointReader:
        return PointReader(self._inputs, (self.nodes, self._independent_nodes()) if self._inputs.blocks else None)

    def __call__(self, x: ArrayLike) -> Any:
        """The surrogate at ``(d, M)`` points, as ``(M, ...)``, or at one ``(d,)`` point.

        A point that is outside the inputs' support, or not finite, raises `ValueError`.
        """
        points, leading = self._reader.read(x)
        result = np.empty((points.shape[1], self._columns))
        for piece, independent in self._reader.independent(points):
            self._write_values(independent, result[piece])
        return self._outputs.values(result.reshape(*leading, self._columns))

    def gradient(self, x: ArrayLike) -> Values:
        """The derivatives in the physical variables, ``(d, M, ...)``; NaN for a discrete input."""
        points, leading = self._reader.read(x)
        result = np.zeros((*points.shape, self._columns))
        for piece, independent in self._reader.independent(points):
            self._write_gradients(independent, result[:, piece])
            for block in self._inputs.blocks:
                jacobian = block.jacobian(points[block.axes, piece])
                result[block.axes, piece] = np.einsum("ijm,imq->jmq", jacobian, result[block.axes, piece])
        result[[marginal.distribution.discrete for marginal in self._inputs.marginals]] = np.nan
        return self._outputs.values(result.reshape(len(points), *leading, self._columns))

    def uncertainty(self, x: ArrayLike) -> Any:
        """The standard error of ``self(x)`` as an estimate of the model without its noise, in the same shape."""
        points, leading = self._reader.read(x)
        result = np.empty((points.shape[1], self._columns))
        for piece, independent in self._reader.independent(points):
            self._write_error_variances(independent, result[piece])
        return np.sqrt(self._outputs.squares(result.reshape(*leading, self._columns)))

    def mean(self) -> Any:
        return self._outputs.values(self._mean())

    @cached_property
    def _anova(self) -> Anova:
        return self._decompose()

    def variance(self) -> Any:
        """E|s − E s|². It is never negative."""
        return self._outputs.squares(self._anova.variance())

    def std(self) -> Any:
        return np.sqrt(self.variance())

    @cached_property
    def _varies(self) -> Any:
        """Whether each output's values differ by more than rounding."""
        spread = np.maximum(np.ptp(self._values.real, axis=0), np.ptp(self._values.imag, axis=0))
        return spread > ROUNDING * np.abs(self._values[0])

    def _doubt(self) -> str | None:
        """Why the variance is too uncertain to be shared out, if it is."""
        error, variance = np.asarray(self.variance_error), np.asarray(self.variance())
        allowed = np.where(self._varies, _TIE * variance, (_MAGNIFIED_ROUNDING * np.abs(self._values[0])) ** 2)
        doubtful = error > allowed
        if not doubtful.any():
            return None
        first = tuple(np.argwhere(doubtful)[0].tolist())
        which = f" of output {list(first)} ({doubtful.sum():,} of {doubtful.size:,} are affected)" if first else ""
        if np.isinf(error[first]):
            return f"there are too few runs to estimate the error of the variance{which}"
        return f"the variance{which}, {variance[first]:.3g}, is less than its error estimate, {error[first]:.3g}"

    def _shares(self, partial: Array) -> Array:
        if blocks := self._inputs.blocks:
            warnings.warn(
                f"inputs {[block.axes.tolist() for block in blocks]} are dependent, so their Sobol' indices are "
                "those of their Rosenblatt scores: each input given the ones before it",
                stacklevel=3,
            )
        if doubt := self._doubt():
            warnings.warn(
                f"these Sobol' indices are unreliable: {doubt}; raise the order, or allow more runs", stacklevel=3
            )
        variance = self.variance()
        return self._varies * self._outputs.squares(partial) / np.where(variance > 0, variance, 1)

    def sobol_first(self) -> Array:
        """The share of the variance that each input explains alone, ``(d, ...)``.

        All indices are 0 for an output that is constant up to rounding. For dependent inputs they refer to the
        independent Rosenblatt scores, and a warning says so. Another warns if `variance_error` exceeds the variance.
        """
        return self._shares(self._anova.first())

    def sobol_second(self) -> Array:
        """The share of each pair's interaction, ``(d, d, ...)``: symmetric, with a zero diagonal."""
        return self._shares(self._anova.second())

    def sobol_total(self) -> Array:
        """The share of all terms in which each input takes part, ``(d, ...)``."""
        return self._shares(self._anova.total())

    def to_pce(self, expansion: Any) -> Any:
        """The exact projection onto a chaospy expansion, as a numpoly polynomial of the output's shape."""
        import numpoly

        if self._inputs.blocks:
            raise ValueError("to_pce needs independent inputs; fit the model as a function of independent ones")
        exponents, coefficients = self._project(expansion)
        names = tuple(f"q{axis}" for axis in range(len(self._inputs)))
        return numpoly.polynomial_from_attributes(
            exponents, list(self._outputs.values(coefficients)), names, retain_names=True
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load` reads. An existing file is replaced only by a complete one."""
        archive.write(path, {"inputs": self._inputs.as_data(), **self._parts()})
