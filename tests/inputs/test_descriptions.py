"""The inputs in words, and their rank correlations."""

from pathlib import Path

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.descriptions import describe_inputs, rank_correlations
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.studies.config import read_config
from mlski_plugin.surrogates.surrogate import inside

STUDY = """
[inputs]
a = { distribution = "truncated_normal", mean = 3, std = 0.3, lower = 2.5 }
b = { distribution = "uniform", lower = 1, upper = 2 }
c = { distribution = "lognormal", mu = 10, sigma = 0.2 }
d = { distribution = "triangular", lower = -0.1, mode = 0, upper = 0.7 }
e = { distribution = "discrete", values = [8, 10], probabilities = [0.25, 0.75] }
f = { distribution = "categorical", labels = ["oak", "ash", "elm"] }
g = { distribution = "fixed", value = "direct" }
h = { distribution = "scipy.gamma", a = 2 }
i = { distribution = "fixed", value = 9.81 }

[correlation]
kind = "spearman"
inputs = ["b", "a"]
matrix = [[1, 0.6], [0.6, 1]]
"""


def reloaded(dist, tmp_path):
    mlski.fit(lambda x: 1.0, 0, dist).save(tmp_path / "s.mlski")
    return inside(mlski.load(tmp_path / "s.mlski")).fit.inputs


def test_a_study_file_is_described_as_it_was_written(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    inputs = reloaded(read_config(tmp_path / "study.toml").joint, tmp_path)
    assert describe_inputs(inputs) == [
        "normal (mean 3, std 0.3), cut off below 2.5",
        "uniform from 1 to 2",
        "log-normal (its logarithm has mean 10, std 0.2)",
        "triangular from -0.1 to 0.7, with its peak at 0",
        "8 (25%), 10 (75%)",
        "oak, ash or elm, equally likely",
        "fixed at direct",
        "gamma(a=2)",
        "fixed at 9.81",
    ]
    [(axes, matrix, kind)] = rank_correlations(inputs)
    assert (axes, matrix[0, 1], kind) == ([0, 1], pytest.approx(0.6), "a normal copula")


def test_a_multivariate_normal_has_its_marginals_and_its_correlation():
    inputs = read_inputs([(0, 1), chaospy.MvNormal([1, 2], [[4, -1.2], [-1.2, 1]])])
    assert describe_inputs(inputs)[1:] == ["normal (mean 1, std 2)", "normal (mean 2, std 1)"]
    draws = np.random.default_rng(0).multivariate_normal([1, 2], [[4, -1.2], [-1.2, 1]], 50_000)
    assert rank_correlations(inputs)[0].matrix[0, 1] == pytest.approx(stats.spearmanr(draws).statistic, abs=0.01)


def test_a_file_keeps_the_correlations_of_a_map_that_it_cannot_hold(tmp_path):
    mean = chaospy.Normal(0, 1)
    inputs = reloaded(chaospy.J(mean, chaospy.Normal(mean, 1)), tmp_path)
    assert rank_correlations(inputs)[0].matrix[0, 1] == pytest.approx(6 / np.pi * np.arcsin(0.5**1.5), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*may hold nodes of hierarchical inputs")
def test_an_old_file_has_none():
    inputs = inside(mlski.load(Path(__file__).parents[1] / "fixtures" / "format1_hierarchy.mlski")).fit.inputs
    assert [each.matrix for each in rank_correlations(inputs)] == [None]
