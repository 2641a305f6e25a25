"""Runs in another unit, and runs of another solver, are named wherever their statistics are given."""

import json
import sys
from pathlib import Path

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.inputs.strays import strays
from mlski_plugin.reports import page

FILE = 'outputs = ["y"]\ninputs.R1 = { distribution = "normal", mean = 1e4, std = 167 }\n'
OHMS = stats.norm(1e4, 167).rvs(8, random_state=0)
LAWS = [
    *(stats.norm(1e4, 167), stats.norm(1e4, 5e3), stats.norm(0, 1), stats.uniform(0, 2e4), stats.expon()),
    *(stats.lognorm(1, scale=1e4), stats.truncnorm(-60, np.inf, 1e4, 167), stats.t(3), stats.triang(0.5)),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_draws_are_strays_only_in_another_unit(law):
    inputs, rng = read_inputs({"R1": law}), np.random.default_rng(0)
    for count in (1, 2, 4, 10, 1000):
        assert not any(strays(inputs, law.rvs((1, count), random_state=rng)) for _ in range(20))
    assert not strays(inputs, mlski.quadrature(4, law)[0])
    (stray,) = strays(inputs, law.rvs((1, 30), random_state=rng) / 1000)
    assert stray.sentence.startswith("input 'R1'") and "Times 1000," in stray.sentence


def test_of_dependent_inputs_the_first_stray_is_named():
    dist = chaospy.MvNormal([1e4, 5], [[167**2, 150], [150, 1]])
    inputs, points = read_inputs({("R1", "C1"): dist}), dist.sample(20, seed=0)
    assert not strays(inputs, points)
    for factors, name in (([[1e-3], [1]], "R1"), ([[1], [1e3]], "C1")):
        (stray,) = strays(inputs, points * factors)
        assert f"input {name!r}" in stray.sentence


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_python_names_the_column():
    dist, points = {"R1": stats.norm(1e4, 167)}, {"R1": OHMS / 1000}
    for call in (
        lambda: mlski.fit_runs(points, OHMS, dist),
        lambda: mlski.Study(dist, runs=(points, OHMS)),
        lambda: mlski.Study(dist).add(points, OHMS),
    ):
        with pytest.warns(UserWarning, match="input 'R1' .* 8 of 8 given runs.*Times 1000"):
            call()


def table(name, ohms):
    Path(name).write_text("R1,y\n" + "".join(f"{each},{each}\n" for each in ohms))
    return name


def test_import_refuses_a_column_in_another_unit(cli):
    Path("s.toml").write_text(FILE)
    status, _, errors = cli("study", "import", "s.toml", table("a.csv", OHMS), table("b.csv", OHMS / 1000))
    assert status == 2 and "b.csv: input 'R1'" in errors and not Path("s.sqlite").exists()


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_stray_run_is_named_until_it_is_forgotten(cli):
    Path("s.toml").write_text(FILE)
    status, _, errors = cli("study", "import", "s.toml", table("a.csv", [10, *OHMS]))
    assert status == 0 and errors.count("input 'R1' is 10 in 1 of 9") == 1
    assert "Warning: Input 'R1' is 10" in cli("study", "report", "s.toml")[1]
    cli("study", "forget", "s.toml", 0)
    assert "Warning" not in cli("study", "report", "s.toml")[1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs echo")
@pytest.mark.filterwarnings("default::UserWarning")
def test_a_changed_solver_is_named_beside_every_result(cli):
    def solve(order, value):
        Path("s.toml").write_text(f"order = {order}\n{FILE}solver.command = ['echo', 'y =', '{value}']")
        assert cli("study", "run", "s.toml")[0] == 0
        return Path("s.html").read_text(encoding="utf-8")

    words = "solver has changed (the command) since it made 3 finished runs"
    with pytest.MonkeyPatch.context() as patch:  # Figures take most of the time.
        patch.setattr(page, "_section", lambda *_: page.Section("y", "", [], []))
        assert "solver has changed" not in solve(1, "{{ R1 }}")
        assert words in solve(2, "-{{ R1 }}")
        assert words in cli("study", "report", "s.toml", "--html")[1]
    for command in ("report", "status"):
        assert words in cli("study", command, "s.toml")[1]
        assert words in json.loads(cli("study", command, "s.toml", "--json")[1])["warnings"][0]
    assert words in cli("study", "predict", "s.toml", table("a.csv", OHMS))[2]
    assert words in cli("study", "export", "s.toml", "--surrogate", "s.mlski")[2]
    with pytest.warns(UserWarning, match="solver has changed"):
        mlski.Study.from_file("s.toml")
    cli("study", "forget", "s.toml", "0-2")
    assert "solver has changed" not in cli("study", "status", "s.toml")[1]
