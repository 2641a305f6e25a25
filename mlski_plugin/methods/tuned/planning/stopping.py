"""When a tuned study stops. Each rule gives its reason, or None. The first in `RULES` that gives one decides."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlski_plugin.methods.tuned.bases.polynomials import MOST
from mlski_plugin.methods.tuned.constants.runs import CONFIRMING_GROWTH, FEWEST_CONSTANT_RUNS
from mlski_plugin.methods.tuned.fitting.assessment import within
from mlski_plugin.methods.tuned.fitting.groups import Group
from mlski_plugin.methods.tuned.planning.evidence import Steering
from mlski_plugin.methods.tuned.planning.final_fit import best_fit
from mlski_plugin.methods.tuned.planning.state import State
from mlski_plugin.methods.tuned.process.posterior import Posterior
from mlski_plugin.support.arrays import Mask
from mlski_plugin.surrogates.errors.calibration import MARGIN
from mlski_plugin.surrogates.stopping import StopReason


@dataclass(frozen=True)
class Standing:
    """Where a study stands. It has ``spent`` some runs of its budget, and has some ``left``."""

    state: State
    rtol: float
    first_size: int
    spent: int
    left: float
    #: Whether the inputs are discrete, and all their combinations have been run.
    exhausted: bool

    @cached_property
    def diverging(self) -> Mask:
        return self.state.diverging(self.rtol)

    @cached_property
    def unfinished(self) -> Mask:
        """The targets that need more runs, and can use them."""
        state = self.state
        return state.targets & (state.suspect_tails | ~(state.assessment.meets(self.rtol) | self.diverging))

    @cached_property
    def groups(self) -> list[Group]:
        """Those that steer the next round."""
        wanted = self.state.by_column(self.unfinished if self.unfinished.any() else self.state.targets)
        return [each for each in self.state.groups if wanted[each.columns].any()]

    @cached_property
    def steering(self) -> Steering:
        return Steering(self.state, self.groups)

    @property
    def constant(self) -> bool:
        return bool(self.state.assessment.constant[self.state.targets].all())

    @property
    def checked(self) -> bool:
        """Whether the study has chosen some runs. The user's own may all lie in one part of the distribution."""
        return bool(self.spent)

    @property
    def confirmed(self) -> bool:
        """Whether runs beyond the first round have had the chance to contradict the fit."""
        return self.checked and len(self.state.values) >= CONFIRMING_GROWTH * self.first_size

    @property
    def saturated(self) -> bool:
        """Whether what looks like noise limits every unfinished target."""
        return self.checked and bool(self.unfinished.any() and self.state.assessment.saturated[self.unfinished].all())

    def unless_finished(self, reason: StopReason) -> StopReason:
        if self.unfinished.any():
            return reason
        return StopReason.TAILS if self.diverging.any() else StopReason.CLIFF if self.state.cliff else StopReason.RTOL


def _all_combinations_run(now: Standing) -> StopReason | None:
    return StopReason.RTOL if now.exhausted else None


def _constant(now: Standing) -> StopReason | None:
    enough = len(now.state.values) >= max(FEWEST_CONSTANT_RUNS, CONFIRMING_GROWTH * now.first_size)
    return StopReason.CONSTANT if now.constant and now.checked and enough else None


def _finished(now: Standing) -> StopReason | None:
    done = now.confirmed and not now.unfinished.any() and not now.constant
    return now.unless_finished(StopReason.RTOL) if done else None


def _noise_confirmed(now: Standing) -> StopReason | None:
    return StopReason.NOISE if now.saturated and now.state.assessment.confirmed[now.unfinished].all() else None


def _budget_spent(now: Standing) -> StopReason | None:
    if now.left > 0:
        return None
    return StopReason.MAX_EVALUATIONS if now.constant else now.unless_finished(StopReason.MAX_EVALUATIONS)


def _blend_finished(now: Standing) -> StopReason | None:
    """Runs that kriging chose may never bring the tuned fit as close. A blend is made only if it stands a chance."""
    state, unfinished = now.state, np.flatnonzero(now.unfinished).tolist()
    if not (now.rtol and now.confirmed and unfinished) or state.cliff or state.suspect_tails[unfinished].any():
        return None
    # At best, errors at points average out over the runs.
    bounds = now.rtol * np.sqrt(state.assessment.variance * len(state.fitted)) / MARGIN
    held = now.steering.contests
    if not all(each in held and held[each].shares[1] and held[each].errors[1] < bounds[each] for each in unfinished):
        return None
    fit = best_fit(state)
    met = within(now.rtol, *map(np.ravel, (fit.mean(), fit.variance(), fit.error, fit.variance_error)))
    return StopReason.RTOL if met[unfinished].all() and not now.diverging.any() else None


def _has_no_more_terms(posterior: Posterior, runs: int) -> bool:
    """Whether the runs far outnumber all terms. Those that a long tail cuts short may go on in another variable."""
    counts = posterior.indices.max(axis=0).astype(int) + 1
    cut_short = any(basis.is_cut_short(count) for basis, count in zip(posterior.kernel.bases, counts.tolist()))
    return posterior.exhausted and max(len(posterior.indices), cut_short * MOST) < runs / 2


def _resolved(now: Standing) -> StopReason | None:
    runs = len(now.state.values)
    spent = all(_has_no_more_terms(each.posterior, runs) for each in now.groups) and now.checked and not now.saturated
    return now.unless_finished(StopReason.RESOLUTION) if spent else None


RULES = (_all_combinations_run, _constant, _finished, _noise_confirmed, _budget_spent, _blend_finished, _resolved)


def reason_to_stop(now: Standing) -> StopReason | None:
    return next(filter(None, (rule(now) for rule in RULES)), None)
