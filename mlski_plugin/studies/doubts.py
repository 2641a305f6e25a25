"""What a study's record holds against its statistics, although its surrogate cannot know."""

from __future__ import annotations

from pathlib import Path

from mlski_plugin.inputs.joint import Inputs
from mlski_plugin.inputs.strays import strays
from mlski_plugin.studies.ledger import Ledger
from mlski_plugin.support.wording import counted


def changed_solver(ledger: Ledger, checkpoint: Path) -> str | None:
    """A sentence, if some results are from another solver than the one that ran last."""
    *earlier, (now, _) = ledger.meta.get("solvers", [[{}, []]])
    others = [(version, kept) for version, runs in earlier if version != now and (kept := ledger.results.keys() & runs)]
    if not others:
        return None
    changed = {name for version, _ in others for name in version | now if version.get(name) != now.get(name)}
    return (
        f"the solver has changed ({', '.join(sorted(changed))}) since it made "
        f"{counted(sum(len(runs) for _, runs in others), 'finished run')}, whose old results are still used. "
        f"If the change affects them, undo it, or move {checkpoint} away and run again to start afresh"
    )


def doubts(ledger: Ledger, inputs: Inputs, checkpoint: Path) -> list[str]:
    with ledger.current():
        solver, given = changed_solver(ledger, checkpoint), ledger.points(ledger.given())
    return [*filter(None, [solver]), *(each.sentence for each in strays(inputs, given))]
