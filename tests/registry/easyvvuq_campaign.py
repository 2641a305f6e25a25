"""A real EasyVVUQ campaign. It needs the environment of ``make test-easyvvuq``."""

import chaospy
import easyvvuq
import numpy as np
import pytest
from easyvvuq.actions import Actions, ExecutePython

import mlski_plugin as mlski


def model(run):
    return {"y": 3 * run["a"] + run["a"] * run["b"]}


def test_a_campaign_with_the_pce_sampler(installed, tmp_path):
    assert chaospy.__version__ == "4.3.2" and np.__version__.startswith("1.26")
    vary = {"a": chaospy.Normal(1, 0.5), "b": chaospy.Uniform(0, 2)}
    campaign = easyvvuq.Campaign(
        name="mlski",
        params={name: {"type": "float", "default": 1.0} for name in vary},
        actions=Actions(ExecutePython(model)),
        work_dir=str(tmp_path),
    )
    sampler = easyvvuq.sampling.PCESampler(vary, polynomial_order=3, rule="mlski", sparse=True)
    campaign.set_sampler(sampler)
    campaign.execute(sequential=True).collate()
    results = campaign.analyse(qoi_cols=["y"])

    assert sampler.n_samples == mlski.count_nodes(3, chaospy.J(*vary.values()))
    variance = 0.25 * 16 + 1 / 3 + 0.25 / 3
    assert results.describe("y", "mean") == pytest.approx(4, rel=1e-8)
    assert results.describe("y", "std") == pytest.approx(variance**0.5, rel=1e-3)
    assert results.sobols_first("y")["a"] == pytest.approx(4 / variance, rel=1e-3)
