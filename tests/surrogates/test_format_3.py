"""Stored files of surrogate version 3 give the answers that they gave when written. Never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.tuned.process import posterior
from mlski_plugin.studies.config import read_config
from mlski_plugin.surrogates.surrogate import inside

FIXTURES = Path(__file__).parents[1] / "fixtures"
PINNED = json.loads((FIXTURES / "format3.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def load(name):
    return mlski.load(FIXTURES / f"format3_{name}.mlski")


def answers(s, x):
    def flat(found):
        return np.hstack([np.ravel(each) for each in (found.values() if hasattr(found, "values") else [found])])

    found = {"values": s(x), "mean": s.mean(), "variance": s.variance()}
    if "tuned" in repr(s):
        found |= {"error": s.error, "uncertainty": s.uncertainty(x), "gradient": s.gradient(x)}
    return {key: flat(each).tolist() for key, each in found.items()}


@pytest.mark.parametrize("name", PINNED)
def test_a_file_answers_as_it_did_without_fitting(name, monkeypatch):
    monkeypatch.setattr(posterior, "_decompose", None)
    for key, found in answers(load(name), np.array(PINNED[name]["x"])).items():
        np.testing.assert_allclose(found, PINNED[name][key], rtol=1e-7, atol=1e-10, err_msg=key)
    with np.load(FIXTURES / f"format3_{name}.mlski") as archive:
        header = json.loads(archive["header"].tobytes())
    assert (header["version"], header["written_by"]) == (3, PINNED[name]["written_by"])


def test_a_blend_keeps_its_plateau_and_its_threshold():
    s = load("blend")  # Of max(z − 0.3, 0).
    assert "with networks" in repr(s) and inside(s).fit.threshold == [1.5]
    assert s([-1.0]) == 0 and s([1.8]) == pytest.approx(1.5, abs=0.01)
    assert abs(s.mean() - (stats.norm.pdf(0.3) - 0.3 * stats.norm.sf(0.3))) < s.error


def test_the_runs_beyond_a_cliff_stay_left_out():
    s = load("cliff")  # Of sin(z/2), or 20 from z = 3.2 on.
    assert s.values[inside(s).fit.runs_left_out].tolist() == [20] * 3
    assert s([3.0]) == pytest.approx(np.sin(1.5)) and np.isinf(s.quantile_error(0.9999))


def test_a_held_fit_stays_constant_beyond_its_hold():
    s = load("held")  # Of sin(x/2), for a log-normal x.
    assert s([1.0]) == pytest.approx(np.sin(0.5)) and s([20.0]) == pytest.approx(s([50.0]), rel=1e-12)
    assert abs(s([20.0]) - np.sin(10)) < 2 * s.uncertainty([20.0])


@pytest.mark.parametrize(
    ("name", "block"), [("samples", "RegressionMap"), ("shares", "SimplexMap"), ("kde", "MixtureMap")]
)
def test_dependent_inputs_need_no_distribution(name, block):
    assert [type(each).__name__ for each in inside(load(name)).fit.inputs.blocks] == [block]


@pytest.mark.parametrize(
    ("name", "labels"), [("samples", ["cost ($)", " Hz (dB)"]), ("salib", ["\nsag ", "\nstress "])]
)
def test_outputs_keep_their_labels(name, labels, capsys):
    load(name).summary()
    table = capsys.readouterr().out
    assert all(label in table for label in labels), table


def test_a_study_file_with_a_threshold_captions_samples_and_units(cli, tmp_path, without_page):
    for file in FIXTURES.glob("format3_study.*"):
        shutil.copy(file, tmp_path)
    stress, sag = read_config(path := tmp_path / "format3_study.toml").captions
    assert (stress.unit, sag.unit, list(sag.axis), sag.axis_name, sag.axis_unit) == (
        "kPa",
        "mm",
        [0, 0.5],
        "position",
        "m",
    )
    assert cli("study", "run", path)[0] == 0
    s, widths = mlski.Study.from_file(path).surrogate(), np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1)
    assert s.input_names == ["load", "width"] and inside(s).fit.threshold[0] == 1800
    assert s.mean()["stress"] == pytest.approx(1500, rel=1e-3)
    assert s.mean()["sag"] == pytest.approx([0, widths[:, 1].mean()], rel=0.01)
