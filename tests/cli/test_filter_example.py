"""The worked example of docs/filter.md, against the circuit's formula."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

DOCS = Path(__file__).parent.parent.parent / "docs"
PAGE = (DOCS / "filter.md").read_text(encoding="utf-8")
FREQUENCY = np.geomspace(100, 10_000, 101)


@pytest.fixture(scope="module")
def boards():
    """The outputs of 16,384 boards."""
    u = stats.qmc.Sobol(4, seed=0).random_base2(14).T
    z, rho = stats.norm.ppf(u[:2]), 2 * np.sin(0.8 * np.pi / 6)
    r1, r2 = 10e3 + 167 * np.array([z[0], rho * z[0] + np.sqrt(1 - rho**2) * z[1]])
    c1, c2 = np.array([[47e-9], [5.6e-9]]) * stats.truncnorm(-2, 2, 1, 0.05).ppf(u[2:])
    a, b, s = c2 * (r1 + r2), r1 * r2 * c1 * c2, 2j * np.pi * FREQUENCY[:, None]
    gain = -20 * np.log10(np.abs(1 + a * s + b * s**2))
    # At -3 dB, (1 - b·ω²)² + a²·ω² = 10^0.3.
    middle = b - a**2 / 2
    corner = np.sqrt(middle + np.sqrt(middle**2 + b**2 * (10**0.3 - 1))) / b / (2 * np.pi)
    return {"corner": corner, "peaking": gain.max(axis=0), "gain": gain}


def test_the_page_lists_its_files_and_quotes_true_answers(boards):
    assert all(file.read_text() in PAGE for file in (DOCS / "filter").glob("filter.[ct]*"))
    corner, peaking = boards["corner"], boards["peaking"]
    assert f"about {corner.mean():,.0f} Hz on average, with a standard deviation of {corner.std():.0f} Hz" in PAGE
    assert f"{peaking.mean():.1f} dB on average, with a standard deviation of {peaking.std():.2f} dB" in PAGE
    assert f"| {np.mean(corner < 1300):.0%} |" in PAGE


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="it needs ngspice")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_commands_give_those_answers(cli, boards):
    shutil.copytree(DOCS / "filter", ".", dirs_exist_ok=True)
    run, report = map(shlex.split, re.findall(r"(?m)^    mlski (.*)", PAGE))
    assert cli(*run)[0] == 0 and cli(*report, "--json", "report.json")[0] == 0
    outputs = json.loads(Path("report.json").read_text())["outputs"]
    for name, values in boards.items():
        std = values.std(axis=-1)
        # ngspice interpolates the corner between two frequencies, and its op-amp is not quite ideal.
        assert (np.abs(outputs[name]["mean"] - values.mean(axis=-1)) < 0.02 * std + 1e-3).all()
        assert outputs[name]["std"] == pytest.approx(std, rel=0.02)
    corner = outputs["corner"]
    assert corner["probabilities"][0]["value"] == pytest.approx(np.mean(boards["corner"] < 1300), abs=0.002)
    assert corner["shapley"] == pytest.approx({"R1": 0.1, "R2": 0.1, "C1": 0.25, "C2": 0.55}, abs=0.01)
    assert outputs["gain"]["axis"]["values"] == pytest.approx(FREQUENCY, rel=1e-6)
    page = Path("filter.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("gain at 871 Hz (dB), peak", "P(corner &lt; 1300 Hz)", "99% quantile"))
