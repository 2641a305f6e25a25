import csv
import io
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import chaospy
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import mlski_plugin as mlski
import models
from mlski_plugin.comparison.catalogue import NAMES, named
from mlski_plugin.comparison.compare import DEFAULT_RULES
from mlski_plugin.comparison.findings import Row
from mlski_registry import Adaptive, as_chaospy
from mlski_registry.discovery import host
from mlski_registry.testing import cases, checks


def last(result, rule):
    return [row for row in result.rows if row.rule == rule][-1]


@pytest.mark.parametrize("name", [*NAMES, "genz_corner_peak:2"])
def test_a_problems_moments_are_those_of_its_model(name):
    problem = named(name)
    dist = as_chaospy(problem.dist)
    values = problem.model(dist.inv(qmc.Sobol(len(dist), rng=0).random_base2(17).T))
    assert values.mean() == pytest.approx(problem.mean, abs=1e-3 * problem.variance**0.5)
    assert values.var() == pytest.approx(problem.variance, rel=2e-3)


@pytest.mark.parametrize(
    "rule", [pytest.param(each, marks=[pytest.mark.slow] * (each == "leja")) for each in DEFAULT_RULES[2:]]
)
def test_a_baseline_conforms(rule):
    for check in checks(rule, cases=cases("uniform", max_order=3), examples=5):
        check()


@pytest.mark.slow
def test_borehole_against_the_baselines():
    result = mlski.compare("borehole", budget=4500, rules=["mlski", "gaussian", "clenshaw_curtis", "mlski_adaptive"])
    assert last(result, "mlski").mean_error < 1e-8 and last(result, "mlski_adaptive").mean_error < 1e-8
    assert 1e-4 < last(result, "gaussian").mean_error < 1e-3
    assert "NaN" in last(result, "clenshaw_curtis").failure and "clenshaw_curtis failed" in str(result)
    assert max(row.runs or 0 for row in result.rows) <= 4500 and result.reference == "the known value"


def test_a_baseline_falls_back_on_a_shorter_reach():
    def model(x):
        return np.log(6.1 + x[0])

    result = mlski.compare(model, stats.norm(), rules=["genz_keister_scores"], budget=20)
    assert (last(result, "genz_keister_scores").runs, last(result, "genz_keister_scores").settings) == (19, "reach=6")


def test_no_point_is_run_twice():
    points = []
    with ThreadPoolExecutor(2) as pool:
        rules = [*DEFAULT_RULES, "mlski_adaptive"]
        result = mlski.compare(
            lambda x: points.append(x.tobytes()) or np.exp(x.sum()), 2, rules=rules, budget=24, executor=pool
        )
    assert len(set(points)) == len(points) == result.evaluations
    assert not any(row.failure for row in result.rows)


def test_an_exception_that_cannot_travel_fails_only_its_own_rule():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        model = partial(models.needs_licence, "absent")
        result = mlski.compare(model, 3, rules=["mlski", "sobol"], budget=32, seeds=2, executor=pool)
    assert "SolverError: 7 no licence" in last(result, "mlski").failure and last(result, "sobol").runs == 32


def test_chaospys_twin_nodes_count_once():
    dist = chaospy.Iid(chaospy.Uniform(0.1, 0.7), 2)
    assert mlski.count_nodes(2, dist, rule="gaussian") == 13


def test_masked_results_and_wrong_shapes_are_failures():
    assert "NaN" in mlski.compare(lambda x: np.ma.masked if x[0] > 0.8 else x[0], 1, rules="sobol").rows[-1].failure
    assert "shape (2,)" in mlski.compare(sum, 1, rules="mlski", mean=[1, 2], variance=1).rows[0].failure


def test_an_adaptive_rule_is_held_to_its_budget(monkeypatch):
    greedy = Adaptive("greedy", lambda model, dist, budget: (model(np.linspace(0, 1, 99)[None]).mean(), 0))
    monkeypatch.setitem(host().rules, "greedy", greedy)
    assert (
        "99 runs on a budget of" in mlski.compare(sum, 1, rules="greedy", budget=50, mean=1, variance=1).rows[0].failure
    )


def test_discrete_scipy_inputs():
    result = mlski.compare(sum, [stats.gamma(2), stats.binom(5, 0.3)], rules=["mlski", "sobol"], budget=300)
    assert last(result, "sobol").mean == pytest.approx(3.5, rel=1e-2) == last(result, "mlski").mean
    result = mlski.compare(sum, [stats.poisson(2)], rules=["mlski", "gaussian"], budget=9)
    assert last(result, "mlski").mean == pytest.approx(2) and "no chaospy form" in last(result, "gaussian").failure


def test_errors_are_relative_and_a_zero_mean_is_measured_against_the_spread():
    result = mlski.compare(lambda x: x[0] ** 2 - 1, stats.norm(), rules=["mlski"], budget=1, mean=0, variance=2)
    (row,) = result.rows
    assert (row.mean_error, row.variance_error) == pytest.approx((2**-0.5, 1))


def test_a_rule_that_cannot_serve_the_inputs_gets_a_row():
    dist = chaospy.MvNormal([0, 0], [[1, 0.5], [0.5, 1]])
    result = mlski.compare(lambda x: [x[0] * x[1], 1j], dist, budget=60, rules=["ski", "gaussian", "mlski", "sobol"])
    assert "bounded" in last(result, "ski").failure and "independent" in last(result, "gaussian").failure
    assert last(result, "mlski").mean == pytest.approx([0.5, 1j])
    assert json.loads(result.to_json())["rows"][2]["mean"]["imag"] == [0, 1]


@pytest.mark.parametrize("name", ["=cmd|' /C calc'!A0", "+1", "-x", "@a", "1e5", "MAR1", "true"])
def test_names_stay_text_in_csv(name):
    result = mlski.compare(mlski.Problem(sum, 1, mean=0.5, variance=1 / 12, name=name), rules=["mlski"], budget=3)
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["problem"] == "'" + name


@pytest.mark.parametrize("name", ["uqtestfuns:Ishigami", "uqtestfuns:Flood", "uqtestfuns:SobolG:2"])
def test_problems_from_uqtestfuns(name):
    grid, sample = (
        mlski.compare(replace(named(name), mean=1, variance=1), rules=rule, budget=1100).rows[-1]
        for rule in ("mlski", "sobol")
    )
    assert grid.mean == pytest.approx(sample.mean, rel=0.02)


def test_by_default_only_rules_that_serve_the_inputs_are_shown():
    dist = chaospy.MvNormal([1, 0], [[1, 0.5], [0.5, 1]])
    result = mlski.compare(lambda x: x[0] * x[1], dist, budget=10, mean=0.5, variance=2.25)
    assert "failed" not in str(result) and "inputs: clenshaw_curtis, gaussian, patterson, leja." in str(result)
    assert {row.rule for row in result.rows} > {"mlski", "kernel", "gauss_hermite_odd", "sobol"}


def test_rules_that_are_the_same_on_these_inputs_share_their_runs_and_one_line():
    compare = partial(mlski.compare, sum, [(0.1, 0.7)] * 2, budget=20, mean=0.8, variance=0.06)
    both = compare(rules=["patterson", "genz_keister_scores"])
    assert both.evaluations == compare(rules="patterson").evaluations == last(both, "genz_keister_scores").runs
    assert str(both).count("genz_keister_scores") == 1 and "is the same as patterson" in str(both)


def test_the_cost_is_said_before_the_first_run(capsys):
    said = []
    rules = ["mlski", "gaussian", "kernel"]
    result = mlski.compare(lambda x: said.append(capsys.readouterr().err) or x[0] * x[1], 2, rules=rules, budget=20)
    assert f"up to {result.evaluations} model runs" in said[0] and len(said) == result.evaluations


def test_the_advice_is_not_taken_in_by_a_lucky_step():
    def step(rule, runs, error):
        return Row(rule, 0, runs, mean_error=error / 10, variance_error=error)

    rows = [step("lucky", 5, 1e-9), step("lucky", 50, 0.1), step("sound", 20, 5e-3), step("sound", 40, 2e-5)]
    result = mlski.Comparison("", 50, "", {"mean": 0, "variance": 0}, 115, rows)
    assert result.advice == (
        "Use sound with 40 runs, which gets the mean and the variance to 2.0e-05 or better; "
        "if 1% is enough, use sound with 20."
    )
    assert str(result).endswith(result.advice) and json.loads(result.to_json())["advice"] == result.advice


def test_names_stay_text_in_html():
    problem = mlski.Problem(lambda x: 1 / 0, 1, mean=0.5, variance=1, name="<script>")
    page = mlski.compare(problem, rules=["mlski"], budget=3)._repr_html_()
    assert "<table>" in page and "&lt;script&gt;" in page and "<script>" not in page


def test_plots_take_and_return_axes():
    figure, axes = plt.subplots(3)
    result, surrogate = (
        mlski.compare("otl", rules=["mlski", "sobol"], budget=100),
        mlski.fit(lambda x: x[0] + 2 * x[1], 2, 2),
    )
    assert mlski.plot_convergence(result, axes[0], statistic="variance") is axes[0]
    assert list(axes[0].lines[0].get_xdata()) == [1, 13, 85] and axes[0].get_xscale() == axes[0].get_yscale() == "log"
    assert mlski.plot_nodes(surrogate.nodes, axes[1]) is axes[1] and len(axes[1].collections[0].get_offsets()) == 13
    assert mlski.plot_sobol(surrogate, axes[2], names=["$a_$", "b"]) is axes[2]
    assert [bar.get_width() for bar in axes[2].patches] == pytest.approx([0.2, 0.8] * 2)
    figure.canvas.draw()
    plt.close(figure)
