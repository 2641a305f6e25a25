"""The mean and the variance, and their errors."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlski_plugin.surrogates.answers.base import Answers


class Moments(Answers):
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
        return self._by_name(self._fit.outputs.values(self._fit.mean()))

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
        return self._by_name(self._fit.variance())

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
        return self._by_name(np.sqrt(self._fit.variance()))

    @property
    def error(self) -> Any:
        """An estimate of the mean's absolute error. It is infinite below order 2, and if all runs have one value."""
        return self._by_name(self._flatness.widen(self._fit.error))

    @property
    def variance_error(self) -> Any:
        """An estimate of the variance's absolute error. It is infinite where `error` is."""
        return self._by_name(self._flatness.widen(self._fit.variance_error))
