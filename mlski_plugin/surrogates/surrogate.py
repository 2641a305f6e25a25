"""The surrogate as users get it: a method's `Fit`, with checks of arguments, names of outputs and warnings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn, TextIO

from numpy.typing import ArrayLike

from mlski_plugin.support.arrays import Array
from mlski_plugin.support.captions import Caption, read_caption
from mlski_plugin.support.fields import Fields
from mlski_plugin.surrogates import archive
from mlski_plugin.surrogates.answers.distribution import Distribution
from mlski_plugin.surrogates.answers.effects import Effects
from mlski_plugin.surrogates.answers.moments import Moments
from mlski_plugin.surrogates.answers.predictions import Predictions
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.outputs import Answer
from mlski_plugin.surrogates.projection import Polynomials
from mlski_plugin.surrogates.stopping import StopReason


class Surrogate(Predictions, Moments, Effects, Distribution):
    """A quick stand-in for a model, as `fit`, `adapt`, `Study.surrogate` and `load` return it.

    Its moments and Sobol' indices are exact integrals of the surrogate, unless kriging is blended into a rough
    output. Then they are sampled, as quantiles and probabilities always are, and their errors include that.
    They have the shape of one model output, after one leading axis of length d for Sobol' indices.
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

    _captions: Sequence[Caption] = ()

    def __reduce__(self) -> tuple[type, tuple[Fit, Fields | None, bool], dict[str, object]]:
        return Surrogate, (self._fit, self._labels, self._fields is not None), {"_captions": self._captions}

    def __repr__(self) -> str:
        fit = self._fit
        if self._fields:
            output = f"outputs {self._fields!s:.200}"
        elif fit.outputs.shape:
            output = f"outputs of shape {fit.outputs.shape}"
        else:
            output = f"mean {self.mean():.8g} ± {self.error:.1e}"
        return f"<Surrogate: {fit.describe()}, {len(fit.inputs)} inputs, {len(fit.values):,} nodes, {output}>"

    @cached_property
    def _unsplit(self) -> Surrogate:
        return Surrogate(self._fit, self._labels, split=False)

    @property
    def nodes(self) -> Array:
        """The points that it was fitted to, ``(d, N)``."""
        return self._fit.nodes

    @property
    def input_names(self) -> list[str]:
        """In the order of the rows of points and of Sobol' indices. Without names they are x0, x1, …"""
        return list(self._fit.inputs.names)

    @property
    def values(self) -> Answer:
        """The model's values at the nodes, ``(N, ...)``."""
        return self._by_name(self._fit.values)

    @property
    def evaluations(self) -> int:
        """The model runs spent: the nodes, skipped runs and checks off the grid, but none brought to a study."""
        return self._fit.evaluations

    @property
    def stopped_by(self) -> StopReason | None:
        """Why a finished adaptive study stopped, such as ``"rtol"`` or ``"max_evaluations"``, else None."""
        return self._fit.stopped_by

    @property
    def noise(self) -> Answer:
        """The estimated standard deviation of each output's noise. It is 0 where none was found."""
        return self._by_name(self._fit.noise)

    @property
    def skipped(self) -> Array:
        """The points at which the model failed, and which the surrogate does without, ``(d, n)``."""
        return self._fit.skipped

    @property
    def skipped_probability(self) -> float:
        """A rough estimate of the probability of the region in which the model fails."""
        return self._fit.skipped_probability

    def as_poly(self, *_: object, **__: object) -> NoReturn:
        """chaospy calls this on what it takes for a polynomial. It raises a `TypeError` that names the way on."""
        raise TypeError(
            "a Surrogate is no polynomial. For chaospy.E, Var, Std and Perc call its own mean(), variance(), std() "
            "and quantile(q), and for Sens_m and Sens_t sobol_first() and sobol_total(); or convert it with to_pce"
        )

    def to_pce(self, expansion: Polynomials) -> Answer:
        """The projection onto a polynomial chaos expansion. The inputs must be independent.

        It is exact, except that the share of any kriging is sampled.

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

        if self._fit.inputs.blocks:
            raise ValueError("to_pce needs independent inputs; fit the model as a function of independent ones")
        exponents, coefficients = self._fit.project(expansion)
        names = tuple(f"q{axis}" for axis in range(len(self._fit.inputs)))
        polynomial = numpoly.polynomial_from_attributes(
            exponents, list(self._fit.outputs.values(coefficients)), names, retain_names=True
        )
        return self._by_name(polynomial)

    def labelled(
        self,
        output: str | None = None,
        *,
        unit: str = "",
        axis: ArrayLike | None = None,
        axis_name: str = "",
        axis_unit: str = "",
    ) -> Surrogate:
        """The same surrogate, with a unit for one output and, for a series, the positions of its entries.

        The summary, the report and the plots show them, and `save` keeps them. No number changes.

        Parameters
        ----------
        output
            Its name. It may be left out if there is only one. Any earlier labels of it are replaced.
        unit
            Such as ``"dB"``.
        axis
            A position for each entry, such as its time. If they are spaced logarithmically, so is a plot's axis.
        axis_name, axis_unit
            Such as ``"frequency"`` and ``"Hz"``.

        Returns
        -------
        Surrogate
            A new one. This one stays as it is.

        Examples
        --------
        >>> import mlski_plugin as mlski
        >>> s = mlski.fit(lambda x: {"height": [x[0], 4 * x[0]]}, 2, 1)
        >>> s.labelled("height", unit="m", axis=[1, 2], axis_name="time", axis_unit="s").summary()
        2 outputs ...
        height at 2 s (m) ...
        """
        shapes = {name: shape for name, shape, _ in as_reported(self._fit, self._fields)}
        name = next(iter(shapes)) if output is None and len(shapes) == 1 else output
        if name is None or name not in shapes:
            raise ValueError(f"output={output!r} names no output; pass one of {list(shapes)!s:.200}")
        caption = read_caption(name, shapes[name], axis, unit=unit, axis_name=axis_name, axis_unit=axis_unit)
        result = Surrogate(self._fit, self._labels, self._fields is not None)
        result._captions = [*(each for each in self._captions if each.output != name), caption]
        return result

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
        fit, named = self._fit, {"fields": self._fields} if self._fields else {}
        parts = {"inputs": fit.inputs.as_data(), **named, "captions": list(self._captions), **fit.parts()}
        archive.write(path, parts, fit.RECORDS)


def as_reported(fit: Fit, fields: Fields | None) -> Fields:
    """The outputs under the names that reports give them, also if the model gave none."""
    return fields or fit.inputs.named_entries(fit.outputs.shape) or Fields(("output",), (fit.outputs.shape,))


def hand_over(fit: Fit, fields: Fields | None, captions: Sequence[Caption] = ()) -> Surrogate:
    """The surrogate as every function returns it, with a warning about outputs that no run has changed."""
    surrogate = Surrogate(fit, fields)
    surrogate._captions = captions  # noqa: SLF001
    surrogate._flatness.warn()  # noqa: SLF001
    return surrogate


class Inside(NamedTuple):
    fit: Fit
    fields: Fields | None
    #: The same surrogate, answering with arrays where it would answer with mappings.
    unsplit: Surrogate
    captions: Sequence[Caption]


def inside(surrogate: Surrogate) -> Inside:
    """What the rest of the package may know of a surrogate, beyond what users do."""
    unsplit = surrogate._unsplit if surrogate._fields else surrogate  # noqa: SLF001
    return Inside(surrogate._fit, surrogate._fields, unsplit, surrogate._captions)  # noqa: SLF001
