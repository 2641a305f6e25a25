"""Errors that are measured without a known answer, against those measured with it."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski


def exponential(x):
    return np.exp(x.sum(axis=0) / 2)


def kinked(x):
    return np.prod(np.abs(4 * x - 2) + 1, axis=0)


def resolved_share(model, dist, mean, variance, **options):
    """It also requires each error to be within a factor of 3 of the true one, or else marked and no larger."""
    compare = partial(mlski.compare, model, dist, vectorized=True, **options)
    hidden, resolved = compare(), []
    for shown, true in zip(hidden.rows, compare(mean=mean, variance=variance).rows):
        for name in () if shown.failure else ("mean", "variance"):
            error, actual = getattr(shown, f"{name}_error"), getattr(true, f"{name}_error")
            resolved.append(error > hidden.resolution[name])
            assert actual <= 3 * error + 1e-14 and (actual >= error / 3 - 1e-14 or not resolved[-1])
    return np.mean(resolved), hidden


def test_a_rule_that_settles_on_a_wrong_value_is_shown_to_be_wrong():
    mean, rules = (2 * np.e**0.5 - 2) ** 6, ["leja", "gaussian", "kernel", "sobol"]
    share, result = resolved_share(exponential, 6, mean, (np.e - 1) ** 6 - mean**2, rules=rules, budget=100)
    assert share == 1 and result.advice.startswith("Use kernel")
    assert [row.variance_error for row in result.rows if row.rule == "leja"][-1] == pytest.approx(0.15, abs=0.01)
    assert len(result.surrogate.values) == result.evaluations and result.surrogate.mean() == pytest.approx(mean)


def test_on_a_rough_model_it_is_no_worse_than_the_sobol_points_alone():
    _, pooled = resolved_share(kinked, 3, 8, (13 / 3) ** 3 - 64, rules=["mlski", "sobol"], budget=64)
    alone = mlski.compare(kinked, 3, rules="sobol", budget=64, vectorized=True)
    assert all(0 < pooled.resolution[name] <= alone.resolution[name] for name in ("mean", "variance"))


def test_grids_that_miss_the_response_do_not_mislead_it():
    def model(x):
        return np.prod(x**2, axis=0)

    _, result = resolved_share(model, [(-1, 1)] * 4, 3**-4, 5**-4 - 3**-8, rules=["mlski", "sobol"], budget=64)
    assert result.rows[2].mean_error == pytest.approx(1)


def test_failed_runs_end_a_rule_but_not_the_reference():
    def model(x):
        return np.where(np.sin(1e4 * x[0]) > 0.99, np.nan, exponential(x))

    result = mlski.compare(model, 2, rules=["mlski", "sobol"], budget=64, vectorized=True)
    assert result.rows[-1].failure and "320 Sobol' points" in result.reference
    assert result.rows[0].mean_error == pytest.approx(1 - np.e**0.5 / (2 * np.e**0.5 - 2) ** 2, rel=1e-2)


def test_sobol_points_alone_and_a_constant_give_no_false_precision():
    result = mlski.compare(exponential, 2, rules="sobol", seeds=1, budget=64, vectorized=True)
    assert result.reference == "64 Sobol' points" and "<" in str(result) and result.resolution["mean"] > 1e-4
    assert "too uncertain" in result.advice
    result = mlski.compare(lambda x: 1.0, 2, rules="mlski", budget=16)
    assert result.reference.startswith("nothing") and "no rule can be advised" in result.advice


def test_discrete_inputs_whose_sobol_points_are_all_runs_of_other_rules():
    result = mlski.compare(
        lambda x: x[0] * x[1] ** 2, [stats.binom(3, 0.4), stats.randint(0, 3)], rules="mlski", budget=12
    )
    assert result.resolution["variance"] < 1e-9 and result.rows[0].variance_error == pytest.approx(1)


def test_the_runs_are_kept_under_their_names():
    dist = {"wood": ["oak", "ash"], "gravity": 9.81, "load": stats.norm(3, 0.1)}

    def model(x):
        return {"force": x["load"] * x["gravity"], "oak": float(x["wood"] == "oak")}

    result = pickle.loads(pickle.dumps(mlski.compare(model, dist, rules=["mlski"], budget=16)))
    assert result.surrogate.input_names == list(dist) and len(result.surrogate.nodes.T) == result.evaluations
    assert result.surrogate.mean() == pytest.approx({"force": 3 * 9.81, "oak": 0.5})
