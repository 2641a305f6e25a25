"""What the study commands leave out to be quick changes no answer."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.fingerprint import fingerprint
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.reports import status
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.on_disk import FiledStudy

INPUTS = """
inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
inputs.b = { distribution = "normal", mean = 3, std = 0.5 }
"""
DIST = {"a": (0, 1), "b": stats.norm(3, 0.5)}


def imported(cli, text, a, b):
    Path("s.toml").write_text(text)
    np.savetxt("runs.csv", np.column_stack([a, b, a + b]), delimiter=",", header="a,b,value", comments="")
    assert cli("study", "import", "s.toml", "runs.csv")[0] == 0


def scattered(count):
    random = np.random.default_rng(0)
    return random.random(count), random.normal(3, 0.5, count)


def test_uniform_and_normal_inputs_need_no_scipy_stats(cli):
    imported(cli, INPUTS, *scattered(6))
    code = "import sys; from mlski_plugin.cli import main; main(['study', 'status', 's.toml']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "standard deviation" in printed and not {"scipy.stats", "asyncio"} & set(printed.split())


@pytest.mark.parametrize("rule", ["mlski", "gaussian"])
def test_such_a_normal_input_is_scipys(tmp_path, rule):
    (path := tmp_path / "s.toml").write_text(INPUTS)
    config, theirs = read_config(path), read_inputs(DIST)
    assert fingerprint(config.joint) == fingerprint(theirs) and config.joint.marginals == theirs.marginals
    ours, expected = (np.vstack(mlski.quadrature(2, dist, rule=rule)) for dist in (config.dist, [*DIST.values()]))
    np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("runs", [12, 40])  # The former leave the first round pending.
def test_only_the_text_of_status_does_without_a_fit_of_many_imported_runs(cli, monkeypatch, runs):
    imported(cli, INPUTS, *scattered(runs))
    fitted = cli("study", "status", "s.toml")[1]
    monkeypatch.setattr(status, "_MOST_IMPORTED", 10)
    assert json.loads(cli("study", "status", "s.toml", "--json")[1])["convergence"]["value"][-1]["runs"] == runs
    monkeypatch.delattr(FiledStudy, "surrogate")
    *counts, last = cli("study", "status", "s.toml")[1].splitlines()
    assert "is not finished" in counts[0] and fitted.startswith("\n".join(counts)) and "use report" in last


def test_imported_runs_that_finish_a_study_are_fitted(cli, monkeypatch):
    text = "".join(f'inputs.{name} = {{ distribution = "discrete", values = [1, 2, 3, 4, 5, 6] }}\n' for name in "ab")
    imported(cli, text, *(np.indices((6, 6)).reshape(2, -1) + 1))
    monkeypatch.setattr(status, "_MOST_IMPORTED", 10)
    printed = cli("study", "status", "s.toml")[1]
    assert "not finished" not in printed and "standard deviation" in printed
