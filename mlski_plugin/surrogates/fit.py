"""What a method has to supply for a `Surrogate`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index, Mask, Values
from mlski_plugin.surrogates.diagnostics import Convergence, CrossValidation
from mlski_plugin.surrogates.outputs import Outputs, real_columns
from mlski_plugin.surrogates.projection import Polynomials
from mlski_plugin.surrogates.sampling.response import Columns
from mlski_plugin.surrogates.stopping import StopReason

#: Values that differ by at most this share of their size, which is 4 to 8 floats, are one constant and its rounding.
ROUNDING = 4 * np.finfo(float).eps


class Anova(Protocol):
    """The variance of each real column, ``(Q,)``, and its parts by input, ``(d, Q)`` or ``(d, d, Q)``."""

    def variance(self) -> Array: ...

    def first(self) -> Array: ...

    def second(self) -> Array: ...

    def total(self) -> Array: ...

    def closed(self, axes: Sequence[int]) -> Array:
        """Var E[s | those inputs]."""


def _frozen(array: Values) -> Values:
    array.flags.writeable = False
    return array


class Fit(ABC):
    """A function fitted to the ``(N, ...)`` values of a model.

    It works on the outputs as Q real columns, and in the independent variables: each dependent input is replaced by its
    Rosenblatt score. Checking arguments, naming outputs and warning are left to the `Surrogate` around it.
    """

    #: The dataclasses in its `parts`, by their names in the file, beside those in `records.KINDS`.
    RECORDS: ClassVar[Mapping[str, type]] = {}

    def __init__(self, inputs: Inputs, values: Values, nodes: Array | None) -> None:
        self.inputs = inputs
        self.values = _frozen(values)
        self.outputs = Outputs.of(values)
        self.columns = real_columns(values[:1]).shape[1]
        self._nodes = nodes

    @abstractmethod
    def independent_nodes(self) -> Array: ...

    @abstractmethod
    def write_values(self, x: Array, out: Array) -> None:
        """The values at ``(d, M)`` points, into ``(M, Q)``."""

    @abstractmethod
    def write_gradients(self, x: Array, out: Array) -> None:
        """The gradients at ``(d, M)`` points, into ``(d, M, Q)`` zeros."""

    @abstractmethod
    def at_point(self, derivative: bool) -> Callable[[Array], Array] | None:
        """A quick way from one ``(d,)`` point to ``(Q,)`` values or ``(d·Q,)`` derivatives, if there is one.

        It may give NaN, and must for any point outside the support.
        """

    @abstractmethod
    def write_error_variances(self, x: Array, out: Array) -> None:
        """The squared standard errors at ``(d, M)`` points, into ``(M, Q)``."""

    @abstractmethod
    def some_columns(self, columns: Index) -> Columns: ...

    @abstractmethod
    def conditional_means(self, axis: int, x: Array) -> Array:
        """The mean over all other inputs, at ``(M,)`` values of this one, ``(M, Q)``."""

    @abstractmethod
    def missed_variance(self) -> Array:
        """An estimate of E(model − s)², ``(Q,)``."""

    @abstractmethod
    def convergence(self) -> Convergence: ...

    @abstractmethod
    def cross_validation(self) -> CrossValidation | None: ...

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def decompose(self) -> Anova: ...

    @abstractmethod
    def errors_of_mean(self) -> Array:
        """In the shape of one output, as for the variance."""

    @abstractmethod
    def errors_of_variance(self) -> Array: ...

    @abstractmethod
    def project(self, expansion: Polynomials) -> tuple[Index, Array]:
        """Exponents ``(T, d)`` and monomial coefficients ``(T, Q)`` of the projection onto an expansion."""

    @abstractmethod
    def describe(self) -> str:
        """How it was made, in a few words."""

    @abstractmethod
    def parts(self) -> Mapping[str, object]:
        """What its file holds beside the inputs."""

    def shapley_variances(self) -> Array | None:
        """Each term of the ANOVA split evenly among its variables, ``(d, Q)``. Without a formula they are sampled."""
        return None

    def covariances(self) -> Array | None:
        """Of the real columns, ``(Q, Q)``. Without a formula they are sampled."""
        return None

    def share_errors(self) -> Array:
        """What sampling adds to the error of a part of the variance, as a share of the whole, ``(Q,)``."""
        return np.zeros(self.columns)

    def physical_nodes(self) -> Array:
        return self.inputs.to_physical(self.independent_nodes().copy())

    @property
    def nodes(self) -> Array:
        if self._nodes is None:
            self._nodes = self.physical_nodes()
        return _frozen(self._nodes)

    @property
    def evaluations(self) -> int:
        return len(self.values)

    @property
    def stopped_by(self) -> StopReason | None:
        return None

    @property
    def threshold(self) -> Array | None:
        """What the runs were aimed at, for each flat output, or NaN. The event is that the output is above it."""
        return None

    @property
    def left_out(self) -> float:
        """The probability of a region in which the model has values that the fit makes no attempt at."""
        return 0.0

    @property
    def runs_left_out(self) -> Index:
        """The positions of the runs in that region."""
        return np.empty(0, dtype=np.intp)

    @property
    def noise(self) -> Array:
        return np.zeros(self.outputs.shape)[()]

    @property
    def skipped(self) -> Array:
        return np.empty((len(self.inputs), 0))

    @property
    def skipped_probability(self) -> float:
        return 0.0

    @cached_property
    def error(self) -> Array:
        """It takes equal values for convergence, as `variance_error` does. A `Surrogate` does not."""
        return self.errors_of_mean()

    @cached_property
    def variance_error(self) -> Array:
        return self.errors_of_variance()

    @cached_property
    def anova(self) -> Anova:
        return self.decompose()

    def variance(self) -> Array:
        """In the shape of one output."""
        return self.outputs.squares(self.anova.variance())

    @cached_property
    def varies(self) -> Mask:
        """Whether each output's values differ by more than rounding."""
        spread = np.maximum(np.ptp(self.values.real, axis=0), np.ptp(self.values.imag, axis=0))
        return spread > ROUNDING * np.abs(self.values[0])
