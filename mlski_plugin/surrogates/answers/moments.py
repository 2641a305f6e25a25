"""The mean and the variance with their errors, covariances, skewness and kurtosis."""

from __future__ import annotations

import warnings

import numpy as np

from mlski_plugin.support.arrays import Array
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates.answers.base import Answers
from mlski_plugin.surrogates.outputs import Answer
from mlski_plugin.surrogates.sampled_moments import RULING, TAIL, sampled_covariances, standardised_moment

#: A skewness or kurtosis is uncertain if its error is over this share of its size, or of 1 if that is larger.
_UNCERTAIN = 0.25


class Moments(Answers):
    def mean(self) -> Answer:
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
        return self._by_name(self._fit.outputs.values(self._fit.mean()))

    def variance(self) -> Answer:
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
        return self._by_name(self._fit.variance())

    def std(self) -> Answer:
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
        return self._by_name(np.sqrt(self._fit.variance()))

    def covariance(self) -> Answer:
        """The covariance of each output with each, E[(a − E a)·conj(b − E b)]. Its diagonal is `variance`.

        Returns
        -------
        float or numpy.ndarray
            The shape of one model output, twice: ``(n, n)`` for n outputs. Named outputs give a mapping of mappings,
            so that ``covariance()["a"]["b"]`` has the shape of a, and then that of b.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> mlski.fit(lambda x: [x[0], x[0] - x[1]], 2, [(0, 6), (0, 6)]).covariance().round(6)
        array([[3., 3.],
               [3., 6.]])
        """
        fit, fields = self._fit, self._fields
        require_room(24 * fit.columns**2, f"the covariance of {fit.values[0].size:,} outputs", "take it from a sample")
        matrix = sampled_covariances(fit) if (exact := fit.covariances()) is None else exact
        matrix = (matrix + matrix.T) / 2
        np.fill_diagonal(matrix, fit.anova.variance())
        if fit.outputs.dtype.kind == "c":
            matrix = matrix[::2, ::2] + matrix[1::2, 1::2] + 1j * (matrix[1::2, ::2] - matrix[::2, 1::2])
        if fields is None:
            return matrix.reshape(2 * fit.outputs.shape)[()]
        return {name: fields.split(matrix[place].reshape(*shape, -1)) for name, shape, place in fields}

    def _standardised(self, what: str, power: int, of_normal: float) -> Array:
        response, varies = self._response(), np.ravel(self._fit.varies & ~self._flatness.flat)
        value, error, in_tails = standardised_moment(response, power)
        ruled = varies & (in_tails > RULING)
        if len(outputs := np.flatnonzero(ruled)):
            warnings.warn(
                f"the tails rule the {what} of {response.some(outputs)}: {in_tails[outputs[0]]:.0%} of it comes from "
                f"values with a probability of {TAIL:g} in all. The model's own may be quite another, or infinite. "
                "Use its quantiles, or study its logarithm",
                stacklevel=3,
            )
        value -= of_normal
        if len(outputs := np.flatnonzero(varies & ~ruled & (error > _UNCERTAIN * np.abs(value).clip(min=1)))):
            warnings.warn(
                f"the {what} of {response.some(outputs)} is uncertain: {value[outputs[0]]:.2g} ± "
                f"{error[outputs[0]]:.2g}; raise the order, or allow more runs",
                stacklevel=3,
            )
        return np.where(varies, value, np.nan).reshape(self._fit.outputs.shape)[()]

    def skewness(self) -> Answer:
        """E[(s − E s)³]/std³, which is positive if the upper tail is the longer.

        It is sampled from the surrogate, with the same answer in every call. A warning says if rare values rule it,
        or if the runs leave it uncertain.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output. It is NaN for a constant, as in `scipy.stats`.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> print(f"{mlski.fit(lambda x: x[0] ** 2, 4, 1).skewness():.2f}")
        0.64
        """
        return self._by_name(self._standardised("skewness", 3, of_normal=0))

    def kurtosis(self) -> Answer:
        """E[(s − E s)⁴]/std⁴ − 3, which is 0 for a normal distribution and positive for heavier tails.

        It is sampled from the surrogate, with the same answer in every call. A warning says if rare values rule it,
        or if the runs leave it uncertain.

        Returns
        -------
        float or numpy.ndarray
            In the shape of one model output. It is NaN for a constant, as in `scipy.stats`.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> print(f"{mlski.fit(lambda x: x[0], 3, 1).kurtosis():.2f}")
        -1.20
        """
        return self._by_name(self._standardised("kurtosis", 4, of_normal=3))

    @property
    def error(self) -> Answer:
        """An estimate of the mean's absolute error. It is infinite below order 2, and if all runs have one value."""
        return self._by_name(self._flatness.widen(self._fit.error))

    @property
    def variance_error(self) -> Answer:
        """An estimate of the variance's absolute error. It is infinite where `error` is."""
        return self._by_name(self._flatness.widen(self._fit.variance_error))
