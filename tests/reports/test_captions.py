"""Units and axes: from Python, a study file, a solver's printout and a sheet, to the tables, plots and files."""

import io
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mlski_plugin as mlski
from mlski_plugin.reports.outputs import Axis
from mlski_plugin.studies.solving.reader import Reader

FREQUENCY = np.geomspace(10, 1e5, 9)
GAIN = np.array([0, 1, 2, 6, 1, -6, -12, -18, -24.0])
STUDY = """order = 1
outputs = [{}]
inputs.a = {{ distribution = "uniform", lower = 1, upper = 3 }}
"""
SERIES = '{ name = "y", length = 2, unit = "V", axis = "t", axis_unit = "s" }'
NGSPICE = """peaking             =  4.128484e+00 at=  8.317638e+02
--------------------------------------------------------------------------------
Index   frequency       gain
--------------------------------------------------------------------------------
0\t1.000000e+02\t7.485302e-02\t
1\t1.047129e+02\t8.209538e-02\t
2\t1.096478e+02\t9.003890e-02\t
"""
pytestmark = pytest.mark.filterwarnings("ignore:these Sobol", "ignore:no run supports")


def summary(surrogate):
    surrogate.summary(file := io.StringIO())
    return file.getvalue()


@pytest.fixture(scope="module")
def plain():
    return mlski.fit(lambda x: {"gain": GAIN + x[0], "cost": x[0]}, 2, [(-1, 1)])


@pytest.fixture(scope="module")
def labelled(plain):
    gain = plain.labelled("gain", unit="dB", axis=FREQUENCY, axis_name="frequency", axis_unit="Hz")
    return gain.labelled("cost", unit="$")


def test_the_table_shows_the_peak_at_its_frequency(plain, labelled):
    line = next(line for line in summary(labelled).splitlines() if "peak" in line)
    assert line.startswith("gain at 316.2 Hz (dB), peak") and float(line.split()[6]) == 6
    assert "cost ($)" in summary(labelled) and "gain[3], peak" in summary(plain)


@pytest.mark.parametrize("plot", [mlski.plot_band, mlski.plot_sobol_series])
def test_plots_use_the_axis_unless_they_are_given_another(labelled, plot):
    ax = plot(labelled, Figure().subplots())
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "frequency (Hz)")
    assert ax.get_xlim() == pytest.approx((10, 1e5))
    ax = plot(labelled, Figure().subplots(), x=np.arange(1, 10))
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_xlim()) == ("linear", "", (1, 9))


@pytest.mark.parametrize(
    ("positions", "logarithmic"),
    [
        ([1, 2, 5, 10, 20, 50], True),
        (FREQUENCY[::-1], True),
        (np.linspace(1, 1e6, 50), False),
        (np.geomspace(100, 101, 50), False),
        ([0, 1, 10, 100], False),
        ([3, 3, 3], False),
    ],
)
def test_an_axis_is_logarithmic_where_it_is_spaced_so(positions, logarithmic):
    assert Axis(np.array(positions)).is_logarithmic is logarithmic


def test_close_positions_get_the_digits_that_tell_them_apart():
    assert [Axis(np.array([1e6 + 1, 1e6 + 2]), unit="Hz").place(at) for at in (0, 1)] == ["1000001 Hz", "1000002 Hz"]


def test_labels_survive_a_file_and_a_pickle(labelled, tmp_path):
    unnamed = mlski.fit(lambda x: GAIN * x[0], 2, 1).labelled(unit="K", axis=range(2, 11), axis_name="day")
    for surrogate, words in ((labelled, "gain at 10 Hz (dB)"), (unnamed, "output at day 10 (K)")):
        surrogate.save(tmp_path / "s.mlski")
        for copy in (mlski.load(tmp_path / "s.mlski"), pickle.loads(pickle.dumps(surrogate))):
            assert words in summary(copy)


@pytest.mark.parametrize(
    ("output", "arguments", "message"),
    [
        (None, {"unit": "dB"}, r"pass one of \['gain', 'cost'\]"),
        ("gain", {"axis": [1, 2]}, "give 9 numbers"),
        ("gain", {"axis": [np.nan] * 9}, "finite real numbers"),
        ("gain", {"axis": "frequency"}, "finite real numbers"),
        ("gain", {"axis_unit": "Hz"}, "give axis too"),
        ("gain", {"unit": 3}, "must be text"),
        ("cost", {"axis": [1]}, "only a series has an axis"),
    ],
)
def test_bad_labels(plain, output, arguments, message):
    with pytest.raises(ValueError, match=message):
        plain.labelled(output, **arguments)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ('{ name = "y", units = "V" }', "'units' is no setting of an output"),
        ('{ name = "y", axis = "t" }', "only a series has an axis"),
        ('{ name = "y", length = 2, axis = [1, 2, 3] }', "give 2 numbers"),
        ('{ name = "y", length = 2, axis = "y" }', "must name another column"),
        ('{ name = "y", length = 2, axis = "a" }', "another length"),
    ],
)
def test_bad_outputs_in_a_study_file(cli, outputs, message):
    Path("s.toml").write_text(STUDY.format(outputs))
    assert message in cli("study", "init", "s.toml")[2]


def test_an_axis_is_read_only_by_its_name():
    reader = Reader({"peaking": (), "gain": (3,)}, {})
    assert reader.axis(NGSPICE, "frequency", 3) == [100, 104.7129, 109.6478]
    assert reader.axis(NGSPICE, "time", 3) is None and reader.axis("1 2 3", "frequency", 3) is None


def reported(cli):
    return json.loads(cli("study", "report", "s.toml", "--json")[1])


def test_a_sheet_gives_the_axis_and_must_keep_to_it(cli):
    Path("s.toml").write_text(STUDY.format(SERIES))
    cli("study", "init", "s.toml")
    Path("r.csv").write_text("id,y[0],y[1],t[0],t[1]\n0,2,4,0.5,1\n1,1,2,0.5,1\n2,3,6,0.5,1.1\n")
    assert "line 4: t[1] is 1.1, but 1 in an earlier run" in cli("study", "tell", "s.toml", "r.csv")[2]
    Path("r.csv").write_text(Path("r.csv").read_text().replace("1.1", "1"))
    assert "Stored 3 new" in cli("study", "tell", "s.toml", "r.csv")[1]
    output = reported(cli)["outputs"]["y"]
    assert (output["unit"], output["axis"]) == ("V", {"name": "t", "unit": "s", "values": [0.5, 1]})
    cli("study", "export", "s.toml", "--surrogate", "s.mlski")
    for surrogate in (mlski.load("s.mlski"), mlski.Study.from_file("s.toml").surrogate()):
        assert "y at 0.5 s (V)" in summary(surrogate)


@pytest.mark.skipif(sys.platform == "win32", reason="it runs a solver")
class TestSolvers:
    @pytest.fixture(autouse=True)
    def no_page(self, monkeypatch):
        monkeypatch.setattr("mlski_plugin.cli.run.as_page", lambda *_: "")

    def write(self, outputs, last="2"):
        command = f"solver.command = ['printf', 't y\\n1 {{{{ a }}}}\\n{last} {{{{ a }}}}\\n']"
        Path("s.toml").write_text(STUDY.format(outputs) + command)

    def test_a_finished_study_gains_a_unit_and_an_axis_without_a_run(self, cli):
        self.write('{ name = "y", length = 2 }')
        assert cli("study", "run", "s.toml")[0] == 0
        before = reported(cli)["outputs"]["y"]["mean"]
        self.write(SERIES)
        assert "no result has a column 't'" in reported(cli)["warnings"][0]
        assert "y at 2 s (V)" in cli("study", "run", "s.toml")[1] and len(list(Path("s.runs").glob("[0-9]*"))) == 3
        assert (found := reported(cli))["outputs"]["y"]["mean"] == before and not found["warnings"]

    def test_runs_on_different_axes_stop_the_study(self, cli):
        self.write(SERIES, last="1{{ a }}")
        status, _, errors = cli("study", "run", "s.toml")
        assert status == 1 and "t[1] is 11, but 12 in an earlier run" in errors

    def test_a_function_returns_its_axis(self, cli):
        Path("m.py").write_text("def f(x):\n    return {'t': [3, 4], 'y': [x['a'], -x['a']], 'other': object()}")
        Path("s.toml").write_text(STUDY.format(SERIES) + "solver.python = 'm.py:f'")
        assert "y at 4 s (V)" in cli("study", "run", "s.toml")[1]


def test_a_released_checkpoint_opens_with_units(cli):
    fixtures = Path(__file__).parent.parent / "fixtures"
    Path("s.sqlite").write_bytes((fixtures / "format1_study.sqlite").read_bytes())
    Path("s.toml").write_text(text := (fixtures / "format1_study.toml").read_text())
    before = reported(cli)["outputs"]
    name = next(iter(before))
    Path("s.toml").write_text(text.replace(f'"{name}"', f'{{ name = "{name}", unit = "mm" }}', 1))
    assert reported(cli)["outputs"] == before | {name: before[name] | {"unit": "mm"}}
