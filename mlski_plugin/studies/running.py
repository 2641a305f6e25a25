"""Run a study's pending points, and store each outcome as it comes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from mlski_plugin.models.failures import Failure
from mlski_plugin.models.runner import Runner
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.support.arrays import Values
from mlski_plugin.support.labels import Labels
from mlski_plugin.support.progress import Bar


def stored_labels(ledger: Ledger) -> Labels:
    """The order of the labels in the stored results, so that it outlasts the process."""
    return dict(ledger.meta.get("labels", {})) if ledger.results else {}


def store_labels(ledger: Ledger, labels: Labels) -> None:
    """Call it within the ledger's `current`."""
    if labels != ledger.meta.get("labels", {}):
        ledger.store.set("labels", labels)


def run_pending(ledger: Ledger, runner: Runner, bar: Bar, wanted: Callable[[Runner], bool]) -> list[Failure]:
    """Returns the runs that failed. It ends early if the first result is not as ``wanted``."""
    with ledger.lock:
        waiting, failed_before = set(ledger.pending()), {each.index for each in ledger.failures()}
        # Retries come last and shuffled, so that one run that crashes its executor cannot block the others for good.
        retries = np.random.default_rng().permutation(list(waiting & failed_before)).tolist()
        runs = [*sorted(waiting - failed_before), *retries]
        points, runner.shape, runner.fields = ledger.points(runs), ledger.shape, ledger.fields
        runner.labels, unchecked = stored_labels(ledger), runner.shape is None
    failures: list[Failure] = []
    unsaved: list[tuple[int, Values]] = []
    unsaved_failures: list[tuple[int, str]] = []

    def save() -> None:
        with ledger.current():
            if not ledger.results:
                ledger.name_outputs(runner.fields)
            elif runner.fields and runner.fields != ledger.fields:  # Another process stored the first result.
                unsaved[:] = [(run, ledger.conformed(value[None], runner.fields)[0]) for run, value in unsaved]
            if unsaved:
                store_labels(ledger, runner.labels | stored_labels(ledger))
            ledger.record(unsaved, unsaved_failures)
        del unsaved[:], unsaved_failures[:]

    try:
        with closing(runner.outcomes(points)) as outcomes:
            for span, values, failed in outcomes:
                bad = {runs[each.index]: each for each in failed}
                unsaved += [(run, v) for run, v in zip(runs[span], () if values is None else values) if run not in bad]
                unsaved += [(run, each.value) for run, each in bad.items() if each.value is not None]
                unsaved_failures += [(run, each.cause) for run, each in bad.items()]
                failures += [replace(each, index=run) for run, each in bad.items()]
                if unchecked and runner.shape is not None:
                    unchecked, runner.halted = False, not wanted(runner)
                bar.update(span.stop - span.start)
                if ledger.store.durable and not runner.backlog:
                    save()
    finally:
        save()
    return sorted(failures, key=lambda failure: failure.index)
