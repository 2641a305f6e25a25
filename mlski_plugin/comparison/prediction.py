"""Each rule's errors, predicted by running it on models that a surrogate's runs leave plausible.

A surrogate is smoother than its model, and would flatter every rule. So draws of its error are added to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlski_plugin.comparison.findings import Row
from mlski_plugin.comparison.ladder import STATISTICS, Ladder, Step, sizes
from mlski_plugin.comparison.pool import independent
from mlski_plugin.comparison.result import Comparison, keeping
from mlski_plugin.inputs.foreign import Foreign
from mlski_plugin.methods.tuned.bases.series import DRAWS
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.models.memo import Memo
from mlski_plugin.models.runner import Runner
from mlski_plugin.studies.earlier_runs import fit_runs
from mlski_plugin.support.arrays import Array, Index, blocks
from mlski_plugin.support.progress import progress_bar
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.diagnostics import evenly
from mlski_plugin.surrogates.fit import ROUNDING, Fit
from mlski_plugin.surrogates.sampled_moments import weighted_sample
from mlski_plugin.surrogates.surrogate import Surrogate, inside
from mlski_registry.backends import Quadrature

#: A surrogate knows the size of its own error only roughly, so each draw is added at each of these sizes.
_SIZES = np.array([-4, -1, -1 / 4, 1 / 4, 1, 4])
#: A range leaves out this share of the plausible models at either end.
_OUTSIDE = 0.01
#: An adaptive rule has to be run on one model at a time, and gets this many.
_ADAPTED = 12
#: Of many outputs a sample is followed: this many, or fewer if the budget is over 1,000.
_MOST_COLUMNS = 20


def _sampled(variance: Array, count: int) -> tuple[Index, Array]:
    """Evenly spaced columns, the denser the more they vary, and how many each stands for."""
    if len(variance) <= count:
        return np.arange(len(variance)), np.ones(len(variance))
    shares = variance / variance.sum()
    columns, times = np.unique(np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count), return_counts=True)
    return columns, times / (count * shares[columns])


class _Plausible:
    """The models: the surrogate plus a multiple of a draw of its error, plus its noise. They are the last axis."""

    def __init__(self, fit: Fit, given: Foreign, budget: int) -> None:
        parts = fit.columns // fit.values[0].size  # A complex output has two columns.
        mean, variance = fit.mean(), fit.anova.variance() if parts > 1 else np.ravel(fit.variance())
        self.columns, self._weights = _sampled(variance, max(_MOST_COLUMNS * 1000 // max(budget, 1000), 1))
        self._fit, self._given, self._some = fit, given, fit.some_columns(self.columns)
        self._noise = np.repeat(np.ravel(fit.noise) / parts**0.5, parts)[self.columns, None]
        #: The surrogate's own moments, ``(K, 1)``.
        self.centre = dict(zip(STATISTICS, (mean[self.columns, None], variance[self.columns, None] + self._noise**2)))
        self._sizes = sizes(mean, variance)
        #: How far those of each model lie from them, ``(K, models)``. Only that is sampled, so it is precise.
        self.shifts = dict(zip(STATISTICS, self._shifts()))

    def _draws(self, x: Array) -> Array:
        assert self._some.errors is not None
        return self._some.errors(x)

    def _shifts(self) -> tuple[Array, Array]:
        x, weights = weighted_sample(self._fit.inputs, 1, 2**12)
        sums = np.zeros(())
        for points in blocks(x.shape[1], DRAWS * len(self.columns)):
            draws = self._draws(x[:, points])
            centred = self._some.values(x[:, points])[..., None] - self.centre["mean"]
            sums = sums + np.tensordot([draws, centred * draws, draws**2], weights.ravel()[points], (1, 0))
        first, mixed, second = sums[..., None] / len(weights)
        moments = first * _SIZES, 2 * mixed * _SIZES + (second - first**2) * _SIZES**2
        return moments[0].reshape(len(first), -1), moments[1].reshape(len(first), -1)

    def model(self, which: Index | int) -> Memo:
        """Some of the models at once, or one of them."""
        random = np.random.default_rng(0)

        def values(nodes: Array) -> Array:
            x = independent(self._given, self._fit.inputs, nodes)
            moved = (self._draws(x)[..., None] * _SIZES).reshape(x.shape[1], len(self.columns), -1)
            found = self._some.values(x)[..., None] + moved + self._noise * random.standard_normal(moved.shape)
            return found[:, 0, which] if len(self.columns) == 1 else found[..., which]

        return Memo(Runner(values, True, None))

    def relative(self, statistic: str, misses: Array) -> Array:
        """The 2-norm over the outputs, which are the first axis, beside the size of the statistic."""
        return np.hypot.reduce(misses * np.sqrt(self._weights)[:, None]) / self._sizes[statistic]

    def errors(self, step: Step, which: Index) -> dict[str, Array]:
        """The step's relative error on each of those models, as the root mean square over its seeds."""
        found = {}
        for name, estimates in step.estimates.items():
            shifts = self.shifts[name][:, which]
            misses = estimates.reshape(-1, *shifts.shape) - self.centre[name] - shifts
            found[name] = self.relative(name, np.hypot.reduce(misses) / len(misses) ** 0.5)
        return found


def _predicted(rule: str, step: Step, errors: dict[str, Array]) -> Row:
    found: dict[str, Any] = {}
    for name, each in errors.items():
        low, middle, high = np.quantile(each, [_OUTSIDE, 0.5, 1 - _OUTSIDE]).clip([0, ROUNDING, ROUNDING]).tolist()
        found |= {f"{name}_error": middle, f"{name}_range": (low, high)}
    return step.row(rule, **found)


def _tried(ladder: Ladder, models: _Plausible) -> Iterator[Row]:
    which = np.arange(models.shifts["mean"].shape[1])
    if isinstance(ladder.rule, Quadrature):
        steps = ladder.climb(models.model(which))
    else:
        which, steps = which[evenly(len(which), _ADAPTED)], []
        for same in zip(*[ladder.climb(models.model(int(each))) for each in which]):
            joined = {name: np.stack([each.estimates[name] for each in same], axis=-1) for name in STATISTICS}
            steps.append(max(same, key=lambda each: each.runs)._replace(estimates=joined))
    yield from (_predicted(ladder.rule.name, step, models.errors(step, which)) for step in steps)
    yield from ladder.failed_rows


def _extrapolated(ladder: Ladder, models: _Plausible, fit: Fit, missed: float) -> Iterator[Row]:
    """The tuned method would find a surrogate of its own kind too easy. So its errors go on from the surrogate's own.

    They fall as a power of the runs: as slowly as those of sampling, or faster the more digits it has gained already.
    """
    runs, digits = len(fit.values), -np.log10(np.clip(missed, ROUNDING, 1))
    if runs > ladder.terms.budget:
        yield Row(ladder.rule.name, None, failure=f"it is predicted only from the surrogate's {runs:,} runs upwards")
        return
    powers = np.array([[1 / 2], [1 + digits / 2], [2 + 2 * digits]])
    own = {name: models.relative(name, shifts) for name, shifts in models.shifts.items()}
    for size in [runs, *(each for each in ladder.terms.limits if each > runs)]:
        errors = {name: each * (runs / size) ** powers for name, each in own.items()}
        yield replace(_predicted(ladder.rule.name, Step(None, size, {}, 0.0), errors), build_seconds=None)


def _rows(fit: Fit, given: Foreign, ladders: Sequence[Ladder], missed: float, notes: list[str]) -> Iterator[Row]:
    models = _Plausible(fit, given, ladders[0].terms.budget)
    if len(models.columns) < fit.columns:
        notes.append(f"The errors are estimated from a sample of {counted(len(models.columns), 'output')}.")
    with progress_bar(len(ladders), "rule") as bar:
        for ladder in ladders:
            tuned = ladder.rule.name == "mlski_tuned"
            yield from _extrapolated(ladder, models, fit, missed) if tuned else _tried(ladder, models)
            bar.update(1)


def predict(name: str, surrogate: Surrogate, given: Foreign, ladders: Sequence[Ladder], notes: list[str]) -> Comparison:
    fit = inside(surrogate).fit
    if not isinstance(fit, TunedFit):  # A grid would be exact on its own interpolant.
        fit = inside(fit_runs(fit.nodes, fit.values, fit.inputs)).fit
    if fit.varies.any() and np.isfinite(fit.error).all():
        missed = float(fit.missed_variance().sum() / np.sum(fit.variance())) ** 0.5
        rows = list(_rows(fit, given, ladders, missed, notes))
    else:
        missed, rows = 1.0, []
        notes.append("Nothing can be predicted, since too few runs have a value, or none saw the model vary.")
    if failed := surrogate.skipped.shape[1]:
        notes.append(f"{counted(failed, 'run')} failed. A rule with weights cannot do without any of its runs.")
    reference = f"a surrogate of {len(fit.values):,} runs, which may be off by {missed:.1e} standard deviations"
    budget, runs = ladders[0].terms.budget, max(surrogate.evaluations, len(fit.values) + failed)
    resolution = dict.fromkeys(STATISTICS, 0.0)
    return keeping(surrogate, Comparison(name, budget, reference, resolution, runs, rows, missed, notes))
