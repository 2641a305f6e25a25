"""A tuned study's runs, sorted by what they are for, and the fits to them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlski_plugin.grids.index_sets import largest_closed_subset
from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.planner import Runs
from mlski_plugin.methods.tuned.fit import TunedFit
from mlski_plugin.methods.tuned.fitting.assessment import Findings
from mlski_plugin.methods.tuned.fitting.coverage import unexplored
from mlski_plugin.methods.tuned.fitting.cross_validation import cross_validate
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.gridded import GridRuns
from mlski_plugin.methods.tuned.fitting.groups import MOST_INPUTS, Group, fit_scattered, with_grid
from mlski_plugin.methods.tuned.fitting.holding import with_holds
from mlski_plugin.methods.tuned.planning.memory import recall
from mlski_plugin.methods.tuned.planning.region import FailureRegion
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.support.wording import counted
from mlski_plugin.surrogates.diagnostics import watched
from mlski_plugin.surrogates.divergence import explodes, warn_of_divergence
from mlski_plugin.surrogates.errors.flatness import is_exhausted
from mlski_plugin.surrogates.errors.tails import warn_if_dominant
from mlski_plugin.surrogates.outputs import output_label, real_columns
from mlski_plugin.surrogates.stopping import Conclusion, StopReason

#: Runs stay within this normal score, beyond which lies a probability of 1e-6, unless the second number's share of a
#: variance lies further out. Models often break or bend out there, and fitting that would cost accuracy everywhere.
USUAL_REACH, _HEAVY = 4.75, 0.01
#: Failures are worth a warning from this probability on.
_LIKELY = 0.01
#: An output is erratic if its noise and the fit's error are over this share of its spread, from this many runs on.
_ERRATIC, _TELLING = 0.7, 30
_ROUNDED = "Have the solver print more digits or converge further, or raise rtol"
_GARBLED = (
    "check that the solver reads each input whole: a number that is wider than its field in the solver's input is cut "
    "short, often without an error. Then check that the solver converges, and that it prints enough digits"
)


@dataclass(frozen=True)
class TunedSettings:
    inputs: Inputs
    reach: float = 6.0
    #: Whether a trend may be taken from the logarithm of an output.
    logarithm: bool = True
    #: The flat positions of the outputs that steer and stop the study, or None for all.
    targets: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.logarithm, bool):
            raise TypeError(f"logarithm={self.logarithm!r} must be True or False")
        if len(self.inputs) > MOST_INPUTS:
            raise ValueError(
                f"the tuned method takes up to {MOST_INPUTS} inputs, not {len(self.inputs):,}; use method='mlski'"
            )


class State:
    """With ``last``, no further round will follow. ``earlier`` may be fits to the same scattered runs."""

    def __init__(
        self, settings: TunedSettings, history: Runs, last: bool, earlier: dict[int, Group] | None = None
    ) -> None:
        self.settings, self._history, inputs = settings, history, settings.inputs
        self._runs = runs = history.finished()
        self.nodes, self.values = history.points(runs), history.values(runs)
        self._scores = inputs.to_independent(self.nodes)
        self.data = Data(
            inputs.to_standard(self._scores), real_columns(self.values), np.arange(len(runs)), *self._twins()
        )
        self.targets = self._targets()
        self.scattered = self.data.at(np.flatnonzero(~np.isin(runs, grid_runs(history))))
        learned = [each.notes["tunings"] for each in history.rounds if "tunings" in each.notes]
        known = recall(learned[-1], inputs.distributions) if learned else {}
        wanted = np.repeat(self.targets, self.data.table.shape[1] // len(self.targets))
        self.fits = earlier or fit_scattered(self.scattered, known, self._initial, wanted, last, settings.logarithm)
        self.grid, self.tried_grid = self._grid(), len(self.scattered) < len(runs)
        self.groups = [with_grid(each, self.grid) if self.grid else each for each in self.fits.values()]
        #: Where all runs are the user's, the inputs along which they leave the model open.
        self.unexplored = np.empty(0, np.intp) if history.rounds else unexplored(inputs.distributions, self.data.x)
        reaches = np.array([USUAL_REACH, settings.reach])
        parts = [part for each in self.groups for part in with_holds(each.best, inputs.marginals, self.data, reaches)]
        self.parts = [each.in_doubt() for each in parts] if self.unexplored.size else parts
        self.findings = Findings(self.parts, self.values)

    def _targets(self) -> Mask:
        count, targets = self.values[0].size, self.settings.targets
        if targets is None:
            return np.ones(count, dtype=bool)
        if not all(-count <= each < count for each in targets):
            raise ValueError(
                f"targets={list(targets)} is out of range: the model has {count:,} outputs, counted from 0"
            )
        return np.isin(np.arange(count), np.mod(targets, count))

    def _rows(self, runs: Index) -> Index:
        """The position of each run among the finished ones, or −1."""
        at = np.searchsorted(self._runs, runs).clip(max=len(self._runs) - 1)
        return np.where(self._runs[at] == runs, at, -1)

    def _twins(self) -> tuple[Index, Array | None]:
        latest = next((each for each in reversed(self._history.rounds) if "twins" in each.notes), None)
        if latest is None:
            return np.empty((2, 0), dtype=np.intp), None
        pairs = self._rows(np.array([latest.notes["twins"], latest.runs]))
        return pairs[:, (pairs >= 0).all(axis=0)], latest.notes["suspected"]

    def _initial(self, columns: Index) -> Tuning:
        """Where the first round moved one input at a time, each input's weight starts from the effect of that."""
        tuning, rounds = Tuning.initial(self.settings.inputs.distributions), self._history.rounds
        if not rounds or "moved" not in rounds[0].notes or (rows := self._rows(rounds[0].runs))[0] < 0:
            return tuning
        moved = rounds[0].notes["moved"]
        star = rows[1 : 1 + len(moved)]
        effects = (
            self.data.table[np.ix_(star, columns[:: -(-len(columns) // 100)])]
            - self.data.table[rows[0], columns[:: -(-len(columns) // 100)]]
        )
        shares = ((effects / np.abs(effects[star >= 0]).max(axis=0, initial=1e-300)) ** 2).max(axis=1)
        logs = np.zeros(len(self.settings.inputs))
        logs[moved] = np.where(star >= 0, np.log(shares * len(logs) / max(shares[star >= 0].sum(), 1) + 1e-6), 0)
        return replace(
            tuning, plain=replace(tuning.plain, prior=tuning.plain.prior.with_weights(logs)), runs=len(moved) + 1
        )

    def _grid(self) -> GridRuns | None:
        rounds = [each for each in self._history.rounds if "indices" in each.notes]
        if not rounds:
            return None
        runs, first = grid_runs(self._history), rounds[0].notes
        indices, rows = np.vstack([each.notes["indices"] for each in rounds]), self._rows(runs)
        usable = largest_closed_subset(indices, rows >= 0)
        if usable.sum() < 2:
            return None
        nodes = [row[np.isfinite(row)] for row in first["nodes"]]
        distributions = self.settings.inputs.distributions
        return GridRuns(
            distributions,
            first["variables"].tolist(),
            nodes,
            indices[usable],
            self.data.at(rows[usable]),
            indices[~usable],
        )

    @cached_property
    def skipped(self) -> Array:
        return self._history.points(self._history.skipped())

    @cached_property
    def region(self) -> FailureRegion | None:
        inputs = self.settings.inputs
        if not self.skipped.size:
            return None
        return FailureRegion(inputs.distributions, self.data.x, inputs.to_standard(inputs.to_independent(self.skipped)))

    @cached_property
    def reach(self) -> float:
        """How far out the next runs may go."""
        findings = self.findings
        heavy = (findings.tails.beyond_usual > _HEAVY * findings.variance) & self.targets & ~findings.constant
        return self.settings.reach if heavy.any() else min(self.settings.reach, USUAL_REACH)

    def diverging(self, rtol: float) -> Mask:
        """The targets for which more runs can do nothing. With an ``rtol`` of 0 the whole budget is wanted."""
        found = self.targets & self.findings.is_left_to_tails(rtol) & (rtol > 0)
        return found & explodes(self.settings.inputs, self._scores, self.values) if found.any() else found

    def _warn_of_noise(self, stopped_by: StopReason | None, rtol: float) -> None:
        findings, shape, fields = self.findings, self.values.shape[1:], self._history.fields
        std, scatter = np.sqrt(findings.variance), np.hypot(findings.noise, findings.rms_error)
        erratic = self.targets & ~findings.exact & (scatter > _ERRATIC * std)
        if stopped_by == StopReason.NOISE:
            limited = np.flatnonzero(self.targets & ~findings.meets(rtol))
            worst = int(limited[np.argmax(findings.noise[limited] / std[limited].clip(min=1e-150))])
            others = f", and so do {len(limited) - 1:,} more" if len(limited) > 1 else ""
            warnings.warn(
                f"the study stopped short of rtol={rtol:g}, because {output_label(worst, shape, fields)} has noise"
                f"{others}. Its noise is {findings.noise[worst]:.2g}, and its standard deviation {std[worst]:.2g}. "
                + (f"Unless the model is random, {_GARBLED}" if erratic[worst] else _ROUNDED),
                stacklevel=2,
            )
        elif erratic.any() and len(self.values) >= _TELLING and not self.unexplored.size:
            worst = int(erratic.argmax())
            warnings.warn(
                f"the inputs explain little of {output_label(worst, shape, fields)}: the surrogate may be off by "
                f"{scatter[worst]:.2g}, and its standard deviation is {std[worst]:.2g}. Unless the model is random, "
                f"or too rough for {len(self.values):,} runs, {_GARBLED}",
                stacklevel=2,
            )

    def _warn(self, stopped_by: StopReason | None, rtol: float, probability: float) -> None:
        self._warn_of_noise(stopped_by, rtol)
        if self.unexplored.size:
            inputs = self.settings.inputs.called(self.unexplored.tolist())
            warnings.warn(
                f"the runs do not cover the distribution of {'input' if len(inputs) == 1 else 'inputs'} "
                f"{', '.join(map(repr, inputs))}: they keep to few values, to a part of the range, or to lines. The "
                "statistics are extrapolated, and may be off by more than their errors; add runs with adapt(runs=...)",
                stacklevel=2,
            )
        if probability > _LIKELY:
            warnings.warn(
                f"{counted(self.skipped.shape[1], 'run')} failed, and the model seems to fail with a probability of "
                f"about {probability:.2g}. The statistics are extrapolated: they include the surrogate's guess there",
                stacklevel=2,
            )

    def _progress(self, error: Array) -> Array:
        now = self.findings.progress.copy()
        now[3] = error[watched(self.values)[0]]
        earlier = [each.notes["progress"] for each in self._history.rounds if "progress" in each.notes]
        return np.array([*(each for each in earlier if each.shape == now.shape and each[0, 0] < now[0, 0]), now])

    def fit(self, stopped_by: StopReason | None, rtol: float = 0.0, given: bool = False) -> TunedFit:
        inputs, findings, shape = self.settings.inputs, self.findings, self.values.shape[1:]
        (error, variance_error), outside = findings.errors(), findings.tails.beyond_reach
        if len(self.values) < inputs.varying + 2 and not is_exhausted(inputs, len(self.values), lambda: self._scores):
            # Too few for a linear fit and one run to check it.
            error = variance_error = np.full_like(error, np.inf)
        probability = self.region.probability() if self.region else 0.0
        if stopped_by or given:
            self._warn(stopped_by, rtol, probability)
            diverging = self.diverging(rtol)
            warn_of_divergence(diverging, inputs, self._scores, self.values, self._history.fields)
            warn_if_dominant("variance", 3 * outside * ~(findings.constant | diverging), findings.variance)
        evaluations = len(self._runs) + self.skipped.shape[1] - self._history.brought
        parts = {
            "values": self.values,
            "nodes": self.nodes,
            "scores": self._scores if inputs.blocks else None,
            "series": [each.series for each in self.parts],
            "conclusion": Conclusion(error.reshape(shape), variance_error.reshape(shape), evaluations, stopped_by),
            "noise": findings.noise.reshape(shape),
            "skipped": self.skipped,
            "skipped_probability": probability,
            "given": given,
            "progress": self._progress(error),
            "cross_validation": cross_validate(self.groups, watched(self.values)[1]),
        }
        return TunedFit(inputs, parts)


def grid_runs(history: Runs) -> Index:
    return np.concatenate(
        [np.empty(0, dtype=np.intp), *(each.runs for each in history.rounds if "indices" in each.notes)]
    )
