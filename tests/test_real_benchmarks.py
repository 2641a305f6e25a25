"""The arithmetic behind the figures published for real models and for thresholds."""

import importlib
from pathlib import Path

import chaospy
import numpy as np
import pytest
from scipy.stats import norm


@pytest.fixture
def load(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    monkeypatch.setattr(importlib.import_module("real_cases"), "CACHE", tmp_path)
    return importlib.import_module


class Tilted:
    """1.1 x, for the model x on [0, 1]."""

    error, variance_error, noise = 0.1, 0.022, 0.0

    def __call__(self, x):
        return 1.1 * x[0]

    def mean(self):
        return 0.55

    def std(self):
        return 1.1 / 12**0.5

    def quantile(self, levels):
        return 1.1 * np.array(levels)

    def quantile_error(self, levels):
        return np.full(len(levels), 0.01)

    def uncertainty(self, x):
        return np.full(x.shape[1], 0.04)


def test_audit_matches_closed_forms(load):
    case = load("real_cases").RealCase("line", lambda x: x[0], [chaospy.Uniform(0, 1), chaospy.Normal(0, 1)])
    found, std = case.audit(Tilted()), 12**-0.5
    assert found["true"] * std == pytest.approx([0.05, 0.1 * std, 0.005, 0.05, 0.095], rel=0.01)
    assert found["stated"] * std == pytest.approx([0.1, 0.01 / std, 0.01, 0.01, 0.01], rel=0.01)
    assert np.all((found["doubt"] > 0) & (found["doubt"] < found["true"] / 20))
    assert found["coverage"] == pytest.approx(0.8, abs=0.002)


def test_each_repeat_has_another_design(load, monkeypatch):
    benchmark = load("real_models")
    monkeypatch.setattr(benchmark, "BUDGETS", [6])
    monkeypatch.setattr(benchmark, "audited", lambda case, surrogate: surrogate)
    case = benchmark.RealCase("line", lambda x: x[0], [chaospy.Uniform(0, 1)])
    for repeat in range(benchmark.REPEATS):
        benchmark.adapted(case, repeat)
    assert len(case.known) == 6 * benchmark.REPEATS


def test_a_stored_sample_is_reused_until_the_model_changes(load):
    def sampled(solve):
        case = load("real_cases").RealCase("line", solve, [chaospy.Uniform(0, 1)])
        points, values = case.sobol(32, 1)
        return values / points[0], len(case.known)

    assert sampled(lambda x: x[0]) == (pytest.approx(1), 32)
    assert sampled(lambda x: x[0]) == (pytest.approx(1), 4)
    assert sampled(lambda x: 2 * x[0]) == (pytest.approx(2), 32)


def test_unresolved_errors_are_left_out_and_counted(load):
    record = {
        "stated": [[[1, 6, 2, 8, 1]]],
        "true": [[[2, 2, 1, 1, 2]]],
        "doubt": [[[0.1, 0.1, 0.1, 0.1, 1]]],
        **{name: [[value]] for name, value in {"coverage": 0.9, "negative": 1, "noise": 0}.items()},
    }
    lines = load("real_report").honesty([record])
    assert [lines[f"{name}: error too low"] for name in ("mean", "quantiles", "all")] == ["1 of 1", "0 of 2", "1 of 4"]
    assert lines["quantiles: stated / true error, median"] == "5.0"
    assert lines["true errors too small to resolve, left out above"] == "1 of 5"


def test_scores_are_averaged_over_repeats_and_models(load):
    models = {"a": {"adapt": {"score": [[0, 1, 2], [2, 3, 4]]}}, "b": {"adapt": {"score": [[1, 2, 3]] * 2}}}
    row = load("real_report").averages_table(models).splitlines()[2]
    assert [cell.split()[0] for cell in row.split("|")[2:-1]] == ["10.0%", "1.0%", "0.1%"]


def test_the_fit_to_the_rivals_points_has_a_row_of_its_own(load):
    models = {
        name: {"adapt": {"score": [[0, 0, 0]]}, "fit_runs": {"score": [[1], [last]]}}
        for name, last in enumerate((1, 5))
    }
    cells = load("real_report").averages_table(models).splitlines()[3].split("|")[2:-1]
    assert [cell.strip() for cell in cells] == ["not measured", "1.0% (2.00 digits)", "not measured"]


def test_the_lead_at_equal_runs_is_over_the_best_rival_at_its_own_size(load):
    report = load("choosing_report")
    rows = {name: [[9, 0, 0]] for rule in report.RIVALS for name in (rule, f"kernel as {rule}")}
    rows |= {"kernel": [[50, 5, 5]], "gauss": [[17, 3, 1]], "kernel as gauss": [[17, 2, 4]]}
    rows |= {"sobol": [[50, 1, 2]], "kernel as sobol": rows["kernel"]}
    assert [each.ravel().tolist() for each in report.leads({"only": rows}).values()] == [[2, 3], [-1, 3]]


def test_four_branch_agrees_with_sampling(load):
    pytest.importorskip("uqtestfuns")
    case, probability = load("thresholds").four_branch()
    assert np.mean(case.sobol(2**17, 0)[1] < 0) == pytest.approx(probability, rel=0.05)


def test_the_rare_probability_agrees_with_importance_sampling(load):
    thresholds = load("thresholds")
    case, probability = thresholds.pulsed_oscillator()
    shift = np.array([-0.5, -1, -0.1, 2, 2.5, -3])
    scores = shift + np.random.default_rng(0).standard_normal((200_000, 6))
    means, spreads = np.transpose(thresholds.OSCILLATOR)
    weights = np.exp(np.sum(norm.logpdf(scores) - norm.logpdf(scores - shift), axis=1))
    assert np.mean(weights * (case.model((means + spreads * scores).T) < 0)) == pytest.approx(probability, rel=0.03)
