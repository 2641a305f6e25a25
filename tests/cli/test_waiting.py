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
from mlski_plugin.studies import kept_status
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.kept_status import recall_status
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


def status_and_modules(*options):
    arguments = ["study", "status", "s.toml", *options]
    code = f"import sys; from mlski_plugin.cli import main; main({arguments}); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    *lines, modules = printed.splitlines()
    return lines, set(modules.split())


def test_uniform_and_normal_inputs_need_no_scipy_stats(cli):
    imported(cli, INPUTS, *scattered(6))
    lines, modules = status_and_modules("--json", "s.json")
    assert "standard deviation" in lines[-3] and not {"scipy.stats", "asyncio"} & modules


def test_a_small_studys_status_needs_no_scipy(cli):
    imported(
        cli, INPUTS.replace('"normal", mean = 3, std = 0.5', '"lognormal", mu = 1.1, sigma = 0.17'), *scattered(12)
    )
    lines, modules = status_and_modules()
    assert "standard deviation" in lines[-3] and "scipy" not in modules


def afresh(cli):
    return cli("study", "status", "s.toml", "--json", "s.json")[1]


def test_each_command_leaves_the_status_that_a_fit_would_give(cli):
    Path("s.toml").write_text(INPUTS)
    Path("told.csv").write_text("id,value\n" + "".join(f"{run},{run**2}\n" for run in range(6)) + "6,failed\n")
    seen = set()
    for command, *rest in (["init"], ["tell", "told.csv"], ["skip", "6"], ["forget", "2"]):
        assert cli("study", command, "s.toml", *rest)[0] == 0
        seen.add(kept := recall_status(Path("s.toml")))
        assert cli("study", "status", "s.toml")[1] == f"{kept}\n" == afresh(cli)
    assert len(seen) == 4


def test_a_kept_status_goes_unused_after_any_change(cli, monkeypatch):
    imported(cli, INPUTS, *scattered(12))
    config, checkpoint = Path("s.toml"), Path("s.sqlite")
    kept, data = recall_status(config), checkpoint.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(kept_status, "__version__", "99")
        assert recall_status(config) is None

    config.write_text(INPUTS.replace("mean = 3", "mean = 4"))
    assert cli("study", "status", "s.toml")[0] == 2
    config.write_text(INPUTS)

    for old in (np.float64(scattered(12)[0][5]).tobytes(), b"12 runs finished"):
        checkpoint.write_bytes(data.replace(old, old[::-1]))
        assert "damaged" in cli("study", "status", "s.toml")[2]
    checkpoint.write_bytes(data)
    assert kept and recall_status(config) == kept

    study = mlski.Study.from_file(config)
    study.tell(study.ask()[:, :1], [3.5])
    assert cli("study", "status", "s.toml")[1].startswith("13 runs finished")


def test_no_status_is_kept_that_rests_on_another_file(cli):
    np.savetxt("draws.csv", np.column_stack(scattered(200)), delimiter=",", header="a,b", comments="")
    imported(cli, 'samples = { file = "draws.csv" }', *scattered(12))
    assert recall_status(Path("s.toml")) is None


@pytest.mark.parametrize("rule", ["mlski", "gaussian"])
def test_such_a_normal_input_is_scipys(tmp_path, rule):
    (path := tmp_path / "s.toml").write_text(INPUTS)
    config, theirs = read_config(path), read_inputs(DIST)
    assert fingerprint(config.joint) == fingerprint(theirs) and config.joint.marginals == theirs.marginals
    ours, expected = (np.vstack(mlski.quadrature(2, dist, rule=rule)) for dist in (config.dist, [*DIST.values()]))
    np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("runs", [26, 40])  # The former leave the first round pending.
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
