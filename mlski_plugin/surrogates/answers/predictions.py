"""The surrogate at given points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mlski_plugin.support.arguments import Points
from mlski_plugin.support.arrays import Values
from mlski_plugin.surrogates.answers.base import Answers
from mlski_plugin.surrogates.one_point import one_point
from mlski_plugin.surrogates.outputs import Answer
from mlski_plugin.surrogates.points import PointReader


class Predictions(Answers):
    @cached_property
    def _reader(self) -> PointReader:
        return PointReader(
            self._fit.inputs, (self._fit.nodes, self._fit.independent_nodes()) if self._fit.inputs.blocks else None
        )

    @cached_property
    def _value_at(self) -> Callable[[Points], Values | None]:
        return one_point(self._fit.inputs, self._fit.outputs, partial(self._fit.at_point, False), ())

    @cached_property
    def _gradient_at(self) -> Callable[[Points], Values | None]:
        return one_point(
            self._fit.inputs, self._fit.outputs, partial(self._fit.at_point, True), (len(self._fit.inputs),)
        )

    def __call__(self, x: Points) -> Answer:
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
            return self._by_name(found)
        points, leading = self._reader.read(x)
        result = np.empty((points.shape[1], self._fit.columns))
        for piece, independent in self._reader.independent(points):
            self._fit.write_values(independent, result[piece])
        return self._by_name(self._fit.outputs.values(result.reshape(*leading, self._fit.columns)))

    def gradient(self, x: Points) -> Answer:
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
            return self._by_name(found)
        points, leading = self._reader.read(x)
        result = np.zeros((*points.shape, self._fit.columns))
        for piece, independent in self._reader.independent(points):
            self._fit.write_gradients(independent, result[:, piece])
            for block in self._fit.inputs.blocks:
                jacobian = block.jacobian(points[block.axes, piece])
                result[block.axes, piece] = np.einsum("ijm,imq->jmq", jacobian, result[block.axes, piece])
        result[[marginal.distribution.discrete for marginal in self._fit.inputs.marginals]] = np.nan
        return self._by_name(self._fit.outputs.values(result.reshape(len(points), *leading, self._fit.columns)))

    def uncertainty(self, x: Points) -> Answer:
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
        result = np.empty((points.shape[1], self._fit.columns))
        for piece, independent in self._reader.independent(points):
            self._fit.write_error_variances(independent, result[piece])
        return self._by_name(
            self._flatness.widen(np.sqrt(self._fit.outputs.squares(result.reshape(*leading, self._fit.columns))))
        )
