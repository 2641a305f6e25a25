"""Sobol' indices: the share Var E[s | some inputs] / Var s, and its differences.

They are integrals of the surrogate s (Sobol' 2001, doi:10.1016/S0378-4754(00)00270-6), exact unless it is a blend.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np

from mlski_plugin.support.arrays import Array
from mlski_plugin.support.limits import require_room
from mlski_plugin.surrogates.answers.base import Answers
from mlski_plugin.surrogates.fit import ROUNDING
from mlski_plugin.surrogates.outputs import Answer

#: A constant's standard deviation may be in doubt by this share of its size, since extrapolation magnifies rounding.
_MAGNIFIED_ROUNDING = 1e-10
#: At order 2, a variance that order 1 already had exactly gets itself as its estimate. That tie is no excess.
_TIE = 1 + 1e-4


class Sensitivity(Answers):
    def _doubt(self) -> str | None:
        """Why the variance is too uncertain to be shared out, if it is."""
        error, variance = np.asarray(self._fit.variance_error), np.asarray(self._fit.variance())
        allowed = np.where(self._fit.varies, _TIE * variance, (_MAGNIFIED_ROUNDING * np.abs(self._fit.values[0])) ** 2)
        doubtful = error > allowed
        if not doubtful.any():
            return None
        first = tuple(np.argwhere(doubtful)[0].tolist())
        label = self._output_label(int(doubtful.argmax()))
        which = f" of {label} ({doubtful.sum():,} of {doubtful.size:,} are affected)" if first else ""
        if np.isinf(error[first]):
            return f"there are too few runs to estimate the error of the variance{which}"
        return f"the variance{which}, {variance[first]:.3g}, is less than its error estimate, {error[first]:.3g}"

    def _warn_if_unreliable(self, what: str, stacklevel: int) -> None:
        if doubt := self._doubt():
            warnings.warn(
                f"these {what} are unreliable: {doubt}; raise the order, or allow more runs", stacklevel=stacklevel
            )

    def _of_variance(self, partial: Array) -> Array:
        variance = self._fit.variance()
        return self._fit.varies * self._fit.outputs.squares(partial) / np.where(variance > 0, variance, 1)

    def _shares(self, partial: Array) -> Array:
        if dependent := self._fit.inputs.blocks:
            warnings.warn(
                f"inputs {[self._fit.inputs.called(block.axes.tolist()) for block in dependent]} are dependent, so "
                "their Sobol' indices are those of their Rosenblatt scores: each input given the ones before it. "
                "shapley() gives shares that do not depend on that order",
                stacklevel=3,
            )
        self._warn_if_unreliable("Sobol' indices", stacklevel=4)
        return self._of_variance(partial)

    def _error_of_shares(self, shares: Array, sampling: Array | float = 0.0) -> Array:
        shares, variance_error = np.clip(shares, 0, 1), self._flatness.widen(self._fit.variance_error)
        variance = np.where(self._fit.varies, self._fit.variance(), np.inf).clip(min=1e-300)
        unknown = np.isinf(variance_error)
        relative = np.where(unknown, 0, variance_error) / variance
        missed = self._fit.outputs.squares(self._fit.missed_variance()) / variance
        # A share is cos²θ, for the angle θ between s and the terms of its inputs. The error turns s by about
        # half of `relative`, and what s misses altogether may belong to any input.
        error = relative * np.sqrt(shares * (1 - shares)) + np.minimum(missed, relative / 2) + sampling + ROUNDING
        return np.where(unknown, np.inf, error.clip(max=1))[()]

    def sobol_first(self) -> Answer:
        """The share of the variance that each input explains alone.

        All indices are 0 for an output that is constant up to rounding. For dependent inputs they refer to the
        independent Rosenblatt scores, and a warning says so: use `shapley` for those. Another warns if
        `variance_error` exceeds the variance.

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
        return self._by_name(self._shares(self._fit.anova.first()))

    def sobol_second(self) -> Answer:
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
        return self._by_name(self._shares(self._of_pairs()))

    def sobol_total(self) -> Answer:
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
        return self._by_name(self._shares(self._fit.anova.total()))

    def _axis(self, given: object, other_names: Iterable[str] = ()) -> int:
        names = self._fit.inputs.names
        if isinstance(given, Integral) and not isinstance(given, bool) and -len(names) <= int(given) < len(names):
            return int(given) % len(names)
        if isinstance(given, str) and given in names:
            return names.index(given)
        known = ", ".join([*names[:12], *["…"] * (len(names) > 12), *other_names])
        raise ValueError(f"{given!r} is no input; pass positions from 0 to {len(names) - 1}, or names: {known}")

    def _axes(self, inputs: int | str | Sequence[int | str]) -> list[int]:
        groups, axes = self._fit.inputs.groups, set()
        for each in inputs if np.iterable(inputs) and not isinstance(inputs, str) else [inputs]:
            axes.update(groups[each] if isinstance(each, str) and each in groups else [self._axis(each, groups)])
        return sorted(axes)

    def _of_group(self, inputs: int | str | Sequence[int | str], total: bool) -> Array:
        axes, anova = self._axes(inputs), self._fit.anova
        if not total:
            return anova.closed(axes)
        return (anova.variance() - anova.closed(sorted(set(range(len(self._fit.inputs))) - set(axes)))).clip(min=0)

    def _of_pairs(self) -> Array:
        dimension = len(self._fit.inputs)
        require_room(
            8 * dimension**2 * self._fit.columns,
            f"sobol_second of {dimension:,} inputs and {self._fit.values[0].size:,} outputs",
            "ask sobol_group for the pairs that matter",
        )
        return self._fit.anova.second()

    def sobol_group(self, inputs: int | str | Sequence[int | str], total: bool = False) -> Answer:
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
        return self._by_name(self._shares(self._of_group(inputs, total)))

    def sobol_error(self, of: int | str | Sequence[int | str] = "first", total: bool = False) -> Answer:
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
        kinds = {"first": self._fit.anova.first, "second": self._of_pairs, "total": self._fit.anova.total}
        partial = kinds[of]() if isinstance(of, str) and of in kinds else self._of_group(of, total)
        sampling = self._fit.outputs.squares(self._fit.share_errors())
        return self._by_name(self._error_of_shares(self._shares(partial), sampling))

    def sobol_overall(self, total: bool = False) -> Answer:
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
        fit = self._fit
        shares = self._shares(fit.anova.total() if total else fit.anova.first()).reshape(len(fit.inputs), -1)
        weights = np.ravel(fit.variance() * fit.varies)

        def overall(place: slice) -> Array:
            return shares[:, place] @ weights[place] / (weights[place].sum() or 1)

        return {name: overall(place) for name, _, place in self._fields} if self._fields else overall(slice(None))
