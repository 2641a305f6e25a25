import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import mlski_plugin as mlski
from mlski_plugin.studies.on_disk import FiledStudy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FILE = """
outputs = ["y", { name = "shape", length = 2 }]
[inputs]
x = { distribution = "uniform", lower = 0, upper = 2 }
"=z" = { distribution = "normal", mean = 0.1, std = 0.3 }
g = { distribution = "fixed", value = 2 }
wood = { distribution = "categorical", labels = ["=1+1", "1.50"] }
"""
PLAIN = """
[inputs]
a = { distribution = "uniform", lower = 0, upper = 1 }
b = { distribution = "uniform", lower = 0, upper = 1 }
"""


def model(x):
    return {"shape": [x["=z"], x["g"] * (x["wood"] == "1.50")], "y": x["x"]}


@pytest.fixture
def run(cli):
    def run(command, *arguments):
        status, out, errors = cli("study", command, "s.toml", *arguments)
        assert status == 0, errors
        return out

    return run


def write(text, name="s.toml"):
    Path(name).write_text(text, encoding="utf-8")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_a_study_goes_through_workbooks_to_a_report_and_a_named_surrogate(run):
    write("order = 2" + FILE)
    run("init")
    run("ask", "-o", "p.xlsx")
    book = openpyxl.load_workbook("p.xlsx")
    header, *body = book.active.rows
    assert [cell.value for cell in header] == ["id", "x", "=z", "g", "wood", "y", "shape[0]", "shape[1]"]
    assert {cell.data_type for cell in (*header, *(row[4] for row in body))} == {"s"}
    for row, (_, inputs) in zip(body, FiledStudy(Path("s.toml")).pending(), strict=True):
        assert [cell.value for cell in row[1:5]] == list(inputs.values())
        row[5].value, (row[6].value, row[7].value) = model(inputs)["y"], model(inputs)["shape"]
        row[4].value = 1.5 if row[4].value == "1.50" else None
    header[2].data_type = "s"
    book.create_sheet("notes")["A1"] = "made on Monday"
    book.save("r.xlsx")
    run("tell", "r.xlsx")
    found = json.loads(run("report", "--json", "--above", "y=1.5", "--below", "0.1", "--quantile", 0.25))["outputs"]
    assert found["shape"]["mean"] == pytest.approx([0.1, 1])
    assert found["y"]["quantiles"][0]["value"] == pytest.approx(0.5, abs=1e-3)
    assert [each["value"] for each in found["y"]["probabilities"]] == pytest.approx([0.25, 0.05], abs=2e-3)
    assert found["shape"]["probabilities"][0]["value"] == pytest.approx([0.5, 0.5], abs=2e-3)
    assert "P(> 1.5)" in run("report", "--above", "y=1.5", "--plot", "s.png")
    write("WOOD;x;=z\n'=1+1;0,25;0\n1.50;1;0,5\n", "at.csv")
    predicted = rows(run("predict", "at.csv"))
    assert [float(each["shape[1]"]) for each in predicted] == pytest.approx([0, 2], abs=1e-9)
    assert predicted[0]["wood"] == "'=1+1" and float(predicted[0]["y standard error"]) < 1e-3
    for _ in range(2):
        run("export", "--surrogate", "s.mlski", "-o", "all.xlsx")
    assert mlski.load("s.mlski")({"x": 0.5, "=z": 0, "wood": "1.50"})["y"] == pytest.approx(0.5)
    assert "Stored 0 new" in run("tell", "all.xlsx")


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "line 3: value is a formula without a saved value"), ("1,234", "could mean")]
)
def test_a_doubtful_cell_of_a_workbook_is_refused(cli, run, cell, message):
    write("order = 1" + PLAIN)
    run("init")
    book = openpyxl.Workbook()
    for row in (["id", "value"], [0, 0.5], [1, cell]):
        book.active.append(row)
    book.save("r.xlsx")
    assert message in cli("study", "tell", "s.toml", "r.xlsx")[2]
    assert "not stored" in cli("study", "ask", "s.toml", "-o", "r.xlsx")[2]


@pytest.mark.parametrize("plain", [False, True])
def test_python_opens_the_same_study(run, plain):
    write("order = 2" + FILE)
    found = mlski.Study.from_file("s.toml").run((lambda x: [x["x"], *model(x)["shape"]]) if plain else model)
    assert found.mean()["shape"] == pytest.approx([0.1, 1]) and found.input_names == ["x", "=z", "g", "wood"]
    assert [float(each["y"]) for each in rows(run("export"))] == found.values["y"].tolist()


def test_status_changes_nothing_and_a_grid_goes_on_without_a_run(cli, run):
    write("order = 2" + PLAIN)
    run("init")
    assert "Pending: 0-12\nThere is no estimate yet" in run("status")
    assert "no run has succeeded" in cli("study", "skip", "s.toml", "--pending")[2]
    filed = FiledStudy(Path("s.toml"))
    for number, x in filed.pending()[:-1]:
        filed.store(number, {"value": x["a"] + x["b"]})
    filed.fail(12, "exit 1\nno \x1b[2Jmesh")
    before = Path("s.sqlite").read_bytes()
    assert "Run 12 failed: exit 1\n    no \\x1b[2Jmesh" in run("status") and Path("s.sqlite").read_bytes() == before
    assert run("report").startswith("From 12 runs; not finished")
    assert "Skipped 1 run" in run("skip", "--failed") and not rows(run("ask"))
    status = json.loads(run("status", "--json"))
    assert (status["stopped_by"], status["skipped"][0]["id"]) == ("order", 12)
    assert status["convergence"]["value"][-1]["mean"] == pytest.approx(1, abs=1e-3)
    assert rows(run("export"))[12]["status"] == "skipped"


def test_earlier_runs_are_imported_once_and_status_plans_nothing(cli, run):
    write(PLAIN)
    a, b = np.random.default_rng(0).random((2, 40)).tolist()
    body = "".join(f"case,{y},{x},{x * y}\n" for x, y in zip(a, b))
    write(f"name,B,a [m],value\n{body}case,0.5,0.5,diverged\nTotal,1,1,1\n", "old.csv")
    assert "Imported 40 new runs and 1 failed: 40 runs finished, 0 pending" in run("import", "old.csv")
    assert "Imported 0 new runs:" in run("import", "old.csv")
    before = Path("s.sqlite").read_bytes()
    status = json.loads(run("status", "--json"))
    assert status["convergence"]["value"][-1]["mean"] == pytest.approx(0.25, abs=1e-4)
    assert Path("s.sqlite").read_bytes() == before
    for row, message in (("1.5,0,1", "line 3: a = 1.5 is not within"), (f"{a[0]},{b[0]},7", "line 3 gives the value")):
        write(f"a,b,value\n0.1,0.1,0.01\n{row}\n", "bad.csv")
        assert message in cli("study", "import", "s.toml", "bad.csv")[2]
    assert len(rows(run("export"))) == 41


def test_correlated_inputs_reach_the_statistics_and_the_predictions(run):
    write(f'order = 4{PLAIN}[correlation]\nkind = "spearman"\ninputs = ["a", "b"]\nmatrix = [[1, 0.6], [0.6, 1]]')
    found = mlski.Study.from_file("s.toml").run(lambda x: x["a"] * x["b"])
    # Between uniform inputs, Spearman's correlation is Pearson's.
    assert found.mean()["value"] == pytest.approx(1 / 4 + 0.6 / 12, abs=1e-3)
    write("a,b\n0.3,0.6\n", "at.csv")
    assert float(rows(run("predict", "at.csv"))[0]["value"]) == pytest.approx(0.18, abs=5e-3)
    run("export", "--surrogate", "s.mlski")
    assert mlski.load("s.mlski").mean() == found.mean()


def test_a_study_of_the_first_release_goes_on_without_repeating_a_run(run):
    for suffix in ("toml", "sqlite"):
        shutil.copy(Path(__file__).parents[1] / "fixtures" / f"format1_study.{suffix}", f"s.{suffix}")
    before = Path("s.sqlite").read_bytes()
    status = json.loads(run("status", "--json"))
    assert Path("s.sqlite").read_bytes() == before
    assert [int(each["id"]) for each in rows(run("ask"))] == status["pending"] == [status["finished"]]
    asked, study = [], mlski.Study.from_file("s.toml")
    found = study.run(lambda x: asked.append(x) or {"y": np.exp(x["a"]) * x["b"], "z": x["b"]})
    assert len(asked) == found.evaluations - status["finished"]
    assert found.mean()["y"] == pytest.approx(np.e - 1, rel=1e-4)


@pytest.mark.parametrize("digits", [9, 15, 16])
def test_rounded_inputs_are_imported_as_the_runs_that_they_were(run, digits):
    write("max_evaluations = 8" + PLAIN)
    run("init")
    asked = rows(run("ask"))
    body = "".join(f"{float(each['a']):.{digits}g},{float(each['b']):.{digits}g},{each['id']}\n" for each in asked)
    write(f"a,b,value\n{body}", "old.csv")
    assert "Imported 8 new runs: 8 runs finished, 0 pending" in run("import", "old.csv")
    assert "Imported 0 new runs: 8 runs" in run("import", "old.csv")
    write(f"a,b,value\n{float(asked[0]['a']):.2f},{float(asked[0]['b']):.2f},5\n", "near.csv")
    assert "Imported 1 new run" in run("import", "near.csv")


@pytest.mark.parametrize("command", ["import", "tell"])
def test_a_status_overrules_a_value(run, command):
    write(PLAIN)
    run("init")
    body = [f"{x['id']},{x['a']},{x['b']},0,{word}" for x, word in zip(rows(run("ask")), ["FAILED_MESH", "ok", "3"])]
    write("\n".join(["id,a,b,value,Status", *body, ""]), "r.csv")
    run(command, "r.csv")
    assert [each["value"] for each in rows(run("export"))[:3]] == ["", "0.0", "0.0"]


def troubled(run):
    """Runs 0 and 1 are finished, 2 has failed, and 3 to 5 and 7 are skipped."""
    write("max_evaluations = 8" + PLAIN)
    run("init")
    filed = FiledStudy(Path("s.toml"))
    for number in (0, 1):
        filed.store(number, {"value": number})
        filed.fail(number + 2, "exit 1\n1,2\n# no licence")
    assert "Skipped 4 runs" in run("skip", "3-5,", 7)


def test_an_export_comes_back_with_its_failures(cli, run):
    troubled(run)
    write(before := run("export"), "all.csv")
    assert "Imported 0 new runs:" in run("import", "all.csv") and run("export") == before
    Path("s.sqlite").unlink()
    assert "Imported 2 new runs and 5 failed" in run("import", "all.csv")
    assert rows(run("export"))[3] == rows(before)[3]


def test_failed_runs_and_ranges_are_forgotten(cli, run):
    troubled(run)
    for ids, message in (([], "or --failed"), (["5-3"], "rising range"), (["0-99999999999"], "id 8 is unknown")):
        assert message in cli("study", "forget", "s.toml", *ids)[2]
    assert "Forgot 5 runs: 2 runs finished, 6 pending" in run("forget", "--failed")
    assert "Forgot 0 runs" in run("forget", "--failed")
    assert "Forgot 2 runs: 0 runs finished, 8 pending" in run("forget", "0-1")


def test_no_command_overwrites_what_the_solver_needs(cli, run):
    files = ["deck.in", "s.mlski", "mesh/a.svg", "m.py", "data.txt"]
    solver = (
        f'templates = ["deck.in"]\ncopy = ["s.mlski", "mesh"]\npython = "m.py:f"\ncommand = ["{Path.cwd()}/data.txt"]'
    )
    write("order = 1" + PLAIN)
    mlski.Study.from_file("s.toml").run(lambda x: x["a"])
    write(f"order = 1{PLAIN}[solver]\n{solver}")
    write("a,b\n0.5,0.5\n", "at.csv")
    Path("mesh").mkdir()
    for file in files:
        write("", file)
    writers = ["ask -o", "export -o", "export --surrogate", "status --json", "report --html", "predict at.csv -o"]
    for line in [*(f"{each} {file}" for each in writers for file in files), "report --plot mesh/a.svg"]:
        command, *arguments = line.split()
        assert "is part of the study" in cli("study", command, "s.toml", *arguments)[2]
    assert not any(Path(file).read_bytes() for file in files)


def test_a_threshold_for_an_entry_says_what_to_type(cli, run):
    write("order = 1" + FILE)
    run("init")
    assert "write --above shape=2," in cli("study", "report", "s.toml", "--above", "shape[1]=2")[2]


def test_the_kernel_rule_of_an_order_takes_earlier_runs_and_a_grid_does_not(cli, run):
    for name, seed in (("a.csv", 0), ("b.csv", 1)):
        write(
            "a,b,value\n" + "".join(f"{a},{b},{a + b}\n" for a, b in np.random.default_rng(seed).random((9, 2))), name
        )
    write("order = 1" + PLAIN)
    assert "a grid cannot" in cli("study", "import", "s.toml", "a.csv")[2] and not Path("s.sqlite").exists()
    write('method = "kernel"\norder = 1' + PLAIN)
    assert "9 runs finished" in run("import", "a.csv") and "18 runs finished" in run("import", "b.csv")
    assert json.loads(run("report", "--json"))["outputs"]["value"]["mean"] == pytest.approx(1)


def test_a_name_that_the_streams_code_page_lacks_is_spelled_out(run, monkeypatch):
    write('outputs = ["σ"]\norder = 2' + PLAIN)
    s = mlski.Study.from_file("s.toml").run(lambda x: x["a"] + x["b"])
    for call in (lambda: run("report"), lambda: run("status"), s.summary):
        with monkeypatch.context() as patch:
            patch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
            call()
        assert all(each in stream.buffer.getvalue().decode("cp1252") for each in ("\\u03c3", "±"))
