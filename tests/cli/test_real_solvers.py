"""``mlski study run`` with CalculiX, ngspice and gnucap, against formulas. Each test needs its program."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from mlski_plugin.cli import main
from mlski_plugin.studies.on_disk import FiledStudy

CANTILEVER = """*NODE, NSET=ALL
1,0,0,0
2,250,0,0
3,500,0,0
4,750,0,0
5,1000,0,0
*ELEMENT, TYPE=B32R, ELSET=BAR
1,1,2,3
2,3,4,5
*BOUNDARY
1,1,6
*MATERIAL, NAME=STEEL
*ELASTIC
210000,0
*DENSITY
{{ a }}
*BEAM SECTION, ELSET=BAR, MATERIAL=STEEL, SECTION=RECT
10,20
0,0,1
*STEP
*FREQUENCY
1
*END STEP
"""
CHARGING = """RC step
V1 in 0 PWL(0 0 1f 1)
R1 in out {{ a }}
C1 out 0 1p
.options interp
.tran 0.02n 3.98n 0 1p
.print tran v(out)
.end
"""
RESISTOR = "resistor\nI1 0 out 1\nR1 out 0 {{ a }}\n.print op v(out)\n.op\n.end\n"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"it needs {program}")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, without_page):
    monkeypatch.chdir(tmp_path)


def run(deck, settings, bounds, solver):
    Path("deck.inp").write_text(deck)
    inputs = 'inputs.a = {{ distribution = "uniform", lower = {}, upper = {} }}'.format(*bounds)
    Path("s.toml").write_text(f"{settings}\n{inputs}\n[solver]\ntemplates = ['deck.inp']\n{solver}")
    return main(["study", "run", "s.toml", "-j2"])


def surrogate():
    return FiledStudy(Path("s.toml")).study.surrogate()


@needs("ccx")
def test_calculix_gets_every_density_whole():
    solver = "command = ['ccx', 'deck']\nresults = 'deck.dat'\npatterns.f = 'CYCLES.*\\s+1 +\\S+ +\\S+ +(\\S+)'"
    assert run(CANTILEVER, "max_evaluations = 6\noutputs = ['f']", (7.7e-9, 8e-9), solver) == 0
    densities = [float(each.read_text().split("*DENSITY")[1].split()[0]) for each in Path("s.runs").glob("*/deck.inp")]
    assert any(len(each.read_text()) > len('{"a": }') + 20 for each in Path("s.runs").glob("*/inputs.json"))
    # Euler and Bernoulli's first mode, which two elements give to 0.3%.
    exact = [1.8751**2 / (2 * math.pi * 1000**2) * math.sqrt(210000 * 10**2 / 12 / each) for each in densities]
    assert surrogate().mean()["f"] == pytest.approx(np.mean(exact), rel=5e-3)


@needs("ngspice")
def test_every_page_of_ngspice_is_read():
    settings = "order = 2\noutputs = [{ name = 'v(out)', length = 200 }]"
    assert run(CHARGING, settings, (990, 1010), "command = ['ngspice', '-b', 'deck.inp']") == 0
    assert Path("s.runs/0/stdout.log").read_text().count("Index") == 4
    assert surrogate().mean()["v(out)"] == pytest.approx(1 - np.exp(-0.02 * np.arange(200)), abs=2e-3)


@needs("gnucap")
def test_gnucap_s_thousands_stop_the_study_until_they_have_a_factor(capsys):
    study = RESISTOR, "max_evaluations = 6\noutputs = ['v(out)']", (900, 1100)
    command = "command = ['gnucap', '-b', 'deck.inp']"
    assert run(*study, command) == 1
    assert "no failure of the model" in capsys.readouterr().err and not FiledStudy(Path("s.toml")).unfinished()[1]
    assert run(*study, command + '\nunits."v(out)" = { "" = 1, K = 1000 }') == 0
    assert surrogate().mean()["v(out)"] == pytest.approx(1000, abs=0.1)
