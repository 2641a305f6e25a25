import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.studies.on_disk import FiledStudy
from mlski_plugin.studies.sheets.numbers import read_number
from mlski_plugin.studies.sheets.results import read_results

INPUTS = """
[inputs."Länge"]
distribution = "uniform"
lower = 1
upper = 2

[inputs.load]
distribution = "normal"
mean = 1000
std = 100
"""
CLEAN = """id,Länge,load,y
0,1.5,1000.0,1500.25
1,1.0,1000.0,-1000.5
2,2.0,1000.0,0.002
3,1.5,826.7949192431123,1240.125
4,1.5,1173.2050807568877,17.0
"""
VALUES = [1500.25, -1000.5, 0.002, 1240.125, 17]
NUMBERS_OF_FAILURE = ["NaN", "-Infinity", "#DIV/0!", "********", "1.797693D+308", "3.4028235E+38", "-9.969e36"]
WORDS_OF_FAILURE = ["failed", "diverged", "TIMEOUT", "timed out", "not converged", "Error: mesh 7"]
MEAN = VALUES[0] / 3 + sum(VALUES[1:]) / 6


@pytest.fixture
def study(cli):
    def start(settings='outputs = ["y"]\norder = 1', inputs=INPUTS):
        Path("s.toml").write_text(f"{settings}\n{inputs}", encoding="utf-8")
        return cli("study", "init", "s.toml")

    return start


def tell(cli, content, *options):
    Path("results.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli("study", "tell", "s.toml", "results.csv", *options)


def report(cli):
    return json.loads(cli("study", "report", "s.toml", "--json")[1])


def continental(text):
    return text.replace(",", ";").replace(".", ",")


SAME_RESULTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": continental(CLEAN),
    "grouped": continental(CLEAN).replace("1500,25", "1.500,25").replace("1240,125", "1\u00a0240,125"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "letter case": CLEAN.upper(),
    "title and blanks": "sep=,\nResults, run 7\n\n" + CLEAN.replace("\n2", "\n,,,\n\n# note\n2") + "\n\n",
    "padded": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "fortran": "# ID  Y\n 4  1.7D+01\n 3  0.1240125d4\n 2  2.0D-3\n 1  -1.0005+003\n 0  .150025E+04\n",
    "rounded": CLEAN.replace("826.7949192431123", "8.27E+02").replace("1173.2050807568877", "1170"),
    "other columns": "y|note|id\n" + "".join(f"{value}|ok|{run}.0\n" for run, value in enumerate(VALUES)),
    "joined twice": CLEAN + CLEAN,
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "units in the header": CLEAN.replace("load,y", "load [N],y (W/(m K))") * 2,
    "units between blanks": "id  y (kg m-3)\n" + "".join(f"{run} {value}\n" for run, value in enumerate(VALUES)),
    "a name beside its like": "id,y (std),y\n" + "".join(f"{run},9,{value}\n" for run, value in enumerate(VALUES)),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAME_RESULTS)
def test_a_returned_sheet_gives_the_same_result(cli, study, form):
    study()
    assert tell(cli, SAME_RESULTS[form])[::2] == (0, "")
    assert report(cli)["outputs"]["y"]["mean"] == pytest.approx(MEAN, rel=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "9,1,1,1\n", "line 7: id 9 is unknown"),
        (CLEAN + "-1,,,1\n", "line 7: id -1 is unknown"),
        (CLEAN + "1.5,,,1\n", "line 7: id = '1.5' is not a whole number"),
        (CLEAN + "4,,,18\n", "line 7 gives the value [18.] for a run that already has [17.]"),
        (CLEAN.replace("3,1.5,826", "3,1.5,926"), "line 5: load = 926.79"),
        (CLEAN.replace("17.0", "17,5"), "line 6: there are 5 cells for 4 columns"),
        (CLEAN.replace("17.0", "17 kg"), "line 6: y = '17 kg' is not a number"),
        (CLEAN.replace("17.0", "2024-001"), "is not a number"),
        (CLEAN.replace("17.0", "1.2.3"), "is not a number"),
        (CLEAN.replace("17.0", "1e999"), "too large"),
        ("id;y\n0;1,234\n", "line 2: y = '1,234' could mean 1.234 or 1234"),
        ("id;y\n0;1.234\n", "could mean"),
        ("id;Länge;y\n0;1.5;1,234\n", "could mean"),
        ("id;Länge;y\n0;1,5;1.234\n", "could mean"),
        ("id,y,\n0,1,5\n", "3 cells for 2 columns"),
        ("id,cpu,y,wall\n0,1.5,30\n", "3 cells for 4 columns"),
        ('id,y,note\n0,1.5,"6 inch\n1,2,\n', "quotation mark on line 2"),
        (CLEAN.replace(",y", ",flow"), "lacks ['y']"),
        (CLEAN.replace("load", "Y"), "appears twice"),
        ("id,y (Pa),y (MPa)\n0,1,2\n", "appears twice"),
        (CLEAN.replace("4,1.5", ",1.5"), "line 6: id = '' is not a number"),
        (CLEAN.replace("4,1.5", "four,1.5"), "line 6: id = 'four' is not a number"),
        ("id,y\n,1\n0,2\n", "line 2: id = '' is not a number"),
        ("0,1\n", "has no header"),
        ("id,y\n0,\n", "holds no result"),
        ("id load y\n0 17\n", "2 cells for 3 columns"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_faulty_sheet_is_refused_whole(cli, study, content, message):
    study()
    status, _, errors = tell(cli, content)
    assert status == 2 and message in errors and errors.count("\n") == 1
    assert "5 runs to make" in cli("study", "ask", "s.toml")[2]


BARE = "".join(f"{run} {value}\n" for run, value in enumerate(VALUES))


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (CLEAN.replace("y\n", "y\n-,m,N,1/s\n"), [2]),
        (CLEAN.replace("y\n", "y\n,m,N,1\n") + "Total,,,1757.877\n,Mean,,351.6\n", [2, 8, 9]),
        (continental(CLEAN) + "Sum;;;1.757\n", [7]),
        (f"id y\n[-] [Pa]\n-- -----\n{BARE}========\nGrand total 1757.877\nEnd of job\n", [2, 3, 9, 10, 11]),
        ("|id|y|\n|--|--:|\n" + re.sub(r"(.+) (.+)", r"|\1|\2|", BARE), [2]),
        ("case id y\n" + re.sub(r"(.+)", r"max \1", BARE) + "Total 10 1757.877\n", [7]),
    ],
)
def test_rows_that_are_no_runs_are_passed_over_and_named(cli, study, content, lines):
    study()
    status, _, errors = tell(cli, content)
    assert status == 0 and errors.count("\n") == 1 and re.findall(r"line (\d+)", errors) == list(map(str, lines))
    assert report(cli)["outputs"]["y"]["mean"] == pytest.approx(MEAN, rel=1e-14)


def test_a_last_result_without_its_line_end_is_doubted(cli, study):
    study()
    assert tell(cli, "id,y\n0,1500.25\n1,")[2] == ""
    assert "line 3 has no line end" in tell(cli, "id,y\n0,1500.25\n1,1.11105")[2]


def test_between_blanks_a_few_words_stand_for_all_results():
    results = read_results("out", b"id a b c\n0 diverged\n1 timed out\n2 1 2 3\n", [], ["a", "b", "c"])
    assert [each.failure for each in results] == ["diverged", "timed out", None]


def test_a_header_may_be_longer_than_the_csv_limit_for_a_cell():
    names = [f"stress at sensor {at}" for at in range(10_000)]
    data = f"id;{';'.join(names)}\n0;{';'.join(map(str, range(10_000)))}\n".encode()
    assert read_results("wide", data, [], names[::-1])[0].values == list(range(10_000))[::-1]


@pytest.mark.parametrize(("settings", "runs"), [("max_evaluations = 1e3\nbatch = 8.0", 8), ("order = [1.0, 1e0]", 5)])
def test_a_count_may_be_written_as_a_float(study, settings, runs):
    assert f"{runs} pending" in study(settings)[1]


@pytest.mark.parametrize(("mark", "value"), [("comma", 1.234), ("point", 1234)])
def test_an_option_settles_an_ambiguous_number(cli, study, mark, value):
    study('outputs = ["y"]\norder = 0')
    tell(cli, "id;y\n0;1,234\n", "--decimal", mark)
    assert report(cli)["outputs"]["y"]["mean"] == value


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.17E}", "{:,.330f}"]), st.booleans()
)
def test_any_float_reads_back_exactly(value, form, comma):
    text = form.format(value).replace("E", "D")
    assert read_number(text.translate(str.maketrans(".,", ",.")) if comma else text, ".,"[comma]).value == value


@pytest.mark.parametrize("marker", [*NUMBERS_OF_FAILURE, *WORDS_OF_FAILURE])
def test_a_failed_run_is_asked_for_again(cli, study, marker):
    study()
    assert "4 new values and 1 failures" in tell(cli, CLEAN.replace("17.0", marker))[1]
    assert "1 of the first round's 5 runs have no value yet (1 failed)" in cli("study", "report", "s.toml")[2]
    assert cli("study", "ask", "s.toml")[1].splitlines()[1].startswith("4,1.5,1173.2")
    assert "Stored 1 new" in tell(cli, CLEAN)[1]


def test_an_adaptive_study_in_parts_equals_adapt(cli, study):
    def model(x):
        return [np.sqrt(x[0]) * x[1], np.sin(x[0])]

    study('outputs = ["a", "b"]\nrtol = 1e-4\nmax_evaluations = 200')
    while rows := list(csv.reader(io.StringIO(cli("study", "ask", "s.toml")[1])))[1:]:
        lines = [",".join(map(str, [row[0], *model(np.array(row[1:3], dtype=float))])) for row in rows[::-1][:20]]
        assert tell(cli, "\n".join(["id,a,b", *lines]))[0] == 0
    expected, found = mlski.adapt(model, [(1, 2), stats.norm(1000, 100)], max_evaluations=200), report(cli)
    assert (found["stopped_by"], found["evaluations"], found["pending"]) == ("rtol", expected.evaluations, 0)
    assert (found["outputs"]["a"]["mean"], found["outputs"]["b"]["std"]) == (expected.mean()[0], expected.std()[1])
    assert found["outputs"]["a"]["sobol_total"]["load"] == expected.sobol_total()[1, 0]
    assert "standard deviation" in cli("study", "report", "s.toml", "--plot", "sobol.png")[1]
    assert Path("sobol.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_text_and_come_back(cli, study):
    study('outputs = ["@y;=1"]\norder = 0', INPUTS.replace("Länge", "=1+1").replace("load", "SEPT2"))
    sheet = cli("study", "ask", "s.toml")[1]
    assert sheet.splitlines()[0] == "id,'=1+1,'SEPT2,'@y;'=1"
    assert tell(cli, sheet.rstrip() + "3")[0] == 0 and report(cli)["outputs"]["@y;=1"]["mean"] == 3


def test_ask_overwrites_no_result_and_no_study(cli, study):
    study()
    Path("sheet.csv").write_text(CLEAN, encoding="utf-8")
    for name, message in (
        ("sheet.csv", "not stored"),
        ("s.sqlite", "part of the study"),
        ("s.toml", "part of the study"),
    ):
        before = Path(name).read_bytes()
        assert message in cli("study", "ask", "s.toml", "-o", name)[2] and Path(name).read_bytes() == before
    Path("renamed.csv").write_text(CLEAN.replace(",y", ",y [mm]"), encoding="utf-8")
    assert "not stored" in cli("study", "ask", "s.toml", "-o", "renamed.csv")[2]
    tell(cli, CLEAN)
    assert "finished" in cli("study", "ask", "s.toml", "-o", "sheet.csv")[2]


def test_init_writes_a_working_example(cli):
    assert "Wrote an example" in cli("study", "init", "new.toml")[1]
    assert "start the study with" in cli("study", "ask", "new.toml")[2]
    assert "32 pending" in cli("study", "init", "new.toml")[1]


def test_an_edited_study_is_refused_with_the_difference(study):
    study()
    assert (
        "its input 'load' is norm(1000, 100), not norm(1000, 90)"
        in study(inputs=INPUTS.replace("std = 100", "std = 90"))[2]
    )
    assert "is called 'load', not 'force'" in study(inputs=INPUTS.replace("load", "force"))[2]
    assert "its columns are" in study('outputs = ["z"]\norder = 1')[2]


@pytest.mark.parametrize(
    ("table", "mean"),
    [
        ('distribution = "LogNormal"\nmu = 1\nsigma = 0.5', np.exp(1.125)),
        ('distribution = "truncated_normal"\nmean = 0\nstd = 2\nlower = 0', 2 * (2 / np.pi) ** 0.5),
        ('distribution = "triangular"\nlower = 1\nmode = 2\nupper = 6', 3),
        ('distribution = "discrete"\nvalues = [4, 0.5]\nprobabilities = [0.25, 0.75]', 1.375),
        ('distribution = "scipy.gamma"\na = 3\nscale = 2', 6),
    ],
)
def test_the_distributions_of_a_study_file(cli, table, mean):
    Path("s.toml").write_text(f"[inputs.x]\n{table}", encoding="utf-16")
    nodes, weights = np.loadtxt(cli("nodes", "--inputs", "s.toml", "--order", 1)[1].splitlines()[1:], delimiter=",").T
    assert nodes @ weights == pytest.approx(mean)


@pytest.mark.parametrize(
    ("settings", "old", "new", "message"),
    [
        ("rtoll = 1", "", "", "'rtoll' is no setting"),
        ("order = 2\nrtol = 0.1", "", "", "remove one"),
        ("order = 1.5", "", "", "order=1.5"),
        ("outputs = ['LOAD']", "", "", "cannot name a column"),
        ("", "lower = 1", "lower = 1,5", "not valid TOML"),
        ("", "lower = 1", "lower = 3", "input 'Länge': it needs finite bounds"),
        ("", "lower = 1", "lower = \"__import__('os').getpid()\"", "must be a number"),
        ("", "std", "sigma", "normal needs mean, std; it has mean, sigma"),
        ("", '"normal"', '"scipy.describe"', "is unknown"),
    ],
)
def test_a_faulty_study_file_is_explained(study, settings, old, new, message):
    status, _, errors = study(settings, INPUTS.replace(old, new))
    assert status == 2 and message in errors and not Path("s.sqlite").exists()


def test_a_study_file_in_a_legacy_code_page_is_not_guessed_at(cli):
    Path("s.toml").write_text(INPUTS, encoding="cp1252")
    assert "line 2 that is not UTF-8" in cli("study", "init", "s.toml")[2]


def test_tell_knows_runs_that_were_planned_while_it_waited_for_its_input(cli, study):
    study('outputs = ["y"]')
    tell(cli, "id,y\n" + "".join(f"{run},{run}\n" for run in range(32)))
    waiting = FiledStudy(Path("s.toml"))
    cli("study", "ask", "s.toml")
    assert waiting.tell([("stdin", b"id,y\n32,1\n")], None) == (1, 0)
