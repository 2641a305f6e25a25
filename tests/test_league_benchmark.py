"""The arithmetic behind the league's published figures."""

import importlib
from pathlib import Path

import chaospy
import numpy as np
import pytest


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return importlib.import_module


class Tilted:
    """For the model x on [0, 1], the mean is wrong by 0.005 and the variance by 0.0201 / 12."""

    error, variance_error = 0.01, 0.0201 / 24

    def __call__(self, x):
        return 1.01 * x[0]

    def uncertainty(self, x):
        return np.full(x.shape[1], 0.004)


def test_score_and_estimates_match_closed_forms(load):
    league = load("league")
    case = league.Case(lambda x: x[0], chaospy.J(chaospy.Uniform(0, 1), chaospy.Normal(0, 1)))
    assert [each.bounded for each in case.variables] == [True, False]
    assert case.score(Tilted()) == pytest.approx(-np.log10(0.02), abs=1e-4)
    expected = {"mean_ratio": 2, "variance_ratio": 0.5, "coverage": 0.8}
    assert league.estimates(case, Tilted()) == pytest.approx(expected, rel=1e-3)
    assert set(league.estimates(league.Case(Tilted(), case.dist), Tilted()).values()) == {None}


def test_averages_are_clipped_and_losses_are_counted(load):
    scores = {"tuned": [-3, 2, 7], "adaptive_leja": [0, 1, 12], "kriging": [1, 2.5, 3], "sparse_pce": [0, 0, 0]}
    scores["lars"] = [0, 0, 0]
    table = load("league_report").averages_table({"a": {method: {"score": row} for method, row in scores.items()}})
    rows = [[cell.strip() for cell in line.split("|")[2:-1]] for line in table.splitlines()]
    assert rows[2] == ["-1.00", "2.00", "6.00", "2.33", "1", "1 (2)"]
    assert rows[-1] == ["1.00", "2.50", "6.00", "3.17", "0", ""]


def test_fill_replaces_only_its_table_and_keeps_backslashes(load, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->\nold\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n")
    load("measuring").fill(page, {"a": r"\1"})
    assert page.read_text() == "<!-- a -->\n\n\\1\n\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n"
