"""A tuned study's runs, sorted by what they are for, and the fits to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.planner import Runs
from mlski_plugin.methods.tuned.blend.contest import Contest
from mlski_plugin.methods.tuned.constants.kernel import MOST_INPUTS
from mlski_plugin.methods.tuned.constants.tails import HEAVY_TAIL_SHARE, USUAL_REACH
from mlski_plugin.methods.tuned.fitting.assessment import Assessment
from mlski_plugin.methods.tuned.fitting.coverage import unexplored
from mlski_plugin.methods.tuned.fitting.data import Data
from mlski_plugin.methods.tuned.fitting.groups import fit_groups
from mlski_plugin.methods.tuned.fitting.holding import with_holds
from mlski_plugin.methods.tuned.planning.cliff import Cliff
from mlski_plugin.methods.tuned.planning.memory import recall
from mlski_plugin.methods.tuned.planning.region import FailureRegion
from mlski_plugin.methods.tuned.planning.threshold import Threshold
from mlski_plugin.methods.tuned.process.tuning import Tuning
from mlski_plugin.support.arrays import Array, Index, Mask
from mlski_plugin.surrogates.divergence import explodes
from mlski_plugin.surrogates.outputs import real_columns


@dataclass(frozen=True)
class TunedSettings:
    inputs: Inputs
    reach: float = 6.0
    #: Whether a trend may be taken from the logarithm of an output.
    logarithm: bool = True
    #: The flat positions of the outputs that steer and stop the study, or None for all.
    targets: Sequence[int] | None = None
    threshold: Threshold | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.logarithm, bool):
            raise TypeError(f"logarithm={self.logarithm!r} must be True or False")
        if len(self.inputs) > MOST_INPUTS:
            raise ValueError(
                f"the tuned method takes up to {MOST_INPUTS} inputs, not {len(self.inputs):,}; use method='mlski'"
            )


class State:
    """With ``last``, no further round will follow."""

    def __init__(self, settings: TunedSettings, history: Runs, last: bool) -> None:
        self.settings, self.history, inputs = settings, history, settings.inputs
        self._runs = runs = history.finished()
        self.nodes, self.values = history.points(runs), history.values(runs)
        self.scores = inputs.to_independent(self.nodes, spread=True)
        self.data = Data(
            inputs.to_standard(self.scores), real_columns(self.values), np.arange(len(runs)), *self._twins()
        )
        self.targets = self._targets()
        wanted = self.by_column(self.targets)
        #: For each flat output, or NaN. A cliff may be the very event that a threshold asks about.
        self.threshold: Array | None = None
        if settings.threshold:
            shape = self.values.shape[1:]
            self.threshold = settings.threshold.for_outputs(shape, history.fields or inputs.named_entries(shape))
        examined = np.flatnonzero(wanted & (settings.threshold is None))
        self.cliff = Cliff.find(inputs.distributions, self.data, examined)
        #: The runs that are fitted.
        self.fitted = self.data.at(np.flatnonzero(~self.cliff.beyond)) if self.cliff else self.data
        learned = next((each.notes for each in reversed(history.rounds) if "tunings" in each.notes), None)
        # A kernel that was learned with the runs beyond a cliff is no start for a fit without them, nor the reverse.
        usable = learned is not None and ("cliff" in learned) == bool(self.cliff)
        known = recall(learned["tunings"], inputs.distributions) if learned and usable else {}
        self.fits = fit_groups(self.fitted, known, self._initial, wanted, last, settings.logarithm)
        self.groups = list(self.fits.values())
        #: Where all runs are the user's, the inputs along which they leave the model open.
        self.unexplored = np.empty(0, np.intp) if history.rounds else unexplored(inputs.distributions, self.data.x)
        reaches = np.array([USUAL_REACH, settings.reach])
        parts = [part for each in self.groups for part in with_holds(each.part, inputs.marginals, self.fitted, reaches)]
        self.parts = [each.in_doubt() for each in parts] if self.unexplored.size else parts
        self.assessment = Assessment(self.parts, self.values)
        #: Those that have been held, by column.
        self.contests: dict[int, Contest] = {}

    def by_column(self, of_outputs: Mask) -> Mask:
        return np.repeat(of_outputs, self.data.table.shape[1] // len(of_outputs))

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
        latest = next((each for each in reversed(self.history.rounds) if "twins" in each.notes), None)
        if latest is None:
            return np.empty((2, 0), dtype=np.intp), None
        pairs = self._rows(np.array([latest.notes["twins"], latest.runs]))
        return pairs[:, (pairs >= 0).all(axis=0)], latest.notes["suspected"]

    def _initial(self, columns: Index) -> Tuning:
        """Where the first round moved one input at a time, each input's weight starts from the effect of that."""
        tuning, rounds = Tuning.initial(self.settings.inputs), self.history.rounds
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

    @cached_property
    def skipped(self) -> Array:
        return self.history.points(self.history.skipped())

    @cached_property
    def region(self) -> FailureRegion | None:
        inputs = self.settings.inputs
        if not self.skipped.size:
            return None
        return FailureRegion(inputs.distributions, self.data.x, inputs.to_standard(inputs.to_independent(self.skipped)))

    @cached_property
    def avoided(self) -> FailureRegion | None:
        """Where the model fails, or lies beyond a cliff."""
        if not self.cliff:
            return self.region
        inputs = self.settings.inputs
        bad = np.hstack([self.data.x[:, self.cliff.beyond], inputs.to_standard(inputs.to_independent(self.skipped))])
        return FailureRegion(inputs.distributions, self.fitted.x, bad)

    @cached_property
    def reach(self) -> float:
        """How far out the next runs may go."""
        assessment = self.assessment
        heavy = (
            (assessment.tails.beyond_usual > HEAVY_TAIL_SHARE * assessment.variance)
            & self.targets
            & ~assessment.constant
        )
        return self.settings.reach if heavy.any() else min(self.settings.reach, USUAL_REACH)

    @property
    def suspect_tails(self) -> Mask:
        """The outputs whose tails seem to outweigh their variance, while no run has gone out to look."""
        assessment, inputs = self.assessment, self.settings.inputs
        found = (assessment.tails.beyond_reach > assessment.variance) & (self.reach > USUAL_REACH)
        if not found.any():
            return found
        low, high = inputs.at_scores(np.tile([-USUAL_REACH, USUAL_REACH], (len(inputs), 1))).T[..., None]
        tried = np.hstack([self.scores, inputs.to_independent(self.skipped)])
        beyond = ((tried < low) | (tried > high))[[each.has_tails for each in inputs.distributions]]
        return found & (beyond.size > 0 and not beyond.any())

    def diverging(self, rtol: float) -> Mask:
        """The targets for which more runs can do nothing. With an ``rtol`` of 0 the whole budget is wanted."""
        found = self.targets & self.assessment.is_left_to_tails(rtol) & (rtol > 0)
        return found & explodes(self.settings.inputs, self.scores, self.values) if found.any() else found
