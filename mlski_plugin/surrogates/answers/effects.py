"""Shapley effects and main effects. Unlike Sobol' indices, they refer to dependent inputs themselves."""

from __future__ import annotations

import warnings
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mlski_plugin.inputs.tables import as_column
from mlski_plugin.support.arrays import Array
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates.answers.sensitivity import Sensitivity
from mlski_plugin.surrogates.effects.main_effects import sampled_main_effect
from mlski_plugin.surrogates.effects.shapley import Shares, sampled_shapley
from mlski_plugin.surrogates.outputs import Answer

#: A warning is given if sampling leaves a Shapley effect in doubt by more than this, or a main effect by as many
#: standard deviations.
_ROUGH = 0.05


class Effects(Sensitivity):
    @cached_property
    def _shapley(self) -> Shares:
        fit = self._fit
        if not fit.inputs.blocks and (parts := fit.shapley_variances()) is not None:
            return Shares(shares := self._of_variance(parts), np.zeros_like(shares))
        value, error = sampled_shapley(fit)
        return Shares(fit.varies * value, fit.varies * error)

    def shapley(self) -> Answer:
        """Each input's fair share of the variance, also where inputs interact or depend on each other.

        It is the variance that knowing the input explains, beyond the inputs known before it, averaged over all orders
        of the inputs. The shares sum to 1, or are all 0 for a constant output. For independent inputs they lie between
        `sobol_first` and `sobol_total`. For dependent ones they are sampled, with the same answer in every call.

        Returns
        -------
        numpy.ndarray
            ``(d, ...)``, in the order of `input_names`.

        Raises
        ------
        ValueError
            If over six inputs depend on each other in a way whose conditional distributions are not known, as with
            a Clayton copula; or if their map is code, and the surrogate was loaded without ``dist``.

        Examples
        --------
        >>> import chaospy, mlski_plugin as mlski
        >>> dist = chaospy.MvNormal([0, 0], [[1, 0.6], [0.6, 1]])
        >>> mlski.fit(lambda x: x[0], 2, dist).shapley().round(2)
        array([0.82, 0.18])
        """
        shares, sampling = self._shapley
        self._warn_if_unreliable("Shapley effects", stacklevel=3)
        if (rough := np.ravel(sampling.max(axis=0))).max() > _ROUGH:
            warnings.warn(
                f"sampling leaves the Shapley effects of {self._output_label(int(rough.argmax()))} in doubt by "
                f"{min(rough.max(), 1):.2g}; see shapley_error. If rare values rule its variance, study its logarithm",
                stacklevel=2,
            )
        return self._by_name(shares.copy())

    def shapley_error(self) -> Answer:
        """An estimate of the absolute error of `shapley`, from the surrogate and from any sampling.

        Returns
        -------
        numpy.ndarray
            ``(d, ...)``. It is infinite where `variance_error` is.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x[0] * x[1], 3, [(0, 1), (0, 1)])
        >>> abs(s.shapley() - 0.5) <= s.shapley_error()
        array([ True,  True])
        """
        return self._by_name(self._error_of_shares(*self._shapley))

    def _conditional_means(self, axis: int, values: Array) -> Array:
        fit, marginal = self._fit, self._fit.inputs.marginals[axis]
        # A discrete input is its own independent variable, even if others depend on it.
        mapped = not marginal.distribution.discrete or axis in fit.inputs.fixed
        block = next((each for each in fit.inputs.blocks if mapped and axis in each.axes), None)
        which = f"input {fit.inputs.called(axis)!r}, {marginal.label}"
        if (outside := ~(np.isfinite(values) if block else marginal.contains(values))).any():
            raise ValueError(
                f"at={values[outside][0]} is not within the support of {which}; the surrogate does not extrapolate"
            )
        if block is None:
            return fit.conditional_means(axis, values)
        means, errors = sampled_main_effect(fit, block, axis, values)
        if (outside := np.isnan(means[:, 0])).any():
            raise ValueError(
                f"at={values[outside][0]} is not within the support of {which}, or is on its edge, or is too rare for "
                "the other inputs to be sampled given it"
            )
        rough = np.reshape(
            (fit.outputs.squares(errors**2) > _ROUGH**2 * fit.variance()) & fit.varies, (len(values), -1)
        )
        if rough.any():
            at, output = np.argwhere(rough)[0]
            warnings.warn(
                f"the main effect on {self._output_label(output)} at {values[at]:g} is rough: that value of {which}, "
                f"is so rare that sampling leaves it in doubt by over {_ROUGH:g} standard deviations",
                stacklevel=3,
            )
        return means

    def main_effect(self, input: int | str, at: ArrayLike) -> Answer:
        """The mean of the output given that one input has each of some values, E[s | input = at].

        Inputs that depend on it follow their distribution given that value. That is sampled, with the same answer in
        every call, and a warning says if a value is too rare to be sampled well.

        Parameters
        ----------
        input
            Its position or its name.
        at
            A value in its own units, or a label, or an array of them.

        Returns
        -------
        float or numpy.ndarray
            ``(*at.shape, ...)``.

        Raises
        ------
        ValueError
            If a value is outside the input's support.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: x["load"] * x["span"], 3, {"load": (0, 1), "span": (2, 4)})
        >>> s.main_effect("load", [0.1, 0.5]).round(6)
        array([0.3, 1.5])
        """
        fit = self._fit
        axis = self._axis(input)
        values = as_column(fit.inputs, axis, at, "at")
        require_room(16 * values.size * fit.columns, f"a main effect at {values.size:,} values", "ask for it in parts")
        means = self._conditional_means(axis, values.ravel()) if values.size else np.empty((0, fit.columns))
        return self._by_name(fit.outputs.values(means.reshape(*values.shape, fit.columns)))
