import shutil
from pathlib import Path

import numpy as np
import pytest

import mlski_plugin as mlski

PLANK = """\
order = 2
[inputs]
density = { distribution = "uniform", lower = 600, upper = 800 }
stiffness = { distribution = "lognormal", mu = 2.4, sigma = 0.1 }
wood = { distribution = "categorical", labels = ["oak", "ash"] }
[correlation]
kind = "spearman"
inputs = ["density", "stiffness"]
matrix = [[1, 0.6], [0.6, 1]]
"""


def test_a_saved_surrogate_of_correlated_inputs_can_be_evaluated(tmp_path):
    (tmp_path / "plank.toml").write_text(PLANK)
    s = mlski.Study.from_file(tmp_path / "plank.toml").run(lambda x: {"value": x["density"] / x["stiffness"]})
    s.save(tmp_path / "plank.mlski")
    point = {"density": 710, "stiffness": 11.5, "wood": "ash"}
    assert mlski.load(tmp_path / "plank.mlski")(point) == s(point)
    np.testing.assert_allclose(s(point)["value"], 710 / 11.5, rtol=0.01)


def test_nodes_are_written_with_their_labels(cli, tmp_path):
    (tmp_path / "plank.toml").write_text(PLANK)
    _, output, _ = cli("nodes", "--order", 1, "--inputs", "plank.toml")
    assert {line.split(",")[2] for line in output.splitlines()} == {"wood", "oak", "ash"}


def test_files_of_format_2_keep_their_names_labels_and_copula(tmp_path):
    for file in (Path(__file__).parent.parent / "fixtures").glob("format2_named.*"):
        shutil.copy(file, tmp_path)
    saved = mlski.load(tmp_path / "format2_named.mlski")
    assert saved({"density": 710, "stiffness": 11.5, "wood": "ash"})["sag"] == pytest.approx(
        666.2269564673169, rel=1e-9
    )
    assert saved.mean()["sag"] == pytest.approx(654.1128880390215, rel=1e-9)
    study = mlski.Study.from_file(tmp_path / "format2_named.toml")
    assert not study.ask().size
    np.testing.assert_array_equal(study.surrogate().values["shape"], saved.values["shape"])
