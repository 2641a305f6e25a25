"""A surrogate from the runs of a grid that is not complete."""

from __future__ import annotations

import numpy as np

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.methods.finished_runs import FinishedRuns
from mlski_plugin.methods.tuned.constants.kernel import MOST_INPUTS
from mlski_plugin.methods.tuned.planning.final_fit import final_fit
from mlski_plugin.methods.tuned.planning.state import State, TunedSettings
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.surrogates.fit import Fit
from mlski_plugin.surrogates.stopping import StopReason


def fit_incomplete_grid(inputs: Inputs, ledger: Ledger, stopped_by: StopReason | None) -> Fit | None:
    """The tuned method's fit to every finished run, as in `fit_runs`. None for too few runs or too many inputs."""
    finished, skipped = ledger.finished(), ledger.skipped()
    if len(finished) < inputs.varying + 2 or len(inputs) > MOST_INPUTS:
        return None
    values = ledger.values(finished)
    values = np.concatenate([values, np.full((len(skipped), *values.shape[1:]), np.nan)])
    failed = np.arange(len(values)) >= len(finished)
    runs = FinishedRuns(ledger.points(np.concatenate([finished, skipped])), values, failed, ledger.fields)
    return final_fit(State(TunedSettings(inputs), runs, last=True), stopped_by)
