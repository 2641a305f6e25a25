"""What every kind of surrogate offers, and what a new kind has to supply."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import Any, NoReturn, Protocol, TextIO

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.support.arrays import Array, Index, Values, blocks
from mlski_plugin.support.fields import Fields
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates import archive
from mlski_plugin.surrogates.conclusion import StopReason
from mlski_plugin.surrogates.diagnostics import Convergence, CrossValidation
from mlski_plugin.surrogates.flatness import Flatness, differs
from mlski_plugin.surrogates.outputs import Outputs, output_label, real_columns
from mlski_plugin.surrogates.points import PointReader
from mlski_plugin.surrogates.sampling.probability import Probability, probabilities
from mlski_plugin.surrogates.sampling.quantiles import quantiles, warn_of_doubts
from mlski_plugin.surrogates.sampling.response import Columns, Response
from mlski_plugin.surrogates.single import one_point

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

    def closed(self, axes: Sequence[int]) -> Array:
        """Var E[s | those inputs]."""


def _frozen(array: Values) -> Values:
    array.flags.writeable = False
    return array


class Surrogate(ABC):
    """A quick stand-in for a model, as `fit`, `adapt`, `Study.surrogate` and `load` return it.

    Its moments and Sobol' indices are exact integrals of the surrogate; quantiles and probabilities are sampled
    from it. They have the shape of one model output, after one leading axis of length d for Sobol' indices.
    If the model returns a mapping, so do they, with an entry for each output.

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
    #: What messages call the outputs of the plain surrogate inside such a one.
    _labels: Fields | None = None

    def __init__(self, inputs: Inputs, values: Values, nodes: Array | None) -> None:
        self._inputs = inputs
        self._values = _frozen(values)
        self._outputs = Outputs.of(values)
        self._columns = real_columns(values[:1]).shape[1]
        self._nodes = nodes
        self._last_quantiles = np.empty(0), np.empty((2, 0, self._columns))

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
    def _at_point(self, derivative: bool) -> Callable[[Array], Array] | None:
        """A quick way from one ``(d,)`` point to ``(Q,)`` values or ``(d·Q,)`` derivatives, if there is one.

        It may give NaN, and must for any point outside the support.
        """

    @abstractmethod
    def _write_error_variances(self, x: Array, out: Array) -> None:
        """The squared standard errors at ``(d, M)`` points, into ``(M, Q)``."""

    @abstractmethod
    def _some_columns(self, columns: Index) -> Columns: ...

    @abstractmethod
    def _conditional_means(self, axis: int, x: Array) -> Array:
        """The mean over all other inputs, at ``(M,)`` values of this one, ``(M, Q)``."""

    @abstractmethod
    def _missed_variance(self) -> Array:
        """An estimate of E(model − s)², ``(Q,)``."""

    @abstractmethod
    def _convergence(self) -> Convergence: ...

    @abstractmethod
    def _cross_validation(self) -> CrossValidation | None: ...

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
    def input_names(self) -> list[str]:
        """In the order of the rows of points and of Sobol' indices. Without names they are x0, x1, …"""
        return list(self._inputs.names)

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
    def _flatness(self) -> Flatness:
        varies = differs(self._values, self._values[0])
        return Flatness.of(varies, self._labels, self._inputs, len(self._values), self._independent_nodes)

    @cached_property
    def _fitted_error(self) -> Any:
        """As the fit estimates it, which takes equal values for convergence. Likewise for the variance."""
        return self._errors_of_mean()[()]

    @cached_property
    def _fitted_variance_error(self) -> Any:
        return self._errors_of_variance()[()]

    @cached_property
    def error(self) -> Any:
        """An estimate of the mean's absolute error. It is infinite below order 2, and if all runs have one value."""
        return self._flatness.widen(self._fitted_error)

    @cached_property
    def variance_error(self) -> Any:
        """An estimate of the variance's absolute error. It is infinite where `error` is."""
        return self._flatness.widen(self._fitted_variance_error)

    @cached_property
    def _reader(self) -> PointReader:
        return PointReader(self._inputs, (self.nodes, self._independent_nodes()) if self._inputs.blocks else None)

    @cached_property
    def _value_at(self) -> Callable[[Any], Any]:
        return one_point(self._inputs, self._outputs, partial(self._at_point, False), ())

    @cached_property
    def _gradient_at(self) -> Callable[[Any], Any]:
        return one_point(self._inputs, self._outputs, partial(self._at_point, True), (len(self._inputs),))

    def __call__(self, x: ArrayLike) -> Any:
        """Predict the model's output.

        Parameters
        ----------
        x
            ``(d, M)`` points or one ``(d,)`` point, or a mapping or data frame with a column for each input.

        Returns
        -------
        float or numpy.ndarray
            ``(M, ...)`` values, or one output for one point.

        Raises
        ------
        ValueError
            If a point is outside the inputs' support, or not finite.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(f"{s([0.1, 0.2]):.4f}")
        0.5000
        """
        if (found := self._value_at(x)) is not None:
            return found
        points, leading = self._reader.read(x)
        result = np.empty((points.shape[1], self._columns))
        for piece, independent in self._reader.independent(points):
            self._write_values(independent, result[piece])
        return self._outputs.values(result.reshape(*leading, self._columns))

    def gradient(self, x: ArrayLike) -> Values:
        """The derivatives with respect to the inputs, in their own units.

        Parameters
        ----------
        x
            ``(d, M)`` points or one ``(d,)`` point, or a mapping or data frame with a column for each input.

        Returns
        -------
        numpy.ndarray
            ``(d, M, ...)``, or ``(d, ...)`` for one point. It is NaN for a discrete input.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> s.gradient([0.1, 0.2])
        array([1., 2.])
        """
        if (found := self._gradient_at(x)) is not None:
            return found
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
        """The standard error of a prediction, as an estimate of the model without its noise.

        Parameters
        ----------
        x
            ``(d, M)`` points or one ``(d,)`` point, or a mapping or data frame with a column for each input.

        Returns
        -------
        float or numpy.ndarray
            In the shape of ``self(x)``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: 1 / (1 + x[0] + x[1]), 2, 2)
        >>> x = [0.1, 0.2]
        >>> print(abs(s(x) - 1 / 1.3) < 2 * s.uncertainty(x))
        True
        """
        points, leading = self._reader.read(x)
        result = np.empty((points.shape[1], self._columns))
        for piece, independent in self._reader.independent(points):
            self._write_error_variances(independent, result[piece])
        return self._flatness.widen(np.sqrt(self._outputs.squares(result.reshape(*leading, self._columns))))

    def mean(self) -> Any:
        """The mean over the inputs' distribution. `error` estimates how far it is from the model's.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(f"{s.mean():.4f}")
        1.5000
        """
        return self._outputs.values(self._mean())

    @cached_property
    def _anova(self) -> Anova:
        return self._decompose()

    def variance(self) -> Any:
        """The variance, E|s − E s|². `variance_error` estimates how far it is from the model's.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output. It is never negative.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(f"{s.variance():.4f}")
        0.4167
        """
        return self._outputs.squares(self._anova.variance())

    def std(self) -> Any:
        """The standard deviation, which is the square root of `variance`.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(f"{s.std():.4f}")
        0.6455
        """
        return np.sqrt(self.variance())

    @cached_property
    def _varies(self) -> Any:
        """Whether each output's values differ by more than rounding."""
        spread = np.maximum(np.ptp(self._values.real, axis=0), np.ptp(self._values.imag, axis=0))
        return spread > ROUNDING * np.abs(self._values[0])

    def _doubt(self) -> str | None:
        """Why the variance is too uncertain to be shared out, if it is."""
        error, variance = np.asarray(self._fitted_variance_error), np.asarray(self.variance())
        allowed = np.where(self._varies, _TIE * variance, (_MAGNIFIED_ROUNDING * np.abs(self._values[0])) ** 2)
        doubtful = error > allowed
        if not doubtful.any():
            return None
        first = tuple(np.argwhere(doubtful)[0].tolist())
        label = self._output_label(int(doubtful.argmax()))
        which = f" of {label} ({doubtful.sum():,} of {doubtful.size:,} are affected)" if first else ""
        if np.isinf(error[first]):
            return f"there are too few runs to estimate the error of the variance{which}"
        return f"the variance{which}, {variance[first]:.3g}, is less than its error estimate, {error[first]:.3g}"

    def _shares(self, partial: Array) -> Array:
        if dependent := self._inputs.blocks:
            warnings.warn(
                f"inputs {[self._inputs.called(block.axes.tolist()) for block in dependent]} are dependent, so their "
                "Sobol' indices are those of their Rosenblatt scores: each input given the ones before it",
                stacklevel=3,
            )
        if doubt := self._doubt():
            warnings.warn(
                f"these Sobol' indices are unreliable: {doubt}; raise the order, or allow more runs", stacklevel=3
            )
        variance = self.variance()
        return self._varies * self._outputs.squares(partial) / np.where(variance > 0, variance, 1)

    def sobol_first(self) -> Array:
        """The share of the variance that each input explains alone.

        All indices are 0 for an output that is constant up to rounding. For dependent inputs they refer to the
        independent Rosenblatt scores, and a warning says so. Another warns if `variance_error` exceeds the variance.

        Returns
        -------
        numpy.ndarray
            ``(d, ...)``, in the order of `input_names`.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] * x[1], 3, [(0, 1), (0, 1)])
        >>> s.sobol_first().round(3)
        array([0.429, 0.429])
        """
        return self._shares(self._anova.first())

    def sobol_second(self) -> Array:
        """The share of the variance that each pair of inputs explains by its interaction.

        Returns
        -------
        numpy.ndarray
            ``(d, d, ...)``: symmetric, with a zero diagonal.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] * x[1], 3, [(0, 1), (0, 1)])
        >>> print(f"{s.sobol_second()[0, 1]:.3f}")
        0.143
        """
        dimension = len(self._inputs)
        require_room(
            8 * dimension**2 * self._columns,
            f"sobol_second of {dimension:,} inputs and {self._values[0].size:,} outputs",
            "ask sobol_group for the pairs that matter",
        )
        return self._shares(self._anova.second())

    def sobol_total(self) -> Array:
        """The share of the variance that each input explains, with all its interactions.

        Returns
        -------
        numpy.ndarray
            ``(d, ...)``, in the order of `input_names`.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] * x[1], 3, [(0, 1), (0, 1)])
        >>> s.sobol_total().round(3)
        array([0.571, 0.571])
        """
        return self._shares(self._anova.total())

    def _axes(self, inputs: int | str | Sequence[int | str]) -> list[int]:
        names, groups, axes = self.input_names, self._inputs.groups, set()
        for each in inputs if np.iterable(inputs) and not isinstance(inputs, str) else [inputs]:
            if isinstance(each, Integral) and not isinstance(each, bool) and -len(names) <= int(each) < len(names):
                axes.add(int(each) % len(names))
            elif isinstance(each, str) and (each in names or each in groups):
                axes.update(groups[each] if each in groups else [names.index(each)])
            else:
                known = ", ".join([*names[:12], *["…"] * (len(names) > 12), *groups])
                raise ValueError(f"{each!r} is no input; pass positions from 0 to {len(names) - 1}, or names: {known}")
        return sorted(axes)

    def sobol_group(self, inputs: int | str | Sequence[int | str], total: bool = False) -> Any:
        """The share of the variance that some inputs explain together, their interactions with each other included.

        Parameters
        ----------
        inputs
            Positions or names of inputs, or of groups of a SALib problem. A name that both have means the group.
        total
            Whether to add their interactions with all other inputs.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + x[1] + x[2], 2, 3)
        >>> print(f"{s.sobol_group([0, 2]):.4f}")
        0.6667
        """
        axes = self._axes(inputs)
        if not total:
            return self._shares(self._anova.closed(axes))
        others = self._anova.closed(sorted(set(range(len(self._inputs))) - set(axes)))
        return self._shares((self._anova.variance() - others).clip(min=0))

    def sobol_error(self, of: Any = "first", total: bool = False) -> Any:
        """An estimate of the absolute error of Sobol' indices.

        Parameters
        ----------
        of, total
            ``"first"``, ``"second"`` or ``"total"``, or a list of inputs and ``total`` as in `sobol_group`.

        Returns
        -------
        float or numpy.ndarray
            In the shape of those indices. It is infinite where `variance_error` is.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] * x[1], 3, [(0, 1), (0, 1)])
        >>> abs(s.sobol_total() - 4 / 7) <= s.sobol_error("total")
        array([ True,  True])
        """
        kinds = {"first": self.sobol_first, "second": self.sobol_second, "total": self.sobol_total}
        shares = np.clip(kinds[of]() if isinstance(of, str) and of in kinds else self.sobol_group(of, total), 0, 1)
        variance = np.where(self._varies, self.variance(), np.inf).clip(min=1e-300)
        unknown = np.isinf(self.variance_error)
        relative = np.where(unknown, 0, self.variance_error) / variance
        missed = self._outputs.squares(self._missed_variance()) / variance
        # An index is cos²θ, for the angle θ between s and the terms of its inputs. The error turns s by about
        # half of `relative`, and what s misses altogether may belong to any input.
        error = relative * np.sqrt(shares * (1 - shares)) + np.minimum(missed, relative / 2) + ROUNDING
        return np.where(unknown, np.inf, error.clip(max=1))[()]

    def _sobol_overall(self, total: bool, place: slice) -> Array:
        shares = (self.sobol_total() if total else self.sobol_first()).reshape(len(self._inputs), -1)[:, place]
        weights = np.ravel(self.variance() * self._varies)[place]
        return shares @ weights / (weights.sum() or 1)

    def sobol_overall(self, total: bool = False) -> Array:
        """The first-order or total indices of all outputs together, such as a whole time series.

        Each output counts by its variance (Gamboa and others 2014, doi:10.1214/14-EJS895).

        Parameters
        ----------
        total
            Whether to give total indices instead of first-order ones.

        Returns
        -------
        numpy.ndarray
            ``(d,)``. Named outputs get one such array each.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: [x[0], 2 * x[1]], 2, 2)
        >>> s.sobol_overall()
        array([0.2, 0.8])
        """
        return self._sobol_overall(total, slice(None))

    def _main_effect(self, axis: int, x: ArrayLike) -> Any:
        """E[s | that input], at ``(M,)`` values of it, or of its score if it is dependent."""
        return self._outputs.values(self._conditional_means(axis, np.asarray(x, dtype=float)))

    def sample(self, n: int, seed: Any = None) -> Any:
        """The surrogate at random inputs, drawn from their distribution.

        Parameters
        ----------
        n
            The size of the sample.
        seed
            Anything that `numpy.random.default_rng` takes. The same seed gives the same sample.

        Returns
        -------
        numpy.ndarray
            ``(n, ...)`` values.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> mlski.fit(lambda x: [x[0], x[0] * x[1]], 2, 2).sample(1000, seed=1).shape
        (1000, 2)
        """
        if not isinstance(n, Integral) or isinstance(n, bool) or n < 0:
            raise ValueError(f"n={n!r} must be a whole number of samples, such as 10_000")
        require_room(8 * int(n) * self._columns, f"a sample of {n:,}", "draw it in parts")
        random, result = np.random.default_rng(seed), np.empty((n, self._columns))
        for rows in blocks(n, len(self._inputs)):
            z = random.standard_normal((len(result[rows]), len(self._inputs))).T
            self._write_values(self._inputs.at_scores(z), result[rows])
        return self._outputs.values(result)

    def _output_label(self, output: int) -> str:
        return output_label(output, self._outputs.shape, self._labels)

    def _response(self) -> Response:
        if self._outputs.dtype.kind == "c":
            raise TypeError("complex outputs have no order; take np.abs of a sample, or have the model return that")
        runs = real_columns(self._values)
        return Response(self._inputs, self._independent_nodes(), runs, self._some_columns, self._output_label)

    def _quantiles(self, q: ArrayLike) -> Array:
        levels = np.asarray(q, dtype=float)
        if (bad := ~((levels >= 0) & (levels <= 1))).any():
            raise ValueError(f"q={levels[bad][0]:g} is no probability; write the 95th percentile as 0.95")
        known, found = self._last_quantiles
        if not np.array_equal(known, levels.ravel()):
            found = quantiles(self._response(), levels.ravel())
            self._last_quantiles = levels.flatten(), found
        warn_of_doubts(self._response(), levels.ravel(), *found)
        return found.reshape(2, *levels.shape, *self._outputs.shape).copy()

    def quantile(self, q: ArrayLike) -> Any:
        """The value that each output stays below with probability ``q``.

        Every call gives the same answer. A warning says if it lies beyond the values of all runs.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            ``(*q.shape, ...)``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> mlski.fit(lambda x: x[0] + x[1], 2, 2).quantile([0.125, 0.5]).round(2)
        array([0.5, 1. ])
        """
        return self._quantiles(q)[0]

    def quantile_error(self, q: ArrayLike) -> Any:
        """Half the width of an approximate 95% interval for `quantile`, with the surrogate's own error included.

        Parameters
        ----------
        q
            A probability from 0 to 1, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            ``(*q.shape, ...)``.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> print(abs(s.quantile(0.5) - 1.5) <= s.quantile_error(0.5) < 0.01)
        True
        """
        return self._flatness.widen(self._quantiles(q)[1])

    def probability(self, above: ArrayLike | None = None, below: ArrayLike | None = None) -> Probability:
        """The probability that each output is above a threshold, below one, or between the two.

        Rare events are reached by subset simulation. Every call gives the same answer. A warning says if the event
        lies where no run supports it.

        Parameters
        ----------
        above, below
            A number, or one for each output. NaN leaves that output out.

        Returns
        -------
        Probability
            Its ``value``, and an ``error`` that includes the surrogate's own.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> p = mlski.fit(lambda x: x[0] + x[1], 3, 2).probability(above=1.5)
        >>> print(f"{p.value:.3f}", p.error < 1e-3)
        0.125 True
        """
        if above is None and below is None:
            raise TypeError("probability needs a threshold: above=, below=, or both")
        shape, limits = self._outputs.shape, []
        for name, given, default in (("above", above, -np.inf), ("below", below, np.inf)):
            limit = np.asarray(default if given is None else given, dtype=float)
            if np.isnan(limit).all():
                raise ValueError(f"{name} is NaN; pass a number")
            try:
                limits.append(np.broadcast_to(limit, shape).ravel())
            except ValueError:
                raise ValueError(f"{name} has shape {limit.shape}, but an output has shape {shape}") from None
        value, error = probabilities(self._response(), *limits).reshape(2, *shape)
        return Probability(value, np.maximum(error, self._flatness.flat * self._flatness.missed))

    def as_poly(self, *_: Any, **__: Any) -> NoReturn:
        """chaospy calls this on what it takes for a polynomial. It raises a `TypeError` that names the way on."""
        raise TypeError(
            "a Surrogate is no polynomial. For chaospy.E, Var, Std and Perc call its own mean(), variance(), std() "
            "and quantile(q), and for Sens_m and Sens_t sobol_first() and sobol_total(); or convert it with to_pce"
        )

    def to_pce(self, expansion: Any) -> Any:
        """The exact projection onto a polynomial chaos expansion. The inputs must be independent.

        Parameters
        ----------
        expansion
            Polynomials of the inputs, as ``chaospy.generate_expansion`` returns them.

        Returns
        -------
        numpoly.ndpoly
            In the shape of one model output.

        Examples
        --------
        >>> import chaospy, mlski_plugin as mlski
        >>> dist = chaospy.Uniform(0, 1)
        >>> s = mlski.fit(lambda x: 1 + 2 * x[0], 2, dist)
        >>> s.to_pce(chaospy.generate_expansion(1, dist)).round(6)
        polynomial(2.0*q0+1.0)
        """
        import numpoly

        if self._inputs.blocks:
            raise ValueError("to_pce needs independent inputs; fit the model as a function of independent ones")
        exponents, coefficients = self._project(expansion)
        names = tuple(f"q{axis}" for axis in range(len(self._inputs)))
        return numpoly.polynomial_from_attributes(
            exponents, list(self._outputs.values(coefficients)), names, retain_names=True
        )

    def summary(self, file: TextIO | None = None) -> None:
        """Print the statistics and Sobol' indices, with only the digits that their errors support.

        Parameters
        ----------
        file
            An open text file. The default is standard output.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> s.summary()
        1 output of 2 uncertain inputs, from 13 runs (mlski, order 2).
        ...
        """
        from mlski_plugin.reports.summary import show

        show(self, file)

    def _repr_html_(self) -> str:
        from mlski_plugin.reports.summary import as_html

        return as_html(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: statistics, figures, and the evidence for trusting them.

        It needs the extra ``plot``. An existing file is replaced only by a complete one.

        Parameters
        ----------
        path
            Where to write the page.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] ** 2, 2, 1)
        >>> s.report("report.html")
        """
        from mlski_plugin.reports.page import write

        write(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `load` reads. An existing file is replaced only by a complete one.

        Parameters
        ----------
        path
            Where to write it. No suffix is added.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] + 2 * x[1], 2, [(0, 1), (0, 1)])
        >>> s.save("linear.mlski")
        >>> print(mlski.load("linear.mlski").mean() == s.mean())
        True
        """
        archive.write(path, {"inputs": self._inputs.as_data(), **self._parts()})
