"""The rule by name: in chaospy, in the functions for an order, in studies and in the command."""

import csv
import io
import json
from pathlib import Path

import chaospy
import numpy as np
import pytest

import mlski_plugin as mlski

DIST = chaospy.J(chaospy.Normal(0, 0.3), chaospy.Uniform(0, 1))
MEAN = np.exp(0.045) * (1 - np.cos(1))
STD = (np.exp(0.18) * (0.5 - np.sin(2) / 4) - MEAN**2) ** 0.5
STUDY = """
outputs = ["y"]
inputs.a = {distribution = "normal", mean = 0, std = 0.3}
inputs.b = {distribution = "uniform", lower = 0, upper = 1}
"""


def model(x):
    return np.exp(x[0]) * np.sin(x[1])


@pytest.mark.parametrize("sparse", [True, False])
def test_chaospy_gets_the_same_rule_whatever_sparse_is(installed, sparse):
    nodes, weights = chaospy.generate_quadrature(4, DIST, rule="kernel", sparse=sparse)
    assert np.array_equal(np.vstack([nodes, weights]), np.vstack(mlski.kernel_rule(30, DIST)))
    assert weights @ model(nodes) == pytest.approx(MEAN, abs=1e-5)


@pytest.mark.parametrize("by_order", [True, False])
def test_fit_quadrature_projects_the_tuned_fit(installed, by_order):
    nodes, weights = chaospy.generate_quadrature(4, DIST, rule="kernel") if by_order else mlski.kernel_rule(31, DIST)
    expansion, points = chaospy.generate_expansion(8, DIST), DIST.sample(200, rule="sobol")
    values = np.stack([101325 + model(nodes), nodes[1] ** 2], axis=1)
    fitted = chaospy.fit_quadrature(expansion, nodes[:, ::-1], weights[::-1], values[::-1])(*points)
    assert np.std(fitted[0] - model(points)) < 1e-3 * STD and fitted[0].mean() == pytest.approx(101325.48, abs=0.01)
    assert fitted[1] == pytest.approx(points[1] ** 2, abs=1e-4)


def test_fit_and_integrate_have_honest_errors():
    s, integral = mlski.fit(model, 4, DIST, rule="kernel"), mlski.integrate(model, 4, DIST, rule="kernel")
    assert s.evaluations == integral.evaluations == 30
    assert abs(s.mean() - MEAN) <= s.error < 1e-3 and abs(s.variance() - STD**2) <= s.variance_error < 1e-3
    assert abs(integral.value - MEAN) <= integral.error < 1e-3
    assert mlski.fit(model(s.nodes), 4, DIST, rule="kernel").mean() == pytest.approx(s.mean(), abs=1e-9)
    assert mlski.integrate(model, 1, DIST, rule="kernel").error == np.inf


def test_a_repeated_node_is_run_once():
    runs = []
    integral = mlski.integrate(
        lambda x: runs.append(x[0]) or x[0] ** 2, 5, chaospy.DiscreteUniform(0, 2), rule="kernel"
    )
    assert sorted(runs) == [0, 1, 2] and integral.value == pytest.approx(5 / 3)


def test_a_larger_budget_keeps_the_runs_of_a_study(tmp_path):
    def study(**arguments):
        return mlski.Study(DIST, checkpoint=tmp_path / "runs.sqlite", **arguments)

    first = study(rule="kernel", max_evaluations=15)
    assert np.array_equal(first.ask(), mlski.kernel_rule(15, DIST)[0])
    nodes = first.run(model).nodes
    second = study(max_evaluations=40)
    assert np.array_equal(second.ask(), mlski.kernel_rule(40, DIST, keep=nodes)[0][:, 15:])
    s = second.run(model)
    assert s.evaluations == 40 and abs(s.mean() - MEAN) <= s.error < 1e-4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_goes_on_without_failed_runs():
    s = mlski.adapt(lambda x: np.nan if x[0] > 0.6 else model(x), DIST, method="kernel", order=5, on_failure="skip")
    assert s.nodes.shape[1] < 42 and abs(s.mean() - MEAN) <= s.error < 0.05


@pytest.mark.parametrize("setting", ['method = "kernel"\norder = 4', 'rule = "kernel"\nmax_evaluations = 30'])
def test_the_study_file_and_mlski_nodes(cli, setting):
    Path("s.toml").write_text(setting + STUDY)
    _, output, _ = cli("nodes", "--inputs", "s.toml", "--order", 4, "--rule", "kernel")
    rule = np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1)
    assert np.array_equal(rule.T, np.vstack(mlski.kernel_rule(30, DIST)))
    cli("study", "init", "s.toml")
    rows = list(csv.DictReader(io.StringIO(cli("study", "ask", "s.toml")[1])))
    assert [float(row["a"]) for row in rows] == rule[:, 0].tolist()
    Path("y.csv").write_text("id,y\n" + "".join(f"{row['id']},{model(x):.6g}\n" for row, x in zip(rows, rule)))
    assert cli("study", "tell", "s.toml", "y.csv")[0] == 0
    report = json.loads(cli("study", "report", "s.toml", "--json")[1])
    assert report["outputs"]["y"]["mean"] == pytest.approx(MEAN, abs=1e-4)


def test_a_study_file_with_a_tolerance_that_would_be_ignored_is_refused(cli):
    Path("s.toml").write_text('rule = "kernel"\nrtol = 1e-3' + STUDY)
    status, _, errors = cli("study", "init", "s.toml")
    assert status and "rtol would have no effect" in errors


def test_validate_checks_the_positive_weights(cli):
    status, output, _ = cli("validate", "kernel", "--examples", 6)
    assert status == 0 and "ok      positive" in output and "ok      exactness" in output
