"""Each check fails on a backend that is broken on purpose, in just that way."""

from dataclasses import replace

import numpy as np
import pytest

from mlski_plugin.cli import validate
from mlski_plugin.methods.multilevel.rules import counting
from mlski_registry import Interpolation, Quadrature
from mlski_registry.discovery import host
from mlski_registry.testing import checks

SOUND = replace(host().quadrature("mlski"), inputs="uniform")
FIT = host().interpolation("mlski").fit


def altered(change):
    return replace(SOUND, build=lambda order, dist: change(order, *SOUND(order, dist)))


class Wrapped:
    def __init__(self, surrogate, evaluate=None, mean=None):
        self.evaluate, self.mean = evaluate or surrogate, mean or surrogate.mean

    def __call__(self, x):
        return self.evaluate(x)


def lookup_table(values, order, dist):
    surrogate = FIT(values, order, dist)
    table = {node.tobytes(): value for node, value in zip(surrogate.nodes.T, values)}
    return Wrapped(surrogate, lambda x: np.array([table.get(point.tobytes(), 0.0) for point in x.T]))


BROKEN = [
    ("shapes", altered(lambda _, x, w: (x.T, w)), FIT, "are not"),
    ("shapes", altered(lambda order, x, w: (x, w * (np.nan if order > 2 else 1))), FIT, "not finite"),
    ("shapes", replace(SOUND, count=lambda order, dist: 1), FIT, "count says"),
    ("support", altered(lambda _, x, w: (x + 1e-6, w)), FIT, "outside the support"),
    ("weight_sum", altered(lambda _, x, w: (x, w * (1 + 1e-9))), FIT, "sum to"),
    ("positive", replace(SOUND, positive=True), FIT, "has the weight -"),
    ("exactness", replace(SOUND, exactness=lambda order: 2 * order + 2), FIT, "integrates to"),
    ("nesting", altered(lambda order, x, w: (x + 1e-7 * order, w)), FIT, "is no node of order"),
    ("interpolation", SOUND, lambda values, *rest: FIT(0.999 * values, *rest), "at node"),
    ("interpolation", SOUND, lookup_table, "beside node"),
    ("integral", altered(lambda _, x, w: (x, np.full(len(w), 1 / len(w)))), FIT, "the weights give"),
    ("integral", SOUND, lambda *given: Wrapped(FIT(*given), mean=lambda: 0.0), r"mean\(\) gives"),
]


@pytest.mark.parametrize(("name", "quadrature", "fit", "message"), BROKEN)
def test_a_check_can_fail(name, quadrature, fit, message):
    (check,) = (each for each in checks(quadrature, Interpolation("mlski", fit)) if each.name == name)
    with pytest.raises(AssertionError, match=message) as caught:
        check()
    assert "Case(" in "".join(caught.value.__notes__)


def test_every_check_has_a_broken_backend():
    assert {check.name for rule in ("mlski", "kernel") for check in checks(rule)} == {name for name, *_ in BROKEN}


def test_checks_follow_the_declarations():
    assert [check.name for check in checks(Quadrature("bare", print, normalized=False))] == ["shapes", "support"]


def test_the_lemma_check_can_fail(monkeypatch):
    monkeypatch.setattr(counting, "count_indices", lambda total, lower: max(total - sum(lower) + 1, 0))
    with pytest.raises(AssertionError, match="the lemma counts"):
        validate.check_counting_lemma(25)


def test_the_command_prints_the_shrunk_counter_example(cli, monkeypatch):
    broken = replace(altered(lambda order, x, w: (x, w * (1 + (order > 1)))), name="broken", exactness=None)
    monkeypatch.setitem(host().rules, "broken", broken)
    status, output, _ = cli("validate", "broken")
    assert status == 1 and "FAILED  weight_sum: the weights sum to 2" in output and "ok      counting_lemma" in output
    assert "order=2" in output and "Input('uniform', (), 0.0, 1.0)," in output
