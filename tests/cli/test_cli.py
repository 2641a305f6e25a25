import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import NAMES

MODEL = """
import os, numpy as np, mlski_plugin as mlski
dist = [(0, 1), (0, 2)]
def model(x):
    print("noise")
    os.write(1, b"more noise")
    return np.exp(x.sum())
known = mlski.Problem(model, dist, mean=(np.e - 1) * (np.e**2 - 1) / 2)
"""


def test_version_and_rules(cli):
    assert cli("--version")[:2] == (0, f"mlski, version {mlski.__version__}\n")
    status, output, _ = cli("rules")
    assert status == 0 and "genz_keister_scores" in output and "\x1b" not in output


def test_the_help_names_every_problem(cli):
    assert all(name.removeprefix("genz_") in cli("compare", "--help")[1] for name in NAMES)


def test_nodes_at_full_precision(cli):
    from mlski_plugin.comparison.catalogue import named

    expected = np.vstack(mlski.quadrature(2, named("borehole").dist, reach=5))
    output = cli("nodes", "--problem", "borehole", "--order", 2, "--reach", 5)[1]
    assert np.array_equal(np.loadtxt(output.splitlines(), delimiter=",", skiprows=1).T, expected)
    assert cli("nodes", "--dim", 2, "--order", "2,1", "-o", "rule.npz", "--plot", "nodes.png") == (0, "", "")
    with np.load("rule.npz") as archive:
        assert np.array_equal(archive["weights"], mlski.quadrature([2, 1], 2)[1])
    assert Path("nodes.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "reference"), [("model", "corrected on 320 Sobol' points"), ("known", "for the mean, the known value")]
)
def test_comparing_on_a_users_model(cli, name, reference):
    Path("mine.py").write_text(MODEL)
    status, output, _ = cli(
        "compare",
        f"mine.py:{name}",
        "--budget",
        70,
        "-r",
        "mlski,gaussian",
        "--json",
        "--csv",
        "out.csv",
        "--plot",
        "out.svg",
    )
    report = json.loads(output)
    assert status == 0 and reference in report["reference"] and report["rows"][4]["runs"] == 65
    assert report["rows"][4]["mean"] == pytest.approx((np.e - 1) * (np.e**2 - 1) / 2, rel=1e-6)
    assert len(Path("out.csv").read_text().splitlines()) == len(report["rows"]) + 1
    assert "relative error of the variance" in Path("out.svg").read_text()


def test_comparing_from_few_runs_and_again_from_the_saved_surrogate(cli):
    Path("mine.py").write_text(MODEL)
    options = ["-r", "gaussian", "--budget", 30, "--json"]
    kept = ["--max-evaluations", 12, "--checkpoint", "runs.sqlite", "--surrogate", "mine.mlski", "--plot", "out.svg"]
    first, second = (
        json.loads(cli("compare", *each, *options)[1]) for each in (["mine.py:model", *kept], ["mine.mlski"])
    )
    assert first["evaluations"] == second["evaluations"] == 12 and second["problem"] == "mine"
    assert second["rows"][2]["mean_error"] == pytest.approx(first["rows"][2]["mean_error"])
    assert "predicted relative error" in Path("out.svg").read_text()
    assert "is the surrogate" in cli("compare", "mine.mlski", "--csv", "mine.mlski")[2]


def test_comparing_on_the_runs_of_a_study_file(cli):
    Path("rod.toml").write_text('outputs = ["y"]\ninputs.x = {distribution = "uniform", lower = 0, upper = 1}')
    assert "mlski study init" in cli("compare", "rod.toml")[2]
    mlski.Study.from_file("rod.toml").add(x := np.linspace(0, 1, 12)[None], {"y": np.exp(x[0])})
    status, output, _ = cli("compare", "rod.toml", "-r", "gaussian", "--budget", 1)
    # The midpoint rule misses e − 1 by 4%.
    assert status == 0 and output.startswith("rod: predicted") and " 4.0e-02 (" in output
    assert "part of the study" in cli("compare", "rod.toml", "--csv", "rod.sqlite")[2]


def test_validate_passes_a_sound_rule(cli):
    status, output, _ = cli("validate", "mlski", "--examples", 3)
    assert status == 0 and "mlski: 7 of 7 checks hold" in output and output.endswith("ok      counting_lemma\n")


def test_the_papers_tables(cli):
    output = cli("paper", "--max-nodes", 3000)[1]
    assert ["3", "2,769", "5.4904e-03", "5.4904e-03"] in [line.split() for line in output.splitlines()]
    assert "three were fitted" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("frobnicate", "No such command"),
        ("nodes --dim 2", "Missing option '--order'"),
        ("nodes --order 2", "exactly one of"),
        ("nodes --dim 2 --order 1.5", "must be an integer"),
        ("nodes --dim 2 --order -1", "order=-1"),
        ("nodes --dim 99 --order 9", "nodes and needs about"),
        ("nodes --dim 2 --order 1 --rule nope", "known rules"),
        ("nodes --dim 2 --order 1 --rule gaussian --shape 1", "shape"),
        ("nodes --dim 2 --order 1 -o no/such.csv", "no folder"),
        ("nodes --inputs missing.toml --order 1", "missing.toml: No such file"),
        ("compare nothing", "built-in ones are borehole"),
        ("compare uqtestfuns:Nothing", "list_functions"),
        ("compare absent.py:f", "no file absent.py"),
        ("compare bad.py:f", "ZeroDivisionError"),
        ("compare bare.py", "say which name"),
        ("compare bare.py:g", "no function or Problem named 'g'"),
        ("compare bare.py:f", "as 'dist'"),
        ("compare otl --plot out.doc", "must end in"),
        ("compare otl --json --csv", "different destinations"),
        ("compare absent.mlski", "absent.mlski"),
        ("compare rod.toml --max-evaluations 9", "brings its own runs"),
        ("compare otl --checkpoint a.db", "pass max_evaluations"),
        ("compare otl --max-evaluations 9 --checkpoint a.db --csv a.db", "is the checkpoint"),
        ("validate nope", "known rules"),
        ("study ask missing.toml", "No such file"),
    ],
)
def test_a_mistake_is_one_line(cli, arguments, message):
    Path("bad.py").write_text("1 / 0")
    Path("bare.py").write_text("f = sum")
    status, output, errors = cli(*arguments.split())
    assert status == 2 and not output and errors.count("\n") == 1 and message in errors


def test_a_closed_pipe_is_no_error():
    command = [sys.executable, "-m", "mlski_plugin", "nodes", "--dim", "10", "--order", "5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"x0,x1")
        process.stdout.close()
        assert process.stderr.read() == b""
